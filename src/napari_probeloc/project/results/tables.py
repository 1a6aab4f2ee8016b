"""The result tables, derived from a project's state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...alignment import uncertainty
from ...alignment.placement import Placement
from ...atlas.atlas import Atlas
from ...probes.probe import Probe
from ...support.words import format_list
from ...tracks.angles import direction_to_angles
from ..insertions.plans import PLAN_COLUMNS, plan_row
from ..insertions.recordings import notes_of, tables_of
from ..routes.presentation import SECTION_COLUMNS
from ..routes.registry import open_routes
from ..saved.probe_records import Insertion, Track
from ..state.brain import Brain
from .review import doubts_about
from .site_errors import radius_covers, with_certainty
from .target_check import CHECK_COLUMNS, check_table, checked_shanks
from .verdicts import VERDICT_COLUMNS, verdict_table

POSITION = ["ap_um", "dv_um", "ml_um"]
_LOCATED = [*POSITION, "hemisphere", "region_id", "acronym"]
_ON_PROBE = ["shank", "channel", "x_um", "y_um", "recording"]
_AFTER = ["radius90_um", "length_space", "recording", *uncertainty.UNCERTAINTY_COLUMNS[1:]]
COLUMNS = {
    "sites": ["probe", "shank", "channel", "x_um", "y_um", *_LOCATED, *_AFTER],
    "clusters": ["probe", "cluster_id", "shank", "channel", "y_um", *_LOCATED, *_AFTER],
    "plans": PLAN_COLUMNS,
    "tracks": ["track", *POSITION, "confidence"],
    "points": ["name", *_LOCATED, "radius90_um"],
    "regions": ["probe", "shank", "region_id", "acronym", "name", "from_y_um", "to_y_um", "length_space"],
    "sections": SECTION_COLUMNS,
    "insertions": [
        *["probe", "model", "hemisphere", "entry_anterior_um", "entry_right_um", "entry_ventral_um"],
        *["ap_angle_deg", "ml_angle_deg", "depth_um", "stretch", "depth_from"],
        *[f"{end}_{axis}" for end in ("entry", "tip") for axis in POSITION],
        *["needs_review", "review_reasons", "length_space", "evidence", "radius90_um", "radius_covers"],
    ],
    "accuracy": CHECK_COLUMNS,
    "targets": VERDICT_COLUMNS,
}


@dataclass(frozen=True, eq=False)
class Results:
    """One data frame for each result file (see docs/results.md), and what the user should know about them."""

    sites: pd.DataFrame
    clusters: pd.DataFrame
    tracks: pd.DataFrame
    points: pd.DataFrame
    regions: pd.DataFrame
    insertions: pd.DataFrame
    sections: pd.DataFrame
    warnings: tuple[str, ...]
    plans: pd.DataFrame
    accuracy: pd.DataFrame
    targets: pd.DataFrame


Memo = dict[str, tuple[object, dict[str, pd.DataFrame], list[str]]]


def derive_results(brain: Brain, memo: Memo | None = None) -> Results:
    """`memo` keeps each probe's tables between calls, so that an edit recomputes only what it touched."""
    memo = {} if memo is None else memo
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    routes = open_routes(brain)
    warnings = [warning for route in routes for warning in route.warnings()]
    if brain.atlas.bregma_um is None and brain.state.insertions:
        warnings.append(f"The atlas {brain.atlas.name} has no known bregma, so entries from bregma are left empty.")
    noted: dict[str, list[str]] = {}
    for insertion in brain.state.insertions:
        tracks = [brain.track(shank.track) for shank in insertion.shanks]
        state = brain.state
        stretch = brain.stretch if any(len(shank.anchors) == 1 for shank in insertion.shanks) else None
        inputs = (insertion, tracks, brain.image_records, state.atlas, state.in_vivo, state.target, stretch)
        if insertion.name not in memo or memo[insertion.name][0] != inputs:
            memo[insertion.name] = (inputs, *_derive_probe(brain, insertion))
        _, tables, notes = memo[insertion.name]
        for name, table in tables.items():
            parts[name].append(table)
        for note in notes:
            noted.setdefault(note, []).append(insertion.name)
    followed = brain.state.followed_tracks
    spare = [track for track in brain.state.tracks if track.name not in followed and brain.can_place(track)]
    suggested, spare = ([track for track in spare if track.is_suggestion == kind] for kind in (True, False))
    parts["tracks"] += [_track_table(brain, track) for track in spare]
    if suggested:
        names = format_list([track.name for track in suggested], 8)
        warnings.append(
            f"These lines of dye are only suggestions, and in no table: {names}. Accept any that is a track."
        )
    if spare and brain.state.insertions:
        warnings.append(f"These tracks belong to no probe: {format_list([track.name for track in spare], 8)}.")
    for route in routes:
        for name, table in route.result_tables().items():
            parts[name].append(table)
    if brain.state.target_check is not None:
        parts["accuracy"].append(check_table(checked_shanks(brain)))
    for marks in brain.state.point_sets:
        if brain.is_mapped(marks.space):
            points = brain.store.arrays(marks.points)["points"]
            positions = brain.to_atlas(marks.space, points)
            radii_um = brain.image_map(marks.space).radius90_um(points, positions)
            parts["points"].append(_located(brain.atlas, positions).assign(name=marks.name, radius90_um=radii_um))
    warnings += [f"{format_list(names, 8)}: {note}" for note, names in noted.items()]
    return Results(
        **{name: _joined(parts[name], columns) for name, columns in COLUMNS.items()}, warnings=tuple(warnings)
    )


