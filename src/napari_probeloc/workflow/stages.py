"""A study passes down through these stages once: read, map, trace, align. `run` then writes the results.

The state is built afresh from the study. What was done by hand in the project's earlier state, `before`, is carried
into it, and so are the results of long work whose inputs have not changed.
"""

from functools import partial
from pathlib import Path

from ..project.api.core import ProjectCore
from ..project.insertions.bregma_choice import with_plans_from_new_bregma
from ..project.insertions.edit_bases import with_edit_bases
from ..project.insertions.edits import make_insertion
from ..project.insertions.plans import with_plan
from ..project.insertions.study_overrides import PLAN
from ..project.insertions.track_matching import with_matched_probes
from ..project.results.evidence import with_checkable_anchors
from ..project.routes.registry import open_brain, open_route, open_routes
from ..project.routes.study_images import StudyRun
from ..project.saved import PointSet, State, Store
from ..project.saved.atlas_copy import save_atlas_copy
from ..project.state.brain import Brain
from ..support import Progress, prefix_errors
from ..support.parallel import work_ahead
from .manual_edits import check_same_space, find_edited_spaces, with_manual_edits
from .probe_identity import leave_out_removed_probes, with_new_probe_names, with_study_tracks_noted
from .removed_parts import LEFT_OUT, leave_out_removed_settings
from .study import Study, StudyPoints
from .study_recordings import measure_recordings
from .study_settings import choose_bregma, resolve_target, with_study_depths, with_study_in_vivo, with_study_target
from .study_tracks import parse_marked_points, with_given_tracks


def run_stages(
    study: Study, store: Store, atlas_dir: Path | None, discard_edits: bool, progress: Progress
) -> tuple[Brain, list[str]]:
    """Return the new state, and notes on where an edit by hand overruled the study."""
    record = save_atlas_copy(store, study.atlas, study.atlas_source, atlas_dir)
    run, before = StudyRun(store.state if store.exists else None, discard_edits, progress), None
    study, removed_parts, about_settings = leave_out_removed_settings(study, run.edited)
    bregma, about_bregma = choose_bregma(study.bregma, run.edited, study.atlas)
    state = State(name=study.name, atlas=record, study=store.record_source(study.file), bregma=bregma)
    brain = open_brain(store, state, study.atlas)
    if run.edited is not None:
        before = ProjectCore(store, atlas_dir, study.atlas if run.edited.atlas.labels == record.labels else None)._brain
        check_same_space(before, brain)

    study, removed = leave_out_removed_probes(study, before)
    brain = _read_probes(brain.but(removed_probes=tuple(removed), removed_parts=removed_parts), study, progress)
    brain, about_images = _map_images(brain, before, study, run)
    brain = _add_given_marks(brain, study)
    before, about_names = (None, []) if before is None else with_new_probe_names(before, brain)
    brain, about_edits = _trace_tracks(brain, before, study, progress)
    brain = with_study_depths(
        brain, before, study.depth, {probe.name for probe in study.probes if probe.align}, progress
    )
    own_model = study.depth.load_model(brain.atlas) if study.depth.model_file else None
    brain = with_checkable_anchors(brain, before, own_model)
    notes = [*(f"{name}: It {LEFT_OUT}" for name in removed), *about_settings, *about_names, *about_edits]
    return with_study_target(brain, before, study.target), [*notes, *about_images, *about_bregma]


def _read_probes(brain: Brain, study: Study, progress: Progress) -> Brain:
    """Add the probes and measure their recordings. Their planned entries can then guide the registration."""
    insertions = [
        make_insertion(brain.store, given.name, given.probe, given.model_file).but(
            recordings=measure_recordings(brain.store, given.recordings, progress),
            roll_deg=given.roll_deg,
            manipulator_depth_um=given.manipulator_depth_um,
            track_radius90_um=given.track_radius90_um,
            planned_entry_um=given.planned_entry_um,
            target=resolve_target(given.target, brain.atlas, given.name),
            origin="study",
        )
        for given in study.probes
    ]
    return brain.but(insertions=tuple(insertions))


def _map_images(brain: Brain, before: Brain | None, study: Study, run: StudyRun) -> tuple[Brain, list[str]]:
    """Import and register the study's images. Others stay only if they were added by hand, or edits lie on them."""
    imports = {space: partial(images.import_into, run=run) for space, images in study.images.items()}
    carried = {
        route.space: route.carry_over
        for route in (open_routes(before) if before else ())
        if route.was_added_by_hand or route.space in find_edited_spaces(route.brain)
    }
    notes: list[str] = []
    for space, bring_in in (carried | imports).items():
        imported = bring_in(brain)
        brain, notes = imported.brain, [*notes, *imported.notes]
        if imported.needs_registration:
            route = open_route(brain, space)
            with work_ahead(route.prepare_tracing):
                brain = route.register(run.progress)
    return brain, notes


def _add_given_marks(brain: Brain, study: Study) -> Brain:
    for probe in study.probes:
        brain = with_given_tracks(brain, probe.name, probe.probe, probe.tracks, "study")
        brain = with_study_tracks_noted(brain, probe.name)
    return brain.but(point_sets=tuple(_save_points(brain, points) for points in study.points))


def _trace_tracks(brain: Brain, before: Brain | None, study: Study, progress: Progress) -> tuple[Brain, list[str]]:
    """Add the edits by hand and the plans, and then look in the images for the other tracks."""
    brain, notes = (brain, []) if before is None else with_manual_edits(brain, before)
    brain, about_in_vivo = with_study_in_vivo(brain, before, study.in_vivo)
    brain = brain if before is None else with_plans_from_new_bregma(brain, before)
    brain = brain if before is None else with_edit_bases(brain, before, except_origins={"study"})
    for probe in study.probes:
        if probe.plan is not None and PLAN in brain.insertion(probe.name).removed_parts:
            notes.append(f"{probe.name}: Its plan {LEFT_OUT}")
        elif probe.plan is not None and brain.insertion(probe.name).plan is None:  # one made by hand stays
            with prefix_errors(f"{study.file}: the plan of {probe.name}"):
                brain = with_plan(brain, probe.name, probe.plan(brain, brain.insertion(probe.name)), "study")
    for space in [route.space for route in open_routes(brain)]:
        route = open_route(brain, space)
        brain = route.trace(progress) if route.can_trace else with_matched_probes(brain)
    return brain, notes + about_in_vivo


def _save_points(brain: Brain, given: StudyPoints) -> PointSet:
    asset = brain.store.put_arrays("points", {"points": parse_marked_points(brain, given.file, given.marks)})
    source = brain.store.record_source(given.file)
    return PointSet(name=given.name, space=given.marks.space, points=asset, origin="study", source=source)
