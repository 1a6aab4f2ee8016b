"""Whether the same real tissue lands in the same place, and within the error radius, however the brain is bent.

usage: bent_brains.py [BRAIN ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from brain_parts import BRAINS, read_upright, register
from scipy import ndimage

from napari_probeloc.support import Floats

# For each seed, how far tissue moves along each axis (its standard deviation), and the spacing of the bend's knots.
BENDS_UM = [(150, 2200), (100, 1600), (250, 4000)]


def draw_bend(shape: tuple[int, ...], voxel_um: Floats, seed: int) -> Floats:
    """Draw, for each voxel of the bent brain, the index in the straight one that it shows."""
    (moved_um, knots_um), rng = BENDS_UM[seed], np.random.default_rng(seed)
    field = rng.normal(size=(3, *np.ceil(shape * voxel_um / knots_um).astype(int) + 1)).astype(np.float32)
    for axis, size in enumerate(shape, 1):
        knots = field.shape[axis]
        spline = ndimage.zoom(np.eye(knots, dtype=np.float32), (size / knots, 1), mode="nearest")
        field = np.moveaxis(np.tensordot(spline, field, (1, axis)), 0, axis)
    return np.indices(shape, np.float32) + field * (moved_um / field.std() / voxel_um).astype("f4")[:, None, None, None]


def measure_bends(folder: Path, modality: str) -> None:
    image, voxel_um = read_upright(modality)
    straight = register(folder / "straight", image, voxel_um, modality)
    for seed in range(len(BENDS_UM)):
        shown = draw_bend(image.shape, voxel_um, seed)
        values = ndimage.map_coordinates(image, shown, order=1, cval=np.percentile(image, 15))
        bent = register(folder / str(seed), values, voxel_um, modality)
        voxels = np.random.default_rng(seed).integers(0, image.shape, (40_000, 3))
        sources = shown[:, *voxels.T].T
        reference = straight.volume_to_atlas(sources)
        is_tissue = (straight.atlas.region_ids(reference) != 0) & ((sources >= 0) & (sources < image.shape)).all(axis=1)
        positions = bent.volume_to_atlas(voxels[is_tissue])
        apart, radii = np.linalg.norm(positions - reference[is_tissue], axis=1), bent.volume.radius90_um(positions)
        within = f"{np.mean(apart < radii):.0%} within a radius of {np.median(radii):.0f} µm"
        figures = "{:.0f} / {:.0f} µm".format(*np.percentile(apart, [50, 90]))
        print(f"{modality}, bend {BENDS_UM[seed]}: {figures}, {within}", *bent.results().warnings, flush=True)


if __name__ == "__main__":
    for brain in sys.argv[1:] or BRAINS:
        with tempfile.TemporaryDirectory() as scratch:
            measure_bends(Path(scratch), brain)
