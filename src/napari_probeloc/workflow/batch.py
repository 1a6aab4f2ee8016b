"""This module runs many studies, on a dask cluster if asked. One brain that fails stops none of the others."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from ..exchange.cohort import COHORT_TABLES, join_cohort, list_foreign_cohort_files, with_planned_entries
from ..exchange.ownership import is_foreign_table, refuse_foreign_files
from ..exchange.result_files import encode_csv, list_result_files, read_result_table
from ..project.api.project import open_project
from ..project.results.tables import Results
from ..project.saved import Store
from ..project.state.arguments import AnyPath
from ..support import Cancelled, ProbelocError, Progress, problem, silent
from ..support.atomic import write_file
from ..support.cores import count_cores
from ..support.file_names import make_file_stems
from ..support.fingerprint import digest_files
from .run import get_project_folder, run_checked_study
from .stamps import Stamp, digest_inputs, read_current_stamp
from .study import read_study, read_study_name

DONE, UNCHANGED, FAILED = "done", "unchanged", "failed"
_BYTES_PER_WORKER = 4e9  # chosen by hand, to leave room above the peak memory of one run (docs/accuracy.md)


@dataclass(frozen=True)
class Outcome:
    """How the run of one study went.

    `atlas` names the asset of its labels, so that brains in different atlases can be told apart. `entries` holds the
    planned entry of each probe.
    """

    state: str
    probes: int = 0
    placed: int = 0
    sites: int = 0
    to_review: int = 0
    warnings: list[str] = field(default_factory=list)
    problem: str = ""
    atlas: str = ""
    entries: dict[str, dict[str, float]] = field(default_factory=dict)
    open_findings: int = 0

    @classmethod
    def from_results(cls, results: Results) -> "Outcome":
        placed, to_review = int(results.sites["probe"].nunique()), int(results.insertions["needs_review"].sum())
        outcome = cls(DONE, len(results.insertions), placed, len(results.sites), to_review, list(results.warnings))
        return replace(outcome, open_findings=int((~results.findings["accepted"].astype(bool)).sum()))


def run_if_changed(study: Path, out: Path, atlas_dir: Path | None, discard_edits: bool, progress: Progress) -> Outcome:
    """Run a study, unless neither its inputs nor its results have changed since it was last run."""
    if not discard_edits and (known := _recall_outcome(study, out, atlas_dir)):
        return known
    checked = read_study(study, atlas_dir, progress)
    read = digest_inputs(study, atlas_dir, checked.inputs, out)
    results = run_checked_study(checked, out, atlas_dir, discard_edits, progress)
    state, home = Store(get_project_folder(study, out)).state, study.parent
    entries = {probe.name: dict(probe.planned_entry_um) for probe in state.insertions if probe.planned_entry_um}
    outcome = replace(Outcome.from_results(results), atlas=state.atlas.labels, entries=entries)
    inputs = [str(path.relative_to(home) if path.is_relative_to(home) else path) for path in checked.inputs]
    Stamp(inputs, read, digest_files(_list_outputs(study, out)), asdict(outcome)).save(out)
    return outcome


def run_studies(
    studies: Iterable[AnyPath],
    out: AnyPath,
    *,
    atlas_dir: AnyPath | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    discard_edits: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Run many studies, each into its own folder, and join their results into the tables of a cohort.

    A study that fails does not stop the others. A study is skipped if its inputs, its project and its results have the
    same sizes and times as after its last run. A script that starts workers must call this under `if __name__ ==
    "__main__":`.

    Parameters
    ----------
    studies : iterable of str or path
        The study files. Each must have its own `name`.
    out : str or path
        The folder for `summary.csv`, the cohort's tables and report, and a folder for each study.
    atlas_dir : str or path, optional
        The BrainGlobe folder, or the folder of a shipped description's files. By default, BrainGlobe's own.
    scheduler : str, optional
        The address of a dask scheduler, whose workers must see the files under the same paths. By default, the studies
        run on this computer.
    workers : int, optional
        The number of processes on this computer, or 0 to run the studies one by one in this process. By default, there
        is one for each core, as long as there are 4 GB of memory for each.
    discard_edits : bool, default False
        Whether to run every study again, and replace what was edited by hand in its project.
    progress : callable, optional
        Called with the name of a step and the fraction of it that is done. It may raise `Cancelled`.

    Returns
    -------
    pandas.DataFrame
        A row for each study, as in `summary.csv`. Its `state` is "done", "unchanged" or "failed", and `problem` says
        why it failed.

    Raises
    ------
    ProbelocError
        If no study is given, two have the same name, the scheduler does not answer, or the cohort's tables would
        replace a file that Probeloc did not write.

    Examples
    --------
    >>> summary = probeloc.run_studies(["mouse1.toml", "mouse2.toml"], "results", workers=0)
    >>> summary[["brain", "state", "sites"]]
    """
    files, folder = list(dict.fromkeys(Path(study).absolute() for study in studies)), Path(out).absolute()
    directory, names = None if atlas_dir is None else Path(atlas_dir).absolute(), _read_names(files)
    _check_cohort_folder(folder)
    stems = make_file_stems(names.values())
    outs = {file: folder / stems[name] for file, name in names.items()}
    recalled = {} if discard_edits else {file: _recall_outcome(file, outs[file], directory) for file in files}
    outcomes = {file: outcome for file, outcome in recalled.items() if outcome}
    jobs = [(file, outs[file], directory, discard_edits) for file in files if file not in outcomes]
    progress("Running the studies", 0.0)
    for number, (file, outcome) in enumerate(_run_jobs(jobs, scheduler, workers, progress), 1):
        outcomes[file] = outcome
        progress("Running the studies", number / len(jobs))
    rows = [{"brain": names[file], "study": str(file), "results": str(outs[file])} for file in files]
    summary = pd.DataFrame([row | asdict(outcomes[file]) for row, file in zip(rows, files)])
    summary = summary.drop(columns=["atlas", "entries"])
    summary["warnings"] = summary["warnings"].map(" ".join)
    progress("Joining the tables", 0.0)
    _write_cohort(folder, {names[file]: (file, outs[file], outcomes[file]) for file in files})
    write_file(folder / "summary.csv", encode_csv(summary))
    return summary


