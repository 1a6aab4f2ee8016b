"""Tracks, sites and other marks as layers."""

import numpy as np
import pandas as pd

from ..geometry import polyline
from ..project.insertions.plans import planned_placement
from ..project.results.tables import POSITION, Results
from .frames import Frame
from .solids import LayerData, segments_of


def mark_size_um(frame: Frame) -> float:
    return float(frame.brain.atlas.size_um.max() / 150)


def probe_layers(frame: Frame, results: Results) -> dict[str, LayerData]:
    """The layers by role. They exist even when empty, so that they can be updated in place."""
    if not frame.shows_atlas:
        return {}
    atlas, size = frame.brain.atlas, mark_size_um(frame)
    lines = [polyline.densify(rows[POSITION].to_numpy(float), size) for _, rows in results.tracks.groupby("track")]
    planned = [
        planned_placement(frame.brain, insertion).trajectory.vertices
        for insertion in frame.brain.state.insertions
        if insertion.plan
    ]
    measured = sum(len(line) - 1 for line in lines)
    lines = [frame.to_world("atlas", line) for line in (*lines, *(polyline.densify(line, size) for line in planned))]
    segments = segments_of(lines)
    inks = ["yellow"] * measured + ["cyan"] * (len(segments) - measured) or "yellow"
    look = {"name": "tracks", "edge_color": inks, "edge_width": size / 4, "vector_style": "line"}
    layers = {"tracks": (segments, look | {"ndim": 3, "projection_mode": "all"}, "vectors")}
    layers["sites"] = _points(frame, "sites", results.sites, ["probe", "channel", "acronym"], size)
    if len(results.sites):
        colors = atlas.regions.colors(results.sites["region_id"].to_numpy(np.int64)) / 255
        layers["sites"][1]["face_color"] = np.c_[colors, np.ones(len(colors))]
    if len(results.points):
        layers["points"] = _points(frame, "points", results.points, ["name", "acronym"], size)
        layers["points"][1]["face_color"] = "cyan"
    layers["sides"] = _sides(frame, size)
    return layers


def _points(frame: Frame, name: str, table: pd.DataFrame, features: list[str], size: float) -> LayerData:
    world = frame.to_world("atlas", table[POSITION].to_numpy(float))
    settings = {"name": name, "features": table[features], "size": size, "border_width": 0, "ndim": 3}
    return world, settings | {"projection_mode": "all", "canvas_size_limits": (3, 40)}, "points"


def _sides(frame: Frame, size: float) -> LayerData:
    """Left and right look alike, so they are written out."""
    atlas = frame.brain.atlas
    marks = {"left": atlas.size_um * [0.5, 0.5, 0.02], "right": atlas.size_um * [0.5, 0.5, 0.98]}
    marks |= {} if atlas.bregma_um is None else {"bregma": atlas.bregma_um}
    text = {"string": "{name}", "color": "orange", "size": 11, "translation": [0, -4 * size, 0]}
    settings = {"name": "bregma and sides", "features": {"name": list(marks)}, "text": text, "size": 1.5 * size}
    world = frame.to_world("atlas", np.array(list(marks.values())))
    return world, settings | {"face_color": "orange", "border_width": 0, "blending": "translucent_no_depth"}, "points"
