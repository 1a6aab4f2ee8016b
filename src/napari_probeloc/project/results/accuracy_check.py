"""This module measures a lab's own accuracy, by comparing a labelled target's fluorescence with the activity it evokes.

As in Liu et al. 2021 (eNeuro 8:0241-21), Gaussians are fitted to both profiles along the probe, and the distance
between their centres is the error of localisation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...alignment.peaks import PeakFit, fit_peaks
from ...support import format_count, problem, suggestion
from ..insertions.recordings import load_recorded_features
from ..reslice.intensity_profiles import sample_intensity_profiles
from ..saved import AccuracyCheck, Insertion, Origin
from ..state.brain import Brain

ACCURACY_COLUMNS = ["probe", "shank", "peak", "fluorescence_y_um", "activity_y_um", "offset_um", "explained"]
_MIN_EXPLAINED_SHARE = 0.4  # A fit that explains less of its profile is called poor. It was chosen by hand.


@dataclass(frozen=True, eq=False)
class ShankPeaks:
    """The Gaussians that were fitted to one shank's two profiles."""

    probe: str
    shank: int
    fluorescence: PeakFit
    activity: PeakFit


def make_accuracy_check(brain: Brain, channel: str, peaks: int | Mapping[str, int], origin: Origin) -> AccuracyCheck:
    """Make the check's settings, refusing an unknown channel or probe. A mapping leaves other probes unchecked."""
    names = brain.channel_names
    if channel not in names:
        fix = f"Choose from {', '.join(names)}.{suggestion(channel, names)}" if names else "Add the images first."
        raise problem(brain.state.name, f'has no image channel "{channel}" for the accuracy check.', fix)
    if not isinstance(peaks, Mapping):
        return AccuracyCheck(channel=channel, peaks=peaks, origin=origin)
    by_probe = tuple((brain.insertion(name).name, count) for name, count in peaks.items())
    return AccuracyCheck(channel=channel, peaks=0, peaks_by_probe=by_probe, origin=origin)


def fit_shank_peaks(brain: Brain, among: Sequence[Insertion] = ()) -> list[ShankPeaks]:
    """Fit the shanks that have both profiles, over their recorded heights. By default every probe is tried."""
    check, found = brain.state.target_check, []
    for insertion in among or brain.state.insertions:
        if check is None or not any(recording.events for recording in insertion.recordings):
            continue
        count = dict(check.peaks_by_probe).get(insertion.name, check.peaks)
        for index, placement in brain.placements(insertion).items():
            evoked = load_recorded_features(brain.store, insertion, index).get("Evoked rate")
            along_um, images = sample_intensity_profiles(brain, placement)
            if count and evoked is not None and check.channel in images:
                y_um = placement.depths.y_um(along_um)
                is_recorded = (y_um >= evoked.y_um.min()) & (y_um <= evoked.y_um.max())
                fluorescence = fit_peaks(y_um[is_recorded], images[check.channel][is_recorded], count)
                if fluorescence and (activity := fit_peaks(evoked.y_um, evoked.values, count)):
                    found.append(ShankPeaks(insertion.name, index, fluorescence, activity))
    return found


def build_accuracy_table(shanks: list[ShankPeaks]) -> pd.DataFrame:
    rows = []
    for fit in shanks:
        explained = min(fit.fluorescence.explained, fit.activity.explained)
        for peak, (label_um, evoked_um) in enumerate(zip(fit.fluorescence.centres_um, fit.activity.centres_um)):
            rows.append((fit.probe, fit.shank, peak, label_um, evoked_um, evoked_um - label_um, explained))
    return pd.DataFrame(rows, columns=ACCURACY_COLUMNS)


def summarize_accuracy(table: pd.DataFrame) -> str:
    if not len(table):
        return "No probe has both evoked activity and that channel along its track. Add events to a recording."
    offsets = table["offset_um"].to_numpy()
    spread = f" ± {np.abs(offsets).std(ddof=1):.0f}" if len(offsets) > 1 else ""
    poor = ", ".join(table["probe"][table["explained"] < _MIN_EXPLAINED_SHARE].unique())
    summary = (
        f"Activity lies {np.abs(offsets).mean():.0f}{spread} µm from the fluorescence "
        f"(mean{' ± SD' if spread else ''} of {format_count(len(offsets), 'peak')}), "
        f"and on average {abs(offsets.mean()):.0f} µm {'above' if offsets.mean() > 0 else 'below'} it."
    )
    return f"{summary} The Gaussians fit poorly on {poor}." if poor else summary
