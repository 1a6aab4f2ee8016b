"""Series cut from an atlas's image, whose every pixel has a known position."""

import numpy as np
import tifffile
from scipy import ndimage

from napari_probeloc.workflow.simulation import Microtome


def cut_series(folder, atlas, depths, *, plane="coronal", image=None, turn=lambda rng: 0, keep=None, seed=0):
    """Returns the pixel size, and for each file some of its pixels in the brain with their positions."""
    rng, pixel_um, truth = np.random.default_rng(seed), float(atlas.size_um.max() / 500), {}
    volume, voxel_um = image or (atlas.reference(), atlas.voxel_um)
    folder.mkdir(exist_ok=True)
    for number, depth_um in enumerate(depths):
        positions = Microtome(atlas, plane, pixel_um, (5, -3)).cut_section(depth_um, rng, turn(rng))
        values = ndimage.map_coordinates(volume, np.moveaxis(positions / voxel_um, -1, 0), float, order=1)
        kept = np.ones(values.shape, bool) if keep is None else keep(positions, rng)
        photons = rng.poisson(10 + 200 * kept * np.maximum(values, 0) / np.percentile(values, 99))
        tifffile.imwrite(folder / f"a_s{number}.tif", photons.astype(np.uint16))
        pixels = rng.permutation(np.argwhere(kept & (atlas.region_ids(positions) != 0)))[:200]
        truth[f"a_s{number}.tif"] = pixels, positions[tuple(pixels.T)]
    return pixel_um, truth


def errors_um(sections, truth):
    return np.array([np.linalg.norm(sections.to_atlas(name, px) - true, axis=1) for name, (px, true) in truth.items()])


def left_half(positions, rng):
    return positions[..., 2] < 5700


def without_a_quarter(positions, rng):
    angle, (down, right) = rng.uniform(0, 2 * np.pi), np.moveaxis(positions[..., 1:] - [4000, 5700], -1, 0)
    return (down * np.sin(angle) + right * np.cos(angle) < 0) | (down * np.cos(angle) - right * np.sin(angle) < 0)


# Keyword arguments of `cut_series`, then of `set_sections`.
HARD_SERIES = {
    "coronal": ({"depths": np.arange(4500, 8500, 400)}, {}),
    "any way up, in reverse": ({"depths": np.arange(10500, 3000, -700), "turn": lambda rng: rng.uniform(0, 360)}, {}),
    "hemisections": ({"depths": np.arange(4500, 8500, 400), "keep": left_half}, {}),
    "a quarter missing": ({"depths": np.arange(4500, 8500, 400), "keep": without_a_quarter}, {}),
    "uneven": ({"depths": [3500, 3700, 5000, 5100, 7000, 7600, 9800]}, {"evenly_spaced": False}),
    "one section": ({"depths": [7000]}, {}),
    "horizontal": ({"depths": np.arange(1500, 6000, 500), "plane": "horizontal"}, {}),
    "sagittal": (
        {"depths": np.arange(2000, 5500, 400), "plane": "sagittal", "turn": lambda rng: rng.choice([0, 180])},
        {"image_right": None, "first_section": "left"},
    ),
}


def fitted(project, folder, cutting, settings, **more):
    pixel_um, truth = cut_series(folder, more.pop("atlas", project.atlas), **cutting, **more)
    options = {"plane": cutting.get("plane", "coronal"), "pixel_um": pixel_um, "image_right": "right"} | settings
    project.set_sections(folder, **options).fit()
    return errors_um(project.sections, truth)
