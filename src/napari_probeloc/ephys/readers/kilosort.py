"""Kilosort 2 to 4, and what Phy has curated in it."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from ...support.array_files import load_array
from ...support.errors import problem, reading
from ...support.tables import read_table
from ...support.text import read_text
from .. import waveforms
from ..recording import Choices, Columns, Recording, Spikes
from .files import COPY_AGAIN, by_name, check_lengths, files_under, joined, only_one, other_columns

_SIGNS = ("params.py", "spike_times.npy", "spike_templates.npy", "spike_clusters.npy", "templates.npy")
_NEEDED = ("spike_times.npy", "spike_templates.npy", "templates.npy", "channel_map.npy", "channel_positions.npy")
_BATCH = 200_000
_MOST_IDS = 10**7


def read_kilosort(path: Path, choices: Choices) -> Recording | None:
    folders = sorted({file.parent for file in files_under(path, 2, lambda name: name in _SIGNS)})
    if not folders:
        return None
    folder = only_one(path, by_name(path, folders), choices.stream, "sortings") if path.is_dir() else folders[0]
    files = {file.name.casefold(): file for file in files_under(folder, 0, lambda _: True)}
    if missing := [name for name in _NEEDED if name not in files]:
        raise problem(folder, f"is a Kilosort folder with no {' and no '.join(missing)}.", COPY_AGAIN)
    with reading(folder, "a Kilosort folder", COPY_AGAIN):
        return _Folder(folder, files).recording(choices.sample_rate_hz)


def _stated_rate(file: Path) -> float | None:
    """params.py is Python, and is never run."""
    found = re.search(
        r"^\s*sample_rate\s*=\s*(?:[\w.]+\()?([\d.]+(?:[eE]\+?\d+)?)\)?\s*(?:#.*)?$", read_text(file), re.M
    )
    return float(found[1]) or None if found else None


class _Folder:
    def __init__(self, folder: Path, files: dict[str, Path]) -> None:
        self.folder, self.files = folder, files
        self.used: list[Path] = []

    def array(self, name: str, *, mapped: bool = False) -> np.ndarray:
        self.used.append(self.files[f"{name}.npy"])
        return load_array(self.used[-1], mapped=mapped)

    def optional(self, name: str) -> np.ndarray | None:
        return self.array(name) if f"{name}.npy" in self.files else None

    def recording(self, given_hz: float | None) -> Recording:
        rate_hz = given_hz
        if "params.py" in self.files:
            self.used.append(self.files["params.py"])
            rate_hz = _stated_rate(self.used[-1]) or given_hz
        positions, channel = self.array("channel_positions"), self.array("channel_map").ravel().astype(int)
        check_lengths(self.folder, {"channel_positions.npy": positions, "channel_map.npy": channel})
        channels = {"channel": channel, "x_um": positions[:, 0].astype(float), "y_um": positions[:, 1].astype(float)}
        times, template = self.array("spike_times"), self.array("spike_templates").astype(np.int32)
        cluster, scales = self.optional("spike_clusters"), self.optional("amplitudes")
        by_spike = {"spike_times": times, "spike_templates": template, "spike_clusters": cluster, "amplitudes": scales}
        check_lengths(self.folder, {f"{name}.npy": array for name, array in by_spike.items()})
        cluster = template if cluster is None else cluster.astype(np.int32)
        shapes = self._templates(len(channel))
        if not len(times) or template.max() >= len(shapes) or not 0 <= cluster.min() <= cluster.max() < _MOST_IDS:
            raise problem(self.folder, "has no spikes, or spikes of templates that templates.npy lacks.", COPY_AGAIN)
        # Curation merges and splits, so a cluster is a mixture of templates and its id is no template's.
        ids = np.flatnonzero(counts := np.bincount(cluster))
        row = (np.cumsum(counts > 0) - 1).astype(np.int32)[cluster]
        mixture = sparse.coo_array((np.ones(len(row), np.float32), (row, template)), (len(ids), len(shapes))).tocsr()
        means = (mixture @ shapes.reshape(len(shapes), -1)).reshape(len(ids), *shapes.shape[1:])
        clusters = {"cluster_id": ids} | waveforms.described(means, channels, rate_hz)
        y_um = self._spike_depths(template, waveforms.centres_um(shapes, channels["y_um"]), channels["y_um"])
        clusters["y_um"] = np.bincount(row, y_um) / counts[ids]
        clusters["channel"] = _channels_near(clusters, channels)
        sizes = None if scales is None else scales.astype(np.float32) * np.ptp(shapes, axis=1).max(axis=1)[template]
        spikes = Spikes(times / (rate_hz or 1), cluster, sizes, y_um, rate_hz is not None)
        clusters |= self._curation(ids, clusters)
        return Recording(tuple(self.used), channels, clusters, spikes)

    def _templates(self, count: int) -> np.ndarray:
        """On all channels, and no longer whitened."""
        shapes, columns = np.nan_to_num(self.array("templates").astype(np.float32)), self.optional("template_ind")
        if columns is not None:  # sparse, as SpikeInterface exports them; -1 is no channel
            dense = np.zeros((*shapes.shape[:2], count + 1), np.float32)
            np.put_along_axis(dense, columns.astype(int).reshape(len(shapes), 1, -1), shapes, axis=2)
            shapes = dense[..., :count]
        if shapes.ndim != 3 or shapes.shape[2] != count:
            raise problem(self.files["templates.npy"], f"does not have the {count} channels of the map.", COPY_AGAIN)
        unwhitening = self.optional("whitening_mat_inv")
        return shapes if unwhitening is None else shapes @ unwhitening.astype(np.float32)

    def _spike_depths(self, template: np.ndarray, centres_um: np.ndarray, y_um: np.ndarray) -> np.ndarray:
        """Each template's centre, and where the sorter tells, each spike's departure: that parts a split cluster."""
        if "spike_positions.npy" in self.files:
            stated_um = np.array(self.array("spike_positions", mapped=True)[:, 1], np.float32)
        elif "pc_features.npy" in self.files and "pc_feature_ind.npy" in self.files:
            features, near = self.array("pc_features", mapped=True), y_um[self.array("pc_feature_ind").astype(int)]
            if len(features) != len(template):  # kept for only some of the spikes
                return centres_um.astype(np.float32)[template]
            stated_um = np.empty(len(template), np.float32)
            for part in (slice(start, start + _BATCH) for start in range(0, len(stated_um), _BATCH)):
                weights = np.maximum(features[part, 0], 0) ** 2 + 1e-20
                stated_um[part] = (weights * near[template[part]]).sum(axis=1) / weights.sum(axis=1)
        else:
            return centres_um.astype(np.float32)[template]
        check_lengths(self.folder, {"spike_positions.npy": stated_um, "spike_templates.npy": template})
        stated_um = np.where(np.isfinite(stated_um), stated_um, centres_um.astype(np.float32)[template])
        counts = np.bincount(template, minlength=len(centres_um))
        usual = np.bincount(template, stated_um, len(centres_um)) / np.maximum(counts, 1)
        return stated_um + (centres_um - usual).astype(np.float32)[template]

    def _curation(self, ids: np.ndarray, taken: Columns) -> Columns:
        """cluster_info.tsv comes first, since the files that it was made from may be newer."""
        names = [name for name in self.files if re.fullmatch(r"cluster_.*\.[tc]sv", name) and "probeloc" not in name]
        columns: Columns = {}
        for name in sorted(names, key=lambda name: (name != "cluster_info.tsv", name)):
            self.used.append(self.files[name])
            table = read_table(self.files[name], ["cluster_id"], ["id"])
            key = "cluster_id" if table.has("cluster_id") else "id"
            columns |= joined(ids, table.integers(key), other_columns(table, [key, *taken, "shank", "label", "good"]))
        label = np.full(len(ids), "")
        for wanted in ("kslabel", "group"):
            for words in (c for name, c in columns.items() if name.casefold() == wanted and c.dtype.kind == "U"):
                words = np.char.lower(words)
                label = np.where(np.isin(words, ["", "unsorted", "nan"]), label, words)
        return columns | ({"label": label, "good": label == "good"} if (label != "").any() else {})


def _channels_near(clusters: Columns, channels: Columns) -> np.ndarray:
    """The peak channel, unless a split has left the cluster far from it."""
    order = np.argsort(channels["channel"])
    peak = order[np.searchsorted(channels["channel"], clusters["channel"], sorter=order)]
    apart = np.hypot(channels["x_um"] - channels["x_um"][peak, None], channels["y_um"] - clusters["y_um"][:, None])
    is_near = np.abs(channels["y_um"][peak] - clusters["y_um"]) < 25
    return channels["channel"][np.where(is_near, peak, apart.argmin(axis=1))]
