"""This module simulates a dyed brain with known site positions, and writes it as the files that a lab would bring.

The brain is the atlas's own template, deformed and given Poisson noise, so any atlas will do. It is imaged whole, or
cut into sections. All the numbers here were chosen by hand to look plausible.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..atlas.atlas import Atlas
from ..atlas.tissue import classify_tissue
from ..atlas.working import make_working_atlas, unit_um
from ..geometry import affine, polyline
from ..geometry.orientation import Orientation
from ..geometry.planes import PLANE_AXES, Plane
from ..geometry.warp import Warp
from ..probes.reading import read_probe
from ..project.results.tables import POSITION
from ..sections.placement import SectionPlacement, placement_to_matrix
from ..support import Floats, Integers
from ..support.atomic import writing

STUDY_HEADING = "# A brain simulated by probeloc demo, which overwrites this folder."
_MODEL = "NP1000"
_STRETCH = 1.04  # the length in the atlas of one micrometre of the probe
# For each probe: its entry as shares of the brain's length and width, then its angles in degrees about ap and ml.
_AIMS = {"probe00": (0.53, 0.3, 12, 4), "probe01": (0.38, 0.66, -6, -8)}

_ORIENTATION = Orientation("psr")  # as a microscope might save it: back to front, and mirrored


@dataclass(frozen=True)
class Simulation:
    """A simulated brain's study file, and the true position and region of each site."""

    study: Path
    true_sites: pd.DataFrame


def _start_study(folder: Path, atlas_source: str) -> str:
    """Write the first lines of the study file and return them. They mark the folder as the demo's if it stops."""
    head = f'{STUDY_HEADING}\nname = "demo"\natlas = {json.dumps(atlas_source)}\n'
    for name in _AIMS:
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "study.toml").write_text(head, encoding="utf-8")
    return head


def _format_probe_table(name: str) -> str:
    return f'\n[[probe]]\nname = "{name}"\nmodel = "{_MODEL}"\nephys = "{name}"\n'


def _insert_probe(
    atlas: Atlas, aim: tuple[float, ...], folder: Path, rng: np.random.Generator, dye_error_um: float
) -> tuple[Floats, pd.DataFrame]:
    """Write one probe's recording and anchors. Return the stained line and the true sites."""
    probe = read_probe(_MODEL)
    labelled = np.argwhere(atlas.labels[::4, ::4, ::4]) * 4 * atlas.voxel_um
    low, high = np.percentile(labelled, [0.5, 99.5], axis=0)
    inside = low + (high - low) * [aim[0], 0.35, aim[1]]
    down = Rotation.from_rotvec([aim[2], 0, aim[3]], degrees=True).apply([0.0, 1.0, 0.0])
    line = inside + np.outer(np.arange(-atlas.size_um[1], 0, 5.0), down)
    entry = line[np.argmax(atlas.region_ids(line) != 0)]
    depth_um = rng.uniform(4300, 4600)
    dye_um = depth_um + rng.normal(0.45, 1) * dye_error_um  # dye misses the tip, which is why anchors matter

    def below_surface_um(y_um: Floats) -> Floats:
        return depth_um - _STRETCH * (y_um + probe.tip_um)

    positions = entry + np.outer(below_surface_um(probe.y_um), down)
    ids = atlas.region_ids(positions)
    by_tissue = {"grey": 1, "white": 0.15}
    activity = np.array([by_tissue.get(classify_tissue(atlas.regions, region_id), 0) for region_id in ids.tolist()])
    y_um = np.array([600.0, 3200.0])  # the anchors, which are a little off, as a user's would be
    along_um = (dye_um - below_surface_um(y_um) + rng.normal(0, 15, 2)).round()
    pd.DataFrame({"y_um": y_um, "along_track_um": along_um}).to_csv(folder / "anchors.csv", index=False)
    channels = pd.DataFrame({"channel": probe.channel, "x_um": probe.x_um, "y_um": probe.y_um})
    channels.assign(rms_ap_uv=rng.normal(7 + 7 * activity, 0.7).round(1)).to_csv(folder / "channels.csv", index=False)
    units = channels.iloc[np.sort(rng.choice(len(ids), 600, p=activity / activity.sum()))][["channel", "y_um"]]
    units.assign(
        cluster_id=np.arange(len(units)),
        firing_rate_hz=rng.lognormal(1, 1, len(units)).round(2),
        amplitude_uv=rng.lognormal(4.5, 0.4, len(units)).round(),
        good=rng.random(len(units)) < 0.4,
    ).to_csv(folder / "clusters.csv", index=False)
    stained = polyline.densify(np.array([entry, entry + dye_um * down]), 10)
    return stained, pd.DataFrame(positions, columns=POSITION).assign(channel=probe.channel, region_id=ids)


