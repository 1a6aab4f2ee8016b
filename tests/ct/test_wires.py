import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc.ct.wires import MetalImage, find_exit_direction, find_wires
from napari_probeloc.geometry import polyline

VOXEL_UM, SURFACE_UM = 100.0, 600.0


def make_metal(*wires):
    """Each wire is its two ends, in voxels."""
    points = np.vstack([polyline.sample_evenly(np.array(wire, float), 0.05) for wire in wires])
    values = np.zeros((48, 56, 48), np.float32)
    for corner in np.ndindex(2, 2, 2):
        index = np.floor(points).astype(int) + corner
        np.add.at(values, tuple(index.T), 3 * np.prod(1 - np.abs(points - index), axis=1))
    return MetalImage(ndimage.gaussian_filter(values, 0.7), np.full(3, VOXEL_UM), 4.5, 8000.0)


def find_tips(metal):
    wires = find_wires(metal, lambda points: SURFACE_UM - points[:, 1], lambda _: None)
    return np.array(sorted((wire[-1] / VOXEL_UM).tolist() for wire in wires))


@pytest.mark.parametrize(
    "wires",
    [
        [[(20.3, 1, 20.6), (22.1, 40.4, 24.2)]],
        [[(20, 1, 20), (20, 44, 20)], [(24, 1, 20), (24, 36, 20)]],
        [[(36, 1, 24), (12, 44, 24)], [(12, 1, 24), (36, 40, 24)]],
    ],
    ids=["single", "parallel", "crossing"],
)
def test_each_tip_is_found_to_less_than_a_voxel(wires):
    np.testing.assert_allclose(find_tips(make_metal(*wires)), [wire[1] for wire in wires], atol=0.9)


def test_a_short_piece_deep_in_the_brain_is_no_wire():
    assert len(find_tips(make_metal([(20, 30, 20), (20, 37, 20)]))) == 0


def test_the_way_out_follows_the_metal():
    metal = make_metal([(20, 1, 20), (20, 40, 20)])
    assert find_exit_direction(metal, VOXEL_UM * np.array([20, 40, 20]))[1] < -0.99
    assert find_exit_direction(metal, VOXEL_UM * np.array([38, 40, 38])) is None
