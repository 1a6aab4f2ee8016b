"""All the probes of a cohort in one 3D brain."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..exchange.cohort import Cohort
from ..project.insertions.named_tracks import TRACK_COLORS
from ..project.results.tables import POSITION
from .frames import COHORT
from .solids import LayerData, brain_solid, region_solid, segments_of, side_words
from .viewer import remove_project_layers, show_plane


def cohort_layers(cohort: Cohort, regions: Iterable[str] = ()) -> list[LayerData]:
    """Tracks have their brain's colour, and sites their region's."""
    atlas, sites, size_um = cohort.atlas, cohort.sites, cohort.atlas.size_um.max() / 200
    lines = {
        key: points[POSITION].to_numpy(float) for key, points in cohort.tracks.groupby(["brain", "track"], sort=False)
    }
    brains = list(dict.fromkeys(brain for brain, _ in lines))
    inks = [TRACK_COLORS[brains.index(key[0]) % len(TRACK_COLORS)] for key, line in lines.items() for _ in line[1:]]
    look = {"name": "tracks", "edge_color": inks or "yellow", "edge_width": size_um / 3, "vector_style": "line"}
    marks = {"name": "sites", "features": sites[["brain", "probe", "channel", "acronym"]], "size": size_um}
    colors = atlas.regions.colors(sites["region_id"].to_numpy(np.int64)) / 255
    return [
        brain_solid(atlas.labels, lambda index: index * atlas.voxel_um),
        *(region_solid(atlas, region, lambda positions: positions) for region in regions),
        (segments_of(list(lines.values())), look | {"ndim": 3}, "vectors"),
        (
            sites[POSITION].to_numpy(float),
            marks | {"border_width": 0, "face_color": colors if len(sites) else "white", "ndim": 3},
            "points",
        ),
        side_words(atlas.size_um * [[0.5, 0.5, 0], [0.5, 0.5, 1]], ["left", "right"]),
    ]


def show_cohort(viewer: Any, layers: list[LayerData]) -> list[Any]:
    remove_project_layers(viewer)
    shared = {"units": ("um",) * 3, "metadata": {COHORT: True}}
    added = [getattr(viewer, f"add_{kind}")(data, **options, **shared) for data, options, kind in layers]
    show_plane(viewer, "3D")
    return added


def add_cohort_to_viewer(viewer: Any, cohort: Cohort, *, regions: Iterable[str] = ()) -> list[Any]:
    """Show every track and site in one 3D brain, with some regions, in place of any project. Returns the layers."""
    return show_cohort(viewer, cohort_layers(cohort, regions))
