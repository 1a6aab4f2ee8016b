import numpy as np
import pytest
import tifffile

from napari_probeloc import ProbelocError
from napari_probeloc.sections.preprocessing.collection import collect_images, list_image_files


def write_images(folder, *names):
    for name in names:
        tifffile.imwrite(folder / name, np.zeros((20, 30), np.uint8))
    return list_image_files(folder)


def test_images_are_ordered_by_number_and_a_broken_one_is_noted(tmp_path):
    (tmp_path / "m1_s5.tif").write_text("not an image")
    found = collect_images(write_images(tmp_path, "m1_s10.tif", "m2_s2.tif"))
    assert found.numbers == [2, 10] and "m1_s5.tif" in found.notes[0]


def test_channel_files_are_merged_and_an_incomplete_section_is_noted(tmp_path):
    files = write_images(tmp_path, "s1_dapi.tif", "s1_dii.tif", "s2_dapi.tif")
    found = collect_images(files, ["_dapi", "_dii"])
    assert [image.shape for image in found.pictures] == [(2, 20, 30)] and "no file for _dii" in found.notes[0]


def test_a_repeated_number_is_refused(tmp_path):
    with pytest.raises(ProbelocError, match="section number 3 more than once"):
        collect_images(write_images(tmp_path, "a_s3.tif", "b_s3.tif"))
