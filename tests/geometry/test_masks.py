import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc.geometry.masks import dilate_mask, erode_mask, fill_holes, keep_largest_component, open_mask


@pytest.mark.parametrize("shape", [(60, 70), (24, 26, 28)])
@pytest.mark.parametrize("steps", [1, 2, 5])
def test_morphology_matches_scipy(shape, steps):
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 3) > -0.02
    box = np.ones((2 * steps + 1,) * len(shape), bool)
    np.testing.assert_array_equal(dilate_mask(~mask, steps), ndimage.binary_dilation(~mask, box))
    np.testing.assert_array_equal(erode_mask(mask, steps), ndimage.binary_erosion(mask, box))
    np.testing.assert_array_equal(open_mask(mask, steps), ndimage.binary_opening(mask, box))
    np.testing.assert_array_equal(fill_holes(mask), ndimage.binary_fill_holes(mask))


def test_only_the_largest_component_is_kept():
    assert keep_largest_component(np.array([[1, 0, 1, 1, 0, 1]], bool)).tolist() == [[0, 0, 1, 1, 0, 0]]
    assert not keep_largest_component(np.zeros((3, 3), bool)).any()
