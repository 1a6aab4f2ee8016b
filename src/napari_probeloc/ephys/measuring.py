"""Everything that is computed from a recording, in a form that a project keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..probes.probe import Probe
from ..support.progress import Progress
from ..support.words import listed
from . import field_band, raw, units
from .action_band import RawSettings
from .pictures import Picture, Pictures, by_depth
from .recording import Columns, Recording

NO_RATE_NOTE = (
    "The folder does not record its sample rate, so firing rates, correlations and responses are left out. "
    "Give sample_rate_hz to have them."
)


@dataclass(frozen=True, eq=False)
class Measured:
    channels: Columns = field(default_factory=dict)
    clusters: Columns = field(default_factory=dict)
    pictures: Pictures = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __or__(self, other: "Measured") -> "Measured":
        channels, clusters = self.channels | other.channels, self.clusters | other.clusters
        return Measured(channels, clusters, self.pictures | other.pictures, self.notes + other.notes)

    def as_arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"{t}.{name}": column for t in ("channels", "clusters") for name, column in getattr(self, t).items()}
        for (name, shank), picture in self.pictures.items():
            arrays[f"picture.{shank}.{name}"] = picture.values
            arrays[f"edges.{shank}.{name}"] = np.array([picture.y_um, picture.x])
        return arrays | ({"notes.": np.array(self.notes)} if self.notes else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Measured":
        def part(kind: str) -> Columns:
            return {key.partition(".")[2]: values for key, values in arrays.items() if key.startswith(f"{kind}.")}

        pictures = {
            (key.partition(".")[2], int(key.partition(".")[0])): Picture(values, *map(tuple, arrays[f"edges.{key}"]))
            for key, values in part("picture").items()
        }
        return cls(part("channels"), part("clusters"), pictures, tuple(map(str, arrays.get("notes.", ()))))


def measure(recording: Recording, probe: Probe, settings: RawSettings, progress: Progress) -> Measured:
    """`recording` is on the probe's sites."""
    raw.check_settings(settings, recording.ap)
    channels, clusters, notes = recording.channels, recording.clusters, recording.notes
    stated, pictures = _stated(recording, probe)
    channels = channels | stated
    if recording.spikes is not None and len(clusters.get("cluster_id", ())):
        spikes = units.in_order(recording.spikes, clusters)
        if len(spikes.times):
            clusters = clusters | units.cluster_measures(spikes, clusters)
            pictures |= units.spike_pictures(spikes, clusters, probe, partial(progress, "Counting the spikes"))
        if not spikes.in_seconds:
            notes += (NO_RATE_NOTE,)
    if recording.ap or recording.lf:
        channels = {"channel": probe.channel, "shank": probe.shank, "x_um": probe.x_um, "y_um": probe.y_um}
    if recording.ap:
        columns, more = raw.action_features(recording.ap, probe, settings, partial(progress, "Measuring the AP band"))
        channels, pictures = channels | columns, pictures | more
    if recording.lf:
        report = partial(progress, "Measuring the LFP")
        columns, more = raw.field_features(recording.lf, probe, channels.get("state"), report, whole=settings.whole)
        channels, pictures = channels | columns, pictures | more
    for state in ("dead", "noisy"):
        if bad := channels["channel"][channels.get("state", np.array("")) == state].ravel().tolist():
            notes += (f"Channels that seem {state}: {listed(bad, 20)}.",)
    return Measured(channels, clusters, pictures, notes)


def _stated(recording: Recording, probe: Probe) -> tuple[Columns, Pictures]:
    """What the files hold ready by channel."""
    pictures: Pictures = {}
    channels, columns = recording.channels, {}
    sites = Probe(probe.model, channels["channel"], channels["shank"], channels["x_um"], channels["y_um"], 0, ())
    for name, (x, values) in recording._by_channel.items():
        if name == "LFP spectrum":
            columns = field_band.band_powers(x, values)
            x, values = x[x <= field_band.TOP_HZ], field_band.decibels(values[:, x <= field_band.TOP_HZ])
        pictures |= by_depth(name, sites, np.ones(len(sites), bool), values[:, :: len(x) // 600 + 1], (x[0], x[-1]))
    return columns, pictures
