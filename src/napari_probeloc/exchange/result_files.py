"""This module writes the result tables and the report, and reads the tables back."""

from pathlib import Path

import pandas as pd

from ..project.api.project import Project
from ..project.results.tables import COLUMNS, Results
from ..project.state.arguments import AnyPath
from ..project.state.brain import Brain
from ..support import Progress, silent
from ..support.atomic import write_together
from .report.page import render_report

_TEXT_COLUMNS = {
    "probe",
    "track",
    "model",
    "recording",
    "acronym",
    "runner_up_acronym",
    "target",
    "length_space",
    "section",
}


def write_results(project: Project, folder: AnyPath) -> Results:
    """Write a project's result tables as CSV files, and its report as report.html.

    Earlier files of the same names are replaced, but only once all the new ones are ready. In the files, lengths and
    angles are rounded to two decimals, and other numbers to four.

    Parameters
    ----------
    project : Project
        The project whose present results are written.
    folder : str or path-like
        The folder to write into. It is made if it does not exist.

    Returns
    -------
    Results
        The same tables, not rounded, and the warnings.

    Raises
    ------
    ProbelocError
        If a file cannot be written, as when a spreadsheet program has it open.

    Examples
    --------
    >>> project = probeloc.open_project("results/mouse12.probeloc")
    >>> results = probeloc.write_results(project, "results")
    >>> results.sites[["channel", "acronym"]]
    """
    results = project.results()
    write_together(render_result_files(project._brain, results, Path(folder)))
    return results


def render_result_files(brain: Brain, results: Results, folder: Path, progress: Progress = silent) -> dict[Path, bytes]:
    tables = {folder / f"{name}.csv": encode_csv(getattr(results, name)) for name in COLUMNS}
    return tables | {folder / "report.html": render_report(brain, results, progress).encode()}


def encode_csv(table: pd.DataFrame) -> bytes:
    """Encode a table as a CSV file that is rounded and is safe to open in a spreadsheet."""
    digits = {name: 2 if name.endswith(("_um", "_deg")) else 4 for name in table.select_dtypes(float).columns}
    table = table.round(digits)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(_escape_formula)
    text = table.to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel garbles accents without the BOM


def read_result_table(file: Path) -> pd.DataFrame:
    """Read a table that `encode_csv` wrote. Names stay text, even if they look like numbers or like "NA"."""
    titles = pd.read_csv(file, nrows=0).columns
    texts = [title for title in titles if title in _TEXT_COLUMNS]
    table = pd.read_csv(
        file,
        dtype=dict.fromkeys(texts, str) | {"runner_up_id": "Int64"},
        keep_default_na=False,
        na_values={title: [""] for title in titles if title not in texts},
    )
    return table.assign(**{text: table[text].str.replace(r"^'(?=[-=+@\t\r])", "", regex=True) for text in texts})


def _escape_formula(value: object) -> object:
    """A spreadsheet would run a name such as =1+1 as a formula; an apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
