"""Cleared brains with a known map to the Allen atlas, and with the faults that real ones have."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_probeloc.atlas.contrast import get_numbered_labels
from napari_probeloc.geometry import affine
from napari_probeloc.geometry.resample import resample
from napari_probeloc.geometry.warp import Warp

FAULTS = ("seams", "ventricles", "no cerebellum", "no bulbs", "left half", "right half", "cropped", "tilted")


@dataclass
class MadeBrain:
    """Upright ("asl"). `warp` is the truth, and `voxels` are places in the tissue."""

    image: np.ndarray
    voxel_um: float
    warp: Warp
    voxels: np.ndarray

    def errors_um(self, to_atlas):
        return np.linalg.norm(to_atlas(self.voxels) - self.warp.forward(self.voxels), axis=1)


def smooth_noise(shape, cells, rng):
    coarse = ndimage.zoom(rng.normal(size=(cells,) * 3), 24 / cells, order=3, mode="nearest")
    return ndimage.zoom(coarse / coarse.std(), np.divide(shape, 24), order=1)


def cleared_contrast(atlas, rng, step):
    """White matter is bright and ventricles are empty, unlike in the template; every region has its own gain."""
    ids, numbers = get_numbered_labels(atlas)
    numbers, template = numbers[::step, ::step, ::step], atlas.reference()[::step, ::step, ::step].astype("f4")
    groups = atlas.regions.roll_up(ids, ["fiber tracts", "VS", "CB", "OLF"])
    kind = {name: groups == atlas.regions[name].id for name in ("fiber tracts", "VS", "CB", "OLF")}
    gains = np.exp(rng.normal(0, 0.15, len(ids))) * np.select(
        [ids == 0, kind["VS"], kind["fiber tracts"]], [0, 0.1, 2], 1
    )
    image = (template / np.percentile(template, 99.5)) ** 0.6 * gains.astype("f4")[numbers]
    return image, {name: members[numbers] for name, members in kind.items()}


def make_brain(atlas, faults=(), seed=0, voxel_um=50.0, contrast_seed=None):
    rng = np.random.default_rng(seed)
    step = max(1, round(voxel_um / atlas.voxel_um[0]))
    image, masks = cleared_contrast(
        atlas, np.random.default_rng(seed if contrast_seed is None else contrast_seed), step
    )
    step_um, shape = step * atlas.voxel_um, np.round(np.array([14000, 9600, 12400]) / voxel_um).astype(int)
    if "no cerebellum" in faults:
        image[ndimage.binary_closing(masks["CB"], iterations=round(400 / step_um[0]))] = 0
    if "no bulbs" in faults:
        image[: round(2100 / step_um[0])] = 0
    if "left half" in faults or "right half" in faults:
        middle = round(5700 / step_um[2])
        image[:, :, slice(middle, None) if "left half" in faults else slice(middle)] = 0

    turn = rng.uniform(-8, 8, 3) + np.array([0, 0, 32]) * ("tilted" in faults)
    linear = Rotation.from_rotvec(turn, degrees=True).as_matrix() * rng.uniform(1.03, 1.25, 3)
    nodes = shape // 4 + 2
    positions = (affine.grid_points(nodes) * 4 - shape / 2) * voxel_um @ linear.T + atlas.size_um / 2
    for cells, size_um in ((5, 170), (10, 50)):
        positions += size_um * np.stack([smooth_noise(nodes, cells, rng) for _ in range(3)], axis=-1)
    if "ventricles" in faults:  # the tissue round them is pushed away, by up to 0.35 mm
        pull = np.stack(np.gradient(ndimage.gaussian_filter(masks["VS"].astype("f4"), 450 / step_um)))
        index = np.moveaxis(positions / step_um, -1, 0)
        positions += np.stack([ndimage.map_coordinates(p, index, order=1) for p in pull * 350 / pull.max()], axis=-1)

    tissue = resample(ndimage.gaussian_filter(image, 0.5), positions / step_um, 4, shape, smooth=True)
    light = np.exp(0.15 * smooth_noise(shape, 4, rng)) * (1 + 0.08 * rng.normal(size=(*shape[:2], 1)))
    if "seams" in faults:
        across = [1 - 0.45 * (2 * (np.arange(n) * voxel_um / 2300 % 1) - 1) ** 2 for n in shape]
        tile = [(np.arange(n) * voxel_um // 2300).astype(int) for n in shape]
        light *= (np.outer(across[0], across[2]) * rng.uniform(0.8, 1.2, (9, 9))[np.ix_(tile[0], tile[2])])[:, None]
    counts = rng.poisson(20 + 300 * tissue * light).astype(np.uint16)
    end = round(0.62 * shape[0]) if "cropped" in faults else None
    voxels = rng.permutation(np.argwhere(ndimage.minimum_filter(tissue[:end], 2) > 0.15))[:3000]
    return MadeBrain(counts[:end], voxel_um, Warp.from_targets(positions, 0, 4), voxels.astype(float))
