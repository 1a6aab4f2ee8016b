"""Computes how well one section matches the atlas at each depth, once it is registered there.

Registering it at every depth would be slow. So a profile starts from the search's rough scores, and registers only at
the depths that matter: its best few, and those that the series' order asks for. The method is our own, and is a
multi-start hill climb with lazy evaluation.
"""

from dataclasses import replace

import numpy as np

from ...support import Floats
from ..deformation.bspline import BSplineTransform
from ..deformation.matching import TILT_COST, SectionMatcher
from ..preprocessing.tissue import Tissue
from .outline_search import Scan, list_plane_depths

# These values were chosen by hand.
# An untried depth is expected to score this much less than the rough scores suggest.
_UNTRIED_COST = 0.04
_WARM_START_PLANES = 8  # A fit this near is a better start than the search's.


def select_starts(tissue: Tissue, scans: list[Scan], depths_um: Floats, count: int) -> list[BSplineTransform]:
    """Return the search's best transforms that differ in orientation, or by over 0.4 mm of depth in the mouse."""
    scores = np.array([scan.scores - TILT_COST * float(scan.slopes @ scan.slopes) for scan in scans])
    starts = []
    for _ in range(count):
        tilt, orientation, index = np.unravel_index(scores.argmax(), scores.shape)
        to_plane = scans[tilt].to_planes[orientation, index]
        starts.append(BSplineTransform.from_affine(tissue, to_plane, depths_um[index], scans[tilt].slopes))
        scores[:, orientation, max(index - 4, 0) : index + 5] = -np.inf
    return starts


class DepthProfile:
    """One section's fits over depth, at one tilt. `prior` is added to the score of each plane."""

    def __init__(
        self, tissue: Tissue, matcher: SectionMatcher, slopes: Floats, scale: float | None, prior: Floats
    ) -> None:
        self._tissue, self._matcher, self._scale, self._prior = tissue, matcher, scale, prior
        self._depths_um, self._slopes = list_plane_depths(matcher.block), slopes
        self._scans: list[Scan] = []
        self._splines: dict[int, BSplineTransform] = {}
        self._merits = np.full(len(self._depths_um), -np.inf)

    def add_scans(self, scans: list[Scan], starts: int, also: list[BSplineTransform]) -> None:
        """Fit the section from each scan's best starts and from the transforms in `also`, then climb from the best."""
        for scan in scans:
            self._scans.append(replace(scan, scores=scan.scores + self._prior))
            for start in select_starts(self._tissue, self._scans[-1:], self._depths_um, starts):
                self._fit(start, cold=True)
        for spline in also:
            self._fit(spline, cold=False)
        tried = sorted(self._splines, key=lambda index: -self._merits[index])
        for index in [index for index in tried if self._merits[index] > self._merits.max() - 0.06][:3]:
            self._climb(index)

    def fit_around(self, index: int, reach: int) -> bool:
        """Fit the section at one plane and at `reach` planes on either side. Return whether any of them was new."""
        around = range(max(index - reach, 0), min(index + reach + 1, len(self._merits)))
        new = sorted((plane for plane in around if plane not in self._splines), key=lambda plane: abs(plane - index))
        for plane in new:
            depth_um = self._depths_um[plane]
            nearest = min(self._splines, key=lambda other: abs(other - plane) - 20 * self._merits[other])
            is_good = self._merits[nearest] > self._merits.max() - 0.1
            if abs(nearest - plane) <= _WARM_START_PLANES:
                self._fit(replace(self._splines[nearest], depth_um=depth_um), cold=abs(nearest - plane) > 2)
            if abs(nearest - plane) > (_WARM_START_PLANES if is_good else 2):
                for scan in self._scans:
                    to_plane = scan.to_planes[scan.scores[:, plane].argmax(), plane]
                    self._fit(BSplineTransform.from_affine(self._tissue, to_plane, depth_um, self._slopes), cold=True)
        return bool(new)

    @property
    def scores(self) -> Floats:
        """The merit at each depth where the section was fitted, and an optimistic estimate at the others."""
        tried, every = np.isfinite(self._merits), np.arange(len(self._merits))
        rough = np.max([scan.scores.max(axis=0) - scan.scores.max() for scan in self._scans], axis=0)
        ceiling = (self._merits[tried] + 0.015 * np.abs(every[:, None] - every[tried])).min(axis=1)
        return np.where(tried, self._merits, np.minimum(self._merits.max() - _UNTRIED_COST + rough, ceiling))

    def fit_at_depth(self, depth_um: float) -> BSplineTransform:
        """Return the transform that was fitted at the nearest plane, moved to this depth."""
        index = int(np.abs(self._depths_um - depth_um).argmin())
        self.fit_around(index, 0)
        return replace(self._splines[index], depth_um=depth_um)

    def _climb(self, index: int) -> None:
        for _ in range(12):
            self.fit_around(index, 2)
            low = max(index - 2, 0)
            if (best := low + int(self._merits[low : index + 3].argmax())) == index:
                break
            index = best

    def _fit(self, spline: BSplineTransform, *, cold: bool) -> None:
        """Fit at the nearest plane, and keep the result if it is the best there. A `cold` start gets more steps."""
        index = int(np.abs(self._depths_um - spline.depth_um).argmin())
        spline = replace(spline, depth_um=self._depths_um[index], slopes=self._slopes)
        spline = self._matcher.fit_from_start(spline, (3, 3) if cold else (0, 2), self._scale)
        if (merit := self._matcher.compute_merit(spline, self._scale) + self._prior[index]) > self._merits[index]:
            self._splines[index], self._merits[index] = spline, merit