def simulate_brain(atlas: Atlas, atlas_source: str, folder: Path, seed: int) -> Simulation:
    """Write a two-photon brain, with clicked tracks and anchors for its probes."""
    rng = np.random.default_rng(seed)
    template = make_working_atlas(atlas)
    voxel_um = np.full(3, atlas.size_um.max() / 165).round()
    shape = np.ceil(1.12 * atlas.size_um / voxel_um).astype(int)
    warp = _draw_deformation(atlas, shape, voxel_um, rng)
    index = affine.apply(np.linalg.inv(template.to_source), warp.forward(affine.grid_points(shape)))
    tissue = ndimage.map_coordinates(template.values, np.moveaxis(index, -1, 0), order=1)
    tissue = (np.maximum(tissue, 0) / np.percentile(tissue, 99.5)) ** 0.9 * np.exp(
        0.08 * _draw_smooth_noise(shape, 3, rng)
    )
    dye, sites = np.zeros(shape), []
    with writing(folder):
        study = _start_study(folder, atlas_source)
        study += '\n[volume]\nanatomy = "anatomy.tif"\ndye = "dye.tif"\nmodality = "twophoton"\n'
        study += f'voxel_um = {voxel_um.tolist()}\norientation = "{_ORIENTATION.letters}"\n'
        for name, aim in _AIMS.items():
            stained, true_sites = _insert_probe(atlas, aim, folder / name, rng, dye_error_um=200)
            voxels = warp.inverse(stained)
            np.add.at(dye, tuple(np.clip(np.rint(voxels).astype(int), 0, shape - 1).T), 1.0)
            clicks = voxels[np.linspace(0, len(voxels) - 1, 7).astype(int)] + rng.normal(0, 0.12, (7, 3))
            clicks = affine.apply(np.linalg.inv(_ORIENTATION.matrix(shape, np.ones(3))), rng.permutation(clicks))
            track = pd.DataFrame(clicks.round(2), columns=["axis0", "axis1", "axis2"])
            track.to_csv(folder / name / "track.csv", index=False)
            sites.append(true_sites.assign(probe=name))
            study += _format_probe_table(name) + f'track = "{name}/track.csv"\nanchors = "{name}/anchors.csv"\n'
        for name, image in {"anatomy": tissue, "dye": ndimage.gaussian_filter(dye, 0.7) + 0.1 * tissue}.items():
            photons = rng.poisson(8 + 400 * np.minimum(image, 20)).astype(np.uint16)
            tifffile.imwrite(folder / f"{name}.tif", _ORIENTATION.upright(photons), photometric="minisblack")
        (folder / "study.toml").write_text(study, encoding="utf-8")
    return Simulation(folder / "study.toml", pd.concat(sites))


def _draw_smooth_noise(shape: Integers, cells: int, rng: np.random.Generator) -> Floats:
    """Draw noise of unit spread that changes about `cells` times along each axis."""
    coarse = ndimage.zoom(rng.normal(size=(cells + 1,) * 3), 24 / (cells + 1), order=3)
    return np.asarray(ndimage.zoom(coarse / coarse.std(), shape / 24, order=1))


def _draw_deformation(atlas: Atlas, shape: Integers, voxel_um: Floats, rng: np.random.Generator) -> Warp:
    """Draw a map from upright voxels to the atlas: a tilt, shrinkage, and a broad warp of about 1% of the brain."""
    linear = Rotation.from_rotvec(rng.uniform(-4, 4, 3), degrees=True).as_matrix() * rng.uniform(1.0, 1.06, 3)
    nodes = shape // 4 + 2
    positions = (affine.grid_points(nodes) * 4 - shape / 2) * voxel_um @ linear.T + atlas.size_um / 2
    warp = np.stack([_draw_smooth_noise(nodes, 3, rng) for _ in range(3)], axis=-1)
    return Warp.from_targets(positions + 0.007 * atlas.size_um.max() * warp, 0, 4)


