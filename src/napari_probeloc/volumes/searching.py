"""The rough fit: several starts are tried, and for a brain that fits badly, every way it could be lying."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..images.shrinking import block_mean
from ..support.progress import Report
from .fitting import COARSE, Bent, Fit, refine
from .quality import agreement
from .reference import Reference
from .starting import outline_starts
from .working import Sample

_TURNS = Rotation.create_group("O").as_matrix().round()
_FLIPS = np.array([np.diag(2 * axis - 1) for axis in np.eye(3)])
_TILTS = Rotation.from_rotvec(35 * np.vstack([np.eye(3), -np.eye(3)]), degrees=True).as_matrix()


def rough_fit(sample: Sample, reference: Reference, starts: Sequence[Bent], report: Report) -> tuple[float, Fit]:
    """The best of the starts once each is refined a little, and its score."""
    fits = []
    for done, start in enumerate(starts):
        report(done / len(starts))
        fit = refine(sample, reference, start, COARSE, lambda _: None)
        fits.append((score(sample, fit), fit))
    return max(fits, key=lambda scored: scored[0])


def score(sample: Sample, fit: Fit) -> float:
    """Agreement, less what is left over of the tissue: half a brain must not win by fitting half the sample."""
    cell = len(fit.seen) // len(fit.comparison.present)
    cells = np.ones(fit.comparison.present.shape, bool)
    tissue = np.maximum(fit.bent.seen(sample, fit.level, cells, sample.tissue_share(fit.level.voxel_um)), 0)
    held = (
        block_mean(tissue, [cell] * 3) * (block_mean(fit.level.inside, [cell] * 3) > 0.02) * fit.volume_change
    ).sum()
    held *= abs(np.linalg.det(fit.bent.matrix)) * np.prod(cell * fit.level.voxel_um)
    return agreement(fit) * min(1.0, float(held) / sample.tissue_um3 + 0.05)


def upright_starts(sample: Sample, reference: Reference) -> list[Bent]:
    return _distinct(outline_starts(sample, reference, np.eye(3)), reference, 3, within=0.06)


def tilted_starts(sample: Sample, reference: Reference, report: Report) -> list[Bent]:
    return _distinct(_turned(sample, reference, _TILTS, report), reference, 3, within=1)


def flipped_starts(sample: Sample, reference: Reference) -> list[Bent]:
    """Half a turn about each axis."""
    return _distinct(_turned(sample, reference, _FLIPS, lambda _: None), reference, 3, within=1)


def turned_starts(sample: Sample, reference: Reference, report: Report) -> list[Bent]:
    """Mirror images are left out, since they fit as well as the brain itself."""
    return _distinct(_turned(sample, reference, _TURNS, report), reference, 8, within=0.2)


def orientation_of(bent: Bent, given: Orientation) -> str:
    """The letters under which this map would have needed the least turning."""
    turn = _TURNS[np.einsum("nij,ij->n", _TURNS, bent.matrix[:3, :3]).argmax()]
    letters = [""] * 3
    for row, (axis, flipped) in enumerate(zip(given.axes, given.flipped)):
        column = int(np.abs(turn[row]).argmax())
        letters[axis] = ("ap", "si", "lr")[column][int(flipped != (turn[row, column] < 0))]
    return "".join(letters)


def _turned(sample: Sample, reference: Reference, turns: np.ndarray, report: Report) -> list[tuple[float, Bent]]:
    starts = []
    for done, turn in enumerate(turns):
        report(done / len(turns))
        starts += outline_starts(sample, reference, turn, few=True)
    return sorted(starts, key=lambda start: -start[0])


def apart_um(first: Bent, second: Bent, reference: Reference) -> float:
    """The mean distance, over the brain, between the affine parts of two maps."""
    level = reference.levels[-1]
    places = np.argwhere(level.inside > 0.5)[::20] * level.voxel_um + level.origin_um
    return float(np.linalg.norm(affine.apply(first.matrix - second.matrix, places), axis=1).mean())


def _distinct(starts: list[tuple[float, Bent]], reference: Reference, count: int, within: float) -> list[Bent]:
    kept: list[Bent] = []
    for overlap, start in starts:
        apart = [apart_um(start, other, reference) for other in kept]
        if (
            len(kept) < count
            and overlap >= starts[0][0] - within
            and min(apart, default=np.inf) > 10 * reference.unit_um
        ):
            kept.append(start)
    return kept
