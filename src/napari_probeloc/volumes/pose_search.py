"""The rough fit: several starts are tried, and for a brain that fits badly, every way it could be lying."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..images.downsampling import block_mean
from ..support.progress import Report
from .initialization import fit_outlines
from .optimization import COARSE, Deformation, Fit, refine_fit
from .preprocessing import Sample
from .quality import measure_agreement
from .reference import Reference

_CUBE_ROTATIONS = Rotation.create_group("O").as_matrix().round()
_FLIPS = np.array([np.diag(2 * axis - 1) for axis in np.eye(3)])
_TILTS = Rotation.from_rotvec(35 * np.vstack([np.eye(3), -np.eye(3)]), degrees=True).as_matrix()


def fit_best_start(
    sample: Sample, reference: Reference, starts: Sequence[Deformation], report: Report
) -> tuple[float, Fit]:
    """The best of the starts once each is refined a little, and its score."""
    fits = []
    for done, start in enumerate(starts):
        report(done / len(starts))
        fit = refine_fit(sample, reference, start, COARSE, lambda _: None)
        fits.append((_score_fit(sample, fit), fit))
    return max(fits, key=lambda scored: scored[0])


def _score_fit(sample: Sample, fit: Fit) -> float:
    """Agreement, less what is left over of the tissue: half a brain must not win by fitting half the sample."""
    cell = len(fit.seen) // len(fit.comparison.present)
    cells = np.ones(fit.comparison.present.shape, bool)
    tissue = np.maximum(fit.bent.seen(sample, fit.level, cells, sample.tissue_share(fit.level.voxel_um)), 0)
    held = (
        block_mean(tissue, [cell] * 3) * (block_mean(fit.level.inside, [cell] * 3) > 0.02) * fit.volume_change
    ).sum()
    held *= abs(np.linalg.det(fit.bent.matrix)) * np.prod(cell * fit.level.voxel_um)
    return measure_agreement(fit) * min(1.0, float(held) / sample.tissue_um3 + 0.05)


def propose_upright(sample: Sample, reference: Reference) -> list[Deformation]:
    return _keep_distinct(fit_outlines(sample, reference, np.eye(3)), reference, 3, within=0.06)


def propose_tilted(sample: Sample, reference: Reference, report: Report) -> list[Deformation]:
    return _keep_distinct(_fit_rotations(sample, reference, _TILTS, report), reference, 3, within=1)


def propose_flipped(sample: Sample, reference: Reference) -> list[Deformation]:
    """Half a turn about each axis."""
    return _keep_distinct(_fit_rotations(sample, reference, _FLIPS, lambda _: None), reference, 3, within=1)


def propose_rotated(sample: Sample, reference: Reference, report: Report) -> list[Deformation]:
    """Mirror images are left out, since they fit as well as the brain itself."""
    return _keep_distinct(_fit_rotations(sample, reference, _CUBE_ROTATIONS, report), reference, 8, within=0.2)


def infer_orientation(bent: Deformation, given: Orientation) -> str:
    """The letters under which this map would have needed the least turning."""
    turn = _CUBE_ROTATIONS[np.einsum("nij,ij->n", _CUBE_ROTATIONS, bent.matrix[:3, :3]).argmax()]
    letters = [""] * 3
    for row, (axis, flipped) in enumerate(zip(given.axes, given.flipped)):
        column = int(np.abs(turn[row]).argmax())
        letters[axis] = ("ap", "si", "lr")[column][int(flipped != (turn[row, column] < 0))]
    return "".join(letters)


def _fit_rotations(
    sample: Sample, reference: Reference, turns: np.ndarray, report: Report
) -> list[tuple[float, Deformation]]:
    starts = []
    for done, turn in enumerate(turns):
        report(done / len(turns))
        starts += fit_outlines(sample, reference, turn, few=True)
    return sorted(starts, key=lambda start: -start[0])


def measure_distance_um(first: Deformation, second: Deformation, reference: Reference) -> float:
    """The mean distance, over the brain, between the affine parts of two maps."""
    level = reference.levels[-1]
    places = np.argwhere(level.inside > 0.5)[::20] * level.voxel_um + level.origin_um
    return float(np.linalg.norm(affine.apply(first.matrix - second.matrix, places), axis=1).mean())


def _keep_distinct(
    starts: list[tuple[float, Deformation]], reference: Reference, count: int, within: float
) -> list[Deformation]:
    kept: list[Deformation] = []
    for overlap, start in starts:
        apart = [measure_distance_um(start, other, reference) for other in kept]
        if (
            len(kept) < count
            and overlap >= starts[0][0] - within
            and min(apart, default=np.inf) > 10 * reference.unit_um
        ):
            kept.append(start)
    return kept
