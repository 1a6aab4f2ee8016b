"""A section's turn and shift in a known plane, by trying them all. It needs no outline, so torn sections are found."""

import numpy as np
from scipy import fft, ndimage

from ..geometry import affine
from .cutting import AtlasBlock
from .features import edges
from .filtering import transformed
from .placement import turn
from .tissue import Tissue

_STRIDE = 3


def sweep(
    tissue: Tissue, block: AtlasBlock, depth_um: float, slopes: np.ndarray, scale: float, mirrors: list[bool]
) -> np.ndarray:
    """The best matrix from the section's indices to (down, right) in the stack."""
    step_um = _STRIDE * block.unit_um
    shape = tuple(fft.next_fast_len(int(1.15 * block.size_um[1:].max() / step_um)) for _ in range(2))
    flat = np.moveaxis(affine.grid_points(shape), -1, 0) * step_um
    brain = block.cut(block.brain, depth_um, slopes, flat) > 0.5
    theirs = fft.rfft2(edges(block.cut(block.soft, depth_um, slopes, flat), brain)[:2])
    smooth, middle = ndimage.gaussian_filter(tissue.values, 1.0), np.array(shape) / 2
    best = (-np.inf, np.eye(3))
    for mirrored in mirrors:
        for degrees in range(0, 360, 6):
            to_own = np.eye(3)
            to_own[:2, :2] = turn(degrees) @ np.diag([1, -1 if mirrored else 1]) * step_um / (scale * tissue.step_um)
            to_own[:2, 2] = tissue.centre - to_own[:2, :2] @ middle
            values = transformed(smooth, to_own, shape)
            match = fft.irfft2((theirs * np.conj(fft.rfft2(edges(values, values > 0.5)[:2]))).sum(axis=0), shape)
            if match.max() > best[0]:
                shift = (np.unravel_index(match.argmax(), shape) + middle) % shape - middle
                best = (float(match.max()), affine.scaling([step_um] * 2, shift * step_um) @ np.linalg.inv(to_own))
    return best[1]
