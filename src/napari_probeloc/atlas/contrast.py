"""This module provides the image of an atlas's brain to which other images are registered.

For an atlas with no reference image, one is synthesised by giving each region a grey level. This is our own simple
form of label-to-image contrast synthesis.
"""

import re
import zlib

import numpy as np
from scipy import ndimage

from ..geometry.masks import fill_holes
from ..support import Integers
from .atlas import Atlas
from .regions import Regions
from .tissue import classify_tissue

# Grey levels run from 0 to 255. They were chosen by hand, so that ventricles are darkest and grey matter is brightest.
_UNLABELLED_GREY = 140
_HEMISPHERE_WORDS = re.compile(r"[-_ ](l|r|lh|rh)$|\b(left|right)\b")


def get_numbered_labels(atlas: Atlas) -> tuple[Integers, Integers]:
    """Return the region ids in use, with 0 first, and the label volume as indices into that array."""
    return atlas._numbered


def is_allen_space(atlas: Atlas) -> bool:
    """Tell whether positions are those of the Allen CCF, which other tools' files for the mouse assume."""
    return atlas._is_allen_space


def list_brain_references(atlas: Atlas) -> list[str]:
    """List the names of the reference images that show the brain without the skull."""
    return [name for name in atlas.reference_names if name not in atlas._with_skull]


def make_brain_image(atlas: Atlas) -> np.ndarray:
    """Return an image of the brain alone: the first reference image, or else a grey level for each region."""
    if atlas.reference_names:
        name = atlas.reference_names[0]
        image = atlas.reference(name)
        return np.where(atlas.labels != 0, image, 0) if name in atlas._with_skull else image
    ids, numbers = get_numbered_labels(atlas)
    image = np.array([0, *(_choose_grey_level(atlas.regions, region_id) for region_id in ids[1:].tolist())], np.uint8)[
        numbers
    ]
    stride = max(1, max(image.shape) // 200)
    labelled = np.pad(image[::stride, ::stride, ::stride] != 0, 3)
    enclosed = ndimage.binary_erosion(fill_holes(ndimage.binary_dilation(labelled, iterations=2)), iterations=3)
    for plane, inside in zip(image, enclosed[3:-3, 3:-3, 3:-3].repeat(stride, 0)):
        gaps = inside.repeat(stride, 0).repeat(stride, 1)[: plane.shape[0], : plane.shape[1]] & (plane == 0)
        plane[gaps] = _UNLABELLED_GREY  # unlabelled voxels inside the brain are tissue, and must not look like holes
    return np.asarray(image)


def _choose_grey_level(regions: Regions, region_id: int) -> int:
    """Choose a grey level by the kind of tissue, and vary it by the region's name so that neighbours differ.

    In most stains the clearest borders are those of ventricles and white matter.
    """
    if (kind := classify_tissue(regions, region_id)) == "ventricle":
        return 12
    sideless = _HEMISPHERE_WORDS.sub(
        "", regions[region_id].name.casefold()
    )  # both sides of a structure must look alike
    return (60 if kind == "white" else 150) + zlib.crc32(sideless.encode()) % 36
