"""Computes the image features by which a section is compared with the atlas, and their correlation.

Stains differ in which regions are bright, but agree on where the borders run. So three channels hold the direction and
the strength of edges, whichever side is brighter: a normalised structure tensor. This is close to the normalised
gradient fields of Haber and Modersitzki 2006, "Intensity gradient based registration and fusion of multi-modal images",
MICCAI. The fourth channel is band-passed brightness, which tells planes apart far better once the atlas is shown in the
right contrast.
"""

import math

import numpy as np

from ..images.convolution import blur_image
from ..support import Floats32, Mask
from ..support.compiling import compile_helper, compile_kernel
from .filtering import make_kernel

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
    out, size = np.empty((*images.shape[:-2], 4, *shape), np.float32), shape[0] * shape[1]
    fine, spread, broad = map(make_kernel, _SIGMAS_PIXELS)
    _compute_feature_stack(
        stack.reshape(-1, size), masks.reshape(-1, *shape), fine, spread, broad, out.reshape(-1, 4, size)
    )
    return out


@compile_kernel(fastmath=True, error_model="numpy")
def _compute_feature_stack(
    stack: Floats32, masks: Mask, fine: Floats32, spread: Floats32, broad: Floats32, out: Floats32
) -> None:
    """Fill in each image's channels. The images are flat, and `masks` gives their shape."""
    size, width = stack.shape[1], masks.shape[2]
    detail, line = np.empty(size, np.float32), np.empty(width + len(broad), np.float32)
    edges = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for image in range(len(stack)):
        blur_image(stack[image], width, fine, fine, line, detail)
        _measure_edges(detail, masks[image], edges[0], edges[1], edges[2])
        for channel in range(3):
            blur_image(edges[channel], width, spread, spread, line, out[image, channel])
        local, brightness = edges[0], out[image, 3]
        blur_image(detail, width, broad, broad, line, local)
        for i in range(size):
            detail[i] -= local[i]
            local[i] = detail[i] * detail[i]
        blur_image(local, width, broad, broad, line, brightness)
        for i in range(size):
            level = math.sqrt(brightness[i] + np.float32(_FLAT_VARIANCE))
            brightness[i] = np.float32(_BRIGHTNESS_WEIGHT) * detail[i] / level


@compile_helper(fastmath=True, error_model="numpy")
def _measure_edges(smooth: Floats32, mask: Mask, straight: Floats32, oblique: Floats32, strength: Floats32) -> None:
    """Fill in the three parts of a flat image's structure tensor, relative to the typical strength within `mask`."""
    height, width = mask.shape
    half, two = np.float32(0.5), np.float32(2)
    for i in range(height):
        first, last = i * width, (i + 1) * width - 1
        above, below = smooth[max(i - 1, 0) * width + 1 :], smooth[min(i + 1, height - 1) * width + 1 :]
        here, a, b, c = smooth[first:], straight[first + 1 :], oblique[first + 1 :], strength[first + 1 :]
        for j in range(width - 2):
            down, across = half * (below[j] - above[j]), half * (here[j + 2] - here[j])
            a[j], b[j], c[j] = down * down - across * across, two * down * across, down * down + across * across
        for part in (straight, oblique, strength):
            part[first], part[last] = part[first + 1], part[last - 1]
    # The typical strength is a geometric mean, so that the strong outline cannot dominate it. A logarithm is slow, so
    # one is taken of a product of many strengths, before that can overflow.
    logs, product, counted = 0.0, 1.0, 0
    for i in range(0, height, 2):
        for j in range(i // 2 % 2, width, 2):
            if mask[i, j]:
                product, counted = product * (strength[i * width + j] + np.float32(1e-6)), counted + 1
                if not 1e-200 < product < 1e200:
                    logs, product = logs + math.log(product), 1.0
    typical = np.float32(2 * math.exp((logs + math.log(product)) / max(counted, 1)))
    for i in range(len(strength)):
        scale = np.float32(1) / (strength[i] + typical)
        straight[i] *= scale
        oblique[i] *= scale
        strength[i] = strength[i] * scale - np.float32(0.4)


def sum_pool(channels: Floats32) -> Floats32:
    """Sum blocks of 2 x 2 pixels, so that a thin layer still matches where it lies a little off."""
    rows = channels[..., ::2, :] + channels[..., 1::2, :]
    return rows[..., ::2] + rows[..., 1::2]


def correlate_features(first: Floats32, second: Floats32, weight: Floats32) -> float:
    """Return the weighted, normalised cross-correlation of two feature images."""
    both, first_squared, second_squared = sum_products(first, second, weight)
    norm: float = np.sqrt(max(first_squared * second_squared, 1e-12))
    return both / norm


@compile_kernel(fastmath=True)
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
