"""This module judges whether each shank hit its target, given its distance from the border and its error radius."""

import numpy as np
import pandas as pd

from ...atlas.atlas import Atlas
from ...atlas.targets import make_target_shape
from ...support import Floats
from ..saved import Insertion, LeftRight, Origin, Target
from ..state.brain import Brain

_MOVE_COLUMNS = ["move_anterior_um", "move_ventral_um", "move_right_um"]
VERDICT_COLUMNS = [
    *["probe", "shank", "target", "verdict", "channel", "acronym"],
    *["outside_um", "radius90_um", *_MOVE_COLUMNS, "advice"],
]

_DIRECTIONS = (("posterior", "anterior"), ("higher", "deeper"), ("left", "right"))


def make_target(atlas: Atlas, region: str, side: LeftRight | None, origin: Origin) -> Target:
    """Make a target from a region's acronym or name. One that the atlas has no voxels of is refused."""
    target = Target(region=atlas.regions[region].acronym, side=side, origin=origin)
    make_target_shape(atlas, target.region, side)
    return target


def build_verdict_table(brain: Brain, insertion: Insertion, sites: pd.DataFrame) -> pd.DataFrame:
    """Judge each shank by its site that lies furthest inside the target, or nearest to it."""
    if (target := insertion.target or brain.state.target) is None:
        return pd.DataFrame()
    return pd.DataFrame([{"shank": i} | _judge_shank(brain, target, rows) for i, rows in sites.groupby("shank")])


def _judge_shank(brain: Brain, target: Target, sites: pd.DataFrame) -> dict[str, object]:
    shape = make_target_shape(brain.atlas, target.region, target.side)
    positions = sites[["ap_um", "dv_um", "ml_um"]].to_numpy()
    outside_um = shape.signed_distance_um(positions)
    best = int(outside_um.argmin())
    site, position, apart_um = sites.iloc[best], positions[best], float(outside_um[best])
    radius_um = float(site["radius90_um"])
    verdict = "hit" if apart_um < -radius_um else "miss" if apart_um > radius_um else "too close to call"
    aim = position if verdict == "hit" else shape.find_interior_point(position, np.nan_to_num(radius_um))
    move = (brain.in_vivo.from_atlas(aim) - brain.in_vivo.from_atlas(position)) * [-1, 1, 1] + 0.0  # 0.0, never -0.0
    return dict(zip(_MOVE_COLUMNS, move)) | {
        "target": target.label,
        "verdict": verdict,
        "channel": site["channel"],
        "acronym": site["acronym"],
        "outside_um": apart_um,
        "radius90_um": radius_um,
        "advice": _describe_move(move),
    }


def _describe_move(move: Floats) -> str:
    """Put a move (anterior, ventral, right) into words, largest part first. Parts under 25 µm are left out."""
    parts = [(abs(um), ways[bool(um > 0)]) for um, ways in zip(move, _DIRECTIONS) if abs(um) >= 25]
    return ", ".join(f"{um / 1000:.2f} mm {way}" for um, way in sorted(parts, reverse=True))
