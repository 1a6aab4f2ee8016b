"""This module reads the International Brain Laboratory's ALF files, as its alignment GUI does."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...support import Integers, reading
from ...support.tables import column_key, read_table
from ...support.text import read_text
from ..recording import Columns, ReaderOptions, Recording, Spikes
from .files import (
    COPY_AGAIN,
    MAX_CLUSTERS,
    ArrayFolder,
    check_lengths,
    choose_path,
    find_files,
    join_by_id,
    read_other_columns,
)

_NEEDED_FILES = ("spikes.times.npy", "spikes.clusters.npy", "channels.localCoordinates.npy", "clusters.channels.npy")
# For each image: the ALF object, its attributes for the axis and the values, and the factor from V to µV (or squared).
_QC_FILES = {
    "AP RMS over time": ("_iblqc_ephystimermsap", "timestamps", "rms", 1e6),
    "LFP RMS over time": ("_iblqc_ephystimermslf", "timestamps", "rms", 1e6),
    "LFP spectrum": ("_iblqc_ephysspectraldensitylf", "freqs", "power", 1e12),
}


def read_alf(path: Path, options: ReaderOptions) -> Recording | None:
    markers = find_files(path, 3, lambda name: bool(re.fullmatch(r"(spikes|clusters)\.\w+\.([-\w]+\.)?npy", name)))
    if not markers or not path.is_dir():
        return None
    folder = choose_path(path, sorted({file.parent for file in markers}), options.stream, "sortings")
    files = {re.sub(r"\.[0-9a-f-]{36}", "", f.name.casefold()): f for f in find_files(folder, 0, lambda _: True)}
    with reading(folder, "an ALF folder", COPY_AGAIN):
        return _read_folder(ArrayFolder(folder, files, _NEEDED_FILES, "an ALF folder"))


def _read_folder(alf: ArrayFolder) -> Recording:

    x_um, y_um = alf.load("channels.localcoordinates").astype(float).T
    raw = alf.load_optional("channels.rawind")
    channel = np.arange(len(x_um)) if raw is None else raw.astype(int)
    channels = {"channel": channel, "x_um": x_um, "y_um": y_um}
    times_s, ids = alf.load("spikes.times"), alf.load("spikes.clusters")
    spikes = Spikes(times_s, ids, alf.load_optional("spikes.amps", 1e6), alf.load_optional("spikes.depths"))
    check_lengths(alf.folder, {f"spikes.{name}": own for name, own in vars(spikes).items() if name != "in_seconds"})
    peak = alf.load("clusters.channels").astype(int)
    clusters = {"cluster_id": np.arange(len(peak)), "channel": channel[peak]}
    for column, name in (("y_um", "clusters.depths"), ("trough_to_peak_ms", "clusters.peaktotrough")):
        if (stated := alf.load_optional(name)) is not None:
            clusters[column] = stated
    if spikes.amplitudes is not None:
        sums, counts = (np.bincount(ids.astype(int), weights, len(peak)) for weights in (spikes.amplitudes, None))
        clusters["amplitude_uv"] = (sums / np.where(counts, counts, np.nan))[: len(peak)]
    metrics = alf.files.get("clusters.metrics.csv") or alf.files.get("clusters.metrics.pqt")
    clusters = (_read_metrics(metrics, clusters["cluster_id"]) if metrics else {}) | clusters
    by_channel = {}
    for title, (name, axis, values, scale) in _QC_FILES.items():
        if f"{name}.{axis}.npy" in alf.files and f"{name}.{values}.npy" in alf.files:
            by_channel[title] = alf.load(f"{name}.{axis}"), alf.load(f"{name}.{values}")[:, channel].T * scale
    if "AP RMS over time" in by_channel:
        channels["rms_ap_uv"] = np.median(by_channel["AP RMS over time"][1], axis=1)
    return Recording((*alf.used, *filter(None, [metrics])), channels, clusters, spikes, _by_channel=by_channel)


def _read_metrics(file: Path, ids: Integers) -> Columns:
    with reading(file, "a table of metrics", 'Copy it again. A .pqt file needs: pip install "napari-probeloc[all]"'):
        table = _read_metrics_csv(file) if file.suffix.casefold() == ".csv" else pd.read_parquet(file)
    own_ids = table.pop("cluster_id").to_numpy() if "cluster_id" in table else np.arange(len(table))
    numbers = table.select_dtypes(["number", "bool"])
    columns = {str(name): table[name].to_numpy(float if name in numbers else str) for name in table}
    columns = join_by_id(ids, own_ids, {name: c for name, c in columns.items() if not name.startswith("Unnamed")})
    if "label" in columns and columns["label"].dtype.kind == "f":  # the share of IBL's tests that a unit passed
        columns["tests_passed"] = columns.pop("label")
        columns["good"] = columns["tests_passed"] == 1
    return columns


def _read_metrics_csv(file: Path) -> pd.DataFrame:
    needed = ["cluster_id"] if "clusterid" in column_key(read_text(file)[:20_000]) else []
    table = read_table(file, needed, max_rows=MAX_CLUSTERS)
    ids = {"cluster_id": table.integers("cluster_id")} if table.has("cluster_id") else {}
    others = read_other_columns(table, ["cluster_id"])
    return pd.DataFrame(ids | {"label" if column_key(name) == "label" else name: own for name, own in others.items()})