def _derive_probe(brain: Brain, insertion: Insertion) -> tuple[dict[str, pd.DataFrame], list[str]]:
    probe, placements = brain.probe(insertion), brain.placements(insertion)
    doubts = doubts_about(brain, insertion, probe, placements)
    tables = _probe_tables(brain, insertion, probe, placements, doubts)
    tables = {
        name: table.assign(probe=insertion.name, length_space=brain.in_vivo.name) for name, table in tables.items()
    }
    tracks = [track for shank in insertion.shanks if brain.can_place(track := brain.track(shank.track))]
    lines = [_track_table(brain, track) for track in tracks]
    tables["tracks"] = _joined(lines, COLUMNS["tracks"])
    notes = [*_notes(probe, placements), *notes_of(brain.store, insertion)]
    return tables, [*(f"Needs review: {doubt}." for doubt in doubts), *notes]


def _track_table(brain: Brain, track: Track) -> pd.DataFrame:
    confidence = track.tracing.confidence if track.tracing else np.nan
    return pd.DataFrame(brain.trajectory(track).vertices, columns=POSITION).assign(
        track=track.name, confidence=confidence
    )


def _notes(probe: Probe, placements: dict[int, Placement]) -> list[str]:
    by_dye = any(placement.depth_from == "track end" for placement in placements.values()) and probe.y_um.max() > 0
    dye_note = "Depth is counted from the end of the track, which dye shows only to about 0.3 mm. Anchors do better."
    return [*probe.notes, *([dye_note] if by_dye else [])] if placements else []


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    tables = [table for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns) if tables else pd.DataFrame(columns=columns)


def _located(atlas: Atlas, positions: np.ndarray) -> pd.DataFrame:
    ids = atlas.region_ids(positions)
    table = pd.DataFrame(positions, columns=POSITION)
    return table.assign(hemisphere=atlas.hemispheres(positions), region_id=ids, acronym=atlas.regions.acronyms(ids))


def on_shanks(atlas: Atlas, rows: pd.DataFrame, placements: dict[int, Placement]) -> pd.DataFrame:
    """The rows whose shank is placed, with their positions. They keep their index."""
    rows = rows[rows["shank"].isin(list(placements))]
    positions = np.empty((len(rows), 3))
    for index, placement in placements.items():
        on_shank = (rows["shank"] == index).to_numpy()
        positions[on_shank] = placement.positions(rows["y_um"].to_numpy()[on_shank], rows["x_um"].to_numpy()[on_shank])
    return rows.assign(**_located(atlas, positions).set_index(rows.index))


def region_table(atlas: Atlas, placements: dict[int, Placement]) -> pd.DataFrame:
    spans = [
        (index, region_id, atlas.regions[region_id].acronym, atlas.regions[region_id].name, lower, upper)
        for index, placement in placements.items()
        for region_id, lower, upper in placement.list_region_spans(atlas)
    ]
    return pd.DataFrame(spans, columns=COLUMNS["regions"][1:-1])


def _probe_tables(
    brain: Brain, insertion: Insertion, probe: Probe, placements: dict[int, Placement], doubts: list[str]
) -> dict[str, pd.DataFrame]:
    atlas, (sites, clusters) = brain.atlas, tables_of(brain.store, insertion)
    summary: dict[str, Any] = {
        "model": insertion.model,
        "needs_review": bool(doubts),
        "review_reasons": "; ".join(doubts),
    }
    geometry = insertion_geometry(brain, probe, list(placements.values()))
    placed = [on_shanks(atlas, table, placements) for table in (sites[_ON_PROBE], clusters[["cluster_id", *_ON_PROBE]])]
    sites, clusters = with_certainty(brain, insertion, placements, placed)
    if placements:
        kinds = [kind for shank in insertion.shanks if shank.fit and shank.is_automatic for kind in shank.fit.evidence]
        radius_um = sites["radius90_um"][sites["region_id"] != 0].dropna().median()
        summary |= {"evidence": "; ".join(dict.fromkeys(kinds)), "radius90_um": radius_um}
        summary["radius_covers"] = radius_covers(brain, insertion)
    return {
        "sites": sites,
        "clusters": clusters,
        "targets": verdict_table(brain, insertion, sites),
        "regions": region_table(atlas, placements),
        "insertions": pd.DataFrame([summary | geometry]),
        "plans": pd.DataFrame([plan_row(brain, insertion, insertion.plan, geometry)] if insertion.plan else []),
    }


def insertion_geometry(brain: Brain, probe: Probe, placements: list[Placement]) -> dict[str, Any]:
    """The mean over the shanks that enter the brain."""
    placements = [placement for placement in placements if placement.surface_um is not None]
    if not placements:
        return {}
    entry, tip = np.mean([(placement.entry, placement.tip) for placement in placements], axis=0)
    depth_um = float(np.mean([placement.depth_um for placement in placements]))
    atlas, ends = brain.atlas, (entry, tip) if depth_um > 100 else placements[0].trajectory.vertices[[0, -1]]
    ap_angle, ml_angle = direction_to_angles(brain.in_vivo.direction_between(*ends))
    anterior, ventral, right = (
        np.full(3, np.nan) if atlas.bregma_um is None else brain.in_vivo.from_bregma(atlas, entry)
    )
    return {
        "hemisphere": str(atlas.hemispheres(entry)),
        "entry_anterior_um": anterior,
        "entry_right_um": right,
        "entry_ventral_um": ventral,
        "ap_angle_deg": ap_angle,
        "ml_angle_deg": ml_angle,
        "depth_um": depth_um,
        "stretch": np.mean([placement.stretch(probe.y_um.max()) for placement in placements]),
        "depth_from": "; ".join(dict.fromkeys(placement.depth_from for placement in placements)),
    } | {f"{end}_{axis}": v for end, point in (("entry", entry), ("tip", tip)) for axis, v in zip(POSITION, point)}
