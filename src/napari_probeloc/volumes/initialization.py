"""Initial transforms for a whole-brain registration, from the brain's outline or from another warp.

The masks are aligned by their centres and volumes, and then by damped Gauss-Newton steps of an affine transform (Lucas
and Kanade 1981). This is repeated with parts of the reference cut away, for brains that lack them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..geometry import affine
from ..support import Floats, Floats32
from .blurring import blur_binomial
from .cell_sums import sum_by_cell
from .deformation import Posterior
from .optimization import Deformation, list_cell_centres
from .preprocessing import Sample
from .reference import Reference
from .similarity import compare_outlines

# All these constants were chosen by hand. The ranges are what may be left of a brain, as fractions of its length from
# the front and of its width from the left.
_AP_RANGES = [(0, 1), (0.15, 1), (0, 0.75), (0.15, 0.75)]
_ML_RANGES = [(0, 1), (0, 0.51), (0.49, 1)]  # whole, left hemisphere and right hemisphere
_BOTH_HEMISPHERES_OVERLAP = 0.85  # no hemisphere fits the whole brain's outline this well
_ITERATIONS = 14
_SETTLED_UNITS = 0.5  # the iterations end once no point moves farther
_MAX_STRETCH = 1.3  # the scale of one axis, relative to the geometric mean of all three


def fit_outlines(
    sample: Sample, reference: Reference, rotation: Floats, few: bool = False
) -> list[tuple[float, Deformation]]:
    """Return affine starts with their overlap scores, the best first.

    `rotation` takes the reference to the brain, to begin with. With `few`, only one of the AP ranges is tried.
    """
    starts: list[tuple[float, Deformation]] = []
    for width in _ML_RANGES:
        starts += [_fit_outline(sample, reference, part, rotation) for part in _crop_reference(reference, width, few)]
        if width == (0, 1) and max(overlap for overlap, _ in starts) > _BOTH_HEMISPHERES_OVERLAP:
            break
    return sorted(starts, key=lambda start: -start[0])


def _crop_reference(reference: Reference, width: tuple[float, float], few: bool) -> Iterator[Floats32]:
    """Yield the coarsest mask of the reference, cut to this range of its width and to each range of its length."""
    inside = reference.levels[-1].inside
    spans = {axis: np.flatnonzero(inside.max(axis=others) > 0.3) for axis, others in ((0, (1, 2)), (2, (0, 1)))}
    fractions = [(np.arange(inside.shape[axis]) - span[0] + 0.5) / len(span) for axis, span in spans.items()]
    for length in _AP_RANGES[1:2] if few else _AP_RANGES:
        along, across = (
            ((x >= low) | (low == 0)) & ((x <= high) | (high == 1))
            for x, (low, high) in zip(fractions, (length, width))
        )
        yield inside * along[:, None, None] * across


def _fit_outline(sample: Sample, reference: Reference, part: Floats32, rotation: Floats) -> tuple[float, Deformation]:
    """Fit one part to the sample's mask. The score is a soft Jaccard index, less penalties for scaling."""
    level = reference.levels[-1]
    tissue, grid = sample.downsample_tissue(level.voxel_um), sample.downsample(level.voxel_um)
    sample_centre, sample_volume = _measure_moments(tissue, grid.to_source)
    centre, volume = _measure_moments(part, affine.scaling(level.voxel_um, level.origin_um))
    matrix = np.eye(4)
    matrix[:3, :3] = rotation * np.cbrt(sample_volume / volume)
    matrix[:3, 3] = sample_centre - matrix[:3, :3] @ centre
    target, cells = blur_binomial(part), np.ones(level.shape // 2, bool)
    points = np.stack(np.meshgrid(*list_cell_centres(level, 2), indexing="ij"), axis=-1).reshape(-1, 3)
    design = np.c_[points - centre, np.ones(len(points))]
    products = (design[:, :, None] * design[:, None]).reshape(-1, 16)
    start, spread = Deformation.from_affine(matrix, reference), points[:: len(points) // 50]
    for _ in range(_ITERATIONS):
        warped = np.maximum(replace(start, matrix=matrix).resample_sample(sample, level, cells, tissue), 0)
        hessian, descent = compare_outlines(sum_by_cell(warped, target, cells), level.voxel_um)
        normal = (hessian.reshape(9, -1) @ products).reshape(3, 3, 4, 4).transpose(0, 2, 1, 3).reshape(12, 12)
        damped = normal + 0.01 * np.diag(np.diag(normal) + 1e-12)
        step = np.linalg.solve(damped, (descent.reshape(3, -1) @ design).ravel())
        change = np.eye(4)
        change[:3] += step.reshape(3, 4) @ affine.scaling(np.ones(3), -centre)
        matrix, last = _constrain_affine(matrix @ change, centre), matrix
        if np.abs(affine.apply(matrix - last, spread)).max() < _SETTLED_UNITS * reference.unit_um:
            break
    covered = warped.sum() * abs(np.linalg.det(matrix)) * np.prod(level.voxel_um) / sample_volume
    overlap = np.minimum(warped, target).sum() / np.maximum(warped, target).sum() * min(covered, 1)
    scales = np.log(np.linalg.svd(matrix[:3, :3], compute_uv=False))
    return float(overlap - 0.5 * scales.var() * 3 - 0.1 * scales.mean() ** 2), replace(start, matrix=matrix)


def _measure_moments(mask: Floats32, to_um: Floats) -> tuple[Floats, float]:
    """Measure a soft mask's centre in micrometres, and its volume in µm³."""
    total = float(mask.sum()) + 1e-9
    centre = [mask.sum(axis=others) @ np.arange(size) for size, others in zip(mask.shape, ((1, 2), (0, 2), (0, 1)))]
    return affine.apply(to_um, np.divide(centre, total)), total * abs(np.linalg.det(to_um))


def _constrain_affine(matrix: Floats, centre: Floats) -> Floats:
    """Remove any mirroring, and any stretch beyond what tissue does. The image of `centre` stays where it is."""
    left, scales, right = np.linalg.svd(matrix[:3, :3])
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    mean = np.clip(np.cbrt(np.prod(scales)), 0.3, 3)
    result = np.eye(4)
    result[:3, :3] = left * np.clip(scales, mean / _MAX_STRETCH, mean * _MAX_STRETCH) @ right
    result[:3, 3] = affine.apply(matrix, centre) - result[:3, :3] @ centre
    return result


def approximate_map(reference: Reference, to_brain: Callable[[Floats], Floats]) -> Deformation:
    """Fit a smooth deformation that follows another map inside the brain, such as one through landmarks."""
    level = reference.levels[-1]
    centres = list_cell_centres(level, 2)
    points = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
    inside, targets = level.inside[::2, ::2, ::2] > 0.1, to_brain(points)
    start = Deformation.from_affine(affine.fit_affine(points[inside], targets[inside]), reference)
    start = start.with_resolution(24 * reference.unit_um)
    wanted = np.moveaxis(affine.apply(np.linalg.inv(start.matrix), targets) - points, -1, 0)
    precision = (inside / (2 * reference.unit_um) ** 2).astype(np.float32)
    hessian = np.eye(3, dtype=np.float32)[..., None, None, None] * precision
    posterior = Posterior(hessian, start.basis.evaluate(centres), start.basis.variances)
    return replace(start, weights=posterior.solve_step(start.weights, (wanted * precision).astype(np.float32)))
