"""The picks, alignments and channel locations of IBL's alignment tool."""

import json
from datetime import datetime

import numpy as np

from ...atlas.atlas import ALLEN_BREGMA_UM
from ...geometry import polyline
from ...project.results.tables import POSITION
from ...support.errors import problem
from ..ibl import TRACK_ZERO_UM, lowest_row_um
from .files import Export, Files, Placed, course_between

_PICKS_APART_UM, _OUTER_UM = 100.0, 1e6


def ibl_files(export: Export) -> Files:
    export.need_allen("IBL's")
    files: Files = {}
    shanks = list(export.shanks())
    for shank in shanks:
        folder = export.out / shank.stem if len({shank.stem for shank in shanks}) > 1 else export.out
        suffix = f"_shank{shank.index + 1}" if len(shank.probe.shank_x_um) > 1 else ""
        picks, deepest_um = _picks(shank)
        key = f"{datetime.now().isoformat(timespec='seconds')}_probeloc"
        contents = {"xyz_picks": {"xyz_picks": _from_bregma(picks).tolist()}}
        contents |= {"prev_alignments": {key: _alignment(shank, deepest_um)}, "channel_locations": _locations(shank)}
        files |= {
            folder / f"{name}{suffix}.json": json.dumps(content, indent=1).encode()
            for name, content in contents.items()
        }
    return files


def _from_bregma(positions: np.ndarray) -> np.ndarray:
    return ((positions - ALLEN_BREGMA_UM)[..., [2, 0, 1]] * [1, -1, -1]).round(3)


def _picks(shank: Placed) -> tuple[np.ndarray, float]:
    """They reach over all sites, since the tool continues a track in its own way. Also where the deepest lies."""
    placement = shank.placement
    low_um, high_um = placement.depths.along_track_um(
        [-placement.tip_um, max(shank.probe.y_um.max(), shank.sites["y_um"].max())]
    )
    low_um, high_um = min(float(low_um), 0), max(float(high_um), placement.trajectory.length_um)
    picks = polyline.densify(course_between(placement, low_um, high_um), _PICKS_APART_UM)
    if (np.diff(picks[:, 1]) <= 0).any() or len(picks := picks[picks[:, 1] > 0]) < 2:
        cause = "does not descend all the way, and IBL's tool orders its picks by depth."
        raise problem(f'The track of "{shank.insertion.name}"', cause, "Make it a best-fit line, or leave it out.")
    return picks, low_um


def _alignment(shank: Placed, deepest_um: float) -> list[list[float]]:
    depths = shank.placement.depths
    inner = depths.knots_y_um[np.abs(depths.knots_y_um) < _OUTER_UM / 10]
    y_um = np.r_[-_OUTER_UM, inner, _OUTER_UM]
    pairs = y_um + lowest_row_um(shank.probe), depths.along_track_um(y_um) - deepest_um - TRACK_ZERO_UM
    return (np.array(pairs) / 1e6).tolist()


def _locations(shank: Placed) -> dict[str, object]:
    found: dict[str, object] = {}
    for number, site in enumerate(shank.sites.to_dict("records")):
        entry = dict(zip("xyz", _from_bregma(np.array([site[axis] for axis in POSITION])).tolist()))
        entry |= {"axial": site["y_um"] + lowest_row_um(shank.probe), "lateral": site["x_um"]}
        entry |= {
            "brain_region_id": site["region_id"],
            "brain_region": site["acronym"] if site["region_id"] else "void",
        }
        found[f"channel_{number}"] = entry | {"original_channel_idx": site["channel"]}
    return found | {"origin": {"bregma": np.array(ALLEN_BREGMA_UM)[[2, 0, 1]].tolist()}}
