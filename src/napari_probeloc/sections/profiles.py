"""How well one section matches the atlas at each depth, once it is fitted there.

Fitting it at every depth would be slow. So a profile starts from the search's rough scores, and fits only the depths
that matter: its best few, and those that the series' order asks for.
"""

from dataclasses import replace

import numpy as np

from .matching import RIGID, STIFF, Matcher
from .outline_search import TILT_COST, Scan, plane_depths
from .sheet import Sheet
from .tissue import Tissue

_UNTRIED_COST = 0.04  # an untried depth is expected to score this much less than the rough scores suggest
_WARM_REACH = 8  # in planes: a fit that near is a better start than the search's


def rough_starts(tissue: Tissue, scans: list[Scan], depths_um: np.ndarray, count: int) -> list[Sheet]:
    """The search's best placements that differ from each other, by 0.4 mm in the mouse or in their way up."""
    scores = np.array([scan.scores - TILT_COST * float(scan.slopes @ scan.slopes) for scan in scans])
    starts = []
    for _ in range(count):
        tilt, way, place = np.unravel_index(scores.argmax(), scores.shape)
        starts.append(Sheet.flat(tissue, scans[tilt].to_flats[way, place], depths_um[place], scans[tilt].slopes))
        scores[:, way, max(place - 4, 0) : place + 5] = -np.inf
    return starts


class Profile:
    """At one tilt. `bias` is added to the score at each of `plane_depths`."""

    def __init__(
        self, tissue: Tissue, matcher: Matcher, slopes: np.ndarray, scale: float | None, bias: np.ndarray
    ) -> None:
        self._tissue, self._matcher, self._scale, self._bias = tissue, matcher, scale, bias
        self._depths_um, self._slopes = plane_depths(matcher.block), slopes
        self._scans: list[Scan] = []
        self._sheets: dict[int, Sheet] = {}
        self._merits = np.full(len(self._depths_um), -np.inf)

    def add(self, scans: list[Scan], starts: int, also: list[Sheet]) -> None:
        """Fit the section from each scan's best starts and from other sheets, and climb from the best of those."""
        for scan in scans:
            self._scans.append(replace(scan, scores=scan.scores + self._bias))
            for start in rough_starts(self._tissue, self._scans[-1:], self._depths_um, starts):
                self._try(start, cold=True)
        for sheet in also:
            self._try(sheet, cold=False)
        tried = sorted(self._sheets, key=lambda place: -self._merits[place])
        for place in [place for place in tried if self._merits[place] > self._merits.max() - 0.06][:3]:
            self._climb(place)

    def visit(self, place: int, reach: int) -> bool:
        """Fit it at a depth and on either side. Returns whether any of that was new."""
        around = sorted(
            range(max(place - reach, 0), min(place + reach + 1, len(self._merits))), key=lambda p: abs(p - place)
        )
        new = [own for own in around if own not in self._sheets]
        for own in new:
            nearest = min(self._sheets, key=lambda other: abs(other - own) - 20 * self._merits[other])
            is_good = self._merits[nearest] > self._merits.max() - 0.1
            if abs(nearest - own) <= _WARM_REACH:
                self._try(replace(self._sheets[nearest], depth_um=self._depths_um[own]), cold=abs(nearest - own) > 2)
            if abs(nearest - own) > (_WARM_REACH if is_good else 2):
                for scan in self._scans:
                    to_flat = scan.to_flats[scan.scores[:, own].argmax(), own]
                    self._try(Sheet.flat(self._tissue, to_flat, self._depths_um[own], self._slopes), cold=True)
        return bool(new)

    @property
    def scores(self) -> np.ndarray:
        """At every depth: the merit where it was fitted, and elsewhere a hopeful guess."""
        tried, every = np.isfinite(self._merits), np.arange(len(self._merits))
        rough = np.max([scan.scores.max(axis=0) - scan.scores.max() for scan in self._scans], axis=0)
        ceiling = (self._merits[tried] + 0.015 * np.abs(every[:, None] - every[tried])).min(axis=1)
        return np.where(tried, self._merits, np.minimum(self._merits.max() - _UNTRIED_COST + rough, ceiling))

    def sheet_at(self, depth_um: float) -> Sheet:
        place = int(np.abs(self._depths_um - depth_um).argmin())
        self.visit(place, 0)
        return replace(self._sheets[place], depth_um=depth_um)

    def _climb(self, place: int) -> None:
        for _ in range(12):
            self.visit(place, 2)
            low = max(place - 2, 0)
            if (best := low + int(self._merits[low : place + 3].argmax())) == place:
                break
            place = best

    def _try(self, sheet: Sheet, *, cold: bool) -> None:
        place = int(np.abs(self._depths_um - sheet.depth_um).argmin())
        sheet = replace(sheet, depth_um=self._depths_um[place], slopes=self._slopes)
        sheet = self._matcher.settle(sheet, RIGID, 3 * cold, self._scale)
        sheet = self._matcher.settle(sheet, STIFF, 2 + cold, self._scale)
        if (merit := self._matcher.merit(sheet, self._scale) + self._bias[place]) > self._merits[place]:
            self._sheets[place], self._merits[place] = sheet, merit