def _check_cohort_folder(folder: Path) -> None:
    summary, columns = folder / "summary.csv", ["brain", "study", "results", *(own.name for own in fields(Outcome))]
    refuse_foreign_files(list_foreign_cohort_files(folder) + [summary] * is_foreign_table(summary, columns))


def _read_names(files: list[Path]) -> dict[Path, str]:
    names: dict[Path, str] = {}
    for file in files:
        try:
            name = read_study_name(file)
        except ProbelocError:  # its run will say why
            name = f"{file.parent.name} {file.stem}"
        if name in names.values():
            other = next(earlier for earlier in names if names[earlier] == name)
            raise problem(file, f'is named "{name}", as {other} is.', 'Give each study its own name = "...".')
        names[file] = name
    if not names:
        raise ProbelocError("No study was given.\nGive one study file or more.")
    return names


def _list_outputs(study: Path, out: Path) -> list[Path]:
    return [get_project_folder(study, out) / "project.json", *list_result_files(out)]


def _recall_outcome(study: Path, out: Path, atlas_dir: Path | None) -> Outcome | None:
    """Return the outcome of the last run, if nothing has changed since."""
    try:
        stamp = read_current_stamp(study, out, atlas_dir, _list_outputs(study, out))
        return replace(Outcome(**stamp.summary), state=UNCHANGED) if stamp else None
    except (ProbelocError, TypeError, ValueError, OSError):  # there is no stamp, or it or an input is damaged
        return None


Job = tuple[Path, Path, Path | None, bool]


def _attempt_job(job: Job, progress: Progress = silent) -> Outcome:
    try:
        with threadpool_limits(1):  # so that every machine adds its numbers in the same order
            return run_if_changed(*job, progress)
    except Cancelled:
        raise
    except Exception as error:
        return _describe_failure(error)


def _describe_failure(error: BaseException) -> Outcome:
    message = str(error) if isinstance(error, ProbelocError) else f"{type(error).__name__}: {error}"
    return Outcome(FAILED, problem=message)


def _run_jobs(
    jobs: list[Job], scheduler: str | None, workers: int | None, progress: Progress
) -> Iterator[tuple[Path, Outcome]]:
    """Yield each study's file with its outcome, as soon as it has finished."""
    if not jobs or (scheduler is None and workers == 0):
        yield from ((job[0], _attempt_job(job, progress)) for job in jobs)
        return
    import psutil
    from distributed import Client, LocalCluster, as_completed

    with ExitStack() as opened:
        count = workers or max(1, min(count_cores(), int(psutil.virtual_memory().total // _BYTES_PER_WORKER)))
        local = {"threads_per_worker": 1, "memory_limit": 0, "dashboard_address": None, "silence_logs": 50}
        cluster = scheduler or opened.enter_context(LocalCluster(n_workers=min(count, len(jobs)), **local))
        try:
            client = opened.enter_context(Client(cluster, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise problem(scheduler, f"is no scheduler that answers ({error}).", "Check its address.") from error
        futures = {client.submit(_attempt_job, job, pure=False): job[0] for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:  # its worker died several times, as when memory runs out
                yield futures[future], _describe_failure(error)


def _write_cohort(folder: Path, runs: dict[str, tuple[Path, Path, Outcome]]) -> None:
    """Join the tables on disk. A brain in another atlas than the first is left out, with a warning."""
    finished = {name: run for name, run in runs.items() if run[2].state != FAILED}
    if not finished:
        return
    inputs = digest_files(out / f"{table}.csv" for _, out, _ in finished.values() for table in COHORT_TABLES) + repr(
        list(runs)
    )
    page, note = folder / "cohort.html", folder / ".last-cohort"
    if page.exists() and note.exists() and note.read_bytes() == inputs.encode():
        return
    study, out, first = next(iter(finished.values()))
    tables, warnings = {}, [f"{name} failed: {run[2].problem}" for name, run in runs.items() if name not in finished]
    for name, (_, brain_out, outcome) in finished.items():
        if outcome.atlas != first.atlas:
            warnings.append(f"{name} is in another atlas, so it is left out.")
            continue
        tables[name] = with_planned_entries(
            {table: read_result_table(brain_out / f"{table}.csv") for table in COHORT_TABLES}, outcome.entries
        )
        warnings += [f"{name}: {warning}" for warning in outcome.warnings]
    join_cohort(open_project(get_project_folder(study, out)).atlas, tables, warnings).write(folder, overwrite=True)
    write_file(note, inputs.encode())
