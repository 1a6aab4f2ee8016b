"""Take one brain from its study file to its results."""

from dataclasses import replace
from pathlib import Path

from ..exchange.result_files import result_files
from ..project.results.tables import Results, derive_results
from ..project.saved.store import SUFFIX, Store
from ..project.state.arguments import AnyPath
from ..support.progress import Progress, silent
from ..support.text import safe_file_name
from .stages import run_stages
from .study import Study, read_study, study_name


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
        brain, notes = run_stages(checked, store, atlas_dir, discard_edits, progress)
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
