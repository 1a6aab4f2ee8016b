"""The result files: the tables and the report."""

from os import PathLike
from pathlib import Path

import pandas as pd

from ..project.api.project import Project
from ..project.results.tables import COLUMNS, Results
from ..project.state.brain import Brain
from ..support.atomic import write_together
from ..support.progress import Progress, silent
from .report.page import report_html

_WORDS = {"probe", "track", "model", "recording", "acronym", "runner_up_acronym", "target", "length_space"}


def write_results(project: Project, folder: str | PathLike[str]) -> Results:
    """Write the tables and report.html into a folder. Earlier ones are replaced only once all are ready."""
    results = project.results()
    write_together(result_files(project._brain, results, Path(folder)))
    return results


def result_files(brain: Brain, results: Results, folder: Path, progress: Progress = silent) -> dict[Path, bytes]:
    tables = {folder / f"{name}.csv": as_csv(getattr(results, name)) for name in COLUMNS}
    return tables | {folder / "report.html": report_html(brain, results, progress).encode()}


def as_csv(table: pd.DataFrame) -> bytes:
    digits = {column: 2 if column.endswith(("_um", "_deg")) else 4 for column in table.select_dtypes(float)}
    table = table.round(digits)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(_as_text)
    text = table.to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # without the mark, Excel garbles accents


def read_result(file: Path) -> pd.DataFrame:
    """A table as `as_csv` wrote it."""
    titles = pd.read_csv(file, nrows=0).columns
    words = [title for title in titles if title in _WORDS]
    table = pd.read_csv(
        file,
        dtype=dict.fromkeys(words, str) | {"runner_up_id": "Int64"},
        keep_default_na=False,
        na_values={title: [""] for title in titles if title not in words},
    )
    return table.assign(**{word: table[word].str.replace(r"^'(?=[-=+@\t\r])", "", regex=True) for word in words})


def _as_text(value: object) -> object:
    """A spreadsheet would run a name such as =1+1 as a formula; an apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
