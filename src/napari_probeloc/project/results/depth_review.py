"""What an automatic alignment says about itself."""

import numpy as np

from ...alignment.anchors import Anchor
from ...alignment.evidence import estimate_dye_sd_um
from ...alignment.placement import Placement
from ...alignment.search_grid import DYE_BEYOND_TIP_UM
from ..saved.probe_records import Insertion, Shank
from ..state.brain import Brain
from .site_errors import depth_errors

_SERIOUS_RIVAL, _VAGUE_UM, _FAR_FROM_DYE, _MOVED_UM = 0.2, 400.0, 2.8, 75.0
FELL_BACK = "its recording says too little to align it, so its depth is from {}"


def depth_doubts(brain: Brain, insertion: Insertion) -> list[str]:
    probe, found = brain.probe(insertion), []
    for shank in insertion.shanks:
        if shank.fit is not None and brain.can_place(brain.track(shank.track)):
            found += _doubts(brain, insertion, shank, brain.place(insertion, probe, shank), np.unique(probe.y_um))
    return found


def _doubts(brain: Brain, insertion: Insertion, shank: Shank, placement: Placement, y_um: np.ndarray) -> list[str]:
    if shank.fit is None or not shank.is_automatic:
        source = {"track end": "the dye's end", "manipulator": "the manipulator"}.get(placement.depth_from)
        return [FELL_BACK.format(source)] if source and shank.fit and not shank.fit.solutions else []
    found = []
    if np.abs(placement.trajectory.vertices[[0, -1]] - shank.fit.track_ends).max() > _MOVED_UM:
        found.append("its track has moved since it was aligned (align it again)")
    if rivals := [solution for solution in shank.fit.solutions[1:] if solution.probability >= _SERIOUS_RIVAL]:
        found.append(f"its depth is ambiguous: a rival lies {apart_words(rival_deeper_um(shank, rivals[0].anchors))}")
    elif np.percentile(np.abs(depth_errors(brain, insertion, shank, placement, y_um)), 90) > _VAGUE_UM:
        found.append("its recording fixes its depth only loosely (one anchor by hand would settle it)")
    deeper_um = DYE_BEYOND_TIP_UM - float(placement.depths.along_track_um(-placement.tip_um))
    if abs(deeper_um) > _FAR_FROM_DYE * estimate_dye_sd_um(brain.atlas):
        found.append(f"its tip is {apart_words(deeper_um - DYE_BEYOND_TIP_UM)} than the dye's end")
    return found


def rival_deeper_um(shank: Shank, anchors: tuple[Anchor, ...]) -> float:
    """Than the best solution."""
    best = shank.fit.solutions[0].anchors if shank.fit else anchors
    return float(np.mean([one.along_track_um - other.along_track_um for one, other in zip(best, anchors)]))


def apart_words(deeper_um: float) -> str:
    return f"{abs(deeper_um):.0f} µm {'deeper' if deeper_um > 0 else 'shallower'}"
