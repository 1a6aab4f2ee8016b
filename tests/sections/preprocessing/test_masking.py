"""Finding the tissue among what else a slide shows."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.measure import find_contours

from napari_probeloc.geometry.masks import fill_holes, keep_largest_component
from napari_probeloc.sections.preprocessing import masking
from napari_probeloc.sections.preprocessing.masking import Stain
from napari_probeloc.sections.preprocessing.padding import trace_outline

SHAPE, PIXELS_PER_UNIT = (420, 560), 2.0
ROWS, COLUMNS = np.indices(SHAPE)
TISSUE = np.hypot((ROWS - 210) / 130, (COLUMNS - 280) / 190) < 1


def section(rng):
    grain = ndimage.gaussian_filter(rng.normal(0, 3, SHAPE), 5)
    return TISSUE * 110 * np.exp(grain) + 6


def padded(value):
    def flaw(image, rng):
        return np.where((np.abs(ROWS - 210) < 165) & (np.abs(COLUMNS - 280) < 235), image + 45, value)

    return flaw


def glowing_and_uneven(image, rng):
    return (image + 40) * (0.6 + 0.7 * COLUMNS / SHAPE[1])


def tiled(image, rng):
    return (image + 30) * (1 - 0.15 * (np.sin(np.pi * ROWS / 90) ** 8 + np.sin(np.pi * COLUMNS / 90) ** 8))


def lettered_jpeg(image, rng):
    picture = Image.fromarray(np.clip(image, 0, 255).astype(np.uint8))
    draw = ImageDraw.Draw(picture)
    draw.text((12, 10), "mouse 12, DAPI", fill=255, font_size=20)
    draw.rectangle([470, 390, 530, 396], fill=255)
    picture.save(file := io.BytesIO(), "jpeg", quality=40)
    return np.asarray(Image.open(file), float)


def littered(image, rng):
    bubble = np.abs(np.hypot(ROWS - 50, COLUMNS - 70) - 35) < 2
    neighbour = np.hypot((ROWS - 210) / 130, (COLUMNS - 715) / 190) < 1
    dust = ndimage.binary_dilation(rng.random(SHAPE) < 1e-4, iterations=3)
    return image + 130 * ((bubble | neighbour | dust) & ~TISSUE)


def brightfield_in_black(image, rng):
    return padded(0)(190 - image, rng)


FLAWS = [padded(0), padded(255), glowing_and_uneven, tiled, lettered_jpeg, littered, brightfield_in_black]
NAMES = ["black padding", "white padding", "glow", "seams", "lettered JPEG", "litter", "brightfield"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("flaw", FLAWS, ids=NAMES)
def test_the_mask_is_the_section_and_nothing_else(flaw, seed):
    rng = np.random.default_rng(seed)
    image = flaw(section(rng) + rng.normal(0, 2, SHAPE), rng)
    mask = Stain.from_image(image.astype(np.float32), PIXELS_PER_UNIT).mask
    assert (mask ^ TISSUE).sum() < 0.03 * TISSUE.sum()


@pytest.mark.parametrize("is_brightfield", [False, True])
@pytest.mark.parametrize("rows", [slice(65, 290), slice(140, 280)], ids=["a strip", "inside the tissue"])
def test_a_narrow_field_keeps_its_pale_tissue(rows, is_brightfield):
    rng = np.random.default_rng(0)
    image = section(rng) * np.where(np.abs(ROWS - 220) < 25, 0.6, 1) * rng.lognormal(0, 0.15, SHAPE) * TISSUE
    image = (240 - image if is_brightfield else 8 + image) + rng.normal(0, 1, SHAPE)
    mask = Stain.from_image(image[rows, 200:330].astype(np.float32), PIXELS_PER_UNIT).mask
    assert np.mean(mask ^ TISSUE[rows, 200:330]) < 0.03


def test_a_blank_image_has_no_tissue():
    assert not Stain.from_image(np.full(SHAPE, 7, np.float32), PIXELS_PER_UNIT).mask.any()


def test_a_segmentation_is_remembered_only_for_the_same_pixels_and_scale(monkeypatch):
    image = section(np.random.default_rng(5))[::2, ::2].astype(np.float32)
    first = Stain.from_image(image, 1.0)
    mask, first.mask[:] = first.mask.copy(), False
    monkeypatch.setattr(masking, "find_imaged_area", lambda *_: 1 / 0)
    again = Stain.from_image(image.copy(), 1.0)
    assert mask.any() and np.array_equal(again.mask, mask) and np.array_equal(again.values, first.values)
    for other, pixels_per_unit in ((image[:, ::-1], 1.0), (image.reshape(image.shape[::-1]), 1.0), (image, 1.1)):
        with pytest.raises(ZeroDivisionError):
            Stain.from_image(other, pixels_per_unit)


@pytest.mark.parametrize("sigma", [0, 0.6, 1, 2, 20])
def test_an_outline_is_that_of_marching_squares(sigma):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 50)), sigma)
    for area in (fill_holes(keep_largest_component(noise > np.median(noise))), noise == noise.max()):
        np.testing.assert_array_equal(trace_outline(area), max(find_contours(np.pad(area, 1), 0.5), key=len) - 1)
