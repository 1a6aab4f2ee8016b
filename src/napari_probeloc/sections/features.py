"""Computes the image features by which a section is compared with the atlas, and their correlation.

Stains differ in which regions are bright, but agree on where the borders run. So three channels hold the direction and
the strength of edges, whichever side is brighter: a normalised structure tensor. This is close to the normalised
gradient fields of Haber and Modersitzki 2006, "Intensity gradient based registration and fusion of multi-modal images",
MICCAI. The fourth channel is band-passed brightness, which tells planes apart far better once the atlas is shown in the
right contrast.
"""

import numba
import numpy as np

from ..support import Floats32, Mask
from .filtering import blur_stack, make_kernel

# These values were chosen by hand.
BACKGROUND = 0.2  # The value that `compress_intensity` gives to no stain.
STRENGTH_CHANNEL = 2  # The channel that holds the strength of edges.
_BRIGHTNESS_WEIGHT = 0.6  # The weight of the brightness channel, relative to the edge channels.
_SIGMAS_PIXELS = (0.6, 0.8, 3.0)  # The blurs of the image, of its edges, and of its local mean and variance.
_FLAT_VARIANCE = 0.002  # Below this variance of compressed intensity, tissue counts as uniform.


def compress_intensity(values: np.ndarray, typical: float) -> Floats32:
    """Scale intensities to about 1 in typical tissue. The square root keeps bright layers from dominating the rest."""
    return np.asarray(np.sqrt(np.clip(values / np.float32(typical), 0, 4) + np.float32(BACKGROUND**2)))


def compute_features(images: Floats32, tissue: Mask) -> Floats32:
    """Return the four channels, on a new axis before the last two. Images may be stacked along leading axes."""
    shape = images.shape[-2:]
    stack, masks = np.ascontiguousarray(images, np.float32), np.ascontiguousarray(tissue, np.bool_)
    found = _compute_feature_stack(
        stack.reshape(-1, *shape), masks.reshape(-1, *shape), *map(make_kernel, _SIGMAS_PIXELS)
    )
    return found.reshape(*images.shape[:-2], 4, *shape)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _compute_feature_stack(stack: Floats32, masks: Mask, fine: Floats32, spread: Floats32, broad: Floats32) -> Floats32:
    count, height, width = stack.shape
    out, edges = np.empty((count, 4, height, width), np.float32), np.zeros((3, height, width), np.float32)
    half, two = np.float32(0.5), np.float32(2)
    for image in range(count):
        smooth = blur_stack(stack[image : image + 1], fine, fine)
        for i in range(height):
            above, here, below = smooth[0, max(i - 1, 0)], smooth[0, i], smooth[0, min(i + 1, height - 1)]
            for j in range(1, width - 1):
                down, across = half * (below[j] - above[j]), half * (here[j + 1] - here[j - 1])
                edges[0, i, j], edges[1, i, j] = down * down - across * across, two * down * across
                edges[2, i, j] = down * down + across * across
            for channel in range(3):
                edges[channel, i, 0], edges[channel, i, -1] = edges[channel, i, 1], edges[channel, i, -2]
        # The typical strength is a geometric mean, so that the strong outline cannot dominate it.
        logs, counted = 0.0, 0
        for i in range(0, height, 2):
            for j in range(i // 2 % 2, width, 2):
                if masks[image, i, j]:
                    logs, counted = logs + np.log(edges[2, i, j] + np.float32(1e-6)), counted + 1
        typical = np.float32(2 * np.exp(logs / max(counted, 1)))
        for i in range(height):
            for j in range(width):
                scale = np.float32(1) / (edges[2, i, j] + typical)
                edges[0, i, j] *= scale
                edges[1, i, j] *= scale
                edges[2, i, j] = edges[2, i, j] * scale - np.float32(0.4)
        blurred = blur_stack(edges, spread, spread)
        detail = smooth - blur_stack(smooth, broad, broad)
        power = blur_stack(detail * detail, broad, broad)
        for i in range(height):
            for channel in range(3):
                for j in range(width):
                    out[image, channel, i, j] = blurred[channel, i, j]
            for j in range(width):
                level = np.sqrt(power[0, i, j] + np.float32(_FLAT_VARIANCE))
                out[image, 3, i, j] = np.float32(_BRIGHTNESS_WEIGHT) * detail[0, i, j] / level
    return out


def sum_pool(channels: Floats32) -> Floats32:
    """Sum blocks of 2 x 2 pixels, so that a thin layer still matches where it lies a little off."""
    return channels[..., ::2, ::2] + channels[..., 1::2, ::2] + channels[..., ::2, 1::2] + channels[..., 1::2, 1::2]


def correlate_features(first: Floats32, second: Floats32, weight: Floats32) -> float:
    """Return the weighted, normalised cross-correlation of two feature images."""
    both, first_squared, second_squared = sum_products(first, second, weight)
    norm: float = np.sqrt(max(first_squared * second_squared, 1e-12))
    return both / norm


@numba.njit(cache=True, nogil=True, fastmath=True)
def sum_products(first: Floats32, second: Floats32, weight: Floats32) -> tuple[float, float, float]:
    """Sum first × second, first² and second² over the channels and the weighted pixels."""
    both = first_squared = second_squared = 0.0
    for channel in range(len(first)):
        for i in range(len(weight)):
            ab = aa = bb = np.float32(0)
            for j in range(weight.shape[1]):
                a, b, w = first[channel, i, j], second[channel, i, j], weight[i, j]
                ab, aa, bb = ab + w * a * b, aa + w * a * a, bb + w * b * b
            both += float(ab)
            first_squared += float(aa)
            second_squared += float(bb)
    return both, first_squared, second_squared
