"""Matches traced tracks to planned probes by their entries, as a linear assignment problem.

See Kuhn 1955, "The Hungarian method for the assignment problem", Naval Research Logistics Quarterly.
"""

import numpy as np

from ..support import Floats


def match_entries(planned: Floats, found: Floats, reach_um: float) -> list[tuple[int, int, bool]]:
    """Return the indices of each plan and its found entry within reach, and whether another pairing is nearly as good.

    Both arrays hold rows of (anterior, right) from bregma, in µm.
    """
    from scipy.optimize import linear_sum_assignment

    costs = np.minimum(np.linalg.norm(planned[:, None] - found[None], axis=-1) / reach_um, 1) ** 2
    rows, columns = linear_sum_assignment(costs)
    best, pairs = costs[rows, columns].sum(), []
    for row, column in zip(rows.tolist(), columns.tolist()):
        if costs[row, column] < 1:
            without = costs.copy()
            without[row, column] = 2
            rival = without[linear_sum_assignment(without)].sum()
            pairs.append((row, column, bool(rival - best < 0.08)))
    return pairs
