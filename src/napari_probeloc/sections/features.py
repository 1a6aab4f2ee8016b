"""What is compared between a section and the atlas. The loops are compiled on first use, and cached.

Stains differ in which regions are bright, but agree on where the borders run. So three channels hold the direction
and the strength of edges, whichever side is brighter (a normalised structure tensor). The fourth is band-passed
brightness, which tells planes apart far better once the atlas is shown in the right contrast.
"""

import numba
import numpy as np

from .filtering import blur_stack, gaussian

BACKGROUND = 0.2  # what `compressed` makes of no stain
STRENGTH = 2  # the channel that holds the edges' strength
_BRIGHTNESS_WEIGHT = 0.6
_FLAT_VARIANCE = 0.002  # of compressed brightness: below it, tissue counts as even


def compressed(values: np.ndarray, typical: float) -> np.ndarray:
    """About 1 in typical tissue. The root keeps a few bright layers from drowning the rest."""
    return np.sqrt(np.clip(values / np.float32(typical), 0, 4) + np.float32(BACKGROUND**2))


def features(images: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Four channels, on a new axis before the last two. Images may be stacked along leading axes."""
    shape = images.shape[-2:]
    stack, masks = np.ascontiguousarray(images, np.float32), np.ascontiguousarray(tissue, np.bool_)
    found = _features(stack.reshape(-1, *shape), masks.reshape(-1, *shape), gaussian(0.6), gaussian(0.8), gaussian(3.0))
    return found.reshape(*images.shape[:-2], 4, *shape)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _features(
    stack: np.ndarray, masks: np.ndarray, fine: np.ndarray, spread: np.ndarray, broad: np.ndarray
) -> np.ndarray:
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
        logs, counted = 0.0, 0  # the geometric mean is the usual strength, which the outline cannot sway
        for i in range(0, height, 2):
            for j in range(i // 2 % 2, width, 2):
                if masks[image, i, j]:
                    logs, counted = logs + np.log(edges[2, i, j] + np.float32(1e-6)), counted + 1
        usual = np.float32(2 * np.exp(logs / max(counted, 1)))
        for i in range(height):
            for j in range(width):
                scale = np.float32(1) / (edges[2, i, j] + usual)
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


def pooled(channels: np.ndarray) -> np.ndarray:
    """At half the resolution, so that a thin layer still counts where it lies a little off."""
    return channels[..., ::2, ::2] + channels[..., 1::2, ::2] + channels[..., ::2, 1::2] + channels[..., 1::2, 1::2]


def correlation(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> float:
    both, first_squared, second_squared = weighted_products(first, second, weight)
    return both / np.sqrt(max(first_squared * second_squared, 1e-12))


@numba.njit(cache=True, nogil=True, fastmath=True)
def weighted_products(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
    """The sums of first × second, first² and second², over channels and weighted pixels."""
    both = first_squared = second_squared = 0.0
    for channel in range(len(first)):
        for i in range(len(weight)):
            ab = aa = bb = np.float32(0)
            for j in range(weight.shape[1]):
                a, b, w = first[channel, i, j], second[channel, i, j], weight[i, j]
                ab, aa, bb = ab + w * a * b, aa + w * a * a, bb + w * b * b
            both, first_squared, second_squared = (
                both + float(ab),
                first_squared + float(aa),
                second_squared + float(bb),
            )
    return both, first_squared, second_squared
