"""Searches the atlas for each section by itself, to find the series' contrast and tilt, and profiles over depth.

The method is our own. It is a grid search over tilt and depth, followed by local registration from several starts.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.planes import Plane
from ...support import Floats, Report, map_parallel
from ..deformation.bspline import BSplineTransform
from ..deformation.matching import RIGID_UNITS, STIFF_UNITS, TILT_COST, USUAL_SCALE, SectionMatcher, make_coarse_matcher
from ..preprocessing.levelling import Axis
from ..preprocessing.tissue import Tissue
from ..reference.contrasts import Reference
from .depth_profile import DepthProfile, select_starts
from .field_search import PlaneSpectra, RotationSpectra, scan_field
from .outline_search import Pose, Scan, list_plane_depths, propose_poses, scan_outlines

# These values were chosen by hand.
# Tilts (down, right) for choosing the contrast, for finding the tilt, and for partial fields.
_FEW_TILTS_DEG = [(-6, 0), (3, 0)]
_MANY_TILTS_DEG = list(product([-11, -5.5, 0, 5.5, 11], [-6, 0, 6]))
_FIELD_TILTS_DEG = [(0, 0)]
_SAMPLES_FOR_CONTRAST, _SAMPLES_FOR_TILT = 3, 7  # The numbers of sections on which each is decided.
# The score that is lost for lying this many units, 0.6 mm in the mouse, outside a hint's range.
_HINT_COST, _HINT_UNITS = 0.03, 12.0
# Which searches a section gets depends on the share of its outline that is the image's edge.
_MIN_CROP_FOR_FIELD, _MAX_CROP_FOR_OUTLINE = 0.12, 0.42


@dataclass(frozen=True, eq=False)
class SeriesSection:
    """One section as it is given to the fit.

    `mirrored` is None where the fit should decide it, and `levelled` is the user's levelling. A `pinned` transform
    stays as it is, and guides the others. `hints_um` are ranges of depth, in one of which the section is expected.
    """

    tissue: Tissue
    mirrored: bool | None
    levelled: Axis | None = None
    pinned: BSplineTransform | None = None
    hints_um: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class SingleFit:
    """A section's best fit by itself, with its own tilt."""

    spline: BSplineTransform
    merit: float
    scale: float


@dataclass(frozen=True, eq=False)
class SeriesEstimate:
    """The contrast, tilt and scale that a sample of sections gives. `single_fits` holds their fits, by their index."""

    reference: Reference
    slopes: Floats
    scale: float | None
    single_fits: dict[int, SingleFit]


