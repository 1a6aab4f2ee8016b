"""This module derives the result tables from a project's state."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...alignment import uncertainty
from ...alignment.placement import Placement
from ...atlas.atlas import Atlas
from ...atlas.bregma import describe_bregma
from ...probes.probe import Probe
from ...support import Floats, format_list
from ...tracks.angles import direction_to_angles
from ..insertions.plans import PLAN_COLUMNS, compare_with_plan, place_planned_shanks
from ..insertions.recordings import list_recording_notes, load_recording_tables
from ..routes.presentation import SECTION_COLUMNS
from ..routes.registry import open_routes
from ..saved import Insertion, PointSet, Track
from ..state.brain import Brain
from .accuracy_check import ACCURACY_COLUMNS, build_accuracy_table, fit_shank_peaks
from .anchor_hints import suggest_anchor
from .checks import images
from .checks.catalogue import FINDING_COLUMNS, build_finding_table, run_brain_checks, run_probe_checks
from .checks.finding import Finding, PlacedProbe
from .site_errors import describe_radius_coverage, join_uncertainty
from .verdicts import VERDICT_COLUMNS, build_verdict_table

POSITION = ["ap_um", "dv_um", "ml_um"]
_LOCATION = [*POSITION, "hemisphere", "region_id", "acronym"]
_ON_PROBE = ["shank", "channel", "x_um", "y_um", "recording"]
_LAST_COLUMNS = ["radius90_um", "length_space", "recording", *uncertainty.UNCERTAINTY_COLUMNS[1:]]
_DYE_NOTE = "Depth is counted from the end of the track, which dye shows only to about 0.3 mm. Anchors do better."
_PLAN_NOTE = "It has a plan and no measured track, so its sites are only in planned_sites.csv."
_ROLL_NOTE = "It has no roll_deg, so the planned sites of all its shanks are put on its middle line. Give its roll."
COLUMNS = {
    "sites": ["probe", "shank", "channel", "x_um", "y_um", *_LOCATION, *_LAST_COLUMNS],
    "clusters": ["probe", "cluster_id", "shank", "channel", "y_um", *_LOCATION, *_LAST_COLUMNS],
    "plans": [*PLAN_COLUMNS, "bregma"],
    "planned_sites": ["probe", *_ON_PROBE[:-1], *_LOCATION, "roll_error_um", "length_space", "recording"],
    "tracks": ["track", *POSITION, "confidence"],
    "points": ["name", *_LOCATION, "radius90_um"],
    "regions": ["probe", "shank", "region_id", "acronym", "name", "from_y_um", "to_y_um", "length_space"],
    "sections": SECTION_COLUMNS,
    "insertions": [
        *["probe", "model", "hemisphere", "entry_anterior_um", "entry_right_um", "entry_ventral_um"],
        *["ap_angle_deg", "ml_angle_deg", "depth_um", "stretch", "depth_from"],
        *[f"{end}_{axis}" for end in ("entry", "tip") for axis in POSITION],
        *["needs_review", "review_reasons", "length_space", "evidence", "radius90_um", "radius_covers", "findings"],
        *["anchor_hint_y_um", "anchor_hint", "bregma"],
    ],
    "accuracy": ACCURACY_COLUMNS,
    "targets": VERDICT_COLUMNS,
    "findings": FINDING_COLUMNS,
}


@dataclass(frozen=True, eq=False)
class Results:
    """The results of one brain: a data frame for each result file, and the warnings.

    Get them from `Project.results` or `run_study`. Positions are `ap_um`, `dv_um` and `ml_um`, in µm from the atlas's
    front, top, left corner, growing posterior, ventral and to the animal's right. `y_um` is the height on the probe
    above its lowest row of sites. A table with no rows still has its columns. The manual's page "Results" explains
    every column.

    Attributes
    ----------
    sites : pandas.DataFrame
        One row for each recorded site whose shank has a place in the atlas, with its position and region. The true
        position lies within `radius90_um` nine times in ten.
    clusters : pandas.DataFrame
        The same for each cluster.
    tracks : pandas.DataFrame
        The points of each track in the atlas, from the entry to the tip. Suggested tracks are left out.
    points : pandas.DataFrame
        One row for each point that was given to `Project.set_points`, with its position and region.
    regions : pandas.DataFrame
        One row for each region that a shank crosses, from the tip up to the brain's surface.
    insertions : pandas.DataFrame
        One row for each probe: its entry, angles, depth and stretch, whether it needs review, and where one anchor
        would help most. Lengths and angles are stereotaxic only if `Project.set_in_vivo` has chosen an in-vivo space.
    sections : pandas.DataFrame
        One row for each section, with its place and how well it fits. The doubtful ones come first.
    warnings : tuple of str
        What you should know before you trust the tables, including each reason for review.
    plans : pandas.DataFrame
        One row for each probe that has a plan, with how far the measured track is from it.
    accuracy : pandas.DataFrame
        One row for each peak of the check that `Project.check_accuracy` sets up.
    targets : pandas.DataFrame
        One row for each shank that has a target, with the verdict "hit", "miss" or "too close to call".
    findings : pandas.DataFrame
        One row for each disagreement that the checks found: its stable name, the probe, point or section that it
        concerns, the likely cause, what to do, and whether `Project.accept_finding` has accepted it.
    planned_sites : pandas.DataFrame
        One row for each site of each probe that has a plan, with the position and region that it has if the probe goes
        as planned. It needs no histology. If the probe has no roll, a site may lie `roll_error_um` to any side.

    Examples
    --------
    >>> results = probeloc.open_project("brain.probeloc").results()
    >>> print(*results.warnings, sep="\\n")
    >>> in_ca1 = results.clusters.query("acronym == 'CA1' and region_probability > 0.9")
    """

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
    findings: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=FINDING_COLUMNS))
    planned_sites: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS["planned_sites"]))


# For each probe's name, this holds what its tables were derived from, the tables, its notes and its findings.
ResultCache = dict[str, tuple[object, dict[str, pd.DataFrame], list[str], list[Finding]]]


def derive_results(brain: Brain, cache: ResultCache | None = None) -> Results:
    """Derive every table. `cache` keeps each probe's between calls, so that an edit recomputes only what it touched."""
    cache, state, routes = {} if cache is None else cache, brain.state, open_routes(brain)
    parts: list[dict[str, pd.DataFrame]] = []
    probes_by_note: dict[str, list[str]] = {}
    findings = run_brain_checks(brain)
    for insertion in state.insertions:
        tracks = [brain.track(shank.track) for shank in insertion.shanks]
        stretch = brain.stretch if any(len(shank.anchors) == 1 for shank in insertion.shanks) else None
        frame = (state.atlas, state.in_vivo, state.bregma)
        inputs = (insertion, tracks, brain.image_records, frame, state.target, stretch)
        if insertion.name not in cache or cache[insertion.name][0] != inputs:
            cache[insertion.name] = (inputs, *_derive_probe(brain, insertion))
        _, tables, notes, found = cache[insertion.name]
        findings += found
        parts.append(tables)
        for note in notes:
            probes_by_note.setdefault(note, []).append(insertion.name)
    spare = [track for track in state.tracks if track.name not in state.followed_tracks and brain.can_place(track)]
    parts += [{"tracks": _build_track_table(brain, track)} for track in spare if not track.is_suggestion]
    parts += [route.result_tables() for route in routes]
    parts.append({"accuracy": build_accuracy_table(fit_shank_peaks(brain))})
    parts += [{"points": _build_point_table(brain, each)} for each in state.point_sets if brain.is_mapped(each.space)]
    parts.append({"findings": (finding_table := build_finding_table(brain, findings))})
    open_findings = finding_table[~finding_table["accepted"]]
    warnings = (
        *(warning for route in routes for warning in route.warnings()),
        *_list_brain_warnings(brain, spare),
        *_list_review_warnings(open_findings),
        *(f"{format_list(names, 8)}: {note}" for note, names in probes_by_note.items()),
    )
    joined = {name: _join_tables([part[name] for part in parts if name in part], name) for name in COLUMNS}
    joined["insertions"] = _mark_for_review(joined["insertions"], "probe", open_findings)
    joined["sections"] = _mark_for_review(joined["sections"], "section", open_findings)[COLUMNS["sections"]]
    return Results(**joined, warnings=warnings)


