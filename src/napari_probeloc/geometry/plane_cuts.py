"""Reslicing of a volume along any surface, fast enough to follow the mouse.

This is multiplanar reformation, with trilinear or nearest-neighbour interpolation. Positions are given on a coarse grid
of nodes and interpolated along each row. The loops are compiled on first use, and cached.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from ..support import Floats32, Integers
from ..support.compiling import compile_helper, compile_kernel
from ..support.cores import count_cores
from .resample import lerp

# Pixels between nodes. Chosen by hand: evaluating a warp at every pixel is too slow, and warps are smooth.
STRIDE = 16
_POOL = ThreadPoolExecutor(3)  # its threads start on first use; the caller's thread draws a fourth band


def node_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """Count the rows and columns of nodes that cover an image of this shape."""
    return shape[0] // STRIDE + 2, shape[1] // STRIDE + 2


def cut_plane(volume: np.ndarray, nodes: NDArray[np.floating], shape: tuple[int, int], *, smooth: bool) -> np.ndarray:
    """Make an image whose pixel `i * STRIDE` shows the volume at the index `nodes[i]`, or 0 outside the volume.

    Labels need `smooth=False`, which takes the nearest voxel.
    """
    out, nodes = np.empty(shape, np.float32 if smooth else volume.dtype), np.ascontiguousarray(nodes, np.float32)
    flat, sizes, bands = np.ascontiguousarray(volume).reshape(-1), np.array(volume.shape), min(count_cores(), 4)
    jobs = [_POOL.submit(_cut_band, flat, sizes, nodes, smooth, band, bands, out) for band in range(1, bands)]
    _cut_band(flat, sizes, nodes, smooth, 0, bands, out)
    for job in jobs:
        job.result()
    return out


@compile_kernel(fastmath=True)
def _cut_band(
    flat: np.ndarray, sizes: Integers, nodes: Floats32, smooth: bool, band: int, bands: int, out: np.ndarray
) -> None:
    """Fill one band of rows. A row's addresses are computed first, in a loop that vectorises, and then fetched."""
    one, row, plane = np.uint64(1), np.uint64(sizes[2]), np.uint64(sizes[1] * sizes[2])
    width = (nodes.shape[1] - 1) * STRIDE
    indices, addresses = np.empty((3, width), np.float32), np.empty(width, np.int64)
    a, b, c = indices[0], indices[1], indices[2]
    for y in range(out.shape[0] * band // bands, out.shape[0] * (band + 1) // bands):
        _interpolate_row(nodes, y, np.float32(0 if smooth else 0.5), indices)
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
                near = lerp(lerp(flat[at], flat[at + one], w), lerp(flat[at + row], flat[at + row + one], w), v)
                at += plane
                far = lerp(lerp(flat[at], flat[at + one], w), lerp(flat[at + row], flat[at + row + one], w), v)
                value = lerp(near, far, a[x])
            pixels[x] = value


@compile_helper(fastmath=True)
def _interpolate_row(nodes: Floats32, y: int, offset: np.float32, indices: Floats32) -> None:
    """Write the volume index of every pixel in row `y` into `indices`."""
    above, below, fraction = nodes[y // STRIDE], nodes[y // STRIDE + 1], np.float32(y % STRIDE / STRIDE)
    for axis in range(3):
        along_axis, start = indices[axis], lerp(above[0, axis], below[0, axis], fraction) + offset
        for node in range(len(above) - 1):
            stop = lerp(above[node + 1, axis], below[node + 1, axis], fraction) + offset
            for step in range(STRIDE):
                along_axis[np.uint64(node * STRIDE + step)] = start + np.float32(step / STRIDE) * (stop - start)
            start = stop


@compile_helper(fastmath=True)
def _find_addresses(a: Floats32, b: Floats32, c: Floats32, sizes: Integers, margin: int, out: Integers) -> None:
    """Write each index's address in the flat volume, or -1 outside it. `a`, `b` and `c` keep only their fractions."""
    end_a, end_b, end_c = np.float32(sizes[0] - margin), np.float32(sizes[1] - margin), np.float32(sizes[2] - margin)
    rows, columns = np.int32(sizes[1]), np.int32(sizes[2])
    for x in range(len(out)):
        inside = (a[x] >= 0) & (a[x] < end_a) & (b[x] >= 0) & (b[x] < end_b) & (c[x] >= 0) & (c[x] < end_c)
        i, j, k = np.int32(a[x]), np.int32(b[x]), np.int32(c[x])
        a[x], b[x], c[x] = a[x] - np.float32(i), b[x] - np.float32(j), c[x] - np.float32(k)
        out[x] = np.int64(np.int32(i * rows + j)) * columns + k if inside else -1


@compile_kernel()
def draw_borders(numbers: np.ndarray, colors: NDArray[np.uint32], out: NDArray[np.uint32]) -> None:
    """Where two regions meet, set `out` to the packed colour of the one with the higher number."""
    for y in range(numbers.shape[0] - 1):
        for x in range(numbers.shape[1] - 1):
            here, right, below = numbers[y, x], numbers[y, x + 1], numbers[y + 1, x]
            if here != right or here != below:
                out[y, x] = colors[max(here, right, below)]
