"""docs/study-file.md, from the code that reads a study's keys.

The real readers run on small studies while `Keys` is watched. That shows each table's keys, their types and choices,
and whether they are required. Each key's meaning comes from the docstring of a function that reads it:

    Study keys
    ----------
    pixel_um : The size of a pixel in µm. A long description
        continues on indented lines.

A table is described in the same way, under its own name, by a function that reads either the table or one of its keys.
"""

import ast
import inspect
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from jinja2 import StrictUndefined, Template

import napari_probeloc
from napari_probeloc.project.routes.registry import list_image_spaces
from napari_probeloc.support.errors import ProbelocError
from napari_probeloc.support.keys import Keys
from napari_probeloc.support.progress import silent
from napari_probeloc.workflow.study import read_study

from .markdown import NOTICE, format_table

# Between them, these take every branch of the readers that asks for a key, or that makes one optional.
_PROBING_STUDIES = [
    "".join(f"[{space}]\n" for space in list_image_spaces())
    + "[accuracy_check]\n[[points]]\n[[probe]]\nplanned_entry_um = {}\nplan = {}\n",
    '[volume]\nmodality = "ct"\nregistration = "x"\n[[probe]]\nplan = { target = "x" }\n',
]
# What the page calls the value that each getter of `Keys` reads. `has` reads no value.
_VALUES = {
    "has": "",
    "raw": "As described",
    "text": "Text",
    "texts": "List of texts",
    "choice": "Choice",
    "flag": "`true` or `false`",
    "integer": "Whole number",
    "integers": "Whole number, or a list",
    "number": "Number",
    "numbers": "Number, or a list",
    "triple": "Three numbers",
    "path": "Path",
    "paths": "Path, or a list",
    "table": "Table",
    "tables": "Tables",
}

Function = tuple[Path, str]  # a source file, and the name of a function in it
Descriptions = Mapping[Function, Mapping[str, str]]


@dataclass(frozen=True)
class KeyRead:
    """One call of a getter of `Keys`, with the function that made it."""

    keys: Keys
    key: str
    value: str
    is_needed: bool
    function: Function

    @property
    def table(self) -> str:
        """The table's title, such as "[volume]" or "[[probe]] plan". It is empty at the top of the file."""
        return re.sub(r" \d+", "", self.keys.title)


def record_key_reads() -> list[KeyRead]:
    """Run the readers on the probing studies, and list every key that they ask for."""
    reads: list[KeyRead] = []

    def watch(getter: Callable[..., Any]) -> Callable[..., Any]:
        def watched(*args: Any, **kwargs: Any) -> Any:
            caller = sys._getframe(1).f_code
            if caller.co_filename != inspect.getfile(Keys):  # the getters also call one another
                given = inspect.signature(getter).bind(*args, **kwargs).arguments
                function = Path(caller.co_filename), caller.co_qualname.partition(".<locals>")[0].rpartition(".")[2]
                value = _describe_value(getter.__name__, given)
                reads.append(KeyRead(given["self"], given["key"], value, bool(given.get("need")), function))
            return getter(*args, **kwargs)

        return watched

    watchers: dict[str, Any] = {name: watch(getattr(Keys, name)) for name in _VALUES}
    with TemporaryDirectory() as folder, patch.multiple(Keys, **watchers):
        for text in _PROBING_STUDIES:
            (file := Path(folder, "study.toml")).write_text(text, encoding="utf-8")
            with suppress(ProbelocError):  # they lack every required key
                read_study(file, None, silent)
    return reads


def read_descriptions() -> Descriptions:
    """Collect the "Study keys" section of every docstring in the package."""
    descriptions = {}
    for file in Path(napari_probeloc.__file__).parent.rglob("*.py"):
        source = file.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source if "Study keys" in source else "")):
            docstring = ast.get_docstring(node) if isinstance(node, ast.FunctionDef) else None
            if section := (docstring or "").partition("Study keys\n----------\n")[2].partition("\n\n")[0]:
                entries = (" ".join(entry.split()) for entry in re.split(r"\n(?=\S)", section))
                descriptions[file, node.name] = dict(entry.split(" : ", 1) for entry in entries)
    return descriptions


