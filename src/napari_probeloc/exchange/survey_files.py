"""Files of values that surveys measured along the shanks."""

from pathlib import Path

import numpy as np

from ..channelmaps.from_data import by_site, survey_values
from ..channelmaps.layout import layout_of
from ..probes.reading import read_probe
from ..support.errors import about, problem, reading
from ..support.keys import resolve_path
from ..support.tables import read_table
from .channel_map_files import read_channel_map


def read_values(paths: list[Path], model: str) -> np.ndarray:
    """Values by site, from .npy arrays over all sites, or from tables by channel beside their recording's map."""
    layout, layers = layout_of(model), []
    for path in paths:
        if path.suffix.casefold() == ".npy":
            with reading(path, "an array of values"), about(path):
                layers.append(by_site(layout, np.load(path, mmap_mode="r")))
            continue
        table = read_table(path, ["channel", "value"], ["channel", "rms_ap_uv"])
        maps = [file for file in path.parent.iterdir() if file.name.casefold().endswith((".imro", ".ap.meta"))]
        own = resolve_path(path.parent, f"{path.stem}.imro")
        if not own.exists() and len(maps) != 1:
            raise problem(
                path,
                "has no one channel map beside it.",
                f"Put the recording's .ap.meta, or {own.name}, in its folder.",
            )
        map_file, channels = own if own.exists() else maps[0], table.integers("channel")
        channel_map, values = read_channel_map(map_file), np.full(layout.part.channels, np.nan)
        if len(read_probe(map_file)) != len(values) or not ((channels >= 0) & (channels < len(values))).all():
            raise problem(
                path, f"is not of all {len(values)} channels, counted from 0.", "Use a recording that saved them all."
            )
        values[channels] = table.numbers("value" if table.has("value") else "rms_ap_uv", allow_missing=True)
        with about(map_file):
            layers.append(by_site(layout, survey_values([(channel_map, values)])))
    counts = np.isfinite(layers).sum(axis=0)
    return np.where(counts > 0, np.nansum(layers, axis=0) / np.maximum(counts, 1), np.nan)
