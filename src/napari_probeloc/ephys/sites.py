"""Which of a probe's sites a recording's channels are. Every height then counts from the lowest site row."""

from dataclasses import replace

import numpy as np

from ..probes.neuropixels import Part, neuropixels_part, part_numbers
from ..probes.probe import Probe
from ..probes.reading import LOWEST_BANK_NOTE
from ..support.errors import problem
from .recording import Columns, Recording

_SAME_UM = 1.01
_ONE_RECORDING = "Check that the model and the recording are of one probe."


def on_sites(model: Probe, recording: Recording) -> tuple[Probe, Recording]:
    """The recorded sites, and the recording with each channel and cluster placed on them."""
    where = recording.files[0] if recording.files else "The recording"
    channels, probe = recording.channels, model
    if recording.probe is not None:
        probe = _agreed(where, model, recording.probe)
    if "y_um" not in channels:
        origin_um = -float(probe.y_um.min())
        channels = channels or {"channel": probe.channel}
        if len(channels["channel"]) != len(probe):
            cause = f"has {len(channels['channel'])} channels, but the probe model ({probe.model}) has {len(probe)}."
            raise problem(where, cause, "Give the recording's own probe file as the model.")
    elif recording._from_lowest_row:
        probe, origin_um = _as_stated(where, probe, channels), 0.0
    elif _is_open(probe):
        probe, origin_um = _found_on_part(where, probe, channels)
    else:
        origin_um = _origin(where, probe, channels)
    for voltage in (recording.ap, recording.lf):
        if voltage is not None and len(voltage.gains_uv) != len(probe):
            cause = f"has voltage on {len(voltage.gains_uv)} channels, but the probe has {len(probe)}."
            raise problem(where, cause, _ONE_RECORDING)
    places = _places(probe, channels["channel"])
    channels = channels | {"shank": probe.shank[places], "x_um": probe.x_um[places], "y_um": probe.y_um[places]}
    spikes = recording.spikes
    if spikes is not None and spikes.y_um is not None:
        spikes = replace(spikes, y_um=spikes.y_um - np.float32(origin_um))
    clusters = _placed_clusters(where, probe, recording.clusters, origin_um) if recording.clusters else {}
    return probe, replace(recording, channels=channels, clusters=clusters, spikes=spikes)


def _is_open(probe: Probe) -> bool:
    """Whether the model is a part number, which leaves open which sites were recorded."""
    return LOWEST_BANK_NOTE in probe.notes and probe.model in part_numbers()


def _places(probe: Probe, channel: np.ndarray) -> np.ndarray:
    """Where in the probe's arrays the channels are; -1 for one that it lacks."""
    places = {number: place for place, number in enumerate(probe.channel.tolist())}
    return np.array([places.get(number, -1) for number in channel.tolist()], int)


def _agreed(where: object, model: Probe, recorded: Probe) -> Probe:
    if not _is_open(model):
        if (
            len(recorded) != len(model)
            or np.abs(recorded.y_um - model.y_um).max() > _SAME_UM
            or (recorded.shank != model.shank).any()
        ):
            raise problem(where, f"recorded other sites than the probe model ({model.model}) has.", _ONE_RECORDING)
        return model
    part = neuropixels_part(model.model)
    sites = set(zip(part.x_um.ravel().round().tolist(), part.y_um.ravel().round().tolist()))
    if (
        not sites >= set(zip(recorded.x_um.round().tolist(), recorded.y_um.round().tolist()))
        or recorded.shank_x_um != part.shank_x_um
    ):
        cause = f"was recorded with a {recorded.model}, whose sites the probe model ({model.model}) does not have."
        raise problem(where, cause, f"Use the model {recorded.model}.")
    return recorded if model.tip_um == part.tip_um else replace(recorded, tip_um=model.tip_um)


def _origin(where: object, probe: Probe, channels: Columns) -> float:
    """The height that the recording gives to the lowest site row. Sorters start at 0, at 20, or at the tip."""
    places = _places(probe, channels["channel"])
    offsets = channels["y_um"] - probe.y_um[places]
    origin_um = float(np.median(offsets))
    _check_heights(where, probe, channels, origin_um, _ONE_RECORDING)
    return origin_um


def _check_heights(where: object, probe: Probe, channels: Columns, origin_um: float, fix: str) -> None:
    channel, y_um, places = channels["channel"], channels["y_um"] - origin_um, _places(probe, channels["channel"])
    for i in np.flatnonzero((places < 0) | (np.abs(probe.y_um[places] - y_um) > _SAME_UM)):
        known = f"at {probe.y_um[places[i]]:g}" if places[i] >= 0 else "nowhere"
        cause = f"puts channel {channel[i]} at y_um = {y_um[i]:g}, but the probe model ({probe.model}) has it {known}."
        raise problem(where, cause, fix)


