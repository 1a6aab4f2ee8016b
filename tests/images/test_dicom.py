import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from helpers.head_maker import write_dicom
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from napari_probeloc import ProbelocError
from napari_probeloc.geometry.orientation import Orientation
from napari_probeloc.images.medical_stacks import infer_letters
from napari_probeloc.images.stack_files import open_stack

VALUES = np.random.default_rng(0).integers(0, 900, (9, 12, 14)) * 2.0 - 1000


@pytest.fixture
def image():
    image = sitk.GetImageFromArray(VALUES)
    image.SetSpacing((0.05, 0.06, 0.08))
    image.SetDirection(Rotation.from_euler("xyz", [100, 20, -15], degrees=True).as_matrix().ravel())
    return image


def test_a_series_is_sorted_and_rescaled_and_agrees_with_its_nifti(image, tmp_path):
    folder = write_dicom(tmp_path / "scan", image).rename(tmp_path / "scän [1]")
    (folder / "notes.txt").write_text("x")
    next(folder.glob("*.dcm")).rename(folder / "IM0001")
    sitk.WriteImage(image, tmp_path / "scan.nii")
    stack, nifti = open_stack(folder), open_stack(tmp_path / "scan.nii")
    np.testing.assert_array_equal(stack.read(0, 9), VALUES)
    assert stack.voxel_um == pytest.approx((80, 60, 50), abs=0.01)
    assert stack.stated_orientation == nifti.stated_orientation == "pir"


def test_bad_series_are_named(image, tmp_path):
    folder = write_dicom(tmp_path / "a", image)
    files = open_stack(folder).files
    with pytest.raises(ProbelocError, match="holds one slice of"):
        open_stack(files[0])
    shutil.copy(files[2], folder / "copy.dcm")
    with pytest.raises(ProbelocError, match="holds one slice twice"):
        open_stack(folder)
    for file in (folder / "copy.dcm", files[3], files[4]):
        file.unlink()
    with pytest.raises(ProbelocError, match=f"lacks 2 slices between {files[2].name} and {files[5].name}"):
        open_stack(folder)
    write_dicom(folder, image, "1.2.4", "scout")
    with pytest.raises(ProbelocError, match=r"holds 2 DICOM series: scout \(9 files\); head \(7 files\)"):
        open_stack(folder)
    files[0].write_bytes(b"not an image")
    with pytest.raises(ProbelocError, match=f"{files[0].name}: cannot be read as a DICOM image"):
        open_stack(folder)


@given(st.integers(0, 10**6), st.booleans())
def test_a_header_gives_its_handedness_at_any_angle(seed, mirrored):
    directions = Rotation.random(rng=seed).as_matrix() * [0.1, 2, -1 if mirrored else 1]
    assert Orientation(infer_letters(directions)).mirrors(Orientation(infer_letters(np.eye(3)))) == mirrored
