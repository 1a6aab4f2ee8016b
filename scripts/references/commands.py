"""docs/commands.md, from the same definitions that `probeloc COMMAND --help` prints."""

from collections.abc import Iterator

from cyclopts import App, Argument

from napari_probeloc.cli import app

from .api import parse_docstring
from .markdown import NOTICE, format_table

_OPENING = """# Commands

Type these commands in a terminal. Add `--help` to any of them to see its part of this page. Words in capitals stand for
what you supply, and anything in square brackets may be left out."""


def make_page() -> str:
    names = [name for name in app if not name.startswith("-")]
    parts = [NOTICE, _OPENING, *(part for name in names for part in _describe_command(name, app[name]) if part)]
    return "\n\n".join(parts) + "\n"


def _describe_command(name: str, command: App) -> Iterator[str | None]:
    docstring = parse_docstring(command.default_command)
    arguments = command.assemble_argument_collection(parse_docstring=True)
    usage = [_spell(argument) if argument.required else f"[{_spell(argument)}]" for argument in arguments]
    yield from (f"## probeloc {name}", docstring.short_description, docstring.long_description)
    yield f"```sh\n{' '.join(['probeloc', name, *usage])}\n```"
    if undescribed := [argument.name for argument in arguments if not argument.parameter.help]:
        raise ValueError(f"probeloc {name} does not describe {', '.join(undescribed)}.")
    if arguments:
        yield format_table(["Argument", "Meaning"], [(f"`{_spell(own)}`", own.parameter.help) for own in arguments])


def _spell(argument: Argument) -> str:
    value = argument.field_info.name.upper()
    if argument.field_info.kind is not argument.field_info.KEYWORD_ONLY:
        return value
    return argument.name if argument.hint is bool else f"{argument.name} {value}"
