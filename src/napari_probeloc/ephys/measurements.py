"""This module computes all of a recording's measurements, in the form that a project saves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..probes.probe import Probe
from ..support import Progress, format_list
from . import lfp_band, raw, units
from .ap_band import RawDataSettings
from .depth_images import DepthImage, DepthImages, average_by_depth
from .recording import Columns, Recording

_NO_RATE_NOTE = (
    "The folder does not record its sample rate, so firing rates, correlations and responses are left out. "
    "Give sample_rate_hz to have them."
)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Columns by channel and by cluster, images by depth, and notes for the user. `|` merges two of these."""

    channels: Columns = field(default_factory=dict)
    clusters: Columns = field(default_factory=dict)
    images: DepthImages = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __or__(self, other: "Measurements") -> "Measurements":
        channels, clusters = self.channels | other.channels, self.clusters | other.clusters
        return Measurements(channels, clusters, self.images | other.images, self.notes + other.notes)

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Flatten into named arrays. Saved projects hold these names, so they must not change."""
        arrays = {f"{t}.{name}": column for t in ("channels", "clusters") for name, column in getattr(self, t).items()}
        for (name, shank), image in self.images.items():
            arrays[f"picture.{shank}.{name}"] = image.values
            arrays[f"edges.{shank}.{name}"] = np.array([image.y_um, image.x])
        return arrays | ({"notes.": np.array(self.notes)} if self.notes else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Measurements":
        def select(kind: str) -> Columns:
            return {key.partition(".")[2]: values for key, values in arrays.items() if key.startswith(f"{kind}.")}

        images = {
            (key.partition(".")[2], int(key.partition(".")[0])): DepthImage(values, *map(tuple, arrays[f"edges.{key}"]))
            for key, values in select("picture").items()
        }
        return cls(select("channels"), select("clusters"), images, tuple(map(str, arrays.get("notes.", ()))))


def measure_recording(
    recording: Recording, probe: Probe, settings: RawDataSettings, progress: Progress
) -> Measurements:
    """Measure whatever the recording has: sorted spikes, the AP band and the LFP. It must be mapped to `probe`."""
    raw.check_settings(settings, recording.ap)
    precomputed, images = _collect_precomputed(recording, probe)
    channels, clusters, notes = recording.channels | precomputed, recording.clusters, recording.notes
    if recording.spikes is not None and len(clusters.get("cluster_id", ())):
        spikes = units.sort_spikes(recording.spikes, clusters)
        if len(spikes.times):
            clusters = clusters | units.measure_clusters(spikes, clusters)
            images |= units.make_spike_images(spikes, clusters, probe, partial(progress, "Counting the spikes"))
        if not spikes.in_seconds:
            notes += (_NO_RATE_NOTE,)
    if recording.ap or recording.lf:
        channels = {"channel": probe.channel, "shank": probe.shank, "x_um": probe.x_um, "y_um": probe.y_um}
    if recording.ap:
        report = partial(progress, "Measuring the AP band")
        columns, more = raw.measure_ap_band(recording.ap, probe, settings, report)
        channels, images = channels | columns, images | more
    if recording.lf:
        report = partial(progress, "Measuring the LFP")
        columns, more = raw.measure_lfp_band(recording.lf, probe, channels.get("state"), settings, report)
        channels, images = channels | columns, images | more
    for state in ("dead", "noisy"):
        if bad := channels["channel"][channels.get("state", np.array("")) == state].ravel().tolist():
            notes += (f"Channels that seem {state}: {format_list(bad, 20)}.",)
    return Measurements(channels, clusters, images, notes)


def _collect_precomputed(recording: Recording, probe: Probe) -> tuple[Columns, DepthImages]:
    """Collect the spectra and RMS that the files already hold for each channel, as IBL's do."""
    images: DepthImages = {}
    channels, columns = recording.channels, {}
    sites = Probe(probe.model, channels["channel"], channels["shank"], channels["x_um"], channels["y_um"], 0, ())
    for name, (x, values) in recording._by_channel.items():
        if name == "LFP spectrum":
            columns = lfp_band.compute_band_powers(x, values)
            x, values = x[x <= lfp_band.MAX_LFP_HZ], lfp_band.to_decibels(values[:, x <= lfp_band.MAX_LFP_HZ])
        thinned = values[:, :: len(x) // 600 + 1]
        images |= average_by_depth(name, sites, np.ones(len(sites), bool), thinned, (x[0], x[-1]))
    return columns, images
