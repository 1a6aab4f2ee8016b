"""This module changes a volume's landmarks, and checks the landmarks that come from outside."""

from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np
from scipy import ndimage

from ....atlas.atlas import Atlas
from ....support import Floats, problem
from ....volumes.landmarks import suggest_next_position
from ...saved import MAX_LANDMARKS, Landmark
from ...state.brain import Brain
from .volume_map import get_volume, get_volume_map


def check_landmarks(where: object, pairs: Sequence[Landmark], shape: tuple[int, ...], atlas: Atlas) -> None:
    """Catch landmarks in another unit, or with their sides exchanged."""
    if len(pairs) > MAX_LANDMARKS:
        raise problem(where, f"holds {len(pairs)} landmarks.", f"Give at most {MAX_LANDMARKS}.")
    sides = np.array([(pair.voxel, pair.position_um) for pair in pairs if pair.is_used], float).reshape(-1, 2, 3)
    for side, name, size in ((0, "the volume", np.array(shape)), (1, f"the atlas {atlas.name}", atlas.size_um)):
        shares = sides[:, side] / size
        outside = (np.abs(shares - 0.5) > 0.6).any(axis=1)
        if len(shares) and (outside.mean() > 0.15 or (np.abs(shares) < 0.11).all()):
            cause = f"has landmarks that lie {'outside' if outside.any() else 'all in one corner of'} {name}."
            fix = "In a file, give the volume's (x, y, z) and then the atlas's (ml, dv, ap), all in micrometres."
            raise problem(where, cause, fix)


def with_landmarks(brain: Brain, **changes: object) -> Brain:
    volume = get_volume(brain)
    return brain.but(volume=volume.but(landmarks=volume.landmarks.but(origin="manual", **changes)))


def suggest_landmark_position(brain: Brain) -> Floats:
    """Find where the next landmark would help most: in tissue, far from the others, where the map is doubtful."""
    atlas, mapping = brain.atlas, get_volume_map(brain)
    stride = max(1, max(atlas.labels.shape) // 40)
    inside = atlas.labels[::stride, ::stride, ::stride] != 0
    inner = ndimage.binary_erosion(inside)
    positions = np.argwhere(inner if inner.any() else inside) * stride * atlas.voxel_um
    shares = mapping.guess_warp(atlas.size_um).inverse(positions) / mapping.volume.shape
    imaged = (np.abs(shares - 0.5) < 0.5).all(axis=1)
    positions = positions[imaged] if imaged.any() else positions
    return suggest_next_position(mapping.pairs, positions, np.nan_to_num(mapping.radius90_um(positions), nan=1.0))


def make_landmark_name(pairs: Iterable[Landmark]) -> str:
    taken = {pair.name for pair in pairs}
    return next(name for number in count(1) if (name := f"Pt-{number}") not in taken)