def match_descriptions(reads: Sequence[KeyRead], descriptions: Descriptions) -> dict[tuple[str, str], Function]:
    """Find the one function that describes each (table, key), or raise an error that lists every mismatch."""
    readers: dict[tuple[str, str], set[Function]] = defaultdict(set)
    for read in reads:
        readers[read.table, read.key].add(read.function)
        if read.table:
            parent, _, name = read.table.rpartition(" ")
            readers[parent, name.strip("[]")].add(read.function)
    matches, errors = {}, []
    for (table, key), functions in readers.items():
        describing = [function for function in functions if key in descriptions.get(function, {})]
        if len(describing) == 1:
            matches[table, key] = describing[0]
        else:
            names = " or ".join(sorted(name for _, name in functions))
            errors.append(f'Describe "{key}" once, under "Study keys" in the docstring of {names}.')
    read_by = {(function, key) for (_, key), functions in readers.items() for function in functions}
    for function, meanings in descriptions.items():
        unread = [key for key in meanings if (function, key) not in read_by]
        errors += [f'{function[1]} describes "{key}", but no probing study makes it read that key.' for key in unread]
    if errors:
        raise ValueError("\n".join(errors))
    return matches


def make_page() -> str:
    reads, descriptions = record_key_reads(), read_descriptions()
    describers = match_descriptions(reads, descriptions)
    meanings = {(table, key): descriptions[function][key] for (table, key), function in describers.items()}
    parts = []
    for table in dict.fromkeys(read.table for read in reads):
        parent, _, name = table.rpartition(" ")
        if table:
            heading = f"#### `{name}` in `{parent}`" if parent else f"### `{table}`"
            parts += [
                heading,
                f"These keys go inside the braces of `{name}`." if parent else meanings["", name.strip("[]")],
            ]
        rows = _make_rows([read for read in reads if read.table == table], describers, descriptions)
        parts.append(format_table(["Key", "Value", "Meaning"], rows))
    template = Template(
        Path(__file__).with_suffix(".md.j2").read_text(encoding="utf-8"),
        keep_trailing_newline=True,
        undefined=StrictUndefined,
    )
    return template.render(notice=NOTICE, keys="\n\n".join(parts))


def _make_rows(
    reads: Sequence[KeyRead], describers: Mapping[tuple[str, str], Function], descriptions: Descriptions
) -> Iterator[list[str]]:
    """List one table's keys: the required ones first, and the others as their functions describe them."""
    table, copies = reads[0].table, {read.keys for read in reads}
    values: dict[str, str] = {}
    for read in reads:
        if read.value and (table or read.value not in ("Table", "Tables")):  # a top table gets a heading instead
            values.setdefault(read.key, read.value)
    required = {key for key in values if {read.keys for read in reads if read.key == key and read.is_needed} == copies}
    # A function with a key that is ever needed holds the table's main keys, so it comes before the others.
    described = [read for read in reads if read.value and describers[table, read.key] == read.function]
    functions = dict.fromkeys(read.function for read in sorted(described, key=lambda read: not read.is_needed))
    meanings = {
        key: meaning
        for function in functions
        for key, meaning in descriptions[function].items()
        if key in values and describers[table, key] == function
    }
    for key in sorted(meanings, key=lambda key: key not in required):
        yield [f"`{key}`", values[key], ("**Required.** " if key in required else "") + meanings[key]]


def _describe_value(getter: str, arguments: Mapping[str, Any]) -> str:
    if getter == "choice":
        *others, last = (f"`{choice}`" for choice in arguments["choices"])
        return f"{', '.join(others)} or {last}" if others else last
    return _VALUES[getter] + (" above 0" if arguments.get("positive") else "")
