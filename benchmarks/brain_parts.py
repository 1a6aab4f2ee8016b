"""How far the map of a part of each real brain lies from the map of the same brain when it is whole.

usage: brain_parts.py [BRAIN ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tifffile
from common import ATLAS_DIR, DATA

from napari_probeloc import Project, create_project
from napari_probeloc.geometry.orientation import Orientation
from napari_probeloc.support import Floats

BRAINS = {
    "twophoton": ("twophoton_brain/planes", "psl", (50, 40, 40)),
    "lightsheet": ("lightsheet/fiber_downsampled.tif", "las", (144, 93, 94)),
    "mri": ("mri/FVB_NCrl_in_vivo_1_template.nii.gz", "ipl", (150, 150, 150)),
}
# The axis (ap, dv or ml), and the range of the brain's extent along it that is kept.
PARTS = {
    "front half": (0, 0, 0.5),
    "back half": (0, 0.5, 1),
    "front quarter": (0, 0, 0.25),
    "back quarter": (0, 0.75, 1),
    "middle quarter": (0, 0.375, 0.625),
    "left hemisphere": (2, 0, 0.5),
    "upper half": (1, 0, 0.5),
    "back half, cut obliquely": (0, 0.5, 1),
    "thin slab": (0, 0.45, 0.53),
}
OBLIQUE = np.array([0, 0.25, 0.15])  # how far an oblique cut moves back for each step along each axis: 16° in all


def read_brain(path: Path) -> np.ndarray:
    if path.is_dir():
        return np.stack([tifffile.imread(file) for file in sorted(path.glob("*.tif"))])
    return tifffile.imread(path) if path.suffix == ".tif" else sitk.GetArrayFromImage(sitk.ReadImage(path))


def read_upright(modality: str) -> tuple[np.ndarray, Floats]:
    """Return a brain in the orientation "asl", and its voxel size."""
    file, letters, voxel_um = BRAINS[modality]
    orientation = Orientation(letters)
    return orientation.upright(read_brain(DATA / "volumes" / file)), orientation.reorder(np.array(voxel_um, float))


def register(folder: Path, image: np.ndarray, voxel_um: Floats, modality: str) -> Project:
    with create_project(folder, "allen_mouse_50um", atlas_dir=ATLAS_DIR) as project:
        project.set_volume(np.ascontiguousarray(image), orientation="asl", voxel_um=voxel_um, modality=modality)
        project.register_volume()
    return project


def cut_part(image: np.ndarray, voxel_um: Floats, voxels: Floats, name: str) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return the part's image, which of the brain's voxels it holds, and where its first voxel lay."""
    axis, first, last = PARTS[name]
    low, high = (voxels[:, axis].min() + np.array([first, last]) * np.ptp(voxels[:, axis])).astype(int)
    low, high = low if first else 0, high if last < 1 else image.shape[axis]
    if "oblique" in name:  # the image stays whole, and shows background where the tissue was
        slope, middle = OBLIQUE * voxel_um / voxel_um[0] + [1, 0, 0], np.array([0, *image.shape[1:]]) / 2
        along = sum(
            step * (index - centre) for step, index, centre in zip(slope, np.indices(image.shape, sparse=True), middle)
        )
        background = np.percentile(image, 15).astype(image.dtype)
        return np.where(along >= low, image, background), (voxels - middle) @ slope >= low, np.zeros(3)
    is_kept = (voxels[:, axis] >= low) & (voxels[:, axis] <= high - 1)
    return image.take(range(low, high), axis), is_kept, low * np.eye(3)[axis]


def measure_parts(folder: Path, modality: str) -> None:
    image, voxel_um = read_upright(modality)
    whole = register(folder / "whole", image, voxel_um, modality)
    voxels = np.random.default_rng(0).uniform(0, np.array(image.shape) - 1, (40_000, 3))
    voxels = voxels[whole.atlas.region_ids(whole.volume_to_atlas(voxels)) != 0]
    for number, name in enumerate(PARTS):
        values, is_kept, origin = cut_part(image, voxel_um, voxels, name)
        part = register(folder / str(number), values, voxel_um, modality)
        positions = part.volume_to_atlas(voxels[is_kept] - origin)
        apart = np.linalg.norm(positions - whole.volume_to_atlas(voxels[is_kept]), axis=1)
        radii, (median, ninth) = part.volume.radius90_um(positions), np.percentile(apart, [50, 90])
        within = f"{np.mean(apart < radii):.0%} within a radius of {np.median(radii):.0f} µm"
        print(f"{modality}, {name}: {median:.0f} / {ninth:.0f} µm, {within}", *part.results().warnings, flush=True)


if __name__ == "__main__":
    for brain in sys.argv[1:] or BRAINS:
        with tempfile.TemporaryDirectory() as scratch:
            measure_parts(Path(scratch), brain)
