"""This module computes the Euclidean distance from a position to the nearest other region.

It is an exact nearest-neighbour search through growing cubic shells of voxels, which for a few points is cheaper
than a distance transform of every region.
"""

import numba
import numpy as np

from ..support import Floats, Integers
from .atlas import Atlas


def measure_border_distances(atlas: Atlas, positions: Floats) -> Floats:
    """Return the µm from each position to the nearest voxel face with another label, or NaN outside the array."""
    return _search_other_label(
        atlas.labels, np.ascontiguousarray(positions / atlas.voxel_um), atlas.voxel_um.astype(float)
    )


@numba.njit(cache=True, nogil=True)
def _search_other_label(labels: Integers, voxels: Floats, voxel_um: Floats) -> Floats:
    """Search shell by shell around each point, until no further shell can hold a nearer voxel."""
    distances_um, (depth, height, width) = np.full(len(voxels), np.nan), labels.shape
    for number in range(len(voxels)):
        z, y, x = voxels[number, 0], voxels[number, 1], voxels[number, 2]
        if not (-0.5 <= z < depth - 0.5 and -0.5 <= y < height - 0.5 and -0.5 <= x < width - 0.5):
            continue
        a, b, c = int(z + 0.5), int(y + 0.5), int(x + 0.5)
        label, best_squared, shell = labels[a, b, c], np.inf, 1
        while ((shell - 1) * voxel_um.min()) ** 2 < best_squared and shell < max(depth, height, width):
            for i in range(max(a - shell, 0), min(a + shell + 1, depth)):
                for j in range(max(b - shell, 0), min(b + shell + 1, height)):
                    squared = (max(abs(i - z) - 0.5, 0) * voxel_um[0]) ** 2 + (
                        max(abs(j - y) - 0.5, 0) * voxel_um[1]
                    ) ** 2
                    # A row through the shell's interior meets the shell only at its two ends.
                    step = 1 if abs(i - a) == shell or abs(j - b) == shell else 2 * shell
                    for k in range(c - shell, c + shell + 1 if squared < best_squared else c - shell, step):
                        if 0 <= k < width and labels[i, j, k] != label:
                            best_squared = min(best_squared, squared + (max(abs(k - x) - 0.5, 0) * voxel_um[2]) ** 2)
            shell += 1
        distances_um[number] = np.sqrt(best_squared) if best_squared < np.inf else np.nan
    return distances_um