@dataclass(frozen=True)
class Microtome:
    """A simulated cutter of parallel, shrunken sections, which mounts each a little turned and warped."""

    atlas: Atlas
    plane: Plane
    pixel_um: float
    tilt_deg: tuple[float, float]

    def cut_section(self, depth_um: float, rng: np.random.Generator, turn_deg: float = 0.0) -> Floats:
        """Return the atlas position of each pixel of the section at a depth."""
        axes, unit = PLANE_AXES[self.plane], unit_um(self.atlas)
        shape = np.ceil(self.atlas.size_um[axes[1:]] * 1.05 / self.pixel_um).astype(int)
        warp = [ndimage.zoom(rng.normal(0, 0.8 * unit, (5, 5)), shape / 5, order=3) for _ in range(2)]
        upright = (affine.grid_points(shape) - shape / 2) * self.pixel_um + np.stack(warp, axis=-1)
        centre = self.atlas.size_um / 2
        centre[axes[0]] = depth_um
        angles = (*self.tilt_deg, turn_deg + rng.uniform(-10, 10))
        placement = SectionPlacement(tuple(centre.tolist()), angles, (1.1, 1.07))
        return affine.apply(placement_to_matrix(placement, self.plane), upright + rng.uniform(-3, 3, 2) * unit)


def simulate_sections(atlas: Atlas, atlas_source: str, folder: Path, seed: int) -> Simulation:
    """Write a series of coronal sections, with planned entries but no tracks, so that the dye must be traced."""
    rng, unit, template = np.random.default_rng(seed), unit_um(atlas), make_working_atlas(atlas)
    microtome = Microtome(atlas, "coronal", round(unit / 2), (rng.uniform(-5, 5), rng.uniform(-3, 3)))
    spacing_um, typical = round(2 * unit), np.percentile(template.values, 99)
    with writing(folder):
        study = _start_study(folder, atlas_source)
        study += f'\n[sections]\nfolder = "sections"\nplane = "coronal"\npixel_um = {microtome.pixel_um}\n'
        study += f'spacing_um = {spacing_um}\nanatomy_channel = 0\ndye_channel = 1\nimage_right = "right"\n'
        lines, sites = [], []
        count = 1 if atlas.bregma_um is None else None  # two probes need planned entries to tell them apart
        for name, aim in list(_AIMS.items())[:count]:
            stained, true_sites = _insert_probe(atlas, aim, folder / name, rng, dye_error_um=0)
            (folder / name / "anchors.csv").unlink()
            lines.append(stained)
            sites.append(true_sites.assign(probe=name))
            study += _format_probe_table(name)
            if atlas.bregma_um is not None:
                anterior, _, right = (atlas.from_bregma(stained[0]) + rng.normal(0, 2 * unit, 3)).round(-1)
                study += f"planned_entry_um = {{ anterior = {anterior:.0f}, right = {right:.0f} }}\n"
        dye = KDTree(np.vstack(lines))
        (folder / "sections").mkdir(exist_ok=True)
        for old in (folder / "sections").glob("demo_s*.tif"):
            old.unlink()
        for number, depth_um in enumerate(np.arange(dye.mins[0] - 8 * unit, dye.maxes[0] + 8 * unit, spacing_um), 1):
            positions = microtome.cut_section(depth_um, rng)
            index = np.moveaxis(affine.apply(np.linalg.inv(template.to_source), positions), -1, 0)
            tissue = np.maximum(ndimage.map_coordinates(template.values, index, order=1) / typical, 0) ** 0.8
            apart_um = dye.query(positions, distance_upper_bound=4 * unit)[0]
            stain = np.exp(-((apart_um / (1.2 * unit)) ** 2)) * (tissue > 0.05)
            photons = rng.poisson(8 + 300 * rng.uniform(0.7, 1.2) * np.stack([tissue, stain + 0.1 * tissue]))
            file = folder / "sections" / f"demo_s{number:03}.tif"
            tifffile.imwrite(file, photons.astype(np.uint16), imagej=True, metadata={"axes": "CYX"})
        (folder / "study.toml").write_text(study, encoding="utf-8")
    return Simulation(folder / "study.toml", pd.concat(sites))
