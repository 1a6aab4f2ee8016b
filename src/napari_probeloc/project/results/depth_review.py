"""This module lists the reasons to review an automatic alignment."""

from collections.abc import Iterator

import numpy as np

from ...alignment.anchors import Anchor
from ...alignment.evidence import estimate_dye_sd_um
from ...alignment.search_grid import DYE_BEYOND_TIP_UM
from ..saved import Insertion, Shank
from ..state.brain import Brain
from .site_errors import draw_depth_errors

# All were chosen by hand. An alignment is marked if a rival is this probable, if the 90th percentile of its error is
# this large, if its tip is this many standard deviations from where the dye puts it, or if its track moved this far.
_RIVAL_PROBABILITY, _VAGUE_UM, _FAR_FROM_DYE_SDS, _MOVED_UM = 0.2, 400.0, 2.8, 75.0


def list_depth_doubts(brain: Brain, insertion: Insertion) -> list[str]:
    """List the doubts about a probe's automatic depth, each as a clause that speaks of the probe as "it"."""
    return [doubt for shank in brain.list_mapped_shanks(insertion) for doubt in _review_shank(brain, insertion, shank)]


def _review_shank(brain: Brain, insertion: Insertion, shank: Shank) -> Iterator[str]:
    if (fit := shank.fit) is None:
        return
    placement, y_um = brain.place(insertion, probe := brain.probe(insertion), shank), np.unique(probe.y_um)
    fallback = {"track end": "the dye's end", "manipulator": "the manipulator"}.get(placement.depth_from)
    if fallback and not fit.solutions:
        yield f"its recording says too little to align it, so its depth is from {fallback}"
    if not shank.is_automatic:
        return
    if np.abs(placement.trajectory.vertices[[0, -1]] - fit.track_ends).max() > _MOVED_UM:
        yield "its track has moved since it was aligned (align it again)"
    if rivals := [solution.anchors for solution in fit.solutions[1:] if solution.probability >= _RIVAL_PROBABILITY]:
        yield f"its depth is ambiguous: a rival lies {describe_depth_offset(measure_rival_offset_um(shank, rivals[0]))}"
    elif np.percentile(np.abs(draw_depth_errors(brain, insertion, shank, placement, y_um)), 90) > _VAGUE_UM:
        yield "its recording fixes its depth only loosely (one anchor by hand would settle it)"
    deeper_um = DYE_BEYOND_TIP_UM - float(placement.depths.along_track_um(-placement.tip_um))
    if abs(deeper_um) > _FAR_FROM_DYE_SDS * estimate_dye_sd_um(brain.atlas):
        yield f"its tip is {describe_depth_offset(deeper_um - DYE_BEYOND_TIP_UM)} than the dye's end"


def measure_rival_offset_um(shank: Shank, anchors: tuple[Anchor, ...]) -> float:
    """Return how much deeper these anchors put the shank than its best solution does, in µm."""
    best = shank.fit.solutions[0].anchors if shank.fit else anchors
    return float(np.mean([one.along_track_um - other.along_track_um for one, other in zip(best, anchors)]))


def describe_depth_offset(deeper_um: float) -> str:
    return f"{abs(deeper_um):.0f} µm {'deeper' if deeper_um > 0 else 'shallower'}"
