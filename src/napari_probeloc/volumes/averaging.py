"""The average of several brains, in their mean shape."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from ..atlas.working import WorkingImage
from ..geometry import affine
from ..geometry.resample import resample
from ..geometry.warp import Warp
from ..geometry.warp_inversion import invert_on_grid
from ..support.progress import Progress
from . import pose_search
from .optimization import FINE, refine_fit
from .preprocessing import Sample
from .reference import Reference

_STRIDE_VOXELS = 4
_MARGIN_VOXELS = 8  # voxels, for brains that are larger than the first
_MIN_SCORE = 0.3


def average_brains(
    brains: Sequence[Callable[[], Sample]], voxel_um: float, unit_um: float, rounds: int, progress: Progress
) -> tuple[np.ndarray, list[int]]:
    """The upright average, and which brains did not match it. Each is read again in each round, to spare memory.

    The first round fits poses and affine maps to the first brain, and each later one bends every brain to the
    last average. What all the maps share is taken out, so no one brain gives the average its shape.
    """
    first = brains[0]()
    shape = np.ceil(np.array(first.tissue.shape) * first.image.voxel_um / voxel_um).astype(int) + 2 * _MARGIN_VOXELS
    nodes = affine.grid_points(-(-shape // _STRIDE_VOXELS) + 1) * (_STRIDE_VOXELS * voxel_um)
    image = _resample_brain(first, nodes - _MARGIN_VOXELS * voxel_um, shape)[0]
    misfits: list[int] = []
    with threadpool_limits(1):
        for round_ in range(rounds + 1):
            step = f"Averaging the brains, round {round_ + 1} of {rounds + 1}"
            target = Sample.of(WorkingImage(image, np.full(3, voxel_um), np.eye(4)))
            reference, maps, misfits = Reference.of_brain(target.image, target.tissue, unit_um), [], []
            for number, read in enumerate(brains):
                progress(step, number / len(brains))
                sample = read()
                score, fit = pose_search.fit_best_start(
                    sample, reference, pose_search.propose_upright(sample, reference), lambda _: None
                )
                if score < _MIN_SCORE:
                    misfits.append(number)
                if round_:
                    fit = refine_fit(sample, reference, fit.bent, FINE, lambda _: None)
                bent = fit.bent.warp(_STRIDE_VOXELS * voxel_um)
                maps.append(bent if round_ else _keep_affine_part(bent, target.tissue, voxel_um))
            if misfits:
                break
            places = _find_mean_shape(maps, nodes, target.tissue, voxel_um)
            total, count = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
            for read, warp in zip(brains, maps):
                progress(step, 1.0)
                values, tissue = _resample_brain(read(), warp.forward(places), shape)
                share = 0.05 + tissue  # a brain that lacks a part does not dim it
                total, count = total + share * values, count + share
            image = total / count
    return image, misfits


def _resample_brain(sample: Sample, places: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index, values = places / sample.image.voxel_um, sample.image.values
    brightness = np.float32(np.median(values[::3, ::3, ::3][sample.tissue[::3, ::3, ::3]]))
    tissue = resample(sample.tissue.astype(np.float32), index, _STRIDE_VOXELS, shape, smooth=True)
    return resample(values, index, _STRIDE_VOXELS, shape, smooth=True) / brightness, tissue


def _pick_tissue_points(tissue: np.ndarray, voxel_um: float) -> np.ndarray:
    return np.argwhere(tissue[::8, ::8, ::8]) * 8 * voxel_um


def _keep_affine_part(warp: Warp, tissue: np.ndarray, voxel_um: float) -> Warp:
    places = _pick_tissue_points(tissue, voxel_um)
    return Warp(affine.fit_affine(places, warp.forward(places)), 0 * warp.displacement, warp.origin, warp.step)


def _find_mean_shape(maps: list[Warp], nodes: np.ndarray, tissue: np.ndarray, voxel_um: float) -> np.ndarray:
    """The places in the last average that the mean of the maps, each without its pose, takes to the nodes."""
    places, shapes = _pick_tissue_points(tissue, voxel_um), []
    centre = places.mean(axis=0)
    for warp in maps:
        moved = warp.forward(places)
        turn = Rotation.align_vectors(places - centre, moved - moved.mean(axis=0))[0].as_matrix()
        shapes.append((warp.forward(nodes) - moved.mean(axis=0)) @ turn.T + centre)
    step = np.full(3, _STRIDE_VOXELS * voxel_um)
    return invert_on_grid(
        Warp.through(np.mean(shapes, axis=0), 0, step), affine.scaling(step), np.array(nodes.shape[:3])
    )
