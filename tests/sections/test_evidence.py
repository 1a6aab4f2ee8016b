import numpy as np
import pytest

from napari_probeloc.sections.evidence import compute_area_weight, estimate_radius90_um, summarise_depth_losses

OFFSETS_UM = np.arange(-2000, 2001, 50.0)


def test_a_distant_plane_that_scores_nearly_as_well_is_the_rival_and_widens_the_spread():
    sharp = np.minimum((OFFSETS_UM / 500) ** 2, 0.3)
    margin, _, spread_um = summarise_depth_losses(sharp, OFFSETS_UM, 50)
    assert margin == 0.3 and spread_um < 70
    margin, rival_um, spread_um = summarise_depth_losses(np.where(OFFSETS_UM == 1200, 0.001, sharp), OFFSETS_UM, 50)
    assert (margin, rival_um) == (0.001, 1200) and spread_um > 500


def test_the_radius_grows_with_a_poor_match_and_with_an_uncertain_plane():
    assert estimate_radius90_um(0.8, 0, 0, 50) == pytest.approx(120)
    assert estimate_radius90_um(0.2, 0, 0, 50) > 250
    assert estimate_radius90_um(0.8, 100, 0, 50) == pytest.approx(np.hypot(120, 164.5))


def test_only_a_small_field_is_discounted():
    assert compute_area_weight(1000) < compute_area_weight(5000) < compute_area_weight(20_000) == 1
