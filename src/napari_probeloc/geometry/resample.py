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
    map_slabs(
        lambda start, stop: _resample(volume, coarse, stride, smooth, wanted, out, start, stop), len(out), out.size
    )
    return out


@compile_helper(fastmath=True, forceinline=True)
def trilinear(volume: np.ndarray, a: float | np.floating, b: float | np.floating, c: float | np.floating) -> float:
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
    last_a, last_b, last_c = coarse.shape[0] - 1, coarse.shape[1] - 1, coarse.shape[2] - 1
    nodes, row = coarse.reshape(last_a + 1, last_b + 1, -1), np.empty(3 * (last_c + 1), np.float32)
    step = np.float32(1 / stride)
    for i in range(start, stop):
        i0, i1, u = min(i // stride, last_a), min(i // stride + 1, last_a), i % stride / stride
        for j in range(out.shape[1]):
            j0, j1, v = min(j // stride, last_b), min(j // stride + 1, last_b), j % stride / stride
            for n in range(len(row)):
                row[n] = lerp(
                    lerp(nodes[i0, j0, n], nodes[i0, j1, n], v), lerp(nodes[i1, j0, n], nodes[i1, j1, n], v), u
                )
            ci, cj = i // stride, j // stride
            for node in range(cells.shape[2]):
                if not cells[ci, cj, node]:
                    continue
                left, right = np.uint64(3 * min(node, last_c)), np.uint64(3 * min(node + 1, last_c))
                a0, b0, c0 = row[left], row[left + one], row[left + one + one]
                a1, b1, c1 = row[right], row[right + one], row[right + one + one]
                is_inner = smooth and min(a0, b0, c0, a1, b1, c1) >= 0
                is_inner = is_inner and max(a0, a1) < na - 1.01 and max(b0, b1) < nb - 1.01 and max(c0, c1) < nc - 1.01
                first = node * stride
                for offset in range(min(stride, out.shape[2] - first)):
                    k, fraction = np.uint64(first + offset), np.float32(offset) * step
                    a, b, c = lerp(a0, a1, fraction), lerp(b0, b1, fraction), lerp(c0, c1, fraction)
                    if is_inner:
                        ia, ib, ic = np.int32(a), np.int32(b), np.int32(c)
                        a, b, c = a - np.float32(ia), b - np.float32(ib), c - np.float32(ic)
                        at = np.uint64((ia * nb + ib) * nc + ic)
                        front = lerp(_lerp_pair(flat, at, one, c), _lerp_pair(flat, at + down, one, c), b)
                        back = lerp(_lerp_pair(flat, at + deep, one, c), _lerp_pair(flat, at + deep + down, one, c), b)
                        out[i, j, k] = lerp(front, back, a)
                    elif -0.5 <= a < na - 0.5 and -0.5 <= b < nb - 0.5 and -0.5 <= c < nc - 0.5:
                        if smooth:
                            out[i, j, k] = trilinear(volume, float(a), float(b), float(c))
                        else:
                            out[i, j, k] = volume[int(a + 0.5), int(b + 0.5), int(c + 0.5)]


@compile_helper(fastmath=True, forceinline=True)
def lerp(first: float | np.floating, second: float | np.floating, fraction: float | np.floating) -> np.float32:
    """Interpolate linearly between two values, in single precision."""
    return np.float32(first) + np.float32(fraction) * (np.float32(second) - np.float32(first))


@compile_helper(fastmath=True, forceinline=True)
def _lerp_pair(flat: np.ndarray, at: np.uint64, one: np.uint64, fraction: float | np.floating) -> np.float32:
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
