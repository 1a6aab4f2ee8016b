"""Glassy 3D shapes: the brain, a region, a skull."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from ..atlas.atlas import Atlas
from ..atlas.targets import make_region_mask
from ..geometry.masks import fill_holes

LayerData = tuple[Any, dict[str, Any], str]
ToWorld = Callable[[np.ndarray], np.ndarray]


def solid(name: str, inside: np.ndarray, to_world: ToWorld, opacity: float, rgb: Any = (212,) * 3) -> LayerData:
    smooth = ndimage.gaussian_filter(np.pad(inside, 2).astype(np.float32), 0.9)
    vertices, faces = (
        marching_cubes(smooth, smooth.max() / 2)[:2] if inside.any() else (np.zeros((3, 3)), np.array([[0, 1, 2]]))
    )
    look = {"name": name, "opacity": opacity, "blending": "translucent_no_depth", "shading": "smooth"}
    colors = np.tile(np.divide(rgb, 255), (len(vertices), 1))
    return (to_world(vertices - 2), faces), look | {"vertex_colors": colors}, "surface"


def brain_solid(labels: np.ndarray, to_world: ToWorld) -> LayerData:
    stride = max(1, max(labels.shape) // 80)
    inside = fill_holes(labels[::stride, ::stride, ::stride] != 0)
    return solid("brain outline", inside, lambda index: to_world(index * stride), 0.18)


def region_solid(atlas: Atlas, acronym: str, to_world: ToWorld) -> LayerData:
    """`to_world` takes atlas positions."""
    stride, region = max(1, max(atlas.labels.shape) // 150), atlas.regions[acronym]
    inside = make_region_mask(atlas, acronym, stride)
    return solid(region.acronym, inside, lambda index: to_world(index * stride * atlas.voxel_um), 0.45, region.color)


def segments_of(lines: list[np.ndarray]) -> np.ndarray:
    """As a Vectors layer takes them."""
    return np.concatenate([np.zeros((0, 2, 3)), *(np.stack([p[:-1], np.diff(p, axis=0)], axis=1) for p in lines)])


def side_words(places: np.ndarray, words: list[str]) -> LayerData:
    text = {"string": {"array": words}, "color": "orange", "size": 11}
    return places, {"name": "sides", "text": text, "face_color": "transparent", "border_width": 0}, "points"
