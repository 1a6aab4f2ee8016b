"""This module lists the electrophysiological landmarks that a user can look for along a track.

The landmarks are those of Table 2 in Liu et al. 2021, eNeuro 8:0241-21.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.tissue import classify_tissue, join_ancestor_names
from ..tracks.trajectory import Trajectory

RegionSpan = tuple[int, float, float]  # region id, and its lower and upper end along the track
# Chosen by hand: the thinnest layer that shows in a recording, the widest gap between two regions that still counts as
# their border, and how far beyond the track's ends regions are listed.
_MIN_THICKNESS_UM, _MAX_BORDER_GAP_UM, _MARGIN_UM = 45.0, 350.0, 1500.0
# Where an atlas has no layers in CA1, its pyramidal layer is put at this share of its thickness, from the alveus. The
# value was chosen by hand.
_PYRAMIDAL_DEPTH_SHARE = 0.27
# A region belongs to the first group whose pattern matches its name or an ancestor's.
_GROUP_PATTERNS = {
    "CA1 pyramidal": r"ca1\b.*pyramid",
    "CA1": r"\bca1\b|cornu ammonis 1",
    "hippocampus": r"hippocamp|dentate gyrus|cornu ammonis",
    "thalamus": r"(?<!hypo)thalam(us|ic)",
    "cerebellar nuclei": r"cerebellar nucle",
    "cerebellum": r"cerebell",
    "olive": r"superior oliv",
    "vestibular": r"vestibular nucle",
    "medulla": r"medulla",
}
# Each border has the group above it, the group below it, its name, and what to look for.
_BORDERS = (
    ("hippocampus", "thalamus", "Hippocampus to thalamus", "More spikes, and larger ones, in the thalamus."),
    ("CA1", "thalamus", "Hippocampus to thalamus", "More spikes, and larger ones, in the thalamus."),
    ("arbor vitae", "cerebellar nuclei", "Deep cerebellar nuclei", "More spikes, and larger, than in the arbor vitae."),
    ("cerebellum", "arbor vitae", "Cerebellar white matter", "Units stop in the white matter."),
    ("vestibular", "medulla", "Vestibular nucleus to medulla", "The rate is higher in the vestibular nucleus."),
)
_LAYERS = {
    "ventricle": ("Ventricle", "No spikes, and a weaker LFP."),
    "white": ("Fibre tract", "Fewer and smaller spikes."),
    "olive": ("Superior olive", "Its medial nucleus responds to sound."),
}


@dataclass(frozen=True)
class Hint:
    """A landmark on the track, with a sentence on how it shows in the recording."""

    name: str
    look_for: str
    along_track_um: float


def find_region_spans(trajectory: Trajectory, atlas: Atlas) -> list[RegionSpan]:
    """List the regions from below the track's deep end up to above the surface. Id 0 is outside the brain."""
    top_um = max(trajectory.surface_um(atlas) or 0, trajectory.length_um)
    along = np.arange(-max(_MARGIN_UM, top_um / 3), top_um + _MARGIN_UM, 2.0)
    ids = atlas.region_ids(trajectory.at(along))
    starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]])
    edges = (np.r_[along[starts], along[-1] + 2] - 1).tolist()
    return list(zip(ids[starts].tolist(), edges, edges[1:]))


def find_landmark_hints(spans: Sequence[RegionSpan], atlas: Atlas, surface_um: float | None) -> list[Hint]:
    """List the landmarks among the spans, from the surface down."""
    hints = [] if surface_um is None else [Hint("Brain surface", "Above it, no spikes and a weaker LFP.", surface_um)]
    runs = [
        run for run in _merge_spans(spans, atlas) if run[2] - run[1] >= _MIN_THICKNESS_UM or run[0] == "CA1 pyramidal"
    ]
    for group, lower, upper in runs:
        if group in _LAYERS:
            name, text = _LAYERS[group]
            hints += [Hint(f"{name}, top", text, upper), Hint(f"{name}, bottom", text, lower)]
        elif group.startswith("CA1") and (group != "CA1" or all(run[0] != "CA1 pyramidal" for run in runs)):
            along_um = upper - (upper - lower) * (_PYRAMIDAL_DEPTH_SHARE if group == "CA1" else 0.5)
            text = "A thin band of many large spikes; the LFP's phase turns round."
            hints.append(Hint("CA1 pyramidal layer" + (" (roughly)" if group == "CA1" else ""), text, along_um))
        for above, below, name, text in _BORDERS:
            if group == below and any(run[0] == above and 0 <= run[1] - upper < _MAX_BORDER_GAP_UM for run in runs):
                hints.append(Hint(name, text, upper))
    return sorted(set(hints), key=lambda hint: (-hint.along_track_um, hint.name))


def _merge_spans(spans: Sequence[RegionSpan], atlas: Atlas) -> Iterator[tuple[str, float, float]]:
    """Join neighbouring spans of one group, and yield the group with its lower and upper end."""
    groups = [_classify_region(atlas, span[0]) for span in spans]
    starts = [index for index, group in enumerate(groups) if not index or group != groups[index - 1]]
    for start, stop in zip(starts, [*starts[1:], len(spans)]):
        yield groups[start], spans[start][1], spans[stop - 1][2]


def _classify_region(atlas: Atlas, region_id: int) -> str:
    names, kind = join_ancestor_names(atlas.regions, region_id), classify_tissue(atlas.regions, region_id)
    if kind != "grey":
        return "arbor vitae" if "arbor vitae" in names else kind
    return next((group for group, pattern in _GROUP_PATTERNS.items() if re.search(pattern, names)), kind)
