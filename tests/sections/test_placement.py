import numpy as np
import pytest

from napari_probeloc import SectionPlacement
from napari_probeloc.geometry import affine
from napari_probeloc.sections.placement import (
    Levelling,
    interpolate_placements,
    matrix_to_placement,
    nudge_placement,
    placement_to_matrix,
)


@pytest.mark.parametrize("plane", ["coronal", "sagittal", "horizontal"])
def test_a_placement_is_recovered_from_its_matrix(plane):
    placement = SectionPlacement((7000, 4000, 3000), (5, -3, 40), (1.1, 0.9), 0.05)
    found = matrix_to_placement(placement_to_matrix(placement, plane), plane)
    np.testing.assert_allclose(np.hstack([*vars(found).values()]), np.hstack([*vars(placement).values()]))


def test_a_levelled_midline_runs_straight_down():
    line = np.array([[10.0, 30.0], [50.0, 60.0]])
    upright = affine.apply(Levelling((40, 20)).align_to_midline(*line).matrix(2), line)
    np.testing.assert_allclose([*upright[:, 1], upright[1, 0] - upright[0, 0]], [0, 0, 100], atol=1e-9)


def test_interpolation_takes_the_shortest_rotation():
    first, second = SectionPlacement((5000, 0, 0), (0, 0, 170)), SectionPlacement((7000, 0, 0), (0, 0, -170))
    between = interpolate_placements(first, second, 0.25)
    assert between.centre_um[0] == 5500 and between.angles_deg[2] == pytest.approx(175)


def test_moving_the_atlas_right_moves_the_section_left():
    nudged = nudge_placement(SectionPlacement((7000, 4000, 5000)), "coronal", shift_um=(0, 100), depth_um=50)
    assert nudged.centre_um == pytest.approx((7050, 4000, 4900))
