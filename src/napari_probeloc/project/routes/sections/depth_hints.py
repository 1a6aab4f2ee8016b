"""This module says where in the atlas the user expects a series, from its rough `ap_um` or the planned entries."""

from collections.abc import Sequence

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.working import unit_um
from ....support import ProbelocError, problem
from ....support.fingerprint import digest
from ...saved import PlannedEntry, SeriesSettings
from ...state.brain import Brain
from .section_map import SectionMap, get_section_map

# How far a section may lie from a given ap_um, and from a planned entry; and the spacing that is assumed where none is
# given. They were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_AP_TOLERANCE_UNITS, _PLAN_TOLERANCE_UNITS, _USUAL_STEP_UNITS = 6.0, 14.0, 3.0


def parse_ap_range_um(given: float | Sequence[float] | None) -> tuple[float, float] | None:
    """Turn one position, or the two between which the series lies, into (front, back)."""
    if given is None:
        return None
    values = np.atleast_1d(np.asarray(given, float))
    if values.shape not in ((1,), (2,)):
        raise ProbelocError(f"ap_um is {given}.\nGive one position, or two: [front, back].")
    return float(values.min()), float(values.max())


def check_ap_range(where: str, settings: SeriesSettings, atlas: Atlas | None) -> None:
    if settings.ap_um is None:
        return
    if settings.plane != "coronal":
        raise problem(where, f"holds {settings.plane} sections, which lie at no one ap_um.", "Remove ap_um.")
    if atlas is not None and not unit_um(atlas) <= settings.ap_um[0] <= settings.ap_um[1] <= atlas.size_um[0]:
        bregma = "" if atlas.bregma_um is None else f", not from bregma, which lies at {atlas.bregma_um[0]:.0f}"
        beyond_um = settings.ap_um[1] if settings.ap_um[1] > atlas.size_um[0] else settings.ap_um[0]
        cause = f"has ap_um = {beyond_um:g}, where {atlas.name} has no brain."
        raise problem(where, cause, f"Give micrometres from the front of the atlas{bregma}.")


def list_planned_entries(brain: Brain) -> list[PlannedEntry]:
    return [entry for insertion in brain.state.insertions if (entry := insertion.planned_entry_um)]


def digest_plans(planned: Sequence[PlannedEntry]) -> str:
    return digest([entry.model_dump() for entry in planned])


def have_plans_changed(section_map: SectionMap, planned: Sequence[PlannedEntry]) -> bool:
    """Return whether images of part of a section were placed with other planned entries in mind."""
    has_fields = any(section.evidence and section.evidence.is_partial for section in section_map.placed)
    return has_fields and section_map.series.fit is not None and section_map.series.fit.planned != digest_plans(planned)


def compute_depth_hints_um(brain: Brain, planned: Sequence[PlannedEntry]) -> tuple[tuple[float, float], ...]:
    """List ranges along the cutting axis, in one of which a section is expected. `ap_um` outranks the plans."""
    section_map, atlas, unit = get_section_map(brain), brain.atlas, unit_um(brain.atlas)
    settings, numbers = section_map.settings, [section.number for section in section_map.included]
    spacing_um = settings.spacing_um
    length_um = np.ptp(numbers) * spacing_um if spacing_um else (len(numbers) - 1) * _USUAL_STEP_UNITS * unit
    if settings.ap_um is not None:
        reach_um = _AP_TOLERANCE_UNITS * unit + (length_um if settings.ap_um[0] == settings.ap_um[1] else 0)
        return ((settings.ap_um[0] - reach_um, settings.ap_um[1] + reach_um),)
    if atlas.bregma_um is None or settings.plane == "horizontal":
        return ()
    if settings.plane == "coronal":
        depths_um = [atlas.bregma_um[0] - entry.anterior for entry in planned]
    else:  # the images fit either hemisphere, and the side is decided afterwards
        depths_um = [atlas.bregma_um[2] + side * entry.right for entry in planned for side in (-1, 1)]
    reach_um = _PLAN_TOLERANCE_UNITS * unit + length_um / 2
    return tuple((float(depth_um - reach_um), float(depth_um + reach_um)) for depth_um in depths_um)