def _mark_for_review(table: pd.DataFrame, key: str, open_findings: pd.DataFrame) -> pd.DataFrame:
    """Fill in whether each probe or section needs review, why, and by which findings."""

    def join(column: str) -> list[str]:
        return ["; ".join(open_findings[column][open_findings[key] == name].unique()) for name in table[key]]

    needs_review = table[key].isin(open_findings[key])
    return table.assign(needs_review=needs_review, review_reasons=join("message"), findings=join("finding"))


def _list_review_warnings(open_findings: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each finding, except those that the routes sum up about their own images."""
    is_summed_up = open_findings["finding"].isin([check.name for check in images.BRAIN_CHECKS])
    for finding in open_findings[(open_findings["probe"] == "") & ~is_summed_up].itertuples():
        yield f"Needs review: {finding.message!s}. {finding.fix!s}"
    about_probes = open_findings[open_findings["probe"] != ""]
    for (message, fix), rows in about_probes.groupby(["message", "fix"], sort=False):
        yield f"{format_list(rows['probe'].unique().tolist(), 8)}: Needs review: {message}. {fix}"


def _list_brain_warnings(brain: Brain, spare: list[Track]) -> Iterator[str]:
    """Yield the warnings that concern no single probe. `spare` are the tracks that belong to none."""
    if brain.atlas.bregma_um is None and brain.state.insertions:
        yield f"The atlas {brain.atlas.name} has no known bregma, so entries from bregma are left empty."
    if suggested := [track.name for track in spare if track.is_suggestion]:
        names = format_list(suggested, 8)
        yield f"These lines of dye are only suggestions, and in no table: {names}. Accept any that is a track."
    if brain.state.insertions and (unowned := [track.name for track in spare if not track.is_suggestion]):
        yield f"These tracks belong to no probe: {format_list(unowned, 8)}."


def _build_point_table(brain: Brain, marks: PointSet) -> pd.DataFrame:
    points = brain.store.get_arrays(marks.points)["points"]
    positions = brain.to_atlas(marks.space, points)
    radii_um = brain.image_map(marks.space).radius90_um(points, positions)
    return _build_position_table(brain.atlas, positions).assign(name=marks.name, radius90_um=radii_um)


def _derive_probe(brain: Brain, insertion: Insertion) -> tuple[dict[str, pd.DataFrame], list[str], list[Finding]]:
    """Derive one probe's rows of each table, its notes and its findings."""
    atlas, probe, placements = brain.atlas, brain.probe(insertion), brain.placements(insertion)
    geometry = measure_insertion(brain, probe, list(placements.values()))
    sites, clusters = load_recording_tables(brain.store, insertion)
    planned_sites = _build_planned_site_table(brain, insertion, sites[_ON_PROBE])
    rows = [locate_on_shanks(atlas, on, placements) for on in (sites[_ON_PROBE], clusters[["cluster_id", *_ON_PROBE]])]
    sites, clusters = join_uncertainty(brain, insertion, placements, rows)
    placed = PlacedProbe(brain, insertion, probe, placements)
    summary = geometry | {"model": insertion.model, "anchor_hint": ""} | suggest_anchor(placed, sites)
    notes: list[str] = []
    if placements:
        kinds = [kind for shank in insertion.shanks if shank.fit and shank.is_automatic for kind in shank.fit.evidence]
        summary["evidence"] = "; ".join(dict.fromkeys(kinds))
        summary["radius90_um"] = sites["radius90_um"][sites["region_id"] != 0].dropna().median()
        summary["radius_covers"] = describe_radius_coverage(brain, insertion)
        by_dye = any(placement.depth_from == "track end" for placement in placements.values()) and probe.y_um.max() > 0
        notes += [*probe.notes, *([_DYE_NOTE] if by_dye else [])]
    elif insertion.plan:
        notes += [_PLAN_NOTE, *([_ROLL_NOTE] if insertion.roll_deg is None and len(probe.shank_x_um) > 1 else [])]
    tracks = [_build_track_table(brain, brain.track(shank.track)) for shank in brain.list_mapped_shanks(insertion)]
    tables = {
        "sites": sites,
        "clusters": clusters,
        "planned_sites": planned_sites,
        "tracks": _join_tables(tracks, "tracks"),
        "targets": build_verdict_table(brain, insertion, sites),
        "regions": build_region_table(atlas, placements),
        "insertions": pd.DataFrame([summary]),
        "plans": pd.DataFrame(
            [compare_with_plan(brain, insertion, plan, geometry)] if (plan := insertion.plan) else []
        ),
    }
    findings = run_probe_checks(placed)
    labels = {"probe": insertion.name, "length_space": brain.in_vivo.name, "bregma": describe_bregma(atlas)}
    notes += list_recording_notes(brain.store, insertion)
    for name, table in tables.items():
        if len(table):  # adding a column is slow, so a table gets only those that it keeps
            tables[name] = table.assign(**{key: label for key, label in labels.items() if key in COLUMNS[name]})
    return tables, notes, findings


def _build_planned_site_table(brain: Brain, insertion: Insertion, sites: pd.DataFrame) -> pd.DataFrame:
    """Place the sites as planned. With no roll they lie on the probe's middle line, and the table says how far off."""
    if insertion.plan is None:
        return pd.DataFrame()
    from_middle_um = (sites["x_um"] - float(np.mean(brain.probe(insertion).shank_x_um))).abs()
    sites = sites.assign(roll_error_um=from_middle_um * (insertion.roll_deg is None))
    return locate_on_shanks(brain.atlas, sites, place_planned_shanks(brain, insertion))


def _build_track_table(brain: Brain, track: Track) -> pd.DataFrame:
    table = pd.DataFrame(brain.trajectory(track).vertices, columns=POSITION)
    return table.assign(track=track.name, confidence=track.tracing.confidence if track.tracing else np.nan)


def _join_tables(tables: list[pd.DataFrame], name: str) -> pd.DataFrame:
    """Stack the parts of a result table, and give it exactly the columns of that name."""
    tables, columns = [table for table in tables if len(table)], COLUMNS[name]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns) if tables else pd.DataFrame(columns=columns)


