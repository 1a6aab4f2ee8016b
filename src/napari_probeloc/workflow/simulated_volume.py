"""A dyed brain with known site positions, made from any atlas, written as the files that a lab would bring."""

from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..atlas.atlas import Atlas
from ..atlas.working import make_working_atlas
from ..geometry import affine
from ..geometry.orientation import Orientation
from ..geometry.warp import Warp
from ..support.atomic import writing
from .simulated_probes import AIMS, Simulation, insert_probe, probe_table, start_study

_ORIENTATION = Orientation("psr")  # as a microscope might save it: back to front, and mirrored


def simulate_brain(atlas: Atlas, atlas_source: str, folder: Path, seed: int) -> Simulation:
    rng = np.random.default_rng(seed)
    template = make_working_atlas(atlas)
    voxel_um = np.full(3, atlas.size_um.max() / 165).round()
    shape = np.ceil(1.12 * atlas.size_um / voxel_um).astype(int)
    warp = _deformation(atlas, shape, voxel_um, rng)
    index = affine.apply(np.linalg.inv(template.to_source), warp.forward(affine.grid_points(shape)))
    tissue = ndimage.map_coordinates(template.values, np.moveaxis(index, -1, 0), order=1)
    tissue = (np.maximum(tissue, 0) / np.percentile(tissue, 99.5)) ** 0.9 * np.exp(0.08 * _smooth(shape, 3, rng))
    dye, sites = np.zeros(shape), []
    with writing(folder):
        study = start_study(folder, atlas_source) + _volume_table(voxel_um)
        for name, aim in AIMS.items():
            stained, true_sites = insert_probe(atlas, aim, folder / name, rng, dye_error_um=200)
            voxels = warp.inverse(stained)
            np.add.at(dye, tuple(np.clip(np.rint(voxels).astype(int), 0, shape - 1).T), 1.0)
            clicks = voxels[np.linspace(0, len(voxels) - 1, 7).astype(int)] + rng.normal(0, 0.12, (7, 3))
            _write_track(folder / name / "track.csv", rng.permutation(clicks), shape)
            sites.append(true_sites.assign(probe=name))
            study += probe_table(name)
            study += f'track = "{name}/track.csv"\nanchors = "{name}/anchors.csv"\n'
        for name, image in {"anatomy": tissue, "dye": ndimage.gaussian_filter(dye, 0.7) + 0.1 * tissue}.items():
            photons = rng.poisson(8 + 400 * np.minimum(image, 20)).astype(np.uint16)
            tifffile.imwrite(folder / f"{name}.tif", _ORIENTATION.upright(photons), photometric="minisblack")
        (folder / "study.toml").write_text(study, encoding="utf-8")
    return Simulation(folder / "study.toml", pd.concat(sites))


def _volume_table(voxel_um: np.ndarray) -> str:
    files = 'anatomy = "anatomy.tif"\ndye = "dye.tif"\nmodality = "twophoton"'
    return f'\n[volume]\n{files}\nvoxel_um = {voxel_um.tolist()}\norientation = "{_ORIENTATION.letters}"\n'


def _smooth(shape: np.ndarray, cells: int, rng: np.random.Generator) -> np.ndarray:
    """Unit noise that changes about `cells` times along each axis."""
    coarse = ndimage.zoom(rng.normal(size=(cells + 1,) * 3), 24 / (cells + 1), order=3)
    return ndimage.zoom(coarse / coarse.std(), shape / 24, order=1)


def _deformation(atlas: Atlas, shape: np.ndarray, voxel_um: np.ndarray, rng: np.random.Generator) -> Warp:
    """From upright voxels to the atlas: a tilt, shrinkage, and broad bends of about a hundredth of the brain."""
    linear = Rotation.from_rotvec(rng.uniform(-4, 4, 3), degrees=True).as_matrix() * rng.uniform(1.0, 1.06, 3)
    nodes = shape // 4 + 2
    positions = (affine.grid_points(nodes) * 4 - shape / 2) * voxel_um @ linear.T + atlas.size_um / 2
    bends = np.stack([_smooth(nodes, 3, rng) for _ in range(3)], axis=-1)
    return Warp.from_targets(positions + 0.007 * atlas.size_um.max() * bends, 0, 4)


def _write_track(path: Path, upright_voxels: np.ndarray, shape: np.ndarray) -> None:
    voxels = affine.apply(np.linalg.inv(_ORIENTATION.matrix(shape, np.ones(3))), upright_voxels)
    pd.DataFrame(voxels.round(2), columns=["axis0", "axis1", "axis2"]).to_csv(path, index=False)