def _found_on_part(where: object, probe: Probe, channels: Columns) -> tuple[Probe, float]:
    """A channel can reach only a few sites, which tells the origin. Of several that fit, the smallest is taken."""
    part, channel, y_um = neuropixels_part(probe.model), channels["channel"], channels["y_um"]
    wiring, pitch_um = part.wiring(), np.diff(part.shank_x_um).max(initial=1.0 if len(part.shank_x_um) > 1 else 1e9)
    rank = np.round((channels["x_um"] - channels["x_um"].min()) / pitch_um).astype(int)
    starts = [] if wiring is None else np.argwhere(wiring == channel[0]).tolist()
    for first, electrode in sorted(starts, key=lambda start: abs(y_um[0] - part.y_um[*start])):
        origin_um, shank = float(y_um[0] - part.y_um[first, electrode]), rank + first - rank[0]
        if wiring is None or shank.min() < 0 or shank.max() >= len(wiring):
            continue
        fits = (wiring[shank] == channel[:, None]) & (np.abs(part.y_um[shank] + origin_um - y_um[:, None]) < _SAME_UM)
        if fits.any(axis=1).all():
            found = replace(part.recording(shank, fits.argmax(axis=1)), channel=channel, tip_um=probe.tip_um)
            places = _places(probe, channel)
            is_lowest = (probe.y_um[places] == found.y_um).all() and (probe.shank[places] == shank).all()
            return probe if is_lowest else found, origin_um
    return _by_rows(where, probe, part, channels, rank)


def _by_rows(where: object, probe: Probe, part: Part, channels: Columns, rank: np.ndarray) -> tuple[Probe, float]:
    """For channels that were numbered anew, so that the wiring tells nothing."""
    lowest_um, pitch_um = float(channels["y_um"].min()), float(np.unique(part.y_um)[1])
    origin_um = lowest_um if lowest_um <= pitch_um else lowest_um % pitch_um
    x_um = channels["x_um"] - channels["x_um"].min() + part.x_um.min()
    stated = {"channel": channels["channel"], "x_um": x_um, "y_um": channels["y_um"] - origin_um, "shank": rank}
    note = (
        f"The recording's channels do not follow the wiring of {probe.model}, so its y = {origin_um:g} is taken as the "
        "lowest site row, and its first shank as shank 0. Give its .meta or settings.xml as the model to be sure."
    )
    return replace(_as_stated(where, probe, stated), notes=(note,)), origin_um


def _as_stated(where: object, probe: Probe, channels: Columns) -> Probe:
    """The recording chooses the sites where the model could not. Elsewhere the two must agree."""
    if not _is_open(probe):
        fix = "Check that both are of one recording, and that y_um is 0 at the lowest site row."
        _check_heights(where, probe, channels, 0.0, fix)
        return probe
    channel, x_um, y_um = channels["channel"], channels["x_um"], channels["y_um"]
    rows = np.unique(neuropixels_part(probe.model).y_um)
    for i in np.flatnonzero(np.abs(y_um[:, None] - rows).min(axis=1) > 0.51):
        cause = f"puts channel {channel[i]} at y_um = {y_um[i]:g}, where {probe.model} has no site."
        pitch = f"its rows lie every {rows[1]:g} µm from 0 to {rows[-1]:g}"
        raise problem(where, cause, f"Check the model, and measure y_um in µm up from the lowest row: {pitch}.")
    shank = channels.get("shank", np.abs(x_um[:, None] - probe.shank_x_um).argmin(axis=1))
    if shank.min() < 0 or shank.max() >= len(probe.shank_x_um):
        cause = f"has shanks {shank.min()} to {shank.max()}, but {probe.model} has {len(probe.shank_x_um)}."
        raise problem(where, cause, "Count shanks from 0.")
    if len(probe.shank_x_um) > 1 and x_um.max() < probe.shank_x_um[1] / 2:
        x_um = x_um + np.array(probe.shank_x_um)[shank] - probe.shank_x_um[0]  # x was given within each shank
    name = getattr(where, "name", where)
    notes = (f"{name} starts at y_um = 20. If that is the lowest row, as in IBL's files, subtract 20.",)
    return replace(probe, channel=channel, shank=shank, x_um=x_um, y_um=y_um, notes=notes * bool(y_um.min() == 20))


def _placed_clusters(where: object, probe: Probe, clusters: Columns, origin_um: float) -> Columns:
    clusters = dict(clusters)
    y_um = clusters.get("y_um", np.full(len(clusters["cluster_id"]), np.nan)) - origin_um
    if "channel" in clusters:
        places = _places(probe, clusters["channel"])
        if (places < 0).any():
            raise problem(
                where,
                f"has a cluster on channel {clusters['channel'][places < 0][0]}, which the probe lacks.",
                _ONE_RECORDING,
            )
    else:
        shanks, rank = np.unique(probe.shank), clusters.pop("shank_rank", np.zeros(len(y_um), int))
        if rank.max(initial=0) + 1 != len(shanks):
            cause = f"has clusters on {rank.max(initial=0) + 1} shanks, but the probe has sites on {len(shanks)}."
            raise problem(where, cause, "Give the Kilosort folder, which says where each lies.")
        if not (np.abs(y_um - (probe.y_um.min() + probe.y_um.max()) / 2) < np.ptp(probe.y_um) / 2 + 100).all():
            raise problem(where, f"has clusters with no depth, or beyond the sites of {probe.model}.", _ONE_RECORDING)
        places = np.where(probe.shank == shanks[rank, None], np.abs(probe.y_um - y_um[:, None]), np.inf).argmin(axis=1)
    y_um = np.where(np.isnan(y_um), probe.y_um[places], y_um)
    return clusters | {"channel": probe.channel[places], "shank": probe.shank[places], "y_um": y_um}
