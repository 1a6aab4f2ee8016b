"""This module compares the electrode tips in two projects of one animal.

Tips that are not paired by name are paired by a linear assignment, which minimises the sum of squared distances.
"""

import numpy as np
import pandas as pd

from ...atlas.working import unit_um
from ...support import Floats
from ..state.arguments import AnyPath
from ..state.brain import Brain, check_same_atlas
from .project import Project, as_project

_REACH_UNITS = 20  # Tips further apart than this are not paired. It is 1 mm in the mouse, chosen by hand.
_COLUMNS = [
    *["probe", "shank", "other_probe", "other_shank", "paired_by", "apart_um"],
    *["other_anterior_um", "other_ventral_um", "other_right_um", "acronym", "other_acronym"],
]


def compare_tips(project: Project | AnyPath, other: Project | AnyPath) -> pd.DataFrame:
    """Measure how far each tip lies from its partner in another project of the same animal.

    The projects may be two CT scans, or a scan and its histology. Probes that you named alike are partners, shank by
    shank. The other tips are paired by nearness, up to 1 mm apart in the mouse.

    Parameters
    ----------
    project, other : Project, str or path-like
        The two projects, which must share an atlas. Distances are measured in the in-vivo space of the first.

    Returns
    -------
    pandas.DataFrame
        One row for each pair: `probe`, `shank`, `other_probe` and `other_shank`; `paired_by`, which is "name" or
        "nearness"; the distance `apart_um`; the other tip's offset as `other_anterior_um`, `other_ventral_um` and
        `other_right_um`; and the two regions as `acronym` and `other_acronym`. A tip with no partner has a row too,
        with empty cells.

    Raises
    ------
    ProbelocError
        If a project cannot be opened, or the two have different atlases.

    Examples
    --------
    >>> table = probeloc.compare_tips("week1.probeloc", "week8.probeloc")
    >>> moved = table[table["apart_um"] > 200]
    """
    from scipy.optimize import linear_sum_assignment

    brains = [as_project(given)._brain for given in (project, other)]
    atlas, in_vivo = brains[0].atlas, brains[0].in_vivo
    check_same_atlas(brains[1], atlas)
    (keys, named, tips), (other_keys, other_named, other_tips) = map(_locate_tips, brains)
    pairs = {keys.index(key): (other_keys.index(key), "name") for key in named & other_named}
    free, other_free = ([n for n, key in enumerate(of) if key not in named & other_named] for of in (keys, other_keys))
    apart, reach_um = np.linalg.norm(tips[free, None] - other_tips[other_free], axis=2), _REACH_UNITS * unit_um(atlas)
    assignment = zip(*linear_sum_assignment(np.minimum(apart, reach_um) ** 2))
    pairs |= {free[i]: (other_free[j], "nearness") for i, j in assignment if apart[i, j] < reach_um}
    regions, other_regions = (atlas.regions.acronyms(atlas.region_ids(positions)) for positions in (tips, other_tips))
    rows: list[tuple[object, ...]] = [(*key, *[None] * 7, region, None) for key, region in zip(keys, regions)]
    for n, (partner, how) in pairs.items():
        move = (in_vivo.from_atlas(other_tips[partner]) - in_vivo.from_atlas(tips[n])) * [-1, 1, 1]
        rows[n] = (*keys[n], *other_keys[partner], how, np.linalg.norm(move), *move, regions[n], other_regions[partner])
    unpaired = sorted(set(range(len(other_keys))) - {partner for partner, _ in pairs.values()})
    rows += [(None, None, *other_keys[n], *[None] * 6, other_regions[n]) for n in unpaired]
    numbers = {column: float for column in _COLUMNS if column.endswith("_um")}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(numbers | {"shank": "Int64", "other_shank": "Int64"})


def _locate_tips(brain: Brain) -> tuple[list[tuple[str, int]], set[tuple[str, int]], Floats]:
    """Return each placed shank as (probe, index), those of them whose probe the user named, and their tips."""
    probes = brain.state.insertions
    tips = {(probe.name, index): shank.tip for probe in probes for index, shank in brain.placements(probe).items()}
    named = {key for key in tips if brain.insertion(key[0]).origin != "automatic"}
    return list(tips), named, np.reshape(list(tips.values()), (-1, 3))
