"""Each section by itself against the atlas: which contrast suits the series, its tilt, and a profile over depth."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..geometry.planes import Plane
from ..support.parallel import each
from ..support.progress import Report
from .field_search import Planes, Turns, scan_field
from .levelling import Axis
from .matching import RIGID, STIFF, Matcher
from .outline_search import TILT_COST, USUAL_SCALE, Guess, Scan, guesses_for, plane_depths, scan_outlines
from .profiles import Profile, rough_starts
from .references import Reference
from .sheet import Sheet
from .tissue import Tissue

_FEW_TILTS_DEG = [(-6, 0), (3, 0)]
_MANY_TILTS_DEG = list(product([-11, -5.5, 0, 5.5, 11], [-6, 0, 6]))
_FIELD_TILTS_DEG = [(0, 0)]
_SAMPLES_FOR_CONTRAST, _SAMPLES_FOR_TILT = 3, 7
_HINT_COST, _HINT_UNITS = 0.03, 12.0  # the score given up for lying 0.6 mm, in the mouse, outside a hint's range
_CUT_FOR_FIELD, _CUT_FOR_OUTLINE = 0.12, 0.42  # shares of the outline that are the image's edge


@dataclass(frozen=True, eq=False)
class Member:
    """A section of the series. `mirrored` is None where the anatomy can show it, and `levelled` is the user's.

    A `pinned` sheet stays where it is, and guides the others. `hints_um` are ranges of depth, in one of which it is
    expected.
    """

    tissue: Tissue
    mirrored: bool | None
    levelled: Axis | None = None
    pinned: Sheet | None = None
    hints_um: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Alone:
    """A section's best fit with its own tilt."""

    sheet: Sheet
    merit: float
    scale: float


@dataclass(frozen=True, eq=False)
class Overview:
    """What a few of the series' sections say of it. `alone` holds their fits, by their places in the series."""

    reference: Reference
    slopes: np.ndarray
    scale: float | None
    alone: dict[int, Alone]


