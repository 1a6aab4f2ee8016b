"""What the brain of an atlas looks like, for fitting images to it."""

import re
import zlib

import numpy as np
from scipy import ndimage

from ..geometry.masks import without_holes
from .atlas import Atlas
from .regions import Regions
from .tissue import kind_of

_UNLABELLED_GREY = 140
_SIDE = re.compile(r"[-_ ](l|r|lh|rh)$|\b(left|right)\b")


def numbered_labels(atlas: Atlas) -> tuple[np.ndarray, np.ndarray]:
    """The ids in use, with 0 first, and the label volume as places in that list."""
    return atlas._numbered


def is_allen_space(atlas: Atlas) -> bool:
    """Whether positions are those of the Allen CCF, which other tools' mouse files assume."""
    return atlas._is_allen_space


def stained_references(atlas: Atlas) -> list[str]:
    """The names of the reference images that show the brain alone."""
    return [name for name in atlas.reference_names if name not in atlas._with_skull]


def brain_image(atlas: Atlas) -> np.ndarray:
    """The brain alone: the first reference image, or else a grey level for each region."""
    if atlas.reference_names:
        name = atlas.reference_names[0]
        image = atlas.reference(name)
        return np.where(atlas.labels != 0, image, 0) if name in atlas._with_skull else image
    ids, numbers = numbered_labels(atlas)
    image = np.array([0, *(_grey(atlas.regions, region_id) for region_id in ids[1:].tolist())], np.uint8)[numbers]
    stride = max(1, max(image.shape) // 200)
    labelled = np.pad(image[::stride, ::stride, ::stride] != 0, 3)
    enclosed = ndimage.binary_erosion(without_holes(ndimage.binary_dilation(labelled, iterations=2)), iterations=3)
    for plane, inside in zip(image, enclosed[3:-3, 3:-3, 3:-3].repeat(stride, 0)):
        gaps = inside.repeat(stride, 0).repeat(stride, 1)[: plane.shape[0], : plane.shape[1]] & (plane == 0)
        plane[gaps] = _UNLABELLED_GREY  # tissue that the atlas leaves unnamed is no hole
    return image


def _grey(regions: Regions, region_id: int) -> int:
    """In most stains the plainest borders are those of ventricles and white matter, which names give away."""
    if (kind := kind_of(regions, region_id)) == "ventricle":
        return 12
    sideless = _SIDE.sub("", regions[region_id].name.casefold())  # both sides of a structure must look alike
    return (60 if kind == "white" else 150) + zlib.crc32(sideless.encode()) % 36
