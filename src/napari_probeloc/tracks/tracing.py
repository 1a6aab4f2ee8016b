"""Traces the tracks of one dye on sections. `ridge_tracing` rates the lines of a whole brain in the same way.

It links the spots into lines, scores each line, and finds its end. docs/sections-method.md describes the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..atlas.atlas import Atlas
from ..atlas.working import unit_um
from ..geometry import polyline
from ..support import Floats, Report
from .confidence import MIN_CONFIDENCE, SURE_CONFIDENCE, LineFeatures, compute_confidence, measure_line
from .dye_end import DyeEnd, find_dye_end
from .kinks import extend_past_kinks
from .linking import DyeLine, centre_lines, link_spots, link_spots_through
from .spots import DyeImage
from .trajectory import build_trajectory

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# How far a line may lie from a planned entry, from a track whose dye it is, and from a track that it repeats on a
# misplaced section.
_PLAN_REACH_UNITS, _CLOSE_UNITS, _MISPLACED_UNITS = 10.0, 9.0, 25.0
# The depths of a line's top that count as at the surface and as deep, and the longest line that is only a piece.
_AT_SURFACE_UNITS, _DEEP_UNITS, _MAX_PIECE_UNITS = 10.0, 30.0, 45.0
# The shanks of one probe run within the first angle, and one track's dye within the second.
_PARALLEL_COSINE, _ALONG_COSINE = np.cos(np.radians([8, 15]))
# What is added for a line at a planned entry, one pitch from a track, too close to one, or short and deep.
_PLANNED_LOG_ODDS, _SHANK_LOG_ODDS, _CLOSE_LOG_ODDS, _PIECE_LOG_ODDS = 1.5, 2.5, -6.0, -2.5


@dataclass(frozen=True, eq=False)
class ExpectedTracks:
    """What the probes say to look for: the (ap, ml) of their planned entries, and the pitches of their shanks."""

    entries_um: Floats
    pitches_um: Sequence[float]


@dataclass(frozen=True, eq=False)
class TracedTrack:
    """A track that was found. Its line starts at its entry."""

    line: DyeLine
    end: DyeEnd
    confidence: float

    @property
    def curve(self) -> Floats:
        """The track from the top of the dye to its estimated end."""
        end_um = polyline.project_point(self.line.curve, self.end.position)
        return polyline.interpolate(self.line.curve, np.linspace(0, end_um, len(self.line.curve)))


def trace_tracks(dye: DyeImage, atlas: Atlas, expected: ExpectedTracks, report: Report) -> list[TracedTrack]:
    """Return the lines that may be tracks, the most confident first."""
    unit = unit_um(atlas)
    lines = [orient_from_entry(line, atlas) for line in link_spots(dye, unit, report)]
    features = [measure_line(line, lines, dye, atlas) for line in lines]
    confidences, sure, doubtful = rate_lines(lines, features, dye, atlas, expected)
    tracks = [extend_past_kinks(dye, lines[i], [lines[other] for other in sure if other != i], unit) for i in sure]
    found = [*centre_lines(dye, tracks, unit), *(lines[i] for i in doubtful)]
    found = [orient_from_entry(line, atlas) for line in found]
    return [
        TracedTrack(line, find_dye_end(dye, line, unit), int(100 * confidences[i]) / 100)
        for line, i in zip(found, sure + doubtful)
    ]


def rate_lines(
    lines: list[DyeLine], features: list[LineFeatures], dye: DyeImage, atlas: Atlas, expected: ExpectedTracks
) -> tuple[list[float], list[int], list[int]]:
    """Return each line's confidence, and the indices of the sure and of the doubtful lines, the best first."""
    unit = unit_um(atlas)
    priors = [_PLANNED_LOG_ODDS * _is_planned(line, atlas, expected) for line in lines]
    # A few sections may show only a piece of each track. But if they show one from its entry, a piece is suspect.
    if any(f.from_surface < _AT_SURFACE_UNITS and compute_confidence(f) >= SURE_CONFIDENCE for f in features):
        is_piece = [f.from_surface > _DEEP_UNITS and f.length < _MAX_PIECE_UNITS for f in features]
        priors = [plan + _PIECE_LOG_ODDS * flag for plan, flag in zip(priors, is_piece)]
    confidences = [compute_confidence(f, prior) for f, prior in zip(features, priors)]
    sure: list[int] = []
    for i in sorted(range(len(lines)), key=lambda i: (-round(confidences[i], 1), i)):
        beside = [_score_neighbour(lines[i], lines[other], dye, expected, unit) for other in sure] or [0.0]
        confidences[i] = compute_confidence(features[i], priors[i] + (max(beside) or min(beside)))
        sure += [i] * (confidences[i] >= SURE_CONFIDENCE)
    doubtful = [i for i in np.argsort(confidences)[::-1] if MIN_CONFIDENCE <= confidences[i] < SURE_CONFIDENCE]
    return confidences, sure, doubtful


