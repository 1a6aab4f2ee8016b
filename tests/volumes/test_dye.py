import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc.volumes.blurring import blur_slightly
from napari_probeloc.volumes.dye import DyeVolume


def test_a_line_is_found_to_its_ends_and_bleed_through_and_sheets_are_not():
    rng, voxel_um = np.random.default_rng(0), np.full(3, 40.0)
    anatomy = 200 + 600 * ndimage.gaussian_filter(rng.normal(size=(48, 72, 48)), 2)
    line, sheet = np.zeros((2, *anatomy.shape))
    line[20, 15:56, 30], sheet[38] = 3000, 100
    channel = 0.5 * anatomy + ndimage.gaussian_filter(line + sheet, 1) + rng.normal(0, 5, anatomy.shape)
    dye = DyeVolume.from_channels(channel.astype("f4"), anatomy.astype("f4"), voxel_um, 50)

    points = dye.find_spots()[0]
    assert len(points) > 30 and np.abs(points[:, [0, 2]] - [800, 1200]).max() < 20
    ends = dye.fit_centreline(points)[[0, -1]]
    np.testing.assert_allclose(ends[ends[:, 1].argsort()], [[800, 580, 1200], [800, 2220, 1200]], atol=20)
    assert 100 <= np.median(dye.measure_widths_um(points)) <= 200


def test_the_blur_is_a_gaussian_filter():
    values, sigmas = np.random.default_rng(0).random((5, 20, 17), np.float32), np.array([1.4, 0.1, 0.8])
    expected = ndimage.gaussian_filter(values, sigmas, mode="nearest", truncate=3)
    np.testing.assert_allclose(blur_slightly(values, sigmas), expected, atol=1e-5)


@pytest.mark.parametrize(
    "make", [np.zeros_like, np.copy, lambda anatomy: np.minimum(9 * anatomy, 500)], ids=["blank", "same", "overexposed"]
)
def test_a_channel_without_dye_has_no_spots(make):
    anatomy = np.pad(200 + 300 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40,) * 3), 2), 12)
    dye = DyeVolume.from_channels(make(anatomy).astype("f4"), anatomy.astype("f4"), np.full(3, 200.0), 50)
    points = dye.find_spots()[0]
    assert not np.any(np.abs(points / 200 - 31.5).max(axis=1) < 16)  # The block's edges are lines too.
