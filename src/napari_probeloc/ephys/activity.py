"""Spikes summed by height and time, a stretch of the recording at a time, so that memory stays flat."""

import numpy as np

from .pictures import Picture, Pictures, Rows

COLUMNS = 600
_BIN_S, _CORRELATED_UM, _MOST_GROUPS = 0.05, 40.0, 150


class Activity:
    """Of one shank. `sites_um` are the heights of its sites, and `x` is the span of the raster."""

    def __init__(self, sites_um: np.ndarray, row_um: float, x: tuple[float, float], columns: int = COLUMNS) -> None:
        self._x, self._rows = x, Rows.over(sites_um, row_um) if row_um else Rows.of_sites(sites_um)
        self._groups = Rows.of_sites(sites_um, _CORRELATED_UM, _MOST_GROUPS)
        self._counts, self._sizes = np.zeros((2, self._rows.count, columns))
        self._bins, self._sums = 0, np.zeros(self._groups.count)
        self._products = np.zeros((self._groups.count,) * 2)

    def draw(self, x: np.ndarray, y_um: np.ndarray, amplitudes: np.ndarray | None) -> None:
        columns = self._counts.shape[1]
        column = np.clip((x - self._x[0]) / (self._x[1] - self._x[0]) * columns, 0, columns - 1).astype(np.int64)
        cell = self._rows.index(y_um) * columns + column
        np.add.at(self._counts.ravel(), cell, 1.0)
        if amplitudes is not None:
            np.add.at(self._sizes.ravel(), cell, np.nan_to_num(amplitudes).astype(float))

    def correlate(self, since_start_s: np.ndarray, y_um: np.ndarray, length_s: float) -> None:
        """Every spike of one unbroken stretch."""
        bins, groups = int(length_s / _BIN_S + 0.01), self._groups.count
        cell = (since_start_s / _BIN_S).astype(np.int64) * groups + self._groups.index(y_um)
        counts = np.bincount(cell, minlength=bins * groups)[: bins * groups].reshape(bins, groups).astype(float)
        self._bins += bins
        self._sums += counts.sum(axis=0)
        self._products += counts.T @ counts

    def pictures(self, prefix: str, shank: int) -> Pictures:
        edges, counts = self._rows.edges_um, self._counts
        made = {"raster": Picture(counts.astype(np.float32), edges, self._x)}
        if self._sizes.any():
            sizes = self._sizes / np.where(counts, counts, np.nan)
            made["amplitude over time"] = Picture(sizes.astype(np.float32), edges, self._x)
        if self._bins > 1:
            shared = self._products - np.outer(self._sums, self._sums) / self._bins
            spread = np.sqrt(np.maximum(np.diag(shared), 1e-9))
            pearson = shared / np.outer(spread, spread) * (1 - np.eye(len(spread)))
            made["correlation"] = Picture(pearson.astype(np.float32), self._groups.edges_um, self._groups.edges_um)
        return {(f"{prefix} {name}", shank): picture for name, picture in made.items()}