def trace_track_through(dye: DyeImage, atlas: Atlas, position: Floats) -> TracedTrack | None:
    """Return the track that the user points at, with full confidence, or None if no dye is near."""
    unit = unit_um(atlas)
    if (line := link_spots_through(dye, unit, position)) is None:
        return None
    (line,) = centre_lines(dye, [extend_past_kinks(dye, orient_from_entry(line, atlas), [], unit)], unit)
    return TracedTrack(line, find_dye_end(dye, line, unit), 1.0)


def orient_from_entry(line: DyeLine, atlas: Atlas) -> DyeLine:
    if np.array_equal(build_trajectory(line.curve, atlas).vertices[0], line.curve[0]):
        return line
    return replace(line, curve=line.curve[::-1], amounts=line.amounts[::-1])


def _is_planned(line: DyeLine, atlas: Atlas, expected: ExpectedTracks) -> bool:
    if not len(expected.entries_um):
        return False
    trajectory = build_trajectory(line.curve, atlas)
    entry = trajectory.at(trajectory.surface_um(atlas) or trajectory.length_um)
    return bool(np.linalg.norm(expected.entries_um - entry[[0, 2]], axis=1).min() < _PLAN_REACH_UNITS * unit_um(atlas))


def _score_neighbour(line: DyeLine, other: DyeLine, dye: DyeImage, expected: ExpectedTracks, unit_um: float) -> float:
    """Return the log-odds for a line close beside a track. It is either the next shank or more of that track's dye."""
    cosine = line.direction @ other.direction
    distances_um, nearest = KDTree(other.curve).query(line.curve)
    apart_um = np.median(distances_um)
    if cosine > _PARALLEL_COSINE and any(0.6 < apart_um / pitch < 1.5 for pitch in expected.pitches_um):
        return _SHANK_LOG_ODDS
    unique = np.setdiff1d(line.inliers, other.claimed)
    is_less_sure = (
        len(unique) and dye.spots.is_doubtful[unique].mean() > 0.5 > dye.spots.is_doubtful[other.inliers].mean()
    )
    # This is the same track, on a section that is misaligned with the others.
    if is_less_sure and apart_um < _MISPLACED_UNITS * unit_um:
        return 1.5 * _CLOSE_LOG_ODDS
    # Two ridges side by side in one image are two tracks. Between sections, thick dye varies by itself.
    inliers = dye.spots.select(line.inliers)
    towards = polyline.normalize(np.median(other.curve[nearest] - line.curve, axis=0) + 1e-9)
    is_seen_apart = np.median(np.abs(inliers.across @ towards)) > 0.5
    is_close = apart_um < min(2.5 * np.median(inliers.widths_um), _CLOSE_UNITS * unit_um)
    return _CLOSE_LOG_ODDS if is_close and not is_seen_apart and cosine > _ALONG_COSINE else 0.0
