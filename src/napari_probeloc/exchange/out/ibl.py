"""This module exports the picks, alignments and channel locations of IBL's alignment tool."""

import json
from datetime import datetime

import numpy as np

from ...atlas.atlas import ALLEN_BREGMA_UM
from ...geometry import polyline
from ...project.results.tables import POSITION
from ...support import Floats, problem
from ..marks import IBL_TRACK_ZERO_UM, get_ibl_lowest_row_um
from .files import ExportJob, Files, PlacedShank, cut_trajectory

# The spacing is chosen by hand. IBL's tool keeps an artificial anchor a metre beyond each end of the probe.
_PICKS_APART_UM, _OUTER_ANCHOR_UM = 100.0, 1e6


def make_ibl_files(job: ExportJob) -> Files:
    job.require_allen("IBL's")
    shanks, files = list(job.iterate_shanks()), Files()
    for shank in shanks:
        folder = job.out / shank.stem if len({shank.stem for shank in shanks}) > 1 else job.out
        suffix = f"_shank{shank.index + 1}" if len(shank.probe.shank_x_um) > 1 else ""
        picks, deepest_um = _make_picks(shank)
        key = f"{datetime.now().isoformat(timespec='seconds')}_probeloc"
        for name, content in (
            ("xyz_picks", {"xyz_picks": _to_ibl_frame(picks).tolist()}),
            ("prev_alignments", {key: _make_alignment(shank, deepest_um).tolist()}),
            ("channel_locations", _make_channel_locations(shank)),
        ):
            files[folder / f"{name}{suffix}.json"] = json.dumps(content, indent=1).encode()
    return files


def _to_ibl_frame(positions: Floats) -> Floats:
    """Convert Allen positions to (right, anterior, dorsal) µm from bregma."""
    return np.asarray((positions - ALLEN_BREGMA_UM)[..., [2, 0, 1]] * [1, -1, -1]).round(3)


def _make_picks(shank: PlacedShank) -> tuple[Floats, float]:
    """Make picks that reach past all the sites, because the tool would continue the track in its own way.

    Also return how far along the track the deepest pick lies.
    """
    placement = shank.placement
    top_um = max(shank.probe.y_um.max(), shank.sites["y_um"].max())
    low_um, high_um = placement.depths.along_track_um([-placement.tip_um, top_um])
    low_um, high_um = min(float(low_um), 0), max(float(high_um), placement.trajectory.length_um)
    picks = polyline.densify(cut_trajectory(placement.trajectory, low_um, high_um), _PICKS_APART_UM)
    if (np.diff(picks[:, 1]) <= 0).any() or len(picks := picks[picks[:, 1] > 0]) < 2:
        cause = "does not descend all the way, and IBL's tool orders its picks by depth."
        raise problem(f'The track of "{shank.insertion.name}"', cause, "Make it a best-fit line, or leave it out.")
    return picks, low_um


def _make_alignment(shank: PlacedShank, deepest_um: float) -> Floats:
    """Make IBL's two lists, of depths on the probe and along the track, in metres."""
    depths = shank.placement.depths
    inner = depths.knots_y_um[np.abs(depths.knots_y_um) < _OUTER_ANCHOR_UM / 10]
    y_um = np.r_[-_OUTER_ANCHOR_UM, inner, _OUTER_ANCHOR_UM]
    pairs = y_um + get_ibl_lowest_row_um(shank.probe), depths.along_track_um(y_um) - deepest_um - IBL_TRACK_ZERO_UM
    return np.asarray(np.divide(pairs, 1e6))


def _make_channel_locations(shank: PlacedShank) -> dict[str, object]:
    channels = {
        f"channel_{number}": {
            **dict(zip("xyz", _to_ibl_frame(np.array([site[axis] for axis in POSITION])).tolist())),
            "axial": site["y_um"] + get_ibl_lowest_row_um(shank.probe),
            "lateral": site["x_um"],
            "brain_region_id": site["region_id"],
            "brain_region": site["acronym"] if site["region_id"] else "void",
            "original_channel_idx": site["channel"],
        }
        for number, site in enumerate(shank.sites.to_dict("records"))
    }
    return {**channels, "origin": {"bregma": np.array(ALLEN_BREGMA_UM)[[2, 0, 1]].tolist()}}
