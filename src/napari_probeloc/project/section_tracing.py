"""Propose tracks from the dye on placed sections, and give them to the probes that were planned there."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..atlas.working import unit_um
from ..geometry import polyline
from ..sections.dye import find_dye
from ..support.errors import problem
from ..support.parallel import each
from ..support.progress import Progress
from ..tracks.linking import Linked, link
from .brain import Brain
from .model import Section
from .named_tracks import with_proposals
from .slides import Slides
from .track_matching import with_matched_probes


def with_traced_tracks(brain: Brain, progress: Progress) -> Brain:
    slides, unit = brain.slides, unit_um(brain.atlas)
    channels = slides.series.settings.dye_channels
    if not channels or not slides.placed:
        raise problem(
            brain.store.folder,
            "has no dye channel, or no placed section.",
            "Choose the dye's channel, and fit the series.",
        )

    def spots_on(section: Section) -> list[np.ndarray]:
        preview = slides.preview(section)
        stain, mask = slides.stain_and_mask(section, preview)
        found = [find_dye(preview, channel, stain, mask, unit) for channel in channels]
        return [np.c_[np.full(len(spots), section.id), spots] for spots in found]

    by_section = each(spots_on, slides.placed, partial(progress, "Finding the dye"))
    candidates = []
    for spots in map(np.vstack, zip(*by_section)):
        positions = slides.to_atlas(spots[:, :3])
        for linked in link(positions, spots[:, 3], _imaged(slides, unit), unit, partial(progress, "Linking the dye")):
            candidates.append((spots[linked.members, 3].sum(), _marks(spots, linked)))
    candidates.sort(key=lambda candidate: -candidate[0])  # bright dye bleeds into other channels
    return with_matched_probes(with_proposals(brain, "sections", [points for _, points in candidates]))


def _imaged(slides: Slides, unit: float) -> Callable[[np.ndarray], np.ndarray]:
    """Whether positions lie in a section's plane, taking the planes as parallel."""
    matrices = [slides.matrix(section) for section in slides.placed]
    normals = np.array([polyline.unit(np.cross(matrix[:3, 0], matrix[:3, 1])) for matrix in matrices])
    normal = polyline.unit((normals * np.sign(normals @ normals[0])[:, None]).mean(axis=0))
    depths = np.sort([np.dot(section.placement.centre_um, normal) for section in slides.placed if section.placement])
    halfway = (depths[1:] + depths[:-1]) / 2
    return lambda positions: (
        np.abs(positions @ normal - depths[np.searchsorted(halfway, positions @ normal)]) < 1.1 * unit
    )


def _marks(spots: np.ndarray, linked: Linked) -> np.ndarray:
    """A point for every 0.2 mm of the mouse, on each section that holds a good share of the dye there."""
    on_track, marks = spots[linked.members], []
    last = linked.bins.max()
    stretches = np.where(linked.bins == last, last, np.where(linked.bins == linked.bins.min(), -1, linked.bins // 2))
    for stretch in np.unique(stretches):
        here = on_track[stretches == stretch]
        ids, places = np.unique(here[:, 0], return_inverse=True)
        totals = np.bincount(places, here[:, 3])
        for place in np.flatnonzero(totals >= 0.5 * totals.max()):
            marks.append(
                [ids[place], *np.average(here[places == place, 1:3], axis=0, weights=here[places == place, 3])]
            )
    return np.array(marks)
