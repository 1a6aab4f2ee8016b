"""A lab's own accuracy check: a labelled target's fluorescence against the activity that it evokes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...alignment.peaks import PeakFit, fit_peaks
from ...support.errors import problem, suggestion
from ...support.words import format_count
from ..insertions.recordings import recorded_features
from ..reslice.intensity_profiles import intensities_along
from ..saved.fields import Origin
from ..saved.model import TargetCheck
from ..saved.probe_records import Insertion
from ..state.brain import Brain

CHECK_COLUMNS = ["probe", "shank", "peak", "fluorescence_y_um", "activity_y_um", "offset_um", "explained"]
_POOR_FIT = 0.4


@dataclass(frozen=True, eq=False)
class Checked:
    probe: str
    shank: int
    fluorescence: PeakFit
    activity: PeakFit


def target_check(brain: Brain, channel: str, peaks: int | Mapping[str, int], origin: Origin) -> TargetCheck:
    names = brain.channel_names
    if channel not in names:
        fix = f"Choose from {', '.join(names)}.{suggestion(channel, names)}" if names else "Add the images first."
        raise problem(brain.state.name, f'has no image channel "{channel}" for the accuracy check.', fix)
    if not isinstance(peaks, Mapping):
        return TargetCheck(channel=channel, peaks=peaks, origin=origin)
    by_probe = tuple((brain.insertion(name).name, count) for name, count in peaks.items())
    return TargetCheck(channel=channel, peaks=0, peaks_by_probe=by_probe, origin=origin)


def checked_shanks(brain: Brain, among: Sequence[Insertion] = ()) -> list[Checked]:
    """Those that have both profiles, over their recorded heights."""
    check, found = brain.state.target_check, []
    for insertion in (
        insertion for insertion in among or brain.state.insertions if any(r.events for r in insertion.recordings)
    ):
        for index, placement in brain.placements(insertion).items() if check else ():
            evoked = recorded_features(brain.store, insertion, index).get("Evoked rate")
            along_um, images = intensities_along(brain, placement)
            if check and evoked is not None and check.channel in images:
                y_um, count = (
                    placement.depths.y_um(along_um),
                    dict(check.peaks_by_probe).get(insertion.name, check.peaks),
                )
                is_recorded = (y_um >= evoked.y_um.min()) & (y_um <= evoked.y_um.max())
                light = fit_peaks(y_um[is_recorded], images[check.channel][is_recorded], count) if count else None
                if light and (activity := fit_peaks(evoked.y_um, evoked.values, count)):
                    found.append(Checked(insertion.name, index, light, activity))
    return found


def check_table(checked: list[Checked]) -> pd.DataFrame:
    rows = [
        (
            shank.probe,
            shank.shank,
            peak,
            light,
            evoked,
            evoked - light,
            min(shank.fluorescence.explained, shank.activity.explained),
        )
        for shank in checked
        for peak, (light, evoked) in enumerate(zip(shank.fluorescence.centres_um, shank.activity.centres_um))
    ]
    return pd.DataFrame(rows, columns=CHECK_COLUMNS)


def check_summary(table: pd.DataFrame) -> str:
    if not len(table):
        return "No probe has both evoked activity and that channel along its track. Add events to a recording."
    offsets = table["offset_um"].to_numpy()
    spread = f" ± {np.abs(offsets).std(ddof=1):.0f}" if len(offsets) > 1 else ""
    poor = ", ".join(table["probe"][table["explained"] < _POOR_FIT].unique())
    summary = (
        f"Activity lies {np.abs(offsets).mean():.0f}{spread} µm from the fluorescence "
        f"(mean{' ± SD' if spread else ''} of {format_count(len(offsets), 'peak')}), "
        f"and on average {abs(offsets.mean()):.0f} µm {'above' if offsets.mean() > 0 else 'below'} it."
    )
    return f"{summary} The Gaussians fit poorly on {poor}." if poor else summary
