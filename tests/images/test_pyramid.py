import numpy as np
import pytest

from napari_probeloc.geometry import affine
from napari_probeloc.images.downsampling import block_mean, downsample
from napari_probeloc.images.pyramid import Level, choose_level, read_box
from napari_probeloc.images.stack import parse_unit_um

RAMP = np.indices((80, 12, 16))[0].astype(np.float32)
LEVELS = [Level(block_mean(RAMP, [factor] * 3), np.full(3, factor)) for factor in (1, 2, 4)]


def test_an_incomplete_block_repeats_its_edge_and_slabs_change_nothing():
    assert block_mean(np.array([0, 2, 4, 6, 8]), [2]).tolist() == [1, 5, 8]
    np.testing.assert_array_equal(downsample(RAMP, np.array([2, 5, 3])), block_mean(RAMP, [2, 5, 3]))


def test_the_coarsest_level_that_loses_no_detail_is_chosen():
    assert [choose_level(LEVELS, [10] * 3, wanted).factors[0] for wanted in (5, 20, 39, 500)] == [1, 2, 2, 4]


def test_a_box_is_read_at_the_finest_level_that_fits():
    values, to_index = read_box(LEVELS, np.array([[20, 2, 2], [60, 9, 13]]), 1500, lambda _: None)
    assert values.size <= 1500 and to_index[0, 0] == 0.5
    assert values[tuple(affine.apply(to_index, [40.5, 4.5, 6.5]).astype(int))] == 40.5


@pytest.mark.parametrize(("unit", "um"), [("Micrometres", 1), ("µm", 1), ("millimeter", 1e3), ("pixel", 0), (None, 0)])
def test_units_are_read_however_they_are_spelt(unit, um):
    assert parse_unit_um(unit) == um
