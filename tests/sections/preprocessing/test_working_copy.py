"""From a scan to the small copy that is registered: its preview, its padding, its tissue and its levelling."""

import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc.geometry import affine
from napari_probeloc.images.pyramid import Level
from napari_probeloc.sections.placement import make_rotation
from napari_probeloc.sections.preprocessing.levelling import find_cut_edge, find_sagittal_axis, find_symmetry_axis
from napari_probeloc.sections.preprocessing.masking import Stain
from napari_probeloc.sections.preprocessing.padding import find_imaged_area
from napari_probeloc.sections.preprocessing.preview import Preview
from napari_probeloc.sections.preprocessing.tissue import Tissue

ROWS, COLUMNS = np.indices((300, 400))
OVAL = np.hypot((ROWS - 150) / 90, (COLUMNS - 200) / 150) < 1


def make_tissue(mask, imaged=OVAL | True):
    stain = Stain(mask.astype(np.float32), mask, imaged)
    return Tissue.from_stain(stain, 0 * stain.values, np.eye(3), 25, 50)


def test_a_preview_reads_the_coarsest_level_that_is_fine_enough_and_finds_the_counterstain():
    channels = np.array([200 * (np.hypot(ROWS - 150, COLUMNS - 200) < 10), 80 * OVAL])
    levels = [Level(channels[:, ::step, ::step], np.array([1, step, step])) for step in (1, 2, 4)]
    preview = Preview.from_pyramid(levels, (20, 40, 280, 360), 12, 50)
    assert preview.step_um == 24 and preview.to_image_box(slice(0, 130), slice(0, 160)) == (20, 40, 280, 360)
    np.testing.assert_array_equal(preview.select_anatomy(None, []), preview.channels[1])


def test_a_frame_is_padding_and_a_background_clipped_to_black_is_not():
    field = (np.abs(ROWS - 150) < 120) & (np.abs(COLUMNS - 200) < 180)
    assert np.mean(find_imaged_area((40 * field + 100 * OVAL).astype(np.float32), 2) ^ field) < 0.05
    assert find_imaged_area(np.float32(100) * OVAL, 2).all()


def test_the_working_copy_keeps_its_place_in_the_image_and_knows_when_it_is_cropped():
    whole, imaged = make_tissue(OVAL), COLUMNS < 180
    assert affine.apply(whole.to_pixels, whole.centre) == pytest.approx([150, 200], abs=1)
    assert not whole.is_partial and make_tissue(OVAL & imaged, imaged).is_partial


@pytest.mark.parametrize("degrees", [-25, 10])
def test_the_axes_of_a_rotated_section_are_found(degrees):
    notched = OVAL & (np.hypot(ROWS - 60, COLUMNS - 200) > 40)
    for find, mask in [
        (find_symmetry_axis, notched),
        (find_cut_edge, OVAL & (COLUMNS < 200)),
        (find_sagittal_axis, OVAL),
    ]:
        axis = find(make_tissue(ndimage.rotate(mask, degrees, order=0, reshape=False)))
        assert abs(axis.down @ make_rotation(degrees)[:, 0]) > np.cos(np.radians(2))
