"""This module computes the Euclidean distance from a position to the nearest other region.

It is an exact nearest-neighbour search through growing cubic shells of voxels, which for a few points is cheaper
than a distance transform of every region.
"""

import numpy as np

from ..support import Floats, Integers
from ..support.compiling import compile_kernel
from .atlas import Atlas


def measure_border_distances(atlas: Atlas, positions: Floats) -> Floats:
    """Return the µm from each position to the nearest voxel face with another label, or NaN outside the array."""
    voxels, squares = np.ascontiguousarray(positions / atlas.voxel_um), np.full(len(positions), np.inf)
    _search_other_label(atlas.labels, voxels, atlas.voxel_um.astype(float), float(atlas.voxel_um.min()), squares)
    return np.sqrt(np.where(squares < np.inf, squares, np.nan))


@compile_kernel()
def _search_other_label(labels: Integers, voxels: Floats, voxel_um: Floats, finest_um: float, squares: Floats) -> None:
    """Search shell by shell around each point, until no further shell can hold a nearer voxel. Fill in `squares`."""
    depth, height, width = labels.shape
    for number in range(len(voxels)):
        z, y, x = voxels[number, 0], voxels[number, 1], voxels[number, 2]
        if not (-0.5 <= z < depth - 0.5 and -0.5 <= y < height - 0.5 and -0.5 <= x < width - 0.5):
            continue
        a, b, c = int(z + 0.5), int(y + 0.5), int(x + 0.5)
        label, best = labels[a, b, c], squares[number]
        for shell in range(1, max(depth, height, width)):
            if (shell - 1) * finest_um * ((shell - 1) * finest_um) >= best:
                break
            for i in range(max(a - shell, 0), min(a + shell + 1, depth)):
                along = max(abs(i - z) - 0.5, 0.0) * voxel_um[0]
                for j in range(max(b - shell, 0), min(b + shell + 1, height)):
                    down = max(abs(j - y) - 0.5, 0.0) * voxel_um[1]
                    squared = along * along + down * down
                    if squared >= best:
                        continue
                    # A row through the shell's interior meets the shell only at its two ends.
                    step = 1 if abs(i - a) == shell or abs(j - b) == shell else 2 * shell
                    for k in range(c - shell, c + shell + 1, step):
                        if 0 <= k < width and labels[i, j, k] != label:
                            across = max(abs(k - x) - 0.5, 0.0) * voxel_um[2]
                            best = min(best, squared + across * across)
        squares[number] = best
