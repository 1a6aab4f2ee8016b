"""The electrophysiological landmarks that lie on a track: Table 2 of Liu et al. 2021, eNeuro 8:0241-21."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.tissue import kind_of, lineage
from ..tracks.course import Course

Span = tuple[int, float, float]  # region id, and its lower and upper end along the track
_THINNEST_UM, _NEXT_TO_UM, _BEYOND_UM = 45.0, 350.0, 1500.0
_PYRAMIDAL_DEPTH = 0.27  # of CA1's thickness, from the alveus, where an atlas has no layers
_GROUPS = {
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
    name: str
    look_for: str
    along_track_um: float


def spans_along(course: Course, atlas: Atlas) -> list[Span]:
    """From below the track's deep end up to above the surface. Id 0 is outside the brain."""
    top_um = max(course.surface_um(atlas) or 0, course.length_um)
    along = np.arange(-max(_BEYOND_UM, top_um / 3), top_um + _BEYOND_UM, 2.0)
    ids = atlas.region_ids(course.at(along))
    starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]])
    edges = (np.r_[along[starts], along[-1] + 2] - 1).tolist()
    return list(zip(ids[starts].tolist(), edges, edges[1:]))


def hints_along(spans: Sequence[Span], atlas: Atlas, surface_um: float | None) -> list[Hint]:
    """From the surface down."""
    found = [] if surface_um is None else [Hint("Brain surface", "Above it, no spikes and a weaker LFP.", surface_um)]
    runs = [run for run in _runs(spans, atlas) if run[2] - run[1] >= _THINNEST_UM or run[0] == "CA1 pyramidal"]
    for group, lower, upper in runs:
        if group in _LAYERS:
            name, text = _LAYERS[group]
            found += [Hint(f"{name}, top", text, upper), Hint(f"{name}, bottom", text, lower)]
        elif group.startswith("CA1") and (group != "CA1" or all(run[0] != "CA1 pyramidal" for run in runs)):
            place = upper - (upper - lower) * (_PYRAMIDAL_DEPTH if group == "CA1" else 0.5)
            text = "A thin band of many large spikes; the LFP's phase turns round."
            found.append(Hint("CA1 pyramidal layer" + (" (roughly)" if group == "CA1" else ""), text, place))
        for above, below, name, text in _BORDERS:
            if group == below and any(run[0] == above and 0 <= run[1] - upper < _NEXT_TO_UM for run in runs):
                found.append(Hint(name, text, upper))
    return sorted(set(found), key=lambda hint: (-hint.along_track_um, hint.name))


def _runs(spans: Sequence[Span], atlas: Atlas) -> Iterator[tuple[str, float, float]]:
    groups = [_group(atlas, span[0]) for span in spans]
    starts = [place for place, group in enumerate(groups) if not place or group != groups[place - 1]]
    for start, stop in zip(starts, [*starts[1:], len(spans)]):
        yield groups[start], spans[start][1], spans[stop - 1][2]


def _group(atlas: Atlas, region_id: int) -> str:
    names, kind = lineage(atlas.regions, region_id), kind_of(atlas.regions, region_id)
    if kind != "grey":
        return "arbor vitae" if "arbor vitae" in names else kind
    return next((group for group, pattern in _GROUPS.items() if re.search(pattern, names)), kind)
