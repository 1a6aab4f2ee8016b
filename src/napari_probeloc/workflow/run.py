"""This module takes one brain from its study file to its results."""

from dataclasses import replace
from pathlib import Path

from ..exchange.ownership import list_sources
from ..exchange.result_files import check_results_folder, render_result_files
from ..images.kept_levels import keep_small_levels
from ..project.results.tables import Results, derive_results
from ..project.saved import SUFFIX, State, Store
from ..project.state.arguments import AnyPath
from ..project.state.brain import Brain
from ..support import Progress, problem, silent
from ..support.text import safe_file_name
from .stages import run_stages
from .study import Study, read_study, read_study_name


def run_study(
    study: AnyPath,
    out: AnyPath,
    *,
    atlas_dir: AnyPath | None = None,
    discard_edits: bool = False,
    progress: Progress = silent,
) -> Results:
    """Run a study file, and write its tables, its report and its project into a folder.

    The study and every file that it names are checked first, and all problems are reported at once. A second run into
    the same folder reuses the converted images and the registration if their inputs are unchanged. A run that fails
    changes no earlier result. If the folder holds another brain's results, they are kept in a subfolder, with a
    warning.

    Parameters
    ----------
    study : str or path
        The study file, in TOML.
    out : str or path
        The folder for the results and the project, `NAME.probeloc`. It is made if it does not exist.
    atlas_dir : str or path, optional
        The BrainGlobe folder, or the folder of a shipped description's files. By default, BrainGlobe's own.
    discard_edits : bool, default False
        Whether to replace what was edited by hand in an earlier project in `out`. By default such edits are kept, even
        where the study says otherwise, and a warning tells of each conflict.
    progress : callable, optional
        Called with the name of a step and the fraction of it that is done. It may raise `Cancelled`.

    Returns
    -------
    Results
        The tables that were written, and the warnings. Positions are (ap, dv, ml) in µm.

    Raises
    ------
    ProbelocError
        If the study or one of its files has a mistake, or the results cannot be written. Also if they would replace an
        input, a file that Probeloc did not write, or the project of another brain that has the same name.

    Examples
    --------
    >>> results = probeloc.run_study("study.toml", "results")
    >>> results.sites[["probe", "channel", "acronym"]]
    """
    directory = None if atlas_dir is None else Path(atlas_dir)
    return run_checked_study(
        read_study(Path(study), directory, progress), Path(out), directory, discard_edits, progress
    )


def run_checked_study(
    checked: Study, out: Path, atlas_dir: Path | None, discard_edits: bool, progress: Progress
) -> Results:
    """Run a study that has been read. Its project and its result files are written together, or not at all."""
    check_results_folder(out, [checked.file, *checked.inputs])
    store = Store(get_project_folder(checked.file, out))
    try:
        store.start_writing()
        with keep_small_levels(store.folder):
            return save_run(checked, *run_stages(checked, store, atlas_dir, discard_edits, progress), out, progress)
    finally:
        store.close()


def save_run(checked: Study, brain: Brain, notes: list[str], out: Path, progress: Progress) -> Results:
    """Save the state that a study's stages have made, together with its result files."""
    _check_same_brain(brain.store, brain.state, checked.file)
    progress("Placing the sites", 0.0)
    results = derive_results(brain)
    results = replace(results, warnings=(*notes, *results.warnings))
    results, files = render_result_files(brain, results, out, progress)
    progress("Writing the results", 0.0)
    brain.store.commit(brain.state, f"run {checked.file.name}", together_with=files)
    return results


def _check_same_brain(store: Store, state: State, study: Path) -> None:
    """Refuse to replace the project of another study file that shares only its name, and none of its data."""
    if not store.exists or store.state.study is None:
        return
    earlier = (store.folder / store.state.study.path).resolve()
    old, new = _list_data_fingerprints(store.state), _list_data_fingerprints(state)
    if earlier.is_file() and not earlier.samefile(study) and old and new and not old & new:
        cause = f'holds another brain that is also named "{state.name}", which was run from {earlier}.'
        raise problem(store.folder, cause, 'Give each study its own name = "...", and its own folder for the results.')


def _list_data_fingerprints(state: State) -> set[str]:
    """List what belongs to one brain alone. Probe files and templates are left out, since brains share them."""
    recordings = tuple(recording.source for insertion in state.insertions for recording in insertion.recordings)
    data = (state.volume, state.series, recordings, tuple(mark for mark in state.marks if mark.origin == "study"))
    return {source.fingerprint for source in list_sources(data)}


def get_project_folder(study: Path, out: Path) -> Path:
    return out / f"{safe_file_name(read_study_name(study))}{SUFFIX}"


def get_default_results_folder(study: Path) -> Path:
    """Return the folder in which a study is run when it is opened in the viewer."""
    return study.parent / f"{safe_file_name(read_study_name(study))}_results"
