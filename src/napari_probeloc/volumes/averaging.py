"""Groupwise registration: the average of several brains, in their mean shape.

The method is iterative unbiased template building (Guimond, Meunier and Thirion 2000, "Average brain models: a
convergence study", Computer Vision and Image Understanding).
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from ..atlas.working import WorkingImage
from ..geometry import affine
from ..geometry.resample import resample
from ..geometry.warp import Warp
from ..geometry.warp_inversion import invert_on_grid
from ..support import Floats, Floats32, Integers, Mask, Progress
from .optimization import refine_fit
from .pose_search import fit_best_start, propose_upright
from .preprocessing import Sample
from .reference import Reference
from .schedule import choose_fine_stages

# These were chosen by hand: the step between a warp's nodes, the margin for brains that are larger than the first, and
# the pose score (at most 1) below which a brain does not match the others.
_STRIDE_VOXELS = 4
_MARGIN_VOXELS = 8  # voxels, for brains that are larger than the first
_MIN_SCORE = 0.3


def average_brains(
    brains: Sequence[Callable[[], Sample]], voxel_um: float, unit_um: float, rounds: int, progress: Progress
) -> tuple[Floats32, list[int]]:
    """Return the upright average, and the indices of the brains that did not match it.

    The first round fits affine transforms to the first brain, and each later round deforms every brain to the last
    average. The mean deformation is removed, so no one brain gives the average its shape. Each brain is read again in
    each round, to spare memory.
    """
    first = brains[0]()
    shape = np.ceil(np.array(first.tissue.shape) * first.image.voxel_um / voxel_um).astype(int) + 2 * _MARGIN_VOXELS
    nodes = affine.grid_points(-(-shape // _STRIDE_VOXELS) + 1) * (_STRIDE_VOXELS * voxel_um)
    image = _resample_brain(first, nodes - _MARGIN_VOXELS * voxel_um, shape)[0]
    misfits: list[int] = []
    with threadpool_limits(1):
        for round_ in range(rounds + 1):
            step = f"Averaging the brains, round {round_ + 1} of {rounds + 1}"
            target = Sample.from_image(WorkingImage(image, np.full(3, voxel_um), np.eye(4)))
            reference, warps, misfits = Reference.from_brain(target.image, target.tissue, unit_um), [], []
            for number, read in enumerate(brains):
                progress(step, number / len(brains))
                sample = read()
                score, fit = fit_best_start(sample, reference, propose_upright(sample, reference), lambda _: None)
                if score < _MIN_SCORE:
                    misfits.append(number)
                if round_:
                    stages = choose_fine_stages(sample, reference)
                    fit = refine_fit(sample, reference, fit.deformation, stages, lambda _: None)
                warp_to_brain = fit.deformation.to_warp(_STRIDE_VOXELS * voxel_um)
                warps.append(warp_to_brain if round_ else _keep_affine_part(warp_to_brain, target.tissue, voxel_um))
            if misfits:
                break
            points = _find_mean_shape(warps, nodes, target.tissue, voxel_um)
            total, count = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
            for read, warp in zip(brains, warps):
                progress(step, 1.0)
                values, tissue = _resample_brain(read(), warp.forward(points), shape)
                weight = 0.05 + tissue  # so that a brain which lacks a part does not dim the average there
                total, count = total + weight * values, count + weight
            image = np.asarray(total / count)
    return image, misfits


def _resample_brain(sample: Sample, points: Floats, shape: Integers) -> tuple[Floats32, Floats32]:
    """Resample a brain and its tissue mask at a grid of points, with the tissue's median intensity scaled to 1."""
    index, values = points / sample.image.voxel_um, sample.image.values
    brightness = np.float32(np.median(values[::3, ::3, ::3][sample.tissue[::3, ::3, ::3]]))
    tissue = resample(sample.tissue.astype(np.float32), index, _STRIDE_VOXELS, shape, smooth=True)
    return resample(values, index, _STRIDE_VOXELS, shape, smooth=True) / brightness, tissue


def _pick_tissue_points(tissue: Mask, voxel_um: float) -> Floats:
    return np.asarray(np.argwhere(tissue[::8, ::8, ::8]) * 8 * voxel_um)


def _keep_affine_part(warp: Warp, tissue: Mask, voxel_um: float) -> Warp:
    points = _pick_tissue_points(tissue, voxel_um)
    return Warp(affine.fit_affine(points, warp.forward(points)), 0 * warp.displacement, warp.origin, warp.step)


def _find_mean_shape(warps: list[Warp], nodes: Floats, tissue: Mask, voxel_um: float) -> Floats:
    """Find the points of the last average that the mean warp takes to the nodes. Rigid motion is removed first."""
    points, shapes = _pick_tissue_points(tissue, voxel_um), []
    centre = points.mean(axis=0)
    for warp in warps:
        moved = warp.forward(points)
        rotation = Rotation.align_vectors(points - centre, moved - moved.mean(axis=0))[0].as_matrix()
        shapes.append((warp.forward(nodes) - moved.mean(axis=0)) @ rotation.T + centre)
    mean_warp = Warp.from_targets(np.mean(shapes, axis=0), 0, _STRIDE_VOXELS * voxel_um)
    return invert_on_grid(mean_warp, affine.scaling(mean_warp.step), np.array(nodes.shape[:3]))