class SeriesSearch:
    """Holds a series' sections and their candidate poses, and searches the atlas for them."""

    def __init__(self, sections: list[SeriesSection], plane: Plane) -> None:
        self.sections, self._plane = list(sections), plane
        # A short series constrains each section less, and leaves time for more starts.
        self._starts = int(np.clip(12 / len(sections) ** 0.5, 4, 9))
        self._poses = map_parallel(self._propose_poses, sections)

    def flip_section(self, i: int) -> None:
        self.sections[i] = replace(self.sections[i], mirrored=not self.sections[i].mirrored)
        self._poses[i] = self._propose_poses(self.sections[i])

    def estimate_series(self, references: list[Reference], report: Report) -> SeriesEstimate:
        """Choose the best reference on a few sections, then take the weighted median tilt and scale of some more."""
        few, trials = self._sample_sections(_SAMPLES_FOR_CONTRAST), []
        references = [replace(reference) for reference in references]  # so that only the best stays smoothed in memory
        for number, reference in enumerate(references):
            report(0.5 * number / len(references))
            trials.append(self._fit_singly(reference, few, _FEW_TILTS_DEG, self._starts - 1, {}))
        best = int(np.argmax([sum(fit.merit for fit in trial.values()) for trial in trials]))
        report(0.5)
        reference, many = references[best], self._sample_sections(_SAMPLES_FOR_TILT)
        fits = self._fit_singly(reference, many, _MANY_TILTS_DEG, self._starts, trials[best])
        if self._plane == "sagittal" and not any(section.pinned for section in self.sections):
            fits = _reconcile_hemispheres(fits, reference.block.midline_um)
        weights = np.array([max(fit.merit, 0.01) ** 3 for fit in fits.values()])
        figures = np.array([(*fit.spline.slopes, fit.scale) for fit in fits.values()])
        middle = np.percentile(figures, [40, 60], axis=0, weights=weights, method="inverted_cdf").mean(axis=0)
        return SeriesEstimate(reference, middle[:2], float(middle[2]) if len(fits) > 2 else None, fits)

    def build_profiles(
        self,
        estimate: SeriesEstimate,
        chosen: list[int],
        matchers: list[SectionMatcher],
        known: dict[int, BSplineTransform],
        report: Report,
    ) -> dict[int, DepthProfile]:
        """Build the `chosen` sections' depth profiles at the estimated tilt. `known` fits are additional starts."""
        reference, starts = estimate.reference, self._starts - 1
        scans = self._scan(reference, chosen, [estimate.slopes], [estimate.slopes], estimate.scale, 1)

        def build_profile(i: int) -> DepthProfile:
            tissue, prior = self.sections[i].tissue, _compute_depth_prior(self.sections[i], reference)
            profile = DepthProfile(tissue, matchers[i], estimate.slopes, estimate.scale, prior)
            profile.add_scans(scans[i], starts, [known[i]] if i in known else [])
            return profile

        found = dict(zip(chosen, map_parallel(build_profile, chosen, report)))
        usual = np.median([profile.scores.max() for profile in found.values()])
        # Torn tissue has a misleading outline. A few sections cannot show what is usual, and take little time.
        poor = [i for i in chosen if found[i].scores.max() < 0.8 * usual or len(self.sections) < 3]
        if poor := [i for i in poor if not self._is_cropped(i)]:
            planes = PlaneSpectra.from_reference(reference, estimate.slopes, 2)
            map_parallel(
                lambda i: found[i].add_scans([self._scan_field(i, reference, estimate.scale, planes)], 2, []), poor
            )
        return found

    def measure_side_margin(
        self, i: int, estimate: SeriesEstimate, matcher: SectionMatcher, spline: BSplineTransform
    ) -> float:
        """Return the score by which a field in one hemisphere beats its best fit in the other."""
        tissue, reference, scale = self.sections[i].tissue, estimate.reference, estimate.scale

        def find_sides(fit: BSplineTransform) -> Floats:
            return np.asarray(np.sign(fit.map_tissue(tissue)[1][tissue.mask] - reference.block.midline_um))

        side = find_sides(spline).mean()
        if self._plane == "sagittal" or self.sections[i].pinned or not self._is_cropped(i) or abs(side) < 0.8:
            return 1.0
        scan = self._scan_field(i, reference, scale, PlaneSpectra.from_hemisphere(reference, spline, -np.sign(side)))
        starts = [BSplineTransform.from_affine(tissue, m, spline.depth_um, spline.slopes) for m in scan.to_planes[:, 0]]
        rivals = [matcher.fit_from_start(start, (3, 3), scale) for start in starts]
        merits = [matcher.compute_merit(rival, scale) for rival in rivals if find_sides(rival).mean() * side < 0]
        return min(matcher.compute_merit(spline, scale) - max(merits, default=-1.0), 1.0)

    def _is_cropped(self, i: int) -> bool:
        return self.sections[i].tissue.cropped_share > _MIN_CROP_FOR_FIELD

    def _propose_poses(self, section: SeriesSection) -> list[Pose]:
        if section.pinned or section.tissue.cropped_share > _MAX_CROP_FOR_OUTLINE:
            return []
        return propose_poses(section.tissue, self._plane, section.mirrored, section.levelled)

    def _scan_field(self, i: int, reference: Reference, scale: float | None, planes: PlaneSpectra) -> Scan:
        section, scale = self.sections[i], scale or USUAL_SCALE
        rotations = RotationSpectra.from_tissue(section.tissue, reference, scale, section.mirrored, section.levelled)
        return scan_field(rotations, planes)

    def _sample_sections(self, count: int) -> list[int]:
        """Return the indices of sections from all along the series, leaving out small fragments."""
        areas = np.array([0 if section.pinned else section.tissue.mask.sum() for section in self.sections])
        large = np.flatnonzero(areas >= max(0.6 * np.median(areas), 1))
        return sorted(set(large[((np.arange(count) + 0.5) * len(large) / count).astype(int)].tolist()))

    def _scan(
        self,
        reference: Reference,
        chosen: list[int],
        tilts: list[Floats],
        field_tilts: list[Floats],
        scale: float | None,
        stride: int,
    ) -> dict[int, list[Scan]]:
        """Scan whole sections by their outline at `tilts`, and cropped ones by cross-correlation at `field_tilts`."""
        scans: dict[int, list[Scan]] = {i: [] for i in chosen}
        reference.smoothed  # noqa: B018  It is computed once, before the threads need it.
        if whole := [i for i in chosen if self._poses[i]]:
            poses = [self._poses[i] for i in whole]
            for at_tilt in map_parallel(lambda slopes: scan_outlines(reference, poses, slopes, stride), tilts):
                for i, scan in zip(whole, at_tilt):
                    scans[i].append(scan)
        if cropped := [i for i in chosen if self._is_cropped(i)]:
            for planes in (PlaneSpectra.from_reference(reference, slopes, 2) for slopes in field_tilts):
                found = map_parallel(lambda i, p=planes: self._scan_field(i, reference, scale, p), cropped)  # type: ignore[misc]
                for i, scan in zip(cropped, found):
                    scans[i].append(scan)
        return scans

    def _fit_singly(
        self, reference: Reference, chosen: list[int], tilts_deg: ArrayLike, starts: int, earlier: dict[int, SingleFit]
    ) -> dict[int, SingleFit]:
        """Fit each chosen section with a free tilt, from the scans' best starts and from its `earlier` fit."""
        tilts, field_tilts = (list(np.tan(np.radians(degrees))) for degrees in (tilts_deg, _FIELD_TILTS_DEG))
        scans = self._scan(reference, chosen, tilts, field_tilts, None, 2)
        depths_um = list_plane_depths(reference.block)

        def fit_section(i: int) -> SingleFit:
            section, prior = self.sections[i], _compute_depth_prior(self.sections[i], reference)
            matcher = make_coarse_matcher(section.tissue, reference)

            def refine(spline: BSplineTransform, rigid_steps: int, free_steps: int) -> SingleFit:
                spline = matcher.fit_with_tilt(
                    matcher.fit_in_plane(spline, RIGID_UNITS, rigid_steps), STIFF_UNITS, free_steps
                )
                merit = matcher.compute_merit(spline, None) + np.interp(spline.depth_um, depths_um, prior)
                return SingleFit(
                    spline, merit - TILT_COST * float(spline.slopes @ spline.slopes), matcher.measure_scale(spline)
                )

            with_prior = [replace(scan, scores=scan.scores + prior) for scan in scans[i]]
            kinds = [[scan for scan in with_prior if scan.by_outline == kind] for kind in (True, False)]
            rough = [select_starts(section.tissue, group, depths_um, starts) for group in kinds if group]
            fits = [refine(start, 3, 3) for group in rough for start in group]
            fits = sorted(fits + ([earlier[i]] if i in earlier else []), key=lambda fit: -fit.merit)
            return max((refine(fit.spline, 0, 4) for fit in fits[: starts // 2]), key=lambda fit: fit.merit)

        return dict(zip(chosen, map_parallel(fit_section, chosen)))


def _reconcile_hemispheres(fits: dict[int, SingleFit], midline_um: float) -> dict[int, SingleFit]:
    """Make sagittal fits run from left to right. Each chose its hemisphere, and so the sign of its tilt, by chance."""
    indices = np.array(list(fits))
    lateral_um = np.array([abs(fit.spline.depth_um - midline_um) for fit in fits.values()])
    choices = [np.where(np.arange(len(indices)) < first_right, -1, 1) for first_right in range(len(indices), 0, -1)]

    def measure_unevenness(sides: Floats) -> float:
        line = np.polyval(np.polyfit(indices, sides * lateral_um, 1), indices)
        return float(np.abs(sides * lateral_um - line).sum() * (1 + 0.5 * (sides > 0).any()))

    sides = min(choices, key=measure_unevenness) if len(indices) > 3 else choices[0]
    wrong = {i: fit for (i, fit), side in zip(fits.items(), sides) if (fit.spline.depth_um - midline_um) * side < 0}
    return fits | {i: replace(fit, spline=fit.spline.move_to_other_hemisphere(midline_um)) for i, fit in wrong.items()}


def _compute_depth_prior(section: SeriesSection, reference: Reference) -> Floats:
    """Return what the hints add to the score at each depth. A clear match elsewhere still wins."""
    depths_um = list_plane_depths(reference.block)
    if not section.hints_um:
        return np.zeros(len(depths_um))
    outside_um = np.min([np.abs(depths_um - np.clip(depths_um, *hint)) for hint in section.hints_um], axis=0)
    return np.asarray(-_HINT_COST * np.minimum((outside_um / (_HINT_UNITS * reference.block.unit_um)) ** 2, 4))
