"""What is compared between a section and the atlas. Images may be stacked along leading axes."""

import numpy as np
from scipy import ndimage

from .filtering import blur


def compressed(values: np.ndarray, typical: float) -> np.ndarray:
    """About 1 in typical tissue. The root keeps a few bright layers from drowning the rest."""
    return np.sqrt(np.clip(values / np.float32(typical), 0, 4) + np.float32(0.04))


def edges(images: np.ndarray, tissue: np.ndarray, spread: float = 0.8) -> np.ndarray:
    """The direction of edges, whichever side of them is brighter, and their strength: three channels on axis -3.

    Stains differ in which regions are bright, but agree on where the borders run.
    """
    down, across = np.gradient(blur(images, 0.6), axis=(-2, -1))
    power = down * down + across * across
    # The geometric mean is the usual strength inside the tissue, which the outline cannot sway.
    logs = (np.log(power + np.float32(1e-6)) * tissue).sum(axis=(-2, -1), keepdims=True)
    usual = np.exp(logs / np.maximum(tissue.sum(axis=(-2, -1), keepdims=True), 1)).astype(np.float32)
    total = power + 2 * usual
    channels = [(down * down - across * across) / total, 2 * down * across / total, power / total - np.float32(0.4)]
    return blur(np.stack(channels, axis=-3), spread)


def detail(image: np.ndarray) -> np.ndarray:
    """Fine brightness, evened out across the image. Only for images of the same contrast."""
    fine = blur(image, 0.6) - blur(image, 3.0)
    power = ndimage.uniform_filter(fine * fine, 13)
    return fine / np.sqrt(np.maximum(power, 0) + np.float32(0.002))


def correlation(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> float:
    products = [float((a * b * weight).sum()) for a, b in ((first, second), (first, first), (second, second))]
    return products[0] / np.sqrt(max(products[1] * products[2], 1e-12))
