"""Two projects of one animal, tip by tip."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ...atlas.working import unit_um
from ..state.arguments import AnyPath
from ..state.brain import check_same_atlas
from .project import Project, as_project

_REACH = 20  # in units: 1 mm in the mouse
_COLUMNS = [
    *["probe", "shank", "other_probe", "other_shank", "paired_by", "apart_um"],
    *["other_anterior_um", "other_ventral_um", "other_right_um", "acronym", "other_acronym"],
]


def compare_tips(project: Project | AnyPath, other: Project | AnyPath) -> pd.DataFrame:
    """How far each tip lies from its partner in the other project: two scans, or a scan and its histology.

    Probes that you named alike are partners; the rest pair by nearness. A tip with no partner has empty cells.
    """
    projects = [as_project(given) for given in (project, other)]
    brain = projects[0]._brain
    check_same_atlas(projects[1]._brain, brain.atlas)
    (keys, named, tips), (other_keys, other_named, other_tips) = map(_tips, projects)
    pairs = {keys.index(key): (other_keys.index(key), "name") for key in named & other_named}
    free = [n for n in range(len(keys)) if n not in pairs]
    other_free = [n for n, key in enumerate(other_keys) if key not in named & other_named]
    apart, reach_um = np.linalg.norm(tips[free, None] - other_tips[other_free], axis=2), _REACH * unit_um(brain.atlas)
    for row, column in zip(*linear_sum_assignment(np.minimum(apart, reach_um) ** 2)):
        pairs |= {free[row]: (other_free[column], "nearness")} if apart[row, column] < reach_um else {}
    names = [brain.atlas.regions.acronyms(brain.atlas.region_ids(positions)) for positions in (tips, other_tips)]
    rows: list[tuple[object, ...]] = []
    for number, key in enumerate(keys):
        if number not in pairs:
            rows.append((*key, *[None] * 7, names[0][number], None))
            continue
        partner, how = pairs[number]
        move = (brain.in_vivo.from_atlas(other_tips[partner]) - brain.in_vivo.from_atlas(tips[number])) * [-1, 1, 1]
        rows.append((*key, *other_keys[partner], how, np.linalg.norm(move), *move, names[0][number], names[1][partner]))
    alone = sorted(set(range(len(other_keys))) - {partner for partner, _ in pairs.values()})
    rows += [(None, None, *other_keys[number], *[None] * 6, names[1][number]) for number in alone]
    numbers = {column: float for column in _COLUMNS if column.endswith("_um")}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(numbers | {"shank": "Int64", "other_shank": "Int64"})


def _tips(project: Project) -> tuple[list[tuple[str, int]], set[tuple[str, int]], np.ndarray]:
    brain = project._brain
    tips = {
        (insertion.name, i): at.tip
        for insertion in brain.state.insertions
        for i, at in brain.placements(insertion).items()
    }
    named = {key for key in tips if brain.insertion(key[0]).origin != "automatic"}
    return list(tips), named, np.reshape(list(tips.values()), (-1, 3))
