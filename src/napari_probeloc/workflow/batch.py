"""Run many studies: on a dask cluster, with one bad brain stopping none of the others."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from ..exchange.cohort import JOINED, cohort_of, with_entries
from ..exchange.result_files import as_csv, read_result
from ..project.api.project import open_project
from ..project.results.tables import COLUMNS, Results
from ..project.saved.store import Store
from ..project.state.arguments import AnyPath
from ..support.atomic import write_file
from ..support.errors import Cancelled, ProbelocError, problem
from ..support.file_names import file_stems
from ..support.progress import Progress, silent
from .run import project_folder, run_checked
from .stamps import Stamp, current_stamp, files_digest, inputs_digest
from .study import read_study, study_name

DONE, UNCHANGED, FAILED = "done", "unchanged", "failed"
_BYTES_PER_WORKER = 4e9


@dataclass(frozen=True)
class Outcome:
    """`atlas` names its labels, so that brains in one atlas can be told from those in another."""

    state: str
    probes: int = 0
    placed: int = 0
    sites: int = 0
    to_review: int = 0
    warnings: list[str] = field(default_factory=list)
    problem: str = ""
    atlas: str = ""
    entries: dict[str, dict[str, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, results: Results) -> "Outcome":
        placed, to_review = int(results.sites["probe"].nunique()), int(results.insertions["needs_review"].sum())
        return cls(DONE, len(results.insertions), placed, len(results.sites), to_review, list(results.warnings))


def run_once(study: Path, out: Path, atlas_dir: Path | None, discard_edits: bool, progress: Progress) -> Outcome:
    """Unless neither its inputs nor its results have changed since it was last run."""
    if not discard_edits and (known := _unchanged(study, out, atlas_dir)):
        return known
    checked = read_study(study, atlas_dir, progress)
    read = inputs_digest(study, atlas_dir, checked.inputs, out)
    results, state = (
        run_checked(checked, out, atlas_dir, discard_edits, progress),
        Store(project_folder(study, out)).state,
    )
    entries = {
        insertion.name: dict(insertion.planned_entry_um) for insertion in state.insertions if insertion.planned_entry_um
    }
    outcome = replace(Outcome.of(results), atlas=state.atlas.labels, entries=entries)
    inputs = [
        str(path.relative_to(study.parent) if path.is_relative_to(study.parent) else path) for path in checked.inputs
    ]
    Stamp(inputs, read, files_digest(_outputs(study, out)), asdict(outcome)).save(out)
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
    """Run each study into its own folder in `out`, and write the cohort's tables there. Returns a row for each.

    They run on a local cluster of `workers` processes, in this process if that is 0, or on a dask `scheduler`.
    A study that fails has the state "failed" and its `problem`; the others go on.
    """
    files, folder = list(dict.fromkeys(Path(study).absolute() for study in studies)), Path(out).absolute()
    directory, names = None if atlas_dir is None else Path(atlas_dir).absolute(), _names(files)
    stems = file_stems(names.values())
    outs = {file: folder / stems[name] for file, name in names.items()}
    outcomes = {
        file: known for file in files if not discard_edits and (known := _unchanged(file, outs[file], directory))
    }
    jobs = [(file, outs[file], directory, discard_edits) for file in files if file not in outcomes]
    progress("Running the studies", 0.0)
    for number, (file, outcome) in enumerate(_outcomes(jobs, scheduler, workers, progress), 1):
        outcomes[file] = outcome
        progress("Running the studies", number / len(jobs))
    rows = [
        {"brain": names[file], "study": str(file), "results": str(outs[file])} | asdict(outcomes[file])
        for file in files
    ]
    summary = pd.DataFrame(rows).drop(columns=["atlas", "entries"])
    summary["warnings"] = summary["warnings"].map(" ".join)
    progress("Joining the tables", 0.0)
    _write_cohort(folder, {names[file]: (file, outs[file], outcomes[file]) for file in files})
    write_file(folder / "summary.csv", as_csv(summary))
    return summary


def _names(files: list[Path]) -> dict[Path, str]:
    names: dict[Path, str] = {}
    for file in files:
        try:
            name = study_name(file)
        except ProbelocError:  # its run will say why
            name = f"{file.parent.name} {file.stem}"
        if name in names.values():
            other = next(earlier for earlier in names if names[earlier] == name)
            raise problem(file, f'is named "{name}", as {other} is.', 'Give each study its own name = "...".')
        names[file] = name
    if not names:
        raise ProbelocError("No study was given.\nGive one study file or more.")
    return names


def _outputs(study: Path, out: Path) -> list[Path]:
    return [
        project_folder(study, out) / "project.json",
        out / "report.html",
        *(out / f"{column}.csv" for column in COLUMNS),
    ]


def _unchanged(study: Path, out: Path, atlas_dir: Path | None) -> Outcome | None:
    try:
        stamp = current_stamp(study, out, atlas_dir, _outputs(study, out))
        return replace(Outcome(**stamp.summary), state=UNCHANGED) if stamp else None
    except (ProbelocError, TypeError):
        return None


Job = tuple[Path, Path, Path | None, bool]


def _attempt(job: Job, progress: Progress = silent) -> Outcome:
    try:
        with threadpool_limits(1):  # so that every machine adds its numbers in the same order
            return run_once(*job, progress)
    except Cancelled:
        raise
    except Exception as error:
        return _failed(error)


def _failed(error: BaseException) -> Outcome:
    return Outcome(
        FAILED, problem=str(error) if isinstance(error, ProbelocError) else f"{type(error).__name__}: {error}"
    )


def _outcomes(
    jobs: list[Job], scheduler: str | None, workers: int | None, progress: Progress
) -> Iterator[tuple[Path, Outcome]]:
    if not jobs or (scheduler is None and workers == 0):
        yield from ((job[0], _attempt(job, progress)) for job in jobs)
        return
    from distributed import Client, LocalCluster, as_completed

    with ExitStack() as opened:
        count = workers or max(1, min(os.cpu_count() or 1, int(psutil.virtual_memory().total // _BYTES_PER_WORKER)))
        local = {"threads_per_worker": 1, "memory_limit": 0, "dashboard_address": None, "silence_logs": 50}
        cluster = scheduler or opened.enter_context(LocalCluster(n_workers=min(count, len(jobs)), **local))
        try:
            client = opened.enter_context(Client(cluster, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise problem(scheduler, f"is no scheduler that answers ({error}).", "Check its address.") from error
        futures = {client.submit(_attempt, job, pure=False): job[0] for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:  # its worker died several times, as when memory runs out
                yield futures[future], _failed(error)


def _write_cohort(folder: Path, runs: dict[str, tuple[Path, Path, Outcome]]) -> None:
    """From the tables on disk. A brain in another atlas than the first is left out, with a warning."""
    finished = {name: run for name, run in runs.items() if run[2].state != FAILED}
    if not finished:
        return
    marks = files_digest(out / f"{table}.csv" for _, out, _ in finished.values() for table in JOINED) + repr(list(runs))
    page, note = folder / "cohort.html", folder / ".last-cohort"
    if page.exists() and note.exists() and note.read_bytes() == marks.encode():
        return
    study, out, first = next(iter(finished.values()))
    tables, warnings = {}, [f"{name} failed: {run[2].problem}" for name, run in runs.items() if name not in finished]
    for name, (_, own_out, outcome) in finished.items():
        if outcome.atlas != first.atlas:
            warnings.append(f"{name} is in another atlas, so it is left out.")
            continue
        tables[name] = with_entries({table: read_result(own_out / f"{table}.csv") for table in JOINED}, outcome.entries)
        warnings += [f"{name}: {warning}" for warning in outcome.warnings]
    cohort_of(open_project(project_folder(study, out)).atlas, tables, warnings).write(folder, overwrite=True)
    write_file(note, marks.encode())
