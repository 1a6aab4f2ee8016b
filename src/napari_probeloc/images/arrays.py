"""This module reads whole 3D arrays from NRRD, NIfTI, TIFF and npy files, with their axes in the file's own order."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..support import problem, reading

_ITK_ENDINGS = (".nrrd", ".nhdr", ".nii", ".nii.gz")
# Chosen by hand, so that a damaged header cannot ask for all the memory.
MAX_VOXELS = 2**33


def read_header(path: Path) -> tuple[tuple[int, ...], tuple[float, ...] | None]:
    """Read the shape, and the voxel spacing where the file has one. Headers do not reliably state its unit."""
    name, spacing = path.name.casefold(), None
    with reading(path, "a 3D image"):
        if name.endswith(_ITK_ENDINGS):
            with open_itk_reader(path) as reader:
                shape, spacing = reader.GetSize(), reader.GetSpacing()
        elif name.endswith((".tif", ".tiff")):
            with tifffile.TiffFile(path) as tiff:
                shape = tiff.series[0].shape
        elif name.endswith(".npy"):
            shape = np.load(path, mmap_mode="r").shape
        else:
            raise problem(path, "is not of a known kind.", "Use NRRD, NIfTI, TIFF or npy.")
    if len(shape) != 3 or np.prod(shape, dtype=float) > MAX_VOXELS:
        raise problem(path, f"has the shape {tuple(shape)}.", "Give a 3D image of under 8 billion voxels.")
    return tuple(shape), spacing


def read_array(path: Path) -> np.ndarray:
    read_header(path)
    name = path.name.casefold()
    with reading(path, "a 3D image"):
        if name.endswith(_ITK_ENDINGS):
            import SimpleITK as sitk

            with open_itk_reader(path) as reader:
                return sitk.GetArrayFromImage(reader.Execute()).T
        return np.load(path) if name.endswith(".npy") else tifffile.imread(path)


@contextmanager
def open_itk_reader(path: Path) -> Iterator[Any]:
    """Yield a SimpleITK reader that has read the header. A file is taken as DICOM unless its name says otherwise.

    ITK cannot open every accented path on Windows, so it is given a temporary copy of such a file.
    """
    import SimpleITK as sitk

    with tempfile.TemporaryDirectory() as folder:
        ending = next((ending for ending in _ITK_ENDINGS if path.name.casefold().endswith(ending)), "")
        if not (str(path).isascii() and path.name.endswith(ending)) and ending != ".nhdr":
            path = Path(shutil.copyfile(path, Path(folder) / f"image{ending}"))
        reader = sitk.ImageFileReader()
        reader.SetImageIO("" if ending else "GDCMImageIO")
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
        yield reader
