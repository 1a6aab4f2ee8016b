import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_probeloc.geometry.masks import fill_holes
from napari_probeloc.sections.filtering import SmoothSurface, blur, blur_volume, resample_affine

seeds, sides = st.integers(0, 2**16), st.integers(1, 24)


@given(seeds, sides, sides, st.floats(0.3, 5))
def test_a_blur_is_scipys(seed, height, width, sigma):
    images = np.random.default_rng(seed).random((2, 3, height, width), np.float32)
    theirs = ndimage.gaussian_filter(images, sigma, axes=(-2, -1), truncate=2.5, mode="nearest")
    np.testing.assert_allclose(blur(images, sigma), theirs, atol=1e-5)


@given(seeds, sides, sides)
def test_a_transformed_image_is_scipys(seed, height, width):
    rng = np.random.default_rng(seed)
    image, matrix = rng.random((height, width), np.float32), np.vstack([rng.normal(0, [1, 1, 8], (2, 3)), [0, 0, 1]])
    theirs = ndimage.affine_transform(image, matrix, output_shape=(11, 17), order=1, mode="nearest")
    np.testing.assert_allclose(resample_affine(image, matrix, (11, 17)), theirs, atol=1e-5)


@given(seeds, st.lists(sides, min_size=2, max_size=3), st.floats(0, 1))
def test_holes_are_filled_as_by_scipy(seed, shape, share):
    mask = np.random.default_rng(seed).random(shape) < share
    np.testing.assert_array_equal(fill_holes(mask), ndimage.binary_fill_holes(mask))


@given(seeds, st.lists(sides, min_size=3, max_size=3), st.lists(st.floats(0.1, 4), min_size=3, max_size=3))
def test_a_blurred_volume_is_scipys(seed, shape, sigmas):
    volume = np.random.default_rng(seed).random(shape, np.float32)
    theirs = ndimage.gaussian_filter(volume, sigmas, truncate=2.5, mode="nearest")
    np.testing.assert_allclose(blur_volume(volume, sigmas), theirs, atol=1e-5)


@given(seeds, sides, sides, st.integers(1, 7))
def test_a_surface_has_each_height_in_the_middle_of_its_cell(seed, height, width, factor):
    heights = np.random.default_rng(seed).random((height, width), np.float32)
    theirs = ndimage.zoom(heights, factor, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(SmoothSurface(heights, factor).sample(theirs.shape), theirs, atol=1e-5)