def _build_position_table(atlas: Atlas, positions: Floats) -> pd.DataFrame:
    ids = atlas.region_ids(positions)
    table = pd.DataFrame(positions, columns=POSITION)
    return table.assign(hemisphere=atlas.hemispheres(positions), region_id=ids, acronym=atlas.regions.acronyms(ids))


def locate_on_shanks(atlas: Atlas, rows: pd.DataFrame, placements: dict[int, Placement]) -> pd.DataFrame:
    """Return the rows whose shank is placed, with their positions and regions added. They keep their index."""
    rows = rows[rows["shank"].isin(list(placements))]
    positions = np.empty((len(rows), 3))
    for index, placement in placements.items():
        on_shank = (rows["shank"] == index).to_numpy()
        positions[on_shank] = placement.positions(rows["y_um"].to_numpy()[on_shank], rows["x_um"].to_numpy()[on_shank])
    return rows.assign(**_build_position_table(atlas, positions).set_index(rows.index))


def build_region_table(atlas: Atlas, placements: dict[int, Placement]) -> pd.DataFrame:
    spans = [
        (index, region_id, atlas.regions[region_id].acronym, atlas.regions[region_id].name, lower, upper)
        for index, placement in placements.items()
        for region_id, lower, upper in placement.list_region_spans(atlas)
    ]
    return pd.DataFrame(spans, columns=COLUMNS["regions"][1:-1])


def measure_insertion(brain: Brain, probe: Probe, placements: list[Placement]) -> dict[str, Any]:
    """Measure a probe's entry, angles, depth and stretch, as the mean over the shanks that enter the brain."""
    placements = [placement for placement in placements if placement.surface_um is not None]
    if not placements:
        return {}
    entry, tip = np.mean([(placement.entry, placement.tip) for placement in placements], axis=0)
    depth_um = float(np.mean([placement.depth_um for placement in placements]))
    atlas, ends = brain.atlas, (entry, tip) if depth_um > 100 else placements[0].trajectory.vertices[[0, -1]]
    ap_angle, ml_angle = direction_to_angles(brain.in_vivo.direction_between(*ends))
    anterior, ventral, right = [np.nan] * 3 if atlas.bregma_um is None else brain.in_vivo.from_bregma(atlas, entry)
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
