"""A network with one hidden layer, and its training by Adam."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_HIDDEN, _BATCH, _RATE, _DECAY = 128, 256, 2.5e-3, 0.1
_HIDDEN_DROPPED, _CLASSES_DROPPED = 0.3, 0.15


@dataclass(frozen=True, eq=False)
class Network:
    """The last row of each matrix is its bias."""

    first: np.ndarray
    second: np.ndarray

    def __call__(self, context: np.ndarray) -> np.ndarray:
        return _with_ones(np.maximum(_with_ones(context) @ self.first, 0)) @ self.second

    @classmethod
    def blank(cls, context: np.ndarray, outputs: int, rng: np.random.Generator) -> "Network":
        """It answers zero. A class that `context` never shows starts, and so stays, without effect."""
        is_seen = np.r_[np.tile(np.abs(context).max(axis=(0, 1)) > 0, context.shape[1]), False]
        first = rng.normal(0, is_seen.sum() ** -0.5, (len(is_seen), _HIDDEN)) * is_seen[:, None]
        return cls(first.astype(np.float32), np.zeros((_HIDDEN + 1, outputs), np.float32))


def trained(
    start: Network,
    context: np.ndarray,
    slope_of_loss: Callable[[np.ndarray, np.ndarray], np.ndarray],
    steps: int,
    rng: np.random.Generator,
) -> Network:
    """`slope_of_loss` takes row numbers and their outputs. Weights decay to their start, and are averaged."""
    origin = (start.first, start.second)
    weights, averages = [layer.copy() for layer in origin], [layer.copy() for layer in origin]
    means, squares = [0 * layer for layer in origin], [0 * layer for layer in origin]
    for step in range(1, steps + 1):
        rows = rng.integers(len(context), size=_BATCH)
        inputs = _with_ones(context[rows] * _kept((_BATCH, 1, context.shape[2]), _CLASSES_DROPPED, rng))
        summed = inputs @ weights[0]
        gate = (summed > 0) * _kept(summed.shape, _HIDDEN_DROPPED, rng)
        hidden = _with_ones(summed * gate)
        slope = slope_of_loss(rows, hidden @ weights[1])
        slopes = inputs.T @ (slope @ weights[1][:-1].T * gate), hidden.T @ slope
        rate = _RATE * min(1, 2 * (1 - step / steps) + 0.1)
        for layer, first, mean, square, average, towards in zip(weights, origin, means, squares, averages, slopes):
            mean += 0.1 * (towards - mean)
            square += 0.01 * (towards**2 - square)
            layer -= rate * (
                mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8) + _DECAY * (layer - first)
            )
            average += max(0.01, 1 / step) * (layer - average)
    return Network(*averages)


def _kept(shape: tuple[int, ...], dropped: float, rng: np.random.Generator) -> np.ndarray:
    return (rng.random(shape, np.float32) > dropped) / np.float32(1 - dropped)


def _with_ones(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows.reshape(len(rows), -1), np.ones((len(rows), 1), np.float32)], axis=1)
