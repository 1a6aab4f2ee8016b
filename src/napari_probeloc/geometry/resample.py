"""Resampling of volumes through a transform, by trilinear or nearest-neighbour interpolation.

The loops are compiled on first use, and cached.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support import Floats, Floats32, Mask, map_slabs
from ..support.compiling import compile_helper, compile_kernel


def resample(
    volume: np.ndarray,
    coarse: NDArray[np.floating],
    stride: int,
    shape: ArrayLike,
    *,
    smooth: bool,
    outside: float = 0,
    cells: Mask | None = None,
) -> np.ndarray:
    """Make a volume whose voxel `i * stride` shows `volume` at the index `coarse[i]`.

    The indices between those of `coarse` are interpolated. Labels need `smooth=False`. `cells` marks the blocks of
    `stride` voxels that are wanted; the others get the value `outside`.
    """
    out = np.full(tuple(np.asarray(shape)), outside, volume.dtype)
    wanted = np.ones(-(-np.array(out.shape) // stride), bool) if cells is None else np.ascontiguousarray(cells)
    volume, coarse = np.ascontiguousarray(volume), np.ascontiguousarray(coarse, np.float32)
    map_slabs(lambda start, stop: _resample(volume, coarse, stride, smooth, wanted, out, start, stop), len(out))
    return out


@compile_helper(fastmath=True, forceinline=True)
def trilinear(volume: np.ndarray, a: float, b: float, c: float) -> float:
    """Interpolate the volume at one fractional index. Beyond the edge, return the value at the edge."""
    na, nb, nc = volume.shape
    a, b, c = min(max(a, 0.0), na - 1.0), min(max(b, 0.0), nb - 1.0), min(max(c, 0.0), nc - 1.0)
    i, j, k = int(a), int(b), int(c)
    i1, j1, k1 = min(i + 1, na - 1), min(j + 1, nb - 1), min(k + 1, nc - 1)
    a, b, c = a - i, b - j, c - k
    near = (volume[i, j, k] * (1 - c) + volume[i, j, k1] * c) * (1 - b)
    near += (volume[i, j1, k] * (1 - c) + volume[i, j1, k1] * c) * b
    far = (volume[i1, j, k] * (1 - c) + volume[i1, j, k1] * c) * (1 - b)
    far += (volume[i1, j1, k] * (1 - c) + volume[i1, j1, k1] * c) * b
    return float(near * (1 - a) + far * a)


@compile_kernel(fastmath=True)
def _resample(
    volume: np.ndarray, coarse: Floats32, stride: int, smooth: bool, cells: Mask, out: np.ndarray, start: int, stop: int
) -> None:
    """Fill the planes of `out` from `start` to `stop`."""
    (na, nb, nc), flat = volume.shape, volume.ravel()
    down, deep, one = np.uint64(nc), np.uint64(nb * nc), np.uint64(1)  # numba skips its wraparound check for these
    last_a, last_b, nodes = coarse.shape[0] - 1, coarse.shape[1] - 1, coarse.shape[2]
    row = np.empty((cells.shape[2] + 1, 3), np.float32)
    for i in range(start, stop):
        near, far, u = coarse[min(i // stride, last_a)], coarse[min(i // stride + 1, last_a)], i % stride / stride
        for j in range(out.shape[1]):
            j0, j1, v = min(j // stride, last_b), min(j // stride + 1, last_b), j % stride / stride
            line, wanted = out[i, j], cells[i // stride, j // stride]
            for node in range(len(row)):
                n = min(node, nodes - 1)
                for axis in range(3):
                    first = near[j0, n, axis] + v * (near[j1, n, axis] - near[j0, n, axis])
                    row[node, axis] = first + u * (far[j0, n, axis] + v * (far[j1, n, axis] - far[j0, n, axis]) - first)
            for node in range(len(wanted)):
                if not wanted[node]:
                    continue
                for k in range(node * stride, min(node * stride + stride, len(line))):
                    fraction = np.float32((k - node * stride) / stride)
                    a = row[node, 0] + fraction * (row[node + 1, 0] - row[node, 0])
                    b = row[node, 1] + fraction * (row[node + 1, 1] - row[node, 1])
                    c = row[node, 2] + fraction * (row[node + 1, 2] - row[node, 2])
                    if smooth and 0 <= a < na - 1 and 0 <= b < nb - 1 and 0 <= c < nc - 1:
                        ia, ib, ic = np.int32(a), np.int32(b), np.int32(c)
                        a, b, c = a - np.float32(ia), b - np.float32(ib), c - np.float32(ic)
                        at = np.uint64((ia * nb + ib) * nc + ic)
                        front = lerp(_lerp_pair(flat, at, one, c), _lerp_pair(flat, at + down, one, c), b)
                        back = lerp(_lerp_pair(flat, at + deep, one, c), _lerp_pair(flat, at + deep + down, one, c), b)
                        line[k] = lerp(front, back, a)
                    elif -0.5 <= a < na - 0.5 and -0.5 <= b < nb - 0.5 and -0.5 <= c < nc - 0.5:
                        if smooth:
                            line[k] = trilinear(volume, a, b, c)
                        else:
                            line[k] = volume[int(a + 0.5), int(b + 0.5), int(c + 0.5)]


@compile_helper(fastmath=True, forceinline=True)
def lerp(first: float | np.floating, second: float | np.floating, fraction: float | np.floating) -> np.float32:
    """Interpolate linearly between two values, in single precision."""
    return np.float32(first) + np.float32(fraction) * (np.float32(second) - np.float32(first))


@compile_helper(fastmath=True, forceinline=True)
def _lerp_pair(flat: np.ndarray, at: np.uint64, one: np.uint64, fraction: float) -> np.float32:
    return lerp(flat[at], flat[at + one], fraction)


def sample_volume(volume: np.ndarray, index: NDArray[np.floating]) -> Floats:
    """Interpolate trilinearly at indices along the last axis. Beyond the edge, return the value at the edge."""
    flat = np.ascontiguousarray(index, np.float64).reshape(-1, 3)
    out = np.empty(len(flat))
    _sample_points(np.ascontiguousarray(volume, np.float32), flat, out)
    return out.reshape(index.shape[:-1])


@compile_kernel(fastmath=True)
def _sample_points(volume: Floats32, index: Floats, out: Floats) -> None:
    for row in range(len(index)):
        out[row] = trilinear(volume, index[row, 0], index[row, 1], index[row, 2])
