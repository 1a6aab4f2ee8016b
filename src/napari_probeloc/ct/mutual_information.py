"""The route of Borg et al. 2015: the scan against an image that shows the skull, by mutual information."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, optimize

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..geometry.resample import sample_volume
from ..images.downsampling import downsample
from ..support.progress import Report
from .envelope import Envelope
from .materials import Head
from .pose import Pose

_SAMPLES, _BINS, _SHELL_SIZES = 20_000, 16, 0.17  # the last is a share of the brain's size


@dataclass(frozen=True, eq=False)
class SkullImage:
    """An MR image or another CT, in the atlas's space."""

    values: np.ndarray
    to_atlas: np.ndarray

    @classmethod
    def of_mr(cls, atlas: Atlas, name: str, envelope: Envelope) -> "SkullImage":
        """The brain is flattened, since a CT shows nothing in it."""
        factors = np.maximum(np.round(envelope.size_um / 70 / atlas.voxel_um), 1).astype(int)
        values, step_um = downsample(atlas.reference(name), factors), factors * atlas.voxel_um
        to_atlas = affine.scaling(step_um, (step_um - atlas.voxel_um) / 2)
        inside = envelope.outside_um(affine.apply(to_atlas, affine.grid_points(values.shape))) < 0
        values[inside] = np.median(values[inside])
        return cls(ndimage.gaussian_filter(values, 0.5), to_atlas)

    @classmethod
    def of_ct(cls, head: Head, pose_matrix: np.ndarray, envelope: Envelope) -> "SkullImage":
        """NaN where its own implant or holder hides the head."""
        to_atlas = np.linalg.inv(envelope.to_index)
        places = affine.apply(pose_matrix @ to_atlas, affine.grid_points(envelope.distances.shape))
        return cls(
            np.where(_is_usable(head, places), _sample_inverted(head, places), np.nan).astype(np.float32), to_atlas
        )


def fit_by_mutual_information(
    head: Head, image: SkullImage, envelope: Envelope, pose: Pose, count: int, report: Report
) -> Pose:
    """Rigidly with the brain, then with `count` parameters without it. The implant and holder are left out."""
    index = np.random.default_rng(0).uniform(0, np.array(image.values.shape) - 1, (30 * _SAMPLES, 3))
    positions, theirs = affine.apply(image.to_atlas, index), sample_volume(np.nan_to_num(image.values), index)
    outside = envelope.outside_um(positions) / envelope.size_um
    is_known = sample_volume(np.isnan(image.values).astype(np.float32), index) == 0
    for done, innermost, parameters in ((0.0, -1, 6), (0.5, -0.02, count)):
        usable = is_known & (outside > innermost) & (outside < _SHELL_SIZES)
        chosen = np.flatnonzero(usable & _is_usable(head, affine.apply(pose.matrix, positions)))[:_SAMPLES]
        if len(chosen) > _SAMPLES // 20:
            pose = _maximize_information(
                head, positions[chosen], theirs[chosen], pose, parameters, partial(report, done)
            )
    return pose


def _is_usable(head: Head, places: np.ndarray) -> np.ndarray:
    return head.holds(places) & (head.at(np.maximum(head.unknown, head.bulk), places) < 0.1)


def _sample_inverted(head: Head, places: np.ndarray) -> np.ndarray:
    """From 0 for bone, which is dark in MR, to 1 for anything soft."""
    return 1 - head.at(head.smooth, places).clip(0, 1)


def _maximize_information(
    head: Head, positions: np.ndarray, theirs: np.ndarray, pose: Pose, count: int, tick: Callable[[], None]
) -> Pose:
    low, high = np.percentile(theirs, [1, 99])
    rows = np.clip((theirs - low) / (high - low + 1e-9) * _BINS, 0, _BINS - 1).astype(int) * (_BINS + 1)
    units = np.r_[[0.02 * head.size_um] * 3, [0.03] * 6][:count]

    def negative_information(step: np.ndarray) -> float:
        tick()
        ours = _sample_inverted(head, affine.apply(pose.stepped(step * units).matrix, positions)) * (_BINS - 1)
        cells, size = rows + ours.astype(int), _BINS * (_BINS + 1)
        counts = np.bincount(cells, 1 - ours % 1, size) + np.bincount(cells + 1, ours % 1, size)
        joint = counts.reshape(_BINS, -1) / len(ours) + 1e-9
        return -float(np.sum(joint * np.log(joint / joint.sum(axis=0) / joint.sum(axis=1)[:, None])))

    options = {"eps": 0.03, "maxiter": 40, "ftol": 1e-6}
    found = optimize.minimize(negative_information, np.zeros(count), bounds=[(-8, 8)] * count, options=options)
    return pose.stepped(found.x * units)
