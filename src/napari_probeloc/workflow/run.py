"""Take one brain from its study file to its results."""

from dataclasses import replace
from pathlib import Path

from ..exchange.result_files import result_files
from ..project import edits
from ..project.arguments import AnyPath
from ..project.atlas_copy import record_atlas
from ..project.brain import Brain
from ..project.model import PointSet, State
from ..project.plans import with_plan
from ..project.project import Project
from ..project.results import Results, derive_results
from ..project.store import SUFFIX, Store
from ..support.errors import about
from ..support.progress import Progress, silent
from ..support.text import safe_file_name
from .manual_edits import check_same_space, with_manual_edits
from .study import Study, StudyPoints, read_study, study_name
from .study_depth import with_study_depths
from .study_in_vivo import with_study_in_vivo
from .study_probes import StudyProbe
from .study_recordings import measured_recordings
from .study_sections import with_study_sections, with_study_tracing
from .study_targets import in_atlas, with_study_target
from .study_tracks import points_to_store, stored
from .study_volume import with_study_volume


def run_study(
    study: AnyPath,
    out: AnyPath,
    *,
    atlas_dir: AnyPath | None = None,
    discard_edits: bool = False,
    progress: Progress = silent,
) -> Results:
    """Run a study file, and write the tables, the report and the project NAME.probeloc into `out`.

    A second run into the same folder reuses the converted images and the registration if their inputs are
    unchanged, and keeps what was edited by hand unless `discard_edits` is set. A run that fails changes no result.
    """
    directory = None if atlas_dir is None else Path(atlas_dir)
    return run_checked(read_study(Path(study), directory, progress), Path(out), directory, discard_edits, progress)


def run_checked(checked: Study, out: Path, atlas_dir: Path | None, discard_edits: bool, progress: Progress) -> Results:
    store = Store(project_folder(checked.file, out))
    try:
        store.start_writing()
        brain, notes = _brain_of(checked, store, atlas_dir, discard_edits, progress)
        progress("Placing the sites", 0.0)
        results = derive_results(brain)
        results = replace(results, warnings=(*notes, *results.warnings))
        files = result_files(brain, results, out, progress)
        progress("Writing the results", 0.0)
        store.commit(brain.state, f"run {checked.file.name}", together_with=files)
        return results
    finally:
        store.close()


def project_folder(study: Path, out: Path) -> Path:
    return out / f"{safe_file_name(study_name(study))}{SUFFIX}"


def default_results_folder(study: Path) -> Path:
    """Where a study that is opened in the viewer is run."""
    return study.parent / f"{safe_file_name(study_name(study))}_results"


def _brain_of(
    study: Study, store: Store, atlas_dir: Path | None, discard_edits: bool, progress: Progress
) -> tuple[Brain, list[str]]:
    record = record_atlas(store, study.atlas, study.atlas_source, atlas_dir)
    brain = Brain(store, State(name=study.name, atlas=record, study=store.source(study.file)), study.atlas)
    before = None
    if store.exists and not discard_edits:
        same_atlas = store.state.atlas.labels == record.labels
        before = Project(store, atlas_dir, study.atlas if same_atlas else None)._brain
        check_same_space(before, brain)
    planned = [entry for probe in study.probes if (entry := probe.planned_entry_um)]
    brain = with_study_sections(brain, before, study.sections, planned, progress)
    for probe in study.probes:
        brain = _with_probe(brain, probe, progress)
    for points in study.points:
        brain = _with_points(brain, points)
    notes: list[str] = []
    if before is not None:
        brain, notes = with_manual_edits(brain, before)
    brain, about_space = with_study_in_vivo(brain, before, study.in_vivo)
    for probe in study.probes:
        if probe.plan is not None and brain.insertion(probe.name).plan is None:  # one made by hand stays
            with about(f"{study.file}: the plan of {probe.name}"):
                brain = with_plan(brain, probe.name, probe.plan.made(brain, brain.insertion(probe.name)), "study")
    if study.sections is not None:
        brain = with_study_tracing(brain, progress)
    earlier = store.state.volume if store.exists else None
    brain, about_volume = with_study_volume(brain, earlier, study.volume, discard_edits, progress)
    brain = with_study_depths(brain, before, study.depth, study.probes, progress)
    return with_study_target(brain, before, study.target), notes + about_space + about_volume


def _with_probe(brain: Brain, given: StudyProbe, progress: Progress) -> Brain:
    store, (tracks, shanks) = brain.store, stored(brain, given.name, given.probe, given.tracks, "study")
    insertion = edits.new_insertion(store, given.name, given.probe, given.model_file).but(
        recordings=measured_recordings(store, given.recordings, progress),
        shanks=tuple(shanks),
        roll_deg=given.roll_deg,
        manipulator_depth_um=given.manipulator_depth_um,
        track_radius90_um=given.track_radius90_um,
        planned_entry_um=given.planned_entry_um,
        target=in_atlas(given.target, brain.atlas, given.name),
        origin="study",
    )
    return brain.but(insertions=(*brain.state.insertions, insertion), tracks=(*brain.state.tracks, *tracks))


def _with_points(brain: Brain, given: StudyPoints) -> Brain:
    asset = brain.store.put_arrays("points", {"points": points_to_store(brain, given.marks)})
    marks = PointSet(
        name=given.name, space=given.marks.space, points=asset, origin="study", source=brain.store.source(given.file)
    )
    return brain.but(point_sets=(*brain.state.point_sets, marks))
