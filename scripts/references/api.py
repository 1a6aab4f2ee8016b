"""docs/api.md, from the public names' signatures and docstrings."""

import inspect
from collections.abc import Iterator
from functools import cached_property

from docstring_parser import Docstring, DocstringParam, numpydoc

import napari_probeloc as probeloc

from .markdown import NOTICE, format_table

_OPENING = """# The Python API

Import every name on this page from `napari_probeloc`. The examples assume `import napari_probeloc as probeloc`.
[Using Python](python.md) says where to start, and which names later releases keep. Unless an entry says otherwise, a
position is (ap, dv, ml) in micrometres, in [the atlas's frame](results.md#coordinates-and-sides)."""


def list_public_entries() -> dict[str, object]:
    """Every public class and function, each class followed by its methods and properties, by their dotted names."""
    entries = {}
    for name in probeloc.__all__:
        entries[name] = entry = getattr(probeloc, name)
        ours = [kind for kind in getattr(entry, "__mro__", ()) if kind.__module__.startswith("napari_probeloc")]
        for member, value in {key: value for kind in ours[::-1] for key, value in vars(kind).items()}.items():
            value = value.__func__ if isinstance(value, classmethod | staticmethod) else value
            if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property | cached_property)):
                entries[f"{name}.{member}"] = value
    return entries


def parse_docstring(entry: object) -> Docstring:
    return numpydoc.parse(inspect.cleandoc(entry.__doc__ or ""))


def make_page() -> str:
    entries = list_public_entries()
    summaries = [
        (f"[`{name}`](#{name.casefold()})", parse_docstring(entries[name]).short_description or "")
        for name in probeloc.__all__
    ]
    parts = [NOTICE, _OPENING, format_table(["Name", "What it is for"], summaries)]
    parts += [part for name, entry in entries.items() for part in _describe_entry(name, entry) if part]
    return "\n\n".join(parts) + "\n"


def _describe_entry(name: str, entry: object) -> Iterator[str | None]:
    docstring = parse_docstring(entry)
    yield f"{'###' if '.' in name else '##'} `{name}`"
    if inspect.isfunction(entry):
        yield f"```python\n{name}({_format_arguments(entry)})\n```"
    yield from (docstring.short_description, docstring.long_description)
    for section, title in (("param", "Parameter"), ("attribute", "Attribute")):
        if fields := [field for field in docstring.params if field.args[0] == section]:
            rows = [(f"`{field.arg_name}`", _format_type(field), field.description or "") for field in fields]
            yield format_table([title, "Type", "Meaning"], rows)
    for title, outcomes in (("Returns", docstring.many_returns), ("Raises", docstring.raises)):
        yield from (f"**{title}** `{outcome.type_name}`. {outcome.description}" for outcome in outcomes)
    yield from (f"**{note.args[0].capitalize()}.** {note.description}" for note in docstring.meta if _is_note(note))
    if docstring.examples:
        example = inspect.cleandoc(entry.__doc__ or "").partition("Examples\n--------\n")[2]
        yield f"```pycon\n{example}\n```"


def _format_type(field: DocstringParam) -> str:
    return f"{field.type_name}, default {field.default}" if field.default else field.type_name or ""


def _is_note(section: object) -> bool:
    return getattr(section, "args", [""])[0] in ("notes", "warnings", "references", "see_also")


def _format_arguments(function: object) -> str:
    """The signature without its annotations, which the table below it gives in words."""
    parts: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = getattr(parameter.default, "__name__", None) or repr(parameter.default)
        if name not in ("self", "cls"):
            parts.append(stars + name + ("" if parameter.default is parameter.empty else f"={default}"))
    return ", ".join(parts)
