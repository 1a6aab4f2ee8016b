"""Registration of a CT to an image that shows the skull, by maximising mutual information.

The route is that of Borg et al. 2015, "Localization of metal electrodes in the intact rat brain using registration of
3D microcomputed tomography images to a magnetic resonance histology atlas", eNeuro. For the measure, see Maes et al.
1997, "Multimodality image registration by maximization of mutual information".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..geometry.resample import sample_volume
from ..images.downsampling import downsample
from ..support import Floats, Floats32, Mask, Report
from .envelope import Envelope
from .materials import Head
from .pose import Pose

# Chosen by hand: the points that are compared, the histogram's bins, and how far outside the brain points may lie.
_SAMPLES, _BINS, _SHELL_SIZES = 20_000, 16, 0.17


@dataclass(frozen=True, eq=False)
class SkullImage:
    """An MR image or another CT, in the atlas's space. The fields are saved by name in a project's assets."""

    values: Floats32
    to_atlas: Floats

    @classmethod
    def from_mr(cls, atlas: Atlas, name: str, envelope: Envelope) -> "SkullImage":
        """Use one of the atlas's MR images. Its brain is set to one intensity, since a CT shows nothing in there."""
        factors = np.maximum(np.round(envelope.size_um / 70 / atlas.voxel_um), 1).astype(int)
        values, step_um = downsample(atlas.reference(name), factors), factors * atlas.voxel_um
        to_atlas = affine.scaling(step_um, (step_um - atlas.voxel_um) / 2)
        inside = envelope.outside_um(affine.apply(to_atlas, affine.grid_points(values.shape))) < 0
        values[inside] = np.median(values[inside])
        return cls(ndimage.gaussian_filter(values, 0.5), to_atlas)

    @classmethod
    def from_ct(cls, head: Head, pose_matrix: Floats, envelope: Envelope) -> "SkullImage":
        """Use a registered CT. Its values are NaN where its own implant or holder hides the head."""
        to_atlas = np.asarray(np.linalg.inv(envelope.to_index), float)
        points = affine.apply(pose_matrix @ to_atlas, affine.grid_points(envelope.distances.shape))
        return cls(np.where(_is_usable(head, points), _invert_scan(head, points), np.nan).astype(np.float32), to_atlas)


def fit_by_mutual_information(
    head: Head, image: SkullImage, envelope: Envelope, pose: Pose, dof: int, report: Report
) -> Pose:
    """Fit rigidly with the brain, then with `dof` degrees of freedom without it. The implant is left out."""
    index = np.random.default_rng(0).uniform(0, np.array(image.values.shape) - 1, (30 * _SAMPLES, 3))
    positions, fixed = affine.apply(image.to_atlas, index), sample_volume(np.nan_to_num(image.values), index)
    outside = envelope.outside_um(positions) / envelope.size_um
    is_known = sample_volume(np.isnan(image.values).astype(np.float32), index) == 0
    for done, innermost, count in ((0.0, -1, 6), (0.5, -0.02, dof)):
        usable = is_known & (outside > innermost) & (outside < _SHELL_SIZES)
        chosen = np.flatnonzero(usable & _is_usable(head, affine.apply(pose.matrix, positions)))[:_SAMPLES]
        if len(chosen) > _SAMPLES // 20:
            pose = _maximize_information(head, positions[chosen], fixed[chosen], pose, count, partial(report, done))
    return pose


def _is_usable(head: Head, points: Floats) -> Mask:
    return head.contains(points) & (head.at(np.maximum(head.masked, head.cement), points) < 0.1)


def _invert_scan(head: Head, points: Floats) -> Floats:
    """Sample the scan from 0 for bone, which is dark in MR, to 1 for anything soft."""
    return np.asarray(1 - head.at(head.smooth, points).clip(0, 1))


def _maximize_information(
    head: Head, positions: Floats, fixed: Floats, pose: Pose, dof: int, tick: Callable[[], None]
) -> Pose:
    """Optimise the pose by L-BFGS-B. `tick` is called at each evaluation, so that the user can cancel."""
    from scipy import optimize

    low, high = np.percentile(fixed, [1, 99])
    rows = np.clip((fixed - low) / (high - low + 1e-9) * _BINS, 0, _BINS - 1).astype(int) * (_BINS + 1)
    step_sizes = np.r_[[0.02 * head.size_um] * 3, [0.03] * 6][:dof]

    def negative_information(step: Floats) -> float:
        tick()
        moving = _invert_scan(head, affine.apply(pose.apply_step(step * step_sizes).matrix, positions)) * (_BINS - 1)
        cells, size = rows + moving.astype(int), _BINS * (_BINS + 1)
        counts = np.bincount(cells, 1 - moving % 1, size) + np.bincount(cells + 1, moving % 1, size)
        joint = counts.reshape(_BINS, -1) / len(moving) + 1e-9
        return -float(np.sum(joint * np.log(joint / joint.sum(axis=0) / joint.sum(axis=1)[:, None])))

    options: Any = {"eps": 0.03, "maxiter": 40, "ftol": 1e-6}
    found = optimize.minimize(negative_information, np.zeros(dof), bounds=[(-8, 8)] * dof, options=options)
    return pose.apply_step(found.x * step_sizes)
