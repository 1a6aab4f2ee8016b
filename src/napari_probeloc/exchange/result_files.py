"""This module writes the result tables and the report, and reads the tables back."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

import pandas as pd

from ..project.api.project import Project
from ..project.results.tables import COLUMNS, Results
from ..project.saved import SUFFIX
from ..project.state.arguments import AnyPath
from ..project.state.brain import Brain
from ..support import Progress, reading, silent
from ..support.atomic import write_together
from ..support.text import safe_file_name
from .ownership import list_foreign_results, list_inputs, read_page_subject, refuse_foreign_files, refuse_inputs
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

    This brain's earlier results are replaced, but only once all the new ones are ready. Another brain's are kept in a
    subfolder, with a warning. In the files, lengths and angles are rounded to two decimals, and other numbers to four.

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
        If a file cannot be written, as when a spreadsheet program has it open. Also if one of the project's inputs, or
        a file that Probeloc did not write, would be replaced.

    Examples
    --------
    >>> project = probeloc.open_project("results/mouse12.probeloc")
    >>> results = probeloc.write_results(project, "results")
    >>> results.sites[["channel", "acronym"]]
    """
    results, files = render_result_files(project._brain, project.results(), Path(folder))
    write_together(files)
    return results


def list_result_files(folder: Path) -> list[Path]:
    return [folder / "report.html", *(folder / f"{name}.csv" for name in COLUMNS)]


def check_results_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder in which the results would replace an input, or a file that is the user's own."""
    refuse_inputs(list_result_files(folder), inputs)
    refuse_foreign_files(list_foreign_results(folder))


def render_result_files(
    brain: Brain, results: Results, folder: Path, progress: Progress = silent
) -> tuple[Results, dict[Path, bytes]]:
    """Return the files to write, and the results with a warning if another brain's have to make room for them."""
    check_results_folder(folder, list_inputs(brain.store, brain.state))
    kept: dict[Path, bytes] = {}
    if (other := _find_other_brain(folder, brain.state.name)) is not None:
        places = (folder / f"{safe_file_name(other)}_earlier_results_{number}" for number in count(1))
        place = next(place for place in places if not place.exists())
        with reading(folder, "earlier results"):
            kept = {place / file.name: file.read_bytes() for file in list_result_files(folder) if file.is_file()}
        note = (
            f'This folder held the results of "{other}". They are now in {place.name}. Give each brain its own folder.'
        )
        results = replace(results, warnings=(note, *results.warnings))
    tables = {folder / f"{name}.csv": encode_csv(getattr(results, name)) for name in COLUMNS}
    return results, kept | tables | {folder / "report.html": render_report(brain, results, progress).encode()}


def _find_other_brain(folder: Path, name: str) -> str | None:
    """Name the other brain whose results lie in a folder. Its report tells, or else the projects beside them."""
    if (subject := read_page_subject(folder / "report.html")) is not None:
        return None if subject == name else subject
    others = sorted({file.parent.stem for file in folder.glob(f"*{SUFFIX}/project.json")} - {safe_file_name(name)})
    return others[0] if others and any(file.is_file() for file in list_result_files(folder)) else None


def encode_csv(table: pd.DataFrame) -> bytes:
    """Encode a table as a CSV file that is rounded and is safe to open in a spreadsheet."""
    digits = {name: 2 if name.endswith(("_um", "_deg")) else 4 for name in table.select_dtypes(float).columns}
    table = table.round(digits)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        if any(map(_is_formula, table[column].unique())):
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
    return f"'{value}" if _is_formula(value) else value


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
