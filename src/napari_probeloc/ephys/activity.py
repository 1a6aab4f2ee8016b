"""Accumulates spikes into a depth raster, and into the Pearson correlation of spike counts between depths.

Spikes are added one chunk at a time, so that memory does not grow with the recording's length.
"""

import numpy as np

from ..support import Floats, Floats32
from .depth_images import DepthBins, DepthImage, DepthImages

# The sizes of the images and of their bins were chosen by hand, to suit a plot.
RASTER_COLUMNS = 600
_CORRELATION_BIN_S, _CORRELATION_BIN_UM, _MAX_CORRELATION_ROWS = 0.05, 40.0, 150


class SpikeAccumulator:
    """The running sums of one shank. `sites_um` are the heights of its sites, and `x` is the raster's time span.

    The raster has rows of about `row_um`, or one for each site row if that is 0.
    """

    def __init__(self, sites_um: Floats, row_um: float, x: tuple[float, float], columns: int) -> None:
        self._x, self._rows = x, DepthBins.over(sites_um, row_um) if row_um else DepthBins.of_sites(sites_um)
        self._groups = DepthBins.of_sites(sites_um, _CORRELATION_BIN_UM, _MAX_CORRELATION_ROWS)
        self._counts, self._amplitudes = np.zeros((2, self._rows.count, columns))
        self._bins, self._sums = 0, np.zeros(self._groups.count)
        self._products = np.zeros((self._groups.count,) * 2)

    def add_to_raster(self, x: Floats, y_um: Floats | Floats32, amplitudes: np.ndarray | None) -> None:
        columns = self._counts.shape[1]
        column = np.clip((x - self._x[0]) / (self._x[1] - self._x[0]) * columns, 0, columns - 1).astype(np.int64)
        cell = self._rows.find_bins(y_um) * columns + column
        np.add.at(self._counts.ravel(), cell, 1.0)
        if amplitudes is not None:
            np.add.at(self._amplitudes.ravel(), cell, np.nan_to_num(amplitudes).astype(float))

    def add_to_correlation(self, since_start_s: Floats, y_um: Floats | Floats32, length_s: float) -> None:
        """Add all the spikes of one unbroken chunk, which lasts `length_s`."""
        bins, groups = int(length_s / _CORRELATION_BIN_S + 0.01), self._groups.count
        cell = (since_start_s / _CORRELATION_BIN_S).astype(np.int64) * groups + self._groups.find_bins(y_um)
        counts = np.bincount(cell, minlength=bins * groups)[: bins * groups].reshape(bins, groups).astype(float)
        self._bins += bins
        self._sums += counts.sum(axis=0)
        self._products += counts.T @ counts

    def make_images(self, prefix: str, shank: int) -> DepthImages:
        edges, counts = self._rows.edges_um, self._counts
        images = {"raster": DepthImage(counts.astype(np.float32), edges, self._x)}
        if self._amplitudes.any():
            means = self._amplitudes / np.where(counts, counts, np.nan)
            images["amplitude over time"] = DepthImage(means.astype(np.float32), edges, self._x)
        if self._bins > 1:
            scatter = self._products - np.outer(self._sums, self._sums) / self._bins
            norms = np.sqrt(np.maximum(np.diag(scatter), 1e-9))
            pearson = scatter / np.outer(norms, norms) * (1 - np.eye(len(norms)))
            images["correlation"] = DepthImage(pearson.astype(np.float32), self._groups.edges_um, self._groups.edges_um)
        return {(f"{prefix} {name}", shank): image for name, image in images.items()}
