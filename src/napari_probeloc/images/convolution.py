"""Compiled separable convolution in single precision, with the edge repeated."""

from collections.abc import Sequence

import numpy as np

from ..support import Floats32, map_slabs
from ..support.compiling import compile_helper, compile_kernel


def convolve_volume(volume: np.ndarray, kernels: Sequence[Floats32]) -> Floats32:
    """Convolve with a kernel for each axis. A large volume is spread over the threads."""
    stack, out = np.ascontiguousarray(volume, np.float32), np.empty(volume.shape, np.float32)
    through, down, across = kernels
    map_slabs(lambda a, b: convolve_planes(stack, through, down, across, a, out[a:b]), len(out), out.size)
    return out


@compile_kernel(fastmath=True, error_model="numpy")
def convolve_planes(
    stack: Floats32, through: Floats32, down: Floats32, across: Floats32, start: int, out: Floats32
) -> None:
    """Convolve a volume with a kernel for each axis, and fill `out` with its planes from `start` on."""
    count, height, width = stack.shape
    size, flat, blurred = height * width, stack.reshape(stack.size), out.reshape(out.size)
    plane, line = np.empty(size, np.float32), np.empty(width + len(across), np.float32)
    for number in range(len(out)):
        _convolve_rows(flat, size, count, start + number, through, plane)
        blur_image(plane, width, down, across, line, blurred[number * size : (number + 1) * size])


@compile_helper(fastmath=True, error_model="numpy")
def blur_image(image: Floats32, width: int, down: Floats32, across: Floats32, line: Floats32, out: Floats32) -> None:
    """Convolve a flat image along its columns and its rows. `line` is room for one row and the kernel `across`."""
    height, reach = len(image) // width, len(across) // 2
    one = min(width, 1)  # For a literal 1, numba would compile `_convolve_rows` a second time.
    for row in range(height):
        _convolve_rows(image, width, height, row, down, line[reach : reach + width])
        for step in range(reach):
            line[step], line[reach + width + step] = line[reach], line[reach + width - 1]
        _convolve_rows(line, one, len(across), reach, across, out[row * width : (row + 1) * width])


@compile_helper(fastmath=True, error_model="numpy")
def _convolve_rows(flat: Floats32, stride: int, count: int, middle: int, weights: Floats32, out: Floats32) -> None:
    """Fill `out` with a weighted sum of the rows around `middle`, of the `count` that start `stride` apart in `flat`.

    Four rows are added in each pass, since reading and writing the sum takes longer than the arithmetic.
    """
    first, last = middle - len(weights) // 2, count - 1
    a, weight = flat[max(first, 0) * stride :], weights[0]
    for i in range(len(out)):
        out[i] = weight * a[i]
    for tap in range(1, len(weights), 4):
        a, b = flat[min(max(first + tap, 0), last) * stride :], flat[min(max(first + tap + 1, 0), last) * stride :]
        c, d = flat[min(max(first + tap + 2, 0), last) * stride :], flat[min(max(first + tap + 3, 0), last) * stride :]
        wa, wb, wc, wd = weights[tap], weights[tap + 1], np.float32(0), np.float32(0)
        if tap + 2 < len(weights):  # The number of weights is odd, so the last pass has two or four.
            wc, wd = weights[tap + 2], weights[tap + 3]
        for i in range(len(out)):
            out[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
