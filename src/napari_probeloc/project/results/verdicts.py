"""Whether each electrode hit its target, given its error radius."""

import numpy as np
import pandas as pd

from ...atlas.atlas import Atlas
from ...atlas.targets import make_target_shape
from ..saved.fields import LeftRight, Origin
from ..saved.probe_records import Insertion, Target
from ..state.brain import Brain

MOVE = ["move_anterior_um", "move_ventral_um", "move_right_um"]
VERDICT_COLUMNS = [
    *["probe", "shank", "target", "verdict", "channel", "acronym"],
    *["outside_um", "radius90_um", *MOVE, "advice"],
]
HIT, MISS, TOO_CLOSE = "hit", "miss", "too close to call"
_WAYS = (("posterior", "anterior"), ("higher", "deeper"), ("left", "right"))


def checked_target(atlas: Atlas, region: str, side: LeftRight | None, origin: Origin) -> Target:
    target = Target(region=atlas.regions[region].acronym, side=side, origin=origin)
    make_target_shape(atlas, target.region, side)
    return target


def verdict_table(brain: Brain, insertion: Insertion, sites: pd.DataFrame) -> pd.DataFrame:
    """A shank is judged by its site that lies furthest inside the target, or nearest to it."""
    target, rows = insertion.target or brain.state.target, []
    for shank, on_shank in sites.groupby("shank") if target else ():
        if target is not None:
            rows.append({"shank": shank} | _judged(brain, target, on_shank))
    return pd.DataFrame(rows)


def _judged(brain: Brain, target: Target, sites: pd.DataFrame) -> dict[str, object]:
    shape, positions = (
        make_target_shape(brain.atlas, target.region, target.side),
        sites[["ap_um", "dv_um", "ml_um"]].values,
    )
    outside_um = shape.signed_distance_um(positions)
    best = int(outside_um.argmin())
    site, position, apart_um = sites.iloc[best], positions[best], float(outside_um[best])
    radius_um = float(site["radius90_um"])
    verdict = HIT if apart_um < -radius_um else MISS if apart_um > radius_um else TOO_CLOSE
    aim = position if verdict == HIT else shape.find_interior_point(position, np.nan_to_num(radius_um))
    move = (brain.in_vivo.from_atlas(aim) - brain.in_vivo.from_atlas(position)) * [-1, 1, 1] + 0.0
    return dict(zip(MOVE, move)) | {
        "target": target.label,
        "verdict": verdict,
        "channel": site["channel"],
        "acronym": site["acronym"],
        "outside_um": apart_um,
        "radius90_um": radius_um,
        "advice": _in_words(move),
    }


def _in_words(move: np.ndarray) -> str:
    parts = [(abs(um), ways[bool(um > 0)]) for um, ways in zip(move, _WAYS) if abs(um) >= 25]
    return ", ".join(f"{um / 1000:.2f} mm {way}" for um, way in sorted(parts, reverse=True))
