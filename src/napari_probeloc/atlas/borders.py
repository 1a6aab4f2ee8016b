"""How far a position lies from another region."""

import numba
import numpy as np

from .atlas import Atlas


def distances_to_border(atlas: Atlas, positions: np.ndarray) -> np.ndarray:
    """In any direction, to the face of the nearest voxel with another label. NaN outside the array."""
    return _nearest_other(atlas.labels, np.ascontiguousarray(positions / atlas.voxel_um), atlas.voxel_um.astype(float))


@numba.njit(cache=True, nogil=True)
def _nearest_other(labels: np.ndarray, voxels: np.ndarray, size: np.ndarray) -> np.ndarray:
    """It searches shell by shell, until no further shell can be nearer."""
    found, (depth, height, width) = np.full(len(voxels), np.nan), labels.shape
    for number in range(len(voxels)):
        z, y, x = voxels[number, 0], voxels[number, 1], voxels[number, 2]
        if not (-0.5 <= z < depth - 0.5 and -0.5 <= y < height - 0.5 and -0.5 <= x < width - 0.5):
            continue
        a, b, c = int(z + 0.5), int(y + 0.5), int(x + 0.5)
        label, best, shell = labels[a, b, c], np.inf, 1
        while ((shell - 1) * size.min()) ** 2 < best and shell < max(depth, height, width):
            for i in range(max(a - shell, 0), min(a + shell + 1, depth)):
                for j in range(max(b - shell, 0), min(b + shell + 1, height)):
                    flat = (max(abs(i - z) - 0.5, 0) * size[0]) ** 2 + (max(abs(j - y) - 0.5, 0) * size[1]) ** 2
                    step = 1 if abs(i - a) == shell or abs(j - b) == shell else 2 * shell
                    for k in range(c - shell, c + shell + 1 if flat < best else c - shell, step):
                        if 0 <= k < width and labels[i, j, k] != label:
                            best = min(best, flat + (max(abs(k - x) - 0.5, 0) * size[2]) ** 2)
            shell += 1
        found[number] = np.sqrt(best) if best < np.inf else np.nan
    return found
