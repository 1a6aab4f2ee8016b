"""The International Brain Laboratory's ALF files, as its alignment GUI reads them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...support.array_files import load_array
from ...support.errors import problem, reading
from ...support.tables import column_key, read_table
from ...support.text import read_text
from ..recording import Choices, Columns, Recording, Spikes
from .files import COPY_AGAIN, by_name, check_lengths, files_under, joined, only_one, other_columns

_NEEDED = ("spikes.times.npy", "spikes.clusters.npy", "channels.localCoordinates.npy", "clusters.channels.npy")
_OF_RAW = {
    "AP RMS over time": ("_iblqc_ephystimermsap", "timestamps", "rms", 1e6),
    "LFP RMS over time": ("_iblqc_ephystimermslf", "timestamps", "rms", 1e6),
    "LFP spectrum": ("_iblqc_ephysspectraldensitylf", "freqs", "power", 1e12),
}


def read_alf(path: Path, choices: Choices) -> Recording | None:
    signs = files_under(path, 3, lambda name: bool(re.fullmatch(r"(spikes|clusters)\.\w+\.([-\w]+\.)?npy", name)))
    if not signs or not path.is_dir():
        return None
    folder = only_one(path, by_name(path, sorted({file.parent for file in signs})), choices.stream, "sortings")
    files = {re.sub(r"\.[0-9a-f-]{36}", "", f.name.casefold()): f for f in files_under(folder, 0, lambda _: True)}
    if missing := [name for name in _NEEDED if name.casefold() not in files]:
        raise problem(folder, f"is an ALF folder with no {' and no '.join(missing)}.", COPY_AGAIN)
    with reading(folder, "an ALF folder", COPY_AGAIN):
        return _recording(folder, files)


def _recording(folder: Path, files: dict[str, Path]) -> Recording:
    used = []

    def array(name: str) -> np.ndarray:
        used.append(files[f"{name}.npy"])
        return load_array(used[-1])

    def optional(name: str, scale: float = 1) -> np.ndarray | None:
        return array(name) * scale if f"{name}.npy" in files else None

    x_um, y_um = array("channels.localcoordinates").astype(float).T
    raw = optional("channels.rawind")
    channel = np.arange(len(x_um)) if raw is None else raw.astype(int)
    channels = {"channel": channel, "x_um": x_um, "y_um": y_um}
    spikes = Spikes(
        array("spikes.times"), array("spikes.clusters"), optional("spikes.amps", 1e6), optional("spikes.depths")
    )
    check_lengths(folder, {f"spikes.{name}": values for name, values in vars(spikes).items() if name != "in_seconds"})
    peak = array("clusters.channels").astype(int)
    clusters = {"cluster_id": np.arange(len(peak)), "channel": channel[peak]}
    for column, name in (("y_um", "clusters.depths"), ("trough_to_peak_ms", "clusters.peaktotrough")):
        if (stated := optional(name)) is not None:
            clusters[column] = stated
    if spikes.amplitudes is not None:
        sums, counts = (
            np.bincount(spikes.clusters.astype(int), weights, len(peak)) for weights in (spikes.amplitudes, None)
        )
        clusters["amplitude_uv"] = (sums / np.where(counts, counts, np.nan))[: len(peak)]
    metrics = files.get("clusters.metrics.csv") or files.get("clusters.metrics.pqt")
    clusters = (_metrics(metrics, clusters["cluster_id"]) if metrics else {}) | clusters
    by_channel = {}
    for title, (name, axis, values, scale) in _OF_RAW.items():
        if f"{name}.{axis}.npy" in files and f"{name}.{values}.npy" in files:
            by_channel[title] = array(f"{name}.{axis}"), array(f"{name}.{values}")[:, channel].T * scale
    if "AP RMS over time" in by_channel:
        channels["rms_ap_uv"] = np.median(by_channel["AP RMS over time"][1], axis=1)
    return Recording((*used, *filter(None, [metrics])), channels, clusters, spikes, _by_channel=by_channel)


def _metrics(file: Path, ids: np.ndarray) -> Columns:
    with reading(file, "a table of metrics", 'Copy it again. A .pqt file needs: pip install "napari-probeloc[all]"'):
        table = _metrics_table(file) if file.suffix.casefold() == ".csv" else pd.read_parquet(file)
    own_ids = table.pop("cluster_id").to_numpy() if "cluster_id" in table else np.arange(len(table))
    numbers = table.select_dtypes(["number", "bool"])
    columns = {str(name): table[name].to_numpy(float if name in numbers else str) for name in table}
    columns = joined(ids, own_ids, {name: c for name, c in columns.items() if not name.startswith("Unnamed")})
    if "label" in columns and columns["label"].dtype.kind == "f":  # the share of IBL's tests that a unit passed
        columns["tests_passed"] = columns.pop("label")
        columns["good"] = columns["tests_passed"] == 1
    return columns


def _metrics_table(file: Path) -> pd.DataFrame:
    table = read_table(file, ["cluster_id"] if "clusterid" in column_key(read_text(file)[:20_000]) else [])
    ids = {"cluster_id": table.integers("cluster_id")} if table.has("cluster_id") else {}
    others = other_columns(table, ["cluster_id"])
    return pd.DataFrame(ids | {"label" if column_key(name) == "label" else name: own for name, own in others.items()})
