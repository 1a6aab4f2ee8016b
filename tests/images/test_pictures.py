import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_probeloc import ProbelocError
from napari_probeloc.images.picture_files import open_pictures
from napari_probeloc.images.pictures import merge_channels, wrap_as_picture
from napari_probeloc.images.pyramid import open_pyramid
from napari_probeloc.images.pyramid_writing import write_picture

PIXELS = np.random.default_rng(0).integers(0, 255, (3, 20, 30), np.uint8)


def read_whole(picture):
    with picture.open_tiles() as read_tile:
        return read_tile(slice(None), slice(None))


def test_colours_and_pages_become_channels(tmp_path):
    Image.fromarray(np.moveaxis(PIXELS, 0, -1)).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, photometric="minisblack")
    (photo,), (pages,) = open_pictures(tmp_path / "a.png"), open_pictures(tmp_path / "a.tif")
    assert photo.is_rgb and not pages.is_rgb
    np.testing.assert_array_equal(read_whole(photo), PIXELS)
    np.testing.assert_array_equal(read_whole(pages), PIXELS)


def test_focal_planes_are_projected_and_channels_merged():
    projected, single = wrap_as_picture("a", PIXELS, "ZYX"), wrap_as_picture("b", PIXELS[1], "YX")
    np.testing.assert_array_equal(read_whole(merge_channels("c", [projected, single])), [PIXELS.max(0), PIXELS[1]])
    with pytest.raises(ProbelocError, match="cannot be one channel"):
        merge_channels("c", [single, wrap_as_picture("d", PIXELS[0, :10], "YX")])


def test_a_pictures_pyramid_halves_its_sides_and_keeps_its_channels(tmp_path):
    pixels = np.tile(PIXELS, (1, 1, 20))
    write_picture(wrap_as_picture("a", pixels, "CYX"), 2.0, tmp_path / "a.zarr", lambda _: None)
    full, half = open_pyramid(tmp_path / "a.zarr")
    np.testing.assert_array_equal(full.array[:], pixels)
    assert half.array.shape == (3, 10, 300) and half.factors.tolist() == [1, 2, 2]
