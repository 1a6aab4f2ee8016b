"""What a reader makes of a recording's files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..probes.probe import Probe

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Spikes:
    """One value for each sorted spike. `times` are seconds, or samples where `in_seconds` is false."""

    times: np.ndarray
    clusters: np.ndarray
    amplitudes: np.ndarray | None = None
    y_um: np.ndarray | None = None
    in_seconds: bool = True


@dataclass(frozen=True, eq=False)
class Voltage:
    """`read(start, stop)` gives samples by channels, which `gains_uv` turn into microvolts. Threads call it at once."""

    rate_hz: float
    samples: int
    gains_uv: np.ndarray
    read: Callable[[int, int], np.ndarray]
    start_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording as its `files` hold it. Any other part may be left out.

    `channels` has the column `channel` (its place in the recorded file), and `x_um` and `y_um` from any origin, with y
    growing away from the tip. `clusters` has `cluster_id`, and `channel` or `y_um` or both. Other columns are plotted.
    `ap` is sampled fast enough for spikes and `lf` holds the field potential; a wide-band signal is both.
    `probe` is given where the files say which sites were recorded.
    """

    files: tuple[Path, ...] = ()
    channels: Columns = field(default_factory=dict)
    clusters: Columns = field(default_factory=dict)
    spikes: Spikes | None = None
    ap: Voltage | None = None
    lf: Voltage | None = None
    probe: Probe | None = None
    notes: tuple[str, ...] = ()
    _from_lowest_row: bool = False
    _by_channel: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # x, and channels by x


@dataclass(frozen=True)
class Choices:
    """What the user adds where the files leave it open."""

    stream: str | None = None
    sample_rate_hz: float | None = None