class Search:
    def __init__(self, members: list[Member], plane: Plane) -> None:
        self.members, self._plane = list(members), plane
        self._starts = int(np.clip(12 / len(members) ** 0.5, 4, 9))  # fewer sections give less help, and take less time
        self._guesses = each(self._guesses_for, members)

    def turn_over(self, i: int) -> None:
        self.members[i] = replace(self.members[i], mirrored=not self.members[i].mirrored)
        self._guesses[i] = self._guesses_for(self.members[i])

    def overview(self, references: list[Reference], report: Report) -> Overview:
        few, trials = self._samples(_SAMPLES_FOR_CONTRAST), []
        for number, reference in enumerate(references):
            report(0.5 * number / len(references))
            trials.append(self._alone(reference, few, _FEW_TILTS_DEG, self._starts - 1, {}))
        best = int(np.argmax([sum(fit.merit for fit in trial.values()) for trial in trials]))
        report(0.5)
        alone = self._alone(
            references[best], self._samples(_SAMPLES_FOR_TILT), _MANY_TILTS_DEG, self._starts, trials[best]
        )
        if self._plane == "sagittal" and not any(member.pinned for member in self.members):
            alone = _from_left_to_right(alone, references[best].block.midline_um)
        weights = np.array([max(fit.merit, 0.01) ** 3 for fit in alone.values()])
        figures = np.array([(*fit.sheet.slopes, fit.scale) for fit in alone.values()])
        middle = np.percentile(figures, [40, 60], axis=0, weights=weights, method="inverted_cdf").mean(axis=0)
        return Overview(references[best], middle[:2], float(middle[2]) if len(alone) > 2 else None, alone)

    def profiles(
        self, overview: Overview, chosen: list[int], matchers: list[Matcher], known: dict[int, Sheet], report: Report
    ) -> dict[int, Profile]:
        """At the overview's tilt. `known` are fits to start from, besides the search's."""
        reference, starts = overview.reference, self._starts - 1
        scans = self._scans(reference, chosen, [overview.slopes], [overview.slopes], overview.scale, 1)

        def explored(i: int) -> Profile:
            member = self.members[i]
            profile = Profile(member.tissue, matchers[i], overview.slopes, overview.scale, _bias(member, reference))
            profile.add(scans[i], starts, [known[i]] if i in known else [])
            return profile

        found = dict(zip(chosen, each(explored, chosen, report)))
        usual = np.median([profile.scores.max() for profile in found.values()])
        # Torn tissue has a misleading outline. A few sections cannot show what is usual, and take little time.
        poor = [i for i in chosen if found[i].scores.max() < 0.8 * usual or len(self.members) < 3]
        if poor := [i for i in poor if self.members[i].tissue.cut_share <= _CUT_FOR_FIELD]:
            planes = Planes.of(reference, overview.slopes, 2)
            each(lambda i: found[i].add([scan_field(self._turns(i, reference, overview.scale), planes)], 2, []), poor)
        return found

    def side_margin(self, i: int, overview: Overview, matcher: Matcher, sheet: Sheet) -> float:
        """The score by which a field in one hemisphere beats its best place in the other. A narrow one may fit both."""
        tissue, reference, scale = self.members[i].tissue, overview.reference, overview.scale

        def sides_of(own: Sheet) -> np.ndarray:
            return np.sign(own.at(*map(np.arange, tissue.mask.shape))[1][tissue.mask] - reference.block.midline_um)

        side = sides_of(sheet).mean()
        if self._plane == "sagittal" or self.members[i].pinned or tissue.cut_share <= _CUT_FOR_FIELD or abs(side) < 0.8:
            return 1.0
        scan = scan_field(self._turns(i, reference, scale), Planes.one_hemisphere(reference, sheet, -np.sign(side)))
        starts = [Sheet.flat(tissue, to_flat, sheet.depth_um, sheet.slopes) for to_flat in scan.to_flats[:, 0]]
        rivals = [matcher.settle(matcher.settle(start, RIGID, 3, scale), STIFF, 3, scale) for start in starts]
        merits = [matcher.merit(rival, scale) for rival in rivals if sides_of(rival).mean() * side < 0]
        return min(matcher.merit(sheet, scale) - max(merits, default=-1.0), 1.0)

    def _guesses_for(self, member: Member) -> list[Guess]:
        if member.pinned or member.tissue.cut_share > _CUT_FOR_OUTLINE:
            return []
        return guesses_for(member.tissue, self._plane, member.mirrored, member.levelled)

    def _turns(self, i: int, reference: Reference, scale: float | None) -> Turns:
        member = self.members[i]
        return Turns.of(member.tissue, reference, scale or USUAL_SCALE, member.mirrored, member.levelled)

    def _samples(self, count: int) -> list[int]:
        """Sections from all along the series, leaving out scraps."""
        areas = np.array([0 if member.pinned else member.tissue.mask.sum() for member in self.members])
        large = np.flatnonzero(areas >= max(0.6 * np.median(areas), 1))
        return np.unique(large[((np.arange(count) + 0.5) * len(large) / count).astype(int)]).tolist()

    def _scans(
        self,
        reference: Reference,
        chosen: list[int],
        tilts: list[np.ndarray],
        field_tilts: list[np.ndarray],
        scale: float | None,
        stride: int,
    ) -> dict[int, list[Scan]]:
        scans: dict[int, list[Scan]] = {i: [] for i in chosen}
        reference.soft  # noqa: B018  made once, before the threads need it
        if whole := [i for i in chosen if self._guesses[i]]:
            guesses = [self._guesses[i] for i in whole]
            for at_tilt in each(lambda slopes: scan_outlines(reference, guesses, slopes, stride), tilts):
                for i, scan in zip(whole, at_tilt):
                    scans[i].append(scan)
        if cut := [i for i in chosen if self.members[i].tissue.cut_share > _CUT_FOR_FIELD]:
            for planes in (Planes.of(reference, slopes, 2) for slopes in field_tilts):
                found = each(lambda i, p=planes: scan_field(self._turns(i, reference, scale), p), cut)  # type: ignore[misc]
                for i, scan in zip(cut, found):
                    scans[i].append(scan)
        return scans

    def _alone(
        self, reference: Reference, chosen: list[int], tilts_deg: list, starts: int, earlier: dict[int, Alone]
    ) -> dict[int, Alone]:
        tilts, field_tilts = (list(np.tan(np.radians(degrees))) for degrees in (tilts_deg, _FIELD_TILTS_DEG))
        scans, depths_um = self._scans(reference, chosen, tilts, field_tilts, None, 2), plane_depths(reference.block)

        def best(i: int) -> Alone:
            member, bias = self.members[i], _bias(self.members[i], reference)
            matcher = Matcher(member.tissue, reference.block, reference.soft, halved=True)

            def refined(sheet: Sheet, rigid_steps: int, free_steps: int) -> Alone:
                sheet = matcher.settle_freely(matcher.settle(sheet, RIGID, rigid_steps), STIFF, free_steps)
                merit = matcher.merit(sheet, None) + np.interp(sheet.depth_um, depths_um, bias)
                return Alone(sheet, merit - TILT_COST * float(sheet.slopes @ sheet.slopes), matcher.scale_of(sheet))

            biased = [replace(scan, scores=scan.scores + bias) for scan in scans[i]]
            kinds = [[scan for scan in biased if scan.by_outline == kind] for kind in (True, False)]
            fits = [
                refined(s, 3, 3) for own in kinds if own for s in rough_starts(member.tissue, own, depths_um, starts)
            ]
            fits = sorted(fits + ([earlier[i]] if i in earlier else []), key=lambda fit: -fit.merit)
            return max((refined(fit.sheet, 0, 4) for fit in fits[: starts // 2]), key=lambda fit: fit.merit)

        return dict(zip(chosen, each(best, chosen)))


def _from_left_to_right(alone: dict[int, Alone], midline_um: float) -> dict[int, Alone]:
    """Each sagittal section chose its hemisphere by chance, and with it the sign of its tilt. This makes them agree."""
    places = np.array(list(alone))
    lateral_um = np.array([abs(fit.sheet.depth_um - midline_um) for fit in alone.values()])
    choices = [np.where(np.arange(len(places)) < first_right, -1, 1) for first_right in range(len(places), 0, -1)]

    def unevenness(sides: np.ndarray) -> float:
        line = np.polyval(np.polyfit(places, sides * lateral_um, 1), places)
        return float(np.abs(sides * lateral_um - line).sum() * (1 + 0.5 * (sides > 0).any()))

    sides = min(choices, key=unevenness) if len(places) > 3 else choices[0]
    return {
        i: replace(fit, sheet=fit.sheet.in_other_hemisphere(midline_um))
        if (fit.sheet.depth_um - midline_um) * side < 0
        else fit
        for (i, fit), side in zip(alone.items(), sides)
    }


def _bias(member: Member, reference: Reference) -> np.ndarray:
    """What the hints add to the score at each depth. A clear match elsewhere still wins."""
    depths_um = plane_depths(reference.block)
    if not member.hints_um:
        return np.zeros(len(depths_um))
    outside_um = np.min([np.abs(depths_um - np.clip(depths_um, *hint)) for hint in member.hints_um], axis=0)
    return -_HINT_COST * np.minimum((outside_um / (_HINT_UNITS * reference.block.unit_um)) ** 2, 4)
