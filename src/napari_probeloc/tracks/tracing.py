"""From one dye to its tracks, for sections and whole brains alike: link the spots, judge each line, find its end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..atlas.atlas import Atlas
from ..atlas.working import unit_um
from ..geometry import polyline
from ..support.progress import Report
from .confidence import SURE, WORTH_SHOWING, confidence_of, signs_of
from .course import course_through
from .dye_end import DyeEnd, dye_end
from .kinks import past_kinks
from .linking import Line, centred, link, link_through
from .spots import DyeImage

_PLAN_REACH, _CLOSE, _MISPLACED = 10.0, 9.0, 25.0  # in units, which are 50 µm in the mouse
_AT_SURFACE, _DEEP, _LONGEST_PIECE = 10.0, 30.0, 45.0
_PARALLEL, _ALONG = np.cos(np.radians([8, 15]))
_PLANNED, _NEXT_SHANK, _TOO_CLOSE, _PIECE = 1.5, 2.5, -6.0, -2.5  # log-odds


@dataclass(frozen=True, eq=False)
class Expected:
    """What the probes say to look for: the (ap, ml) of their planned entries, and the pitches of their shanks."""

    entries_um: np.ndarray
    pitches_um: Sequence[float]


@dataclass(frozen=True, eq=False)
class Traced:
    """A track, whose line runs from its entry."""

    line: Line
    end: DyeEnd
    confidence: float

    @property
    def curve(self) -> np.ndarray:
        """From the top of the dye to its estimated end."""
        end_um = polyline.nearest_distance(self.line.curve, self.end.place)
        return polyline.along(self.line.curve, np.linspace(0, end_um, len(self.line.curve)))


def trace(dye: DyeImage, atlas: Atlas, expected: Expected, report: Report) -> list[Traced]:
    """The lines that may be tracks, the surest first."""
    unit = unit_um(atlas)
    lines = [_from_its_entry(line, atlas) for line in link(dye, unit, report)]
    signs = [signs_of(line, lines, dye, atlas) for line in lines]
    expectations = [_PLANNED * _was_planned(line, atlas, expected) for line in lines]
    # A few sections may show only a piece of each track. But if they show one from its entry, a piece is suspect.
    if any(own.from_surface < _AT_SURFACE and confidence_of(own) >= SURE for own in signs):
        is_piece = [own.from_surface > _DEEP and own.length < _LONGEST_PIECE for own in signs]
        expectations = [plan + _PIECE * flag for plan, flag in zip(expectations, is_piece)]
    confidences = [confidence_of(own, expectation) for own, expectation in zip(signs, expectations)]
    sure: list[int] = []
    for i in sorted(range(len(lines)), key=lambda i: (-round(confidences[i], 1), i)):
        beside = [_beside(lines[i], lines[other], dye, expected, unit) for other in sure] or [0.0]
        confidences[i] = confidence_of(signs[i], expectations[i] + (max(beside) or min(beside)))
        sure += [i] * (confidences[i] >= SURE)
    doubtful = [i for i in np.argsort(confidences)[::-1] if WORTH_SHOWING <= confidences[i] < SURE]
    tracks = [past_kinks(dye, lines[i], [lines[other] for other in sure if other != i], unit) for i in sure]
    found = [*centred(dye, tracks, unit), *(lines[i] for i in doubtful)]
    found = [_from_its_entry(line, atlas) for line in found]
    return [
        Traced(line, dye_end(dye, line, unit), int(100 * confidences[i]) / 100)
        for line, i in zip(found, sure + doubtful)
    ]


def trace_through(dye: DyeImage, atlas: Atlas, place: np.ndarray) -> Traced | None:
    """The track that the user points at, and so vouches for."""
    unit = unit_um(atlas)
    if (line := link_through(dye, unit, place)) is None:
        return None
    (line,) = centred(dye, [past_kinks(dye, _from_its_entry(line, atlas), [], unit)], unit)
    return Traced(line, dye_end(dye, line, unit), 1.0)


def _from_its_entry(line: Line, atlas: Atlas) -> Line:
    if np.array_equal(course_through(line.curve, atlas).marked[0], line.curve[0]):
        return line
    return replace(line, curve=line.curve[::-1], amounts=line.amounts[::-1])


def _was_planned(line: Line, atlas: Atlas, expected: Expected) -> bool:
    if not len(expected.entries_um):
        return False
    course = course_through(line.curve, atlas)
    entry = course.at(course.surface_um(atlas) or course.length_um)
    return bool(np.linalg.norm(expected.entries_um - entry[[0, 2]], axis=1).min() < _PLAN_REACH * unit_um(atlas))


def _beside(line: Line, other: Line, dye: DyeImage, expected: Expected, unit_um: float) -> float:
    """The log-odds for a line close beside a track: it is the next shank, or else more of that track's dye."""
    directions = [polyline.unit(own.curve[-1] - own.curve[0]) for own in (line, other)]
    distances_um, nearest = KDTree(other.curve).query(line.curve)
    apart_um = np.median(distances_um)
    if directions[0] @ directions[1] > _PARALLEL and any(0.6 < apart_um / own < 1.5 for own in expected.pitches_um):
        return _NEXT_SHANK
    own = np.setdiff1d(line.members, other.claimed)
    is_less_sure = len(own) and dye.spots.is_doubtful[own].mean() > 0.5 > dye.spots.is_doubtful[other.members].mean()
    if is_less_sure and apart_um < _MISPLACED * unit_um:  # the same track, on a section that lies off the others
        return 1.5 * _TOO_CLOSE
    # Two strokes side by side in one image are two. From section to section, thick dye comes and goes by itself.
    members, way = (
        dye.spots.only(line.members),
        polyline.unit(np.median(other.curve[nearest] - line.curve, axis=0) + 1e-9),
    )
    is_seen_apart = np.median(np.abs(members.across @ way)) > 0.5
    is_close = apart_um < min(2.5 * np.median(members.widths_um), _CLOSE * unit_um)
    return _TOO_CLOSE if is_close and not is_seen_apart and directions[0] @ directions[1] > _ALONG else 0.0
