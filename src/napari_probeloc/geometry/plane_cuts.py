"""Any surface through a volume, drawn fast enough to follow the mouse.

Positions are given on a coarse grid and interpolated along each row. The loops are compiled on first use, and cached.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np

STRIDE = 16


def node_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return shape[0] // STRIDE + 2, shape[1] // STRIDE + 2


def cut_plane(volume: np.ndarray, nodes: np.ndarray, shape: tuple[int, int], *, smooth: bool) -> np.ndarray:
    """Pixel `i * STRIDE` shows the volume at the index `nodes[i]`; zero outside it. Labels need `smooth=False`."""
    out, nodes = np.empty(shape, np.float32 if smooth else volume.dtype), np.ascontiguousarray(nodes, np.float32)
    flat, sizes, bands = np.ascontiguousarray(volume).reshape(-1), np.array(volume.shape), min(os.cpu_count() or 1, 4)
    jobs = [_pool().submit(_cut_band, flat, sizes, nodes, smooth, band, bands, out) for band in range(1, bands)]
    _cut_band(flat, sizes, nodes, smooth, 0, bands, out)
    for job in jobs:
        job.result()
    return out


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(3)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _cut_band(
    flat: np.ndarray, sizes: np.ndarray, nodes: np.ndarray, smooth: bool, band: int, bands: int, out: np.ndarray
) -> None:
    """A row's addresses are worked out first, in a loop that vectorises, and its voxels are fetched after."""
    one, row, plane = np.uint64(1), np.uint64(sizes[2]), np.uint64(sizes[1] * sizes[2])
    width = (nodes.shape[1] - 1) * STRIDE
    places, addresses = np.empty((3, width), np.float32), np.empty(width, np.int64)
    a, b, c = places[0], places[1], places[2]
    for y in range(out.shape[0] * band // bands, out.shape[0] * (band + 1) // bands):
        _interpolate_row(nodes, y, np.float32(0 if smooth else 0.5), places)
        _find_addresses(a, b, c, sizes, 1 if smooth else 0, addresses)
        pixels = out[y]
        if not smooth:
            for x in range(len(pixels)):
                pixels[x] = flat[np.uint64(addresses[x])] if addresses[x] >= 0 else 0
            continue
        for x in range(len(pixels)):
            value = np.float32(0)
            if addresses[x] >= 0:
                at, v, w = np.uint64(addresses[x]), b[x], c[x]
                near = _mix(_mix(flat[at], flat[at + one], w), _mix(flat[at + row], flat[at + row + one], w), v)
                at += plane
                far = _mix(_mix(flat[at], flat[at + one], w), _mix(flat[at + row], flat[at + row + one], w), v)
                value = _mix(near, far, a[x])
            pixels[x] = value


@numba.njit(cache=True, nogil=True, fastmath=True)
def _interpolate_row(nodes: np.ndarray, y: int, offset: np.float32, places: np.ndarray) -> None:
    above, below, share = nodes[y // STRIDE], nodes[y // STRIDE + 1], np.float32(y % STRIDE / STRIDE)
    for axis in range(3):
        along_axis, start = places[axis], _mix(above[0, axis], below[0, axis], share) + offset
        for node in range(len(above) - 1):
            stop = _mix(above[node + 1, axis], below[node + 1, axis], share) + offset
            for step in range(STRIDE):
                along_axis[np.uint64(node * STRIDE + step)] = start + np.float32(step / STRIDE) * (stop - start)
            start = stop


@numba.njit(cache=True, nogil=True, fastmath=True)
def _find_addresses(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, sizes: np.ndarray, margin: int, out: np.ndarray
) -> None:
    """Each place's voxel in the flat volume, or -1 outside it. The places become their fractions."""
    end_a, end_b, end_c = np.float32(sizes[0] - margin), np.float32(sizes[1] - margin), np.float32(sizes[2] - margin)
    rows, columns = np.int32(sizes[1]), np.int32(sizes[2])
    for x in range(len(out)):
        inside = (a[x] >= 0) & (a[x] < end_a) & (b[x] >= 0) & (b[x] < end_b) & (c[x] >= 0) & (c[x] < end_c)
        i, j, k = np.int32(a[x]), np.int32(b[x]), np.int32(c[x])
        a[x], b[x], c[x] = a[x] - np.float32(i), b[x] - np.float32(j), c[x] - np.float32(k)
        out[x] = np.int64(np.int32(i * rows + j)) * columns + k if inside else -1


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _mix(first: float, second: float, share: float) -> np.float32:
    return np.float32(first) + np.float32(share) * (np.float32(second) - np.float32(first))


@numba.njit(cache=True, nogil=True)
def draw_borders(numbers: np.ndarray, colors: np.ndarray, out: np.ndarray) -> None:
    """Where two regions meet, set `out` to the packed colour of the one with the higher number."""
    for y in range(numbers.shape[0] - 1):
        for x in range(numbers.shape[1] - 1):
            here, right, below = numbers[y, x], numbers[y, x + 1], numbers[y + 1, x]
            if here != right or here != below:
                out[y, x] = colors[max(here, right, below)]
