"""Where a fit starts: affine maps from the outline, for a whole brain and for brains with parts missing."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..geometry import affine
from .deformation import Posterior
from .optimization import Deformation, list_cell_centres
from .preprocessing import Sample
from .reference import Reference
from .similarity import blur_binomial, compare_outlines

# What is left of the brain: shares of its length from the front, and of its width from the left.
_AP_RANGES = {"": (0, 1), "no front": (0.15, 1), "no back": (0, 0.75), "no front or back": (0.15, 0.75)}
_ML_RANGES = {"": (0, 1), "left half": (0, 0.51), "right half": (0.49, 1)}
_ITERATIONS = 14
_MAX_STRETCH = 1.3  # of one axis against their mean


def fit_outlines(
    sample: Sample, reference: Reference, turn: np.ndarray, few: bool = False
) -> list[tuple[float, Deformation]]:
    """Maps with their overlaps, the best first. `turn` is a rotation from the reference to the brain to start from."""
    starts = [_fit_outline(sample, reference, part, turn) for part in _crop_reference(reference, few)]
    return sorted(starts, key=lambda start: -start[0])


def _crop_reference(reference: Reference, few: bool) -> Iterator[np.ndarray]:
    inside = reference.levels[-1].inside
    shares = []
    for others in ((1, 2), (0, 1)):
        span = np.flatnonzero(inside.max(axis=others) > 0.3)
        shares.append((np.arange(inside.shape[3 - sum(others)]) - span[0] + 0.5) / (len(span)))
    for length in [_AP_RANGES["no front"]] if few else _AP_RANGES.values():
        for width in _ML_RANGES.values():
            along, across = (
                ((share >= low) | (low == 0)) & ((share <= high) | (high == 1))
                for share, (low, high) in zip(shares, (length, width))
            )
            yield inside * along[:, None, None] * across


def _fit_outline(sample: Sample, reference: Reference, part: np.ndarray, turn: np.ndarray) -> tuple[float, Deformation]:
    level = reference.levels[-1]
    tissue, grid = sample.tissue_share(level.voxel_um), sample.matching(level.voxel_um)
    own_centre, own_volume = _measure_moments(tissue, grid.to_source)
    centre, volume = _measure_moments(part, affine.scaling(level.voxel_um, level.origin_um))
    matrix = np.eye(4)
    matrix[:3, :3] = turn * np.cbrt(own_volume / volume)
    matrix[:3, 3] = own_centre - matrix[:3, :3] @ centre
    painted, cells = blur_binomial(part), np.ones(level.shape // 2, bool)
    places = np.stack(np.meshgrid(*list_cell_centres(level, 2), indexing="ij"), axis=-1).reshape(-1, 3)
    design = np.c_[places - centre, np.ones(len(places))]
    pairs = (design[:, :, None] * design[:, None]).reshape(-1, 16)
    bent = Deformation.straight(matrix, reference)
    for _ in range(_ITERATIONS):
        seen = np.maximum(replace(bent, matrix=matrix).seen(sample, level, cells, tissue), 0)
        stiffness, forces = compare_outlines(seen, painted, cells, level.voxel_um)
        normal = (stiffness.reshape(9, -1) @ pairs).reshape(3, 3, 4, 4).transpose(0, 2, 1, 3).reshape(12, 12)
        step = np.linalg.solve(
            normal + 0.01 * np.diag(np.diag(normal) + 1e-12), (forces.reshape(3, -1) @ design).ravel()
        )
        change = np.eye(4)
        change[:3] += step.reshape(3, 4) @ affine.scaling(np.ones(3), -centre)
        matrix = _constrain_affine(matrix @ change, centre)
    held = seen.sum() * abs(np.linalg.det(matrix)) * np.prod(level.voxel_um) / own_volume
    overlap = np.minimum(seen, painted).sum() / np.maximum(seen, painted).sum() * min(held, 1)
    scales = np.log(np.linalg.svd(matrix[:3, :3], compute_uv=False))
    return float(overlap - 0.5 * scales.var() * 3 - 0.1 * scales.mean() ** 2), replace(bent, matrix=matrix)


def _measure_moments(mask: np.ndarray, to_um: np.ndarray) -> tuple[np.ndarray, float]:
    total = float(mask.sum()) + 1e-9
    centre = [mask.sum(axis=others) @ np.arange(size) for size, others in zip(mask.shape, ((1, 2), (0, 2), (0, 1)))]
    return affine.apply(to_um, np.divide(centre, total)), total * abs(np.linalg.det(to_um))


def _constrain_affine(matrix: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """No mirror image, and no stretch beyond what tissue does."""
    left, scales, right = np.linalg.svd(matrix[:3, :3])
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    mean = np.clip(np.cbrt(np.prod(scales)), 0.3, 3)
    result = np.eye(4)
    result[:3, :3] = left * np.clip(scales, mean / _MAX_STRETCH, mean * _MAX_STRETCH) @ right
    result[:3, 3] = affine.apply(matrix, centre) - result[:3, :3] @ centre
    return result


def approximate_map(reference: Reference, to_brain: Callable[[np.ndarray], np.ndarray]) -> Deformation:
    """A smooth map that follows another, such as one through landmarks, inside the brain."""
    level = reference.levels[-1]
    centres = list_cell_centres(level, 2)
    places = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
    inside, targets = level.inside[::2, ::2, ::2] > 0.1, to_brain(places)
    bent = Deformation.straight(affine.fit_affine(places[inside], targets[inside]), reference)
    bent = bent.with_modes(24 * reference.unit_um)
    wanted = np.moveaxis(affine.apply(np.linalg.inv(bent.matrix), targets) - places, -1, 0)
    firmness = (inside / (2 * reference.unit_um) ** 2).astype(np.float32)
    stiffness = np.eye(3, dtype=np.float32)[..., None, None, None] * firmness
    posterior = Posterior(stiffness, bent.modes.along(centres), bent.modes.variances)
    return replace(bent, weights=posterior.step(bent.weights, (wanted * firmness).astype(np.float32)))
