"""A dyed brain cut into sections, with known site positions, written as the files that a lab would bring."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree

from ..atlas.atlas import Atlas
from ..atlas.working import make_working_atlas, unit_um
from ..geometry import affine
from ..geometry.planes import PLANE_AXES, Plane
from ..sections.placement import SectionPlacement, placement_to_matrix
from ..support.atomic import writing
from .simulated_probes import AIMS, Simulation, insert_probe, probe_table, start_study


@dataclass(frozen=True)
class Microtome:
    """Cuts parallel, shrunken sections, and mounts each a little turned and bent."""

    atlas: Atlas
    plane: Plane
    pixel_um: float
    tilt_deg: tuple[float, float]

    def positions(self, depth_um: float, rng: np.random.Generator, turn_deg: float = 0.0) -> np.ndarray:
        """The atlas position of each pixel of a section."""
        axes, unit = PLANE_AXES[self.plane], unit_um(self.atlas)
        shape = np.ceil(self.atlas.size_um[axes[1:]] * 1.05 / self.pixel_um).astype(int)
        bends = [ndimage.zoom(rng.normal(0, 0.8 * unit, (5, 5)), shape / 5, order=3) for _ in range(2)]
        upright = (affine.grid_points(shape) - shape / 2) * self.pixel_um + np.stack(bends, axis=-1)
        centre = self.atlas.size_um / 2
        centre[axes[0]] = depth_um
        angles = (*self.tilt_deg, turn_deg + rng.uniform(-10, 10))
        placement = SectionPlacement(tuple(centre.tolist()), angles, (1.1, 1.07))
        return affine.apply(placement_to_matrix(placement, self.plane), upright + rng.uniform(-3, 3, 2) * unit)


def simulate_sections(atlas: Atlas, atlas_source: str, folder: Path, seed: int) -> Simulation:
    rng, unit, template = np.random.default_rng(seed), unit_um(atlas), make_working_atlas(atlas)
    microtome = Microtome(atlas, "coronal", round(unit / 2), (rng.uniform(-5, 5), rng.uniform(-3, 3)))
    spacing_um, typical = round(2 * unit), np.percentile(template.values, 99)
    with writing(folder):
        study = start_study(folder, atlas_source)
        study += f'\n[sections]\nfolder = "sections"\nplane = "coronal"\npixel_um = {microtome.pixel_um}\n'
        study += f'spacing_um = {spacing_um}\nanatomy_channel = 0\ndye_channel = 1\nimage_right = "right"\n'
        lines, sites = [], []
        for name, aim in list(AIMS.items())[
            : 1 if atlas.bregma_um is None else None
        ]:  # two need plans to tell them apart
            stained, true_sites = insert_probe(atlas, aim, folder / name, rng, dye_error_um=0)
            (folder / name / "anchors.csv").unlink()
            lines.append(stained)
            sites.append(true_sites.assign(probe=name))
            study += probe_table(name)
            if atlas.bregma_um is not None:
                anterior, _, right = (atlas.from_bregma(stained[0]) + rng.normal(0, 2 * unit, 3)).round(-1)
                study += f"planned_entry_um = {{ anterior = {anterior:.0f}, right = {right:.0f} }}\n"
        dye = KDTree(np.vstack(lines))
        (folder / "sections").mkdir(exist_ok=True)
        for old in (folder / "sections").glob("demo_s*.tif"):
            old.unlink()
        for number, depth_um in enumerate(np.arange(dye.mins[0] - 8 * unit, dye.maxes[0] + 8 * unit, spacing_um), 1):
            positions = microtome.positions(depth_um, rng)
            index = np.moveaxis(affine.apply(np.linalg.inv(template.to_source), positions), -1, 0)
            tissue = np.maximum(ndimage.map_coordinates(template.values, index, order=1) / typical, 0) ** 0.8
            stain = np.exp(-((dye.query(positions, distance_upper_bound=4 * unit)[0] / (1.2 * unit)) ** 2)) * (
                tissue > 0.05
            )
            photons = rng.poisson(8 + 300 * rng.uniform(0.7, 1.2) * np.stack([tissue, stain + 0.1 * tissue]))
            file = folder / "sections" / f"demo_s{number:03}.tif"
            tifffile.imwrite(file, photons.astype(np.uint16), imagej=True, metadata={"axes": "CYX"})
        (folder / "study.toml").write_text(study, encoding="utf-8")
    return Simulation(folder / "study.toml", pd.concat(sites))
