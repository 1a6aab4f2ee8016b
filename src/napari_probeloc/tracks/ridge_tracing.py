"""Traces the tracks of a whole brain. Its lines are followed along their ridges, and then judged as on sections.

docs/volumes-method.md describes the method.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..atlas.atlas import Atlas
from ..geometry import polyline
from ..support import Floats, Report
from .confidence import LineFeatures, measure_curvature, measure_line
from .dye_end import find_dye_end
from .linking import DyeLine
from .ridge_linking import is_parted, link_ridge_through, link_ridges
from .ridges import Ridges
from .tracing import ExpectedTracks, TracedTrack, orient_from_entry, rate_lines

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The next shank has a ridge of at least this length. Over this share of it, it keeps within this range of pitches.
_MIN_SHANK_UNITS, _MIN_BESIDE_SHARE, _PITCHES = 16.0, 0.8, (0.7, 1.35)
# The values from which these features begin to count against a line.
_EXCUSED_CONTRAST, _EXCUSED_AMOUNT, _EXCUSED_FLANK = 2.0, 0.5, 0.12
_LONG_UNITS = (25.0, 50.0)  # From the first length to the second, a line is excused for being fainter than others.


def trace_ridges(ridges: Ridges, atlas: Atlas, expected: ExpectedTracks, report: Report) -> list[TracedTrack]:
    """Return the lines that may be tracks, the most confident first."""
    dye, lines = ridges.dye, [orient_from_entry(line, atlas) for line in link_ridges(ridges, report)]
    specks = ridges.find_specks() if lines else None
    features = [_adapt_features(measure_line(line, lines, dye, atlas, specks), line, ridges) for line in lines]
    # Shanks that prove sure may vouch for their own neighbours in turn.
    waiting = set(range(len(lines)))
    while True:
        confidences, sure, doubtful = rate_lines(lines, features, dye, atlas, expected)
        waiting -= set(sure)
        shanks = {i for i in waiting if any(_is_next_shank(lines[i], lines[j], ridges, expected) for j in sure)}
        if not shanks:
            break
        features = [_excuse_faintness(own) if i in shanks else own for i, own in enumerate(features)]
        waiting -= shanks
    return [
        TracedTrack(lines[i], find_dye_end(dye, lines[i], ridges.unit_um), int(100 * confidences[i]) / 100)
        for i in sure + doubtful
    ]


def trace_ridge_through(ridges: Ridges, atlas: Atlas, position: Floats) -> TracedTrack | None:
    """Return the track that the user points at, with full confidence, or None if no dye is near."""
    if (line := link_ridge_through(ridges, position)) is None:
        return None
    line = orient_from_entry(line, atlas)
    return TracedTrack(line, find_dye_end(ridges.dye, line, ridges.unit_um), 1.0)


def _is_next_shank(line: DyeLine, track: DyeLine, ridges: Ridges, expected: ExpectedTracks) -> bool:
    """Return whether a line keeps one pitch from a track for a long way, with a valley between them."""
    if line.unique_um < _MIN_SHANK_UNITS * ridges.unit_um:
        return False
    curve = polyline.densify(track.curve, ridges.unit_um)
    pitches = np.divide.outer(KDTree(curve).query(line.curve)[0], expected.pitches_um)
    beside_shares = np.mean((pitches > _PITCHES[0]) & (pitches < _PITCHES[1]), axis=0)
    return bool(np.any(beside_shares >= _MIN_BESIDE_SHARE)) and is_parted(ridges, line, curve)


def _adapt_features(features: LineFeatures, line: DyeLine, ridges: Ridges) -> LineFeatures:
    """Use what only a whole brain shows.

    A line that is straight in the scan is straight, however the registration bends it. And chance makes no long ridge,
    so one need not be as bright as another track.
    """
    excused_amount = float(np.interp(features.length, _LONG_UNITS, [0, _EXCUSED_AMOUNT]))
    return replace(
        features,
        curvature=min(features.curvature, measure_curvature(ridges.to_scan(line.curve))),
        relative_amount=max(features.relative_amount, excused_amount),
    )


def _excuse_faintness(features: LineFeatures) -> LineFeatures:
    """Shanks take up dye unevenly, and a faint one lies in the halo of its neighbours. Neither speaks against it."""
    return replace(
        features,
        contrast=max(features.contrast, _EXCUSED_CONTRAST),
        relative_amount=max(features.relative_amount, _EXCUSED_AMOUNT),
        flank=min(features.flank, _EXCUSED_FLANK),
    )
