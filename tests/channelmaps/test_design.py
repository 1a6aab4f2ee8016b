import numpy as np
import pytest

import napari_probeloc as probeloc
from napari_probeloc import Blueprint, Category, Design, ProbelocError


def test_undo_and_redo_step_through_the_edits():
    design = Design("NP1000")
    design.apply(lambda blueprint, _, top_um: blueprint.painted(Category.FULL, y_um=(0, top_um)), top_um=100)
    design.apply(lambda *_: probeloc.block_map("NP1000"))
    design.undo()
    assert len(design.channel_map) == 0 and (design.blueprint.categories == Category.FULL).sum() == 12
    design.redo()
    design.redo()
    assert len(design.channel_map) == 384
    with pytest.raises(ProbelocError, match="Return a Blueprint or a ChannelMap of NP1000"):
        design.apply(lambda *_: Blueprint.blank("NP2013"))


def test_a_site_selected_by_hand_displaces_the_other_on_its_channel():
    design = Design("NP1000")
    lower, upper = (design.blueprint.y_um == y_um for y_um in (0, 3840))
    design._select_by_hand(lower)
    design._select_by_hand(upper)
    np.testing.assert_array_equal(design.channel_map.selected, upper)
    np.testing.assert_array_equal(design.blueprint.categories == Category.PRESELECTED, upper)


def test_efficiencies_follow_their_definitions():
    blueprint = Blueprint.blank("NP1000").painted(Category.HALF, y_um=(0, 980))
    blueprint = blueprint.painted(Category.EXCLUDED, y_um=(1000, 1940))
    assessment = probeloc.assess_channel_map(probeloc.block_map("NP1000"), blueprint)
    assert (assessment.area_efficiency, assessment.channel_efficiency) == (2, 0.5 * (384 - 96) / 384)


def test_activity_gives_full_density_with_flanks_and_excludes_the_unknown():
    y_um = Blueprint.blank("NP1000").y_um
    values = np.where(y_um <= 400, y_um == 200, np.nan)
    categories = probeloc.blueprint_from_activity("NP1000", values, 0.5, flank_um=40).categories[0, :, 0]
    assert categories[7:14].tolist() == [Category.UNSET, *[Category.HALF] * 2, Category.FULL, *[Category.HALF] * 2, 0]
    assert categories[24] == Category.UNSET and (categories[25:] == Category.EXCLUDED).all()
