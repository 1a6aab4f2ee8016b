"""Propose tracks from the dye on placed sections, and give them to the probes that were planned there."""

from functools import partial

import numpy as np

from ....atlas.working import unit_um
from ....geometry import affine, polyline
from ....support.arrays import Floats
from ....support.errors import problem
from ....support.memory import LastValueCache
from ....support.progress import Progress
from ....tracks.tracing import TracedTrack, trace_track_through, trace_tracks
from ...insertions.named_tracks import Proposal, expected_tracks, find_track_along, tracks_in, with_proposals
from ...insertions.track_matching import with_matched_probes, with_traced_track
from ...saved.section_records import Section
from ...state.brain import Brain
from .dye import ANATOMY, SeriesDye, dyed_sections
from .quality import seems_face_down
from .section_map import section_map

_POINT_STEP = 3.0  # in units: 0.15 mm in the mouse
_CLICK_REACH = 3.0  # in units
_LEAST_CLICKED = 0.6  # of the faintest that counts as dye elsewhere: where the user points, less will do
_SHARE_OF_CLICKED = 0.35  # in the anatomy's channel, what is fainter than this share of the clicked place is anatomy

_LAST: LastValueCache[list[SeriesDye]] = LastValueCache()  # so that a second click need not read the sections again


def with_traced_tracks(brain: Brain, progress: Progress) -> Brain:
    slides = section_map(brain)
    channels = list(slides.series.settings.dye_channels)
    if not channels or not slides.placed:
        raise problem(
            brain.store.folder,
            "has no dye channel, or no placed section.",
            "Choose the dye's channel, and fit the series.",
        )
    found = []
    for sections in dyed_sections(slides, channels, partial(progress, "Finding the dye")):
        dye = SeriesDye.of(slides, sections)
        tracks = trace_tracks(dye, brain.atlas, expected_tracks(brain), partial(progress, "Linking the dye"))
        found += [(track, _proposal(dye, track)) for track in tracks]
    found.sort(
        key=lambda pair: (-round(pair[0].confidence, 1), -pair[0].line.median_amount)
    )  # bright dye bleeds into others
    return with_matched_probes(with_proposals(brain, "sections", [proposal for _, proposal in found]))


def traced_from(brain: Brain, section: Section, pixel: np.ndarray, progress: Progress) -> Proposal:
    """The track that passes a pixel: in a dye if one shows there, or else as more or less of the stain."""
    slides, unit = section_map(brain), unit_um(brain.atlas)
    if section not in slides.placed or seems_face_down(section):
        fix = (
            "Flip or pin it first." if section in slides.placed else "Fit the series first, or mark the track by hand."
        )
        raise problem(section.name, "has no sure place in the atlas to trace from.", fix)
    place, report = slides.positions(section, pixel[None])[0], partial(progress, "Finding the dye")
    around = place + _CLICK_REACH * unit * (affine.grid_points((5, 5, 5)).reshape(-1, 3) / 2 - 1)
    nearness = np.exp(-((np.linalg.norm(around - place, axis=1) / (_CLICK_REACH * unit)) ** 2))
    channels = [own for own in slides.series.settings.dye_channels if own != slides.series.settings.anatomy_channel]

    def dyes() -> list[SeriesDye]:
        return [SeriesDye.of(slides, own) for own in dyed_sections(slides, channels, report)] if channels else []

    def stains() -> list[SeriesDye]:
        return [SeriesDye.of(slides, dyed_sections(slides, [ANATOMY], report, dark=dark)[0]) for dark in (False, True)]

    for read in (dyes, stains):
        found = _LAST.get((slides.series, read.__name__, str(brain.store.folder)), read)
        amounts = [float((np.nan_to_num(dye.amount_at(around)) * nearness).max()) for dye in found]
        for amount, dye in sorted(zip(amounts, found), key=lambda pair: -pair[0] / pair[1].threshold)[:1]:
            if amount > _LEAST_CLICKED * dye.threshold * (2 if read is dyes else 1):
                faintest = min(dye.threshold, 0.3 * amount) if read is dyes else _SHARE_OF_CLICKED * amount
                dye = SeriesDye.of(slides, dye.sections, faintest)
                if track := trace_track_through(dye, brain.atlas, place):
                    return _proposal(dye, track)
    cause = f"has no line of dye, and no tract, at the pixel {pixel.round().astype(int).tolist()}."
    raise problem(section.name, cause, "Click on the track's clearest part, or mark its points by hand.")


def _proposal(dye: SeriesDye, track: TracedTrack) -> Proposal:
    return Proposal(_marks(dye, track.curve), track.confidence, track.end, "curve")


def _marks(dye: SeriesDye, curve: np.ndarray) -> np.ndarray:
    """A curve in the atlas as rows of (section id, row, column).

    Where it runs between two sections it is marked on both by turns, so that the curve through the marks lies between.
    """
    step_um, length_um = _POINT_STEP * unit_um(dye.slides.atlas), polyline.arc_lengths(curve)[-1]
    places = polyline.interpolate(curve, np.linspace(0, length_um, max(int(length_um / step_um), 6) + 1))
    flat, _, shares = dye.neighbours(places)
    usable = [number for number, own in enumerate(dye.sections) if not own.is_turned]
    offsets_um = dye.offsets_um(places)[:, usable]
    marks, owed_um = [], 0.0
    for i in np.flatnonzero(shares.any(axis=0)):
        nearest = int(np.abs(offsets_um[i] + owed_um).argmin())
        owed_um = float(np.clip(owed_um + offsets_um[i, nearest], -step_um, step_um))
        own = dye.sections[usable[nearest]]
        marks.append([own.section.id, *affine.apply(own.to_pixels, dye.on_grid(usable[nearest], flat[[i]]).T)[0]])
    return np.array(marks).reshape(-1, 3)


def with_track_through(brain: Brain, section: Section, pixel: Floats, progress: Progress) -> tuple[Brain, str]:
    """Trace the track that passes a pixel, in place of any that runs there already. Its name is returned too."""
    found = traced_from(brain, section, pixel, progress)
    lines = {
        track.name: brain.trajectory(track).vertices for track in tracks_in(brain, "sections") if brain.can_place(track)
    }
    return with_traced_track(
        brain, "sections", found, find_track_along(brain, lines, section_map(brain).to_atlas(found.points))
    )
