"""The files of the International Brain Laboratory's alignment tool."""

from pathlib import Path

import numpy as np

from ..alignment.anchors import Anchor, DepthMap, sort_anchors
from ..atlas.atlas import ALLEN_BREGMA_UM
from ..probes.probe import Probe
from ..support.errors import prefix_errors, problem, reading, suggestion
from ..support.text import read_json

TRACK_ZERO_UM = 200.0  # IBL's track coordinate is 0 this far above the deepest pick


def read_picks(path: Path) -> np.ndarray:
    """Allen positions, in the file's order. The file has (right, anterior, dorsal) micrometres from bregma."""
    saved = read_json(path)
    fix = 'An IBL track file holds {"xyz_picks": [[x, y, z], ...]}, in micrometres from bregma.'
    with reading(path, "IBL picks", fix):
        picks = np.array(saved["xyz_picks"], float)
    if picks.ndim != 2 or picks.shape[1] != 3 or not np.isfinite(picks).all():
        raise problem(path, "does not hold three numbers for each pick.", fix)
    if np.abs(picks).max() < 20:
        raise problem(path, "has picks in millimetres or metres, as AP_histology exports them with other axes.", fix)
    right, anterior, dorsal = picks.T
    return ALLEN_BREGMA_UM + np.c_[-anterior, -dorsal, right]


def read_alignment(path: Path, key: str | None, probe: Probe) -> tuple[str, tuple[Anchor, ...]]:
    """The key and anchors of one alignment, by default the newest. The end of a key is enough if only one has it."""
    saved = read_json(path)
    if not isinstance(saved, dict) or not saved:
        raise problem(path, "holds no alignments.", "Save one in IBL's tool, or leave anchors out.")
    keys = [max(saved)] if key is None else [key] if key in saved else [k for k in saved if k.endswith(key)]
    if len(keys) != 1:
        fix = f"Choose from {', '.join(sorted(saved))}.{suggestion(key or '', saved)}"
        raise problem(path, f'has {len(keys) or "no"} alignments named "{key}".', fix)
    with reading(path, "IBL alignments", "Each key must hold two lists of equal length, in metres."):
        feature_um, track_um = np.array(saved[keys[0]][:2], float) * 1e6
        pairs = zip(feature_um - lowest_row_um(probe), track_um + TRACK_ZERO_UM)
        with prefix_errors(f'{path}: in "{keys[0]}"'):
            anchors = sort_anchors(Anchor(y, along) for y, along in pairs)
        if len(anchors) < 2:
            raise ValueError("an alignment has two ends at least")
    return keys[0], _with_ends_on_probe(anchors, probe)


def lowest_row_um(probe: Probe) -> float:
    """Where IBL's geometry puts the lowest site row: at 20 on 1.0 and 2.0 probes, and at 0 on Ultra probes."""
    return 0.0 if probe.model.startswith("NP11") or not probe.model.startswith(("NP", "PRB", "Phase")) else 20.0


def _with_ends_on_probe(anchors: tuple[Anchor, ...], probe: Probe) -> tuple[Anchor, ...]:
    """IBL's two outer anchors lie up to a metre away. Slid in to the probe's ends, they give the same positions."""
    depths, inner = DepthMap.from_anchors(anchors), anchors[1:-1]
    low, high = -probe.tip_um, float(probe.y_um.max()) + 1
    if inner:
        low, high = min(low, inner[0].y_um - 100), max(high, inner[-1].y_um + 100)
    ends = [Anchor(y_um, float(depths.along_track_um(y_um))) for y_um in (low, high)]
    return (ends[0], *inner, ends[1])
