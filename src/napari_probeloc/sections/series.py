"""Place a whole series in the atlas with a shared tilt and a fitted spacing, then warp each section."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..geometry.planes import Plane
from ..support.parallel import each
from ..support.progress import Progress, Report
from . import search
from .cutting import AtlasBlock
from .levelling import Axis
from .ordering import Spacing, best_order, best_path, step_tolerance
from .painting import painted
from .sheet import Matcher, Sheet, Step
from .sweep import sweep
from .tissue import Tissue

METHOD = "edge search, shared tilt, stain synthesis, B-spline"
_RIGID, _STIFF, _SUPPLE = 0.03, 0.35, 0.8  # how far a sheet may bend: see Matcher.step
_SUREST_DEPTH = 0.5  # in units. A real brain differs from the atlas, however sharp the match.


@dataclass(frozen=True, eq=False)
class Member:
    """A section of the series. A `pinned` sheet stays where it is, and guides the others."""

    tissue: Tissue
    mirrored: bool | None
    levelled: Axis | None = None
    pinned: Sheet | None = None


@dataclass(frozen=True, eq=False)
class SeriesFit:
    sheets: list[Sheet]
    qualities: list[float]
    step_um: float | None


def fit_series(
    members: list[Member], spacing: Spacing, block: AtlasBlock, plane: Plane, progress: Progress
) -> SeriesFit:
    def stage(name: str) -> Callable[[float], None]:
        return lambda done: progress(name, done)

    series = _Series(members, spacing, block)
    series.search(plane, stage("Searching the atlas"))
    coarse = each(lambda member: Matcher(member.tissue, block, block.soft, halved=True), members)
    series.find_turns(coarse, stage("Turning the sections"))
    series.relax(coarse, [_RIGID] * 3, stage("Fitting the tilt"))
    series.rescan(coarse, stage("Spacing the sections"))
    series.relax(coarse, [_RIGID] * 2 + [_STIFF] * 4, stage("Refining the tilt"))
    for bends, name in (([_STIFF] * 4, "Learning the stain"), ([_SUPPLE] * 5, "Warping the sections")):
        volume = painted(block, [member.tissue for member in members], series.sheets)
        fine = each(lambda m, v=volume: Matcher(m.tissue, block, v, halved=False, same_contrast=True), members)  # type: ignore[misc]
        series.relax(fine, bends, stage(name))
    qualities = [matcher.inner_score(sheet) for matcher, sheet in zip(coarse, series.sheets)]
    return SeriesFit(series.sheets, qualities, series.step_um if spacing.even and len(members) > 1 else None)


def warp_in_plane(tissue: Tissue, sheet: Sheet, block: AtlasBlock) -> tuple[Sheet, float]:
    """Fit one section within the plane that it was given. Returns the sheet and its quality."""
    coarse = Matcher(tissue, block, block.soft, halved=True)
    sheet = coarse.settle(coarse.settle(sheet, _RIGID, 10), _STIFF, 6)
    fine = Matcher(tissue, block, painted(block, [tissue], [sheet]), halved=False, same_contrast=True)
    sheet = fine.settle(sheet, _SUPPLE, 6)
    return sheet, coarse.inner_score(sheet)


class _Series:
    def __init__(self, members: list[Member], spacing: Spacing, block: AtlasBlock) -> None:
        self.members, self.spacing, self.block = members, spacing, block
        self.sheets: list[Sheet] = []
        self.step_um = 1.0
        self._all = range(len(members))

    def search(self, plane: Plane, report: Report) -> None:
        members, block = self.members, self.block
        guesses = each(
            lambda m: search.guesses_for(m.tissue, plane, m.mirrored, m.levelled),
            members,
            lambda done: report(done / 3),
        )
        tilts = [np.tan(np.radians(degrees)) for degrees in search.TILTS_DEG]
        pinned = [member.pinned.slopes for member in members if member.pinned]
        if pinned:  # a hand's tilt is good to a few degrees
            tilts = [np.mean(pinned, axis=0) + slopes for slopes in tilts if np.abs(slopes).max() < 0.08]
        depths, orders = search.plane_depths(block), []
        for scan in search.scan(block, guesses, tilts, lambda done: report((1 + 2 * done) / 3)):
            for row, member in zip(scan.scores, members):
                if member.pinned:
                    row[:] = -np.abs(depths - member.pinned.depth_um) / (4 * block.unit_um)
            for direction in (1, -1):
                order = best_order(scan.scores, depths, self.spacing, direction, block.unit_um)
                # A lone section misjudges the tilt, and most blocks are cut nearly square.
                orders.append((order.score - 0.8 * float(scan.slopes @ scan.slopes), order, scan))
        _, order, scan = max(orders, key=lambda found: found[0])
        self.step_um = order.step_um
        self.sheets = [
            member.pinned
            or Sheet.flat(member.tissue, scan.to_flat(guess[choices[place]], place), depths[place], scan.slopes)
            for member, guess, choices, place in zip(members, guesses, scan.choices, order.places)
        ]

    @property
    def scale(self) -> float:
        areas = [abs(np.linalg.det(sheet.linear)) / m.tissue.step_um**2 for m, sheet in zip(self.members, self.sheets)]
        return float(np.sqrt(np.median(areas)))

    def find_turns(self, matchers: list[Matcher], report: Report) -> None:
        """The search trusts the outline. Try again without it, and keep the better."""
        self.sheets = each(lambda i: self.members[i].pinned or matchers[i].settle(self.sheets[i], _RIGID, 4), self._all)
        scale = self.scale

        def better(i: int) -> Sheet:
            member, sheet, matcher = self.members[i], self.sheets[i], matchers[i]
            if member.pinned:
                return sheet
            mirrors = [False, True] if member.mirrored is None else [member.mirrored]
            to_flat = sweep(member.tissue, self.block, sheet.depth_um, sheet.slopes, scale, mirrors)
            if member.levelled is not None and (to_flat[:2, :2] @ member.levelled.down)[0] < 0:
                return sheet
            rival = matcher.settle(Sheet.flat(member.tissue, to_flat, sheet.depth_um, sheet.slopes), _RIGID, 4, scale)
            return max(sheet, rival, key=matcher.score)

        self.sheets = each(better, self._all, report)

    def rescan(self, matchers: list[Matcher], report: Report) -> None:
        """Score each section at nearby depths, fitting it anew at each, and choose all depths together."""
        scale, unit_um = self.scale, self.block.unit_um

        def candidates(i: int) -> list[tuple[Sheet, float]]:
            if self.members[i].pinned:
                return [(self.sheets[i], 0.0)] * 11
            found = []
            for direction, count in ((1, 6), (-1, 5)):
                sheet = (
                    self.sheets[i]
                    if direction > 0
                    else replace(self.sheets[i], depth_um=self.sheets[i].depth_um - 2 * unit_um)
                )
                for _ in range(count):
                    step = matchers[i].step(matchers[i].settle(sheet, _STIFF, 1, scale), _STIFF, scale, through=False)
                    found.append((step.sheet, step.score))
                    sheet = replace(step.sheet, depth_um=sheet.depth_um + direction * 2 * unit_um)
            return found

        options = each(candidates, self._all, report)
        scores = np.array([[score for _, score in option] for option in options])
        depths = np.array([[sheet.depth_um for sheet, _ in option] for option in options])
        orders = [
            best_path(scores, depths, self.spacing, self.step_um * share, 2 * unit_um)
            for share in np.linspace(0.85, 1.15, 13)
        ]
        order = max(orders, key=lambda order: order.score)
        self.sheets, self.step_um = [option[place][0] for option, place in zip(options, order.places)], order.step_um

    def relax(self, matchers: list[Matcher], bends: list[float], report: Report) -> None:
        """Improve every sheet, all depths, the shared tilt and the spacing together."""
        free = [i for i in self._all if not self.members[i].pinned]
        for number, bend in enumerate(bends if free else []):
            scale = self.scale
            steps = each(
                lambda i, b=bend, s=scale: matchers[i].step(self.sheets[i], b, s, through=True),  # type: ignore[misc]
                free,
                lambda done, n=number: report((n + done) / len(bends)),  # type: ignore[misc]
            )
            change = self._plane_changes(dict(zip(free, steps)))
            for i, step in zip(free, steps):
                self.sheets[i] = step.moved(change[[i, -3, -2]])
            self.step_um += float(change[-1])

    def _plane_changes(self, steps: dict[int, Step]) -> np.ndarray:
        """The change of each depth, then of the two slopes and of the spacing."""
        count, unit_um = len(self.members), self.block.unit_um
        matrix, pull = sparse.lil_array((count + 3, count + 3)), np.zeros(count + 3)

        def expect(places: list[int], weights: list[float], miss: float, tolerance: float) -> None:
            matrix[np.ix_(places, places)] += np.outer(weights, weights) / tolerance**2
            pull[places] += np.multiply(weights, miss) / tolerance**2

        slopes = next(iter(steps.values())).sheet.slopes
        for i, member in enumerate(self.members):
            expect([i], [1], 0, unit_um * (1e-3 if member.pinned else 6))
            if member.pinned:
                for axis in (0, 1):
                    expect([count + axis], [1], member.pinned.slopes[axis] - slopes[axis], 0.01)
            else:
                trust = 1 / (1 + max(steps[i].information[0, 0], 0) * (_SUREST_DEPTH * unit_um) ** 2)
                matrix[np.ix_([i, count, count + 1], [i, count, count + 1])] += trust * steps[i].information
                pull[[i, count, count + 1]] += 1.5 * trust * steps[i].pull
        for axis in (0, 1):
            expect([count + axis], [1], -slopes[axis], 0.1)
        expect([count + 2], [1], 0, 0.2 * abs(self.step_um) + 1e-3)
        for i, apart in enumerate(np.diff(self.spacing.numbers)):
            step_um, expected_um = self.sheets[i + 1].depth_um - self.sheets[i].depth_um, self.step_um * apart
            if self.spacing.even:
                tolerance = float(step_tolerance(expected_um, unit_um))
                tolerance *= np.sqrt(max(1, abs(step_um - expected_um) / (3 * tolerance)))  # an uncounted loss
                expect([i, i + 1, count + 2], [-1, 1, -apart], expected_um - step_um, tolerance)
            elif step_um * self.step_um < 0:
                expect([i, i + 1], [-1, 1], -step_um, 0.3 * unit_um)
        change = spsolve(matrix.tocsc(), pull)
        change[:count] = np.clip(change[:count], -2 * unit_um, 2 * unit_um)
        return change
