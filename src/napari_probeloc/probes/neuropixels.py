"""This module describes Neuropixels parts: their sites, and which channel each site is wired to.

The geometry comes from probeinterface's catalogue, and the wiring from wiring.toml.
"""

import json
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ..support import Floats, Integers
from .probe import Probe


@cache
def load_catalogue() -> dict[str, Any]:
    file = resources.files("probeinterface") / "resources" / "neuropixels_probe_features.json"
    return dict(json.loads(file.read_text(encoding="utf-8")))


def list_part_numbers() -> list[str]:
    return list(load_catalogue()["neuropixels_probes"])


@dataclass(frozen=True, eq=False)
class NeuropixelsPart:
    """A Neuropixels model with all its sites, recorded or not.

    `x_um` and `y_um` are indexed [shank, electrode]. As in SpikeGLX, x starts at the left edge of shank 0.
    """

    number: str
    x_um: Floats
    y_um: Floats
    tip_um: float
    shank_x_um: tuple[float, ...]
    channels: int
    imro_format: str

    def make_probe(self, shank: Integers, electrode: Integers, notes: tuple[str, ...] = ()) -> Probe:
        """Make the probe whose channels, in order, record these sites."""
        x_um, y_um = self.x_um[shank, electrode], self.y_um[shank, electrode]
        return Probe(self.number, np.arange(len(x_um)), shank, x_um, y_um, self.tip_um, self.shank_x_um, notes)

    def compute_wiring(self) -> Integers | None:
        """Return the channel that each [shank, electrode] is wired to, or None if wiring.toml has no rule for it."""
        rules = _load_wiring_rules()
        if self.imro_format not in rules:
            return None
        rule = rules[rules[self.imro_format].get("same_as", self.imro_format)]
        shank, electrode = np.indices(self.x_um.shape)
        bank, in_bank = np.divmod(electrode, self.channels)
        size = rule.get("block", self.channels)
        block, (row, column) = in_bank // size, np.divmod(in_bank % size, 2)
        if "block_order" in rule:
            block = np.array(rule["block_order"])[shank, block]
        if "row_multiplier" in rule:
            row = (np.array(rule["row_multiplier"])[bank] * row + rule["row_shift"] * bank * column) % (size // 2)
        return np.asarray(size * block + 2 * row + column)


@cache
def _load_wiring_rules() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("wiring.toml").read_text(encoding="utf-8"))


@cache
def load_part(number: str) -> NeuropixelsPart:
    from probeinterface.neuropixels_tools import build_neuropixels_probe

    features = load_catalogue()["neuropixels_probes"][number]
    shanks = int(features["num_shanks"])
    x_um, y_um = build_neuropixels_probe(number).contact_positions.T.reshape(2, shanks, -1)
    left_edge = float(features["odd_row_horz_offset_left_edge_to_leftmost_electrode_center_um"])
    centres = float(features["shank_width_um"]) / 2 + float(features["shank_pitch_um"]) * np.arange(shanks)
    return NeuropixelsPart(
        number=number,
        x_um=x_um + left_edge,
        y_um=y_um,
        tip_um=float(features["tip_length_um"]),
        shank_x_um=tuple(centres.tolist()),
        channels=int(features["num_readout_channels"]),
        imro_format=features["imro_table_format_type"],
    )
