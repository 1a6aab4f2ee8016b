"""This module reads TOML files that people type. It gathers every mistake, and suggests a key for a misspelt one."""

import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from .errors import Problems, problem, suggestion
from .text import read_text

Choice = TypeVar("Choice", bound=str)
Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, forgiving Windows paths and the punctuation of word processors."""
    text = re.sub(r'"[^"\n]*"', _keep_backslashes, read_text(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        try:  # word processors curl quotes and insert unbreakable spaces
            return tomllib.loads(text.translate(str.maketrans("“”„‘’\u00a0\u2212", '"""\'\' -')))
        except (tomllib.TOMLDecodeError, RecursionError):
            fix = 'Put text in straight quotes, use a point for decimals, and write each key once: key = "value".'
            raise problem(path, f"is not valid TOML: {error}.", fix) from error


def _keep_backslashes(quoted: re.Match[str]) -> str:
    r"""Escape the backslashes of a path. In "data\new\track.csv", TOML would see a line break and a tab."""
    return re.sub(r'(\\\\|\\"$|\\u[0-9a-fA-F]{4})|\\', lambda match: match[1] or "\\\\", quoted[0])


def _normalize_key(key: str) -> str:
    return re.sub(r"[- ]", "_", key.strip().casefold()).replace("μ", "u")


class Keys:
    """One table of a TOML file. Each getter is named for the type that it reads.

    A getter returns None, or an empty list, for a key that is absent or wrong, and adds any mistake to `problems`.
    Passing `need` makes a key required: it is the advice that is given when the key is absent.

    A function that reads keys of a study file describes them in its docstring, under "Study keys". The manual's
    reference page is generated from those descriptions.
    """

    def __init__(self, values: dict[str, Any], file: Path, problems: Problems, title: str = "") -> None:
        self.file, self.problems, self.title = file, problems, title
        self._values = {_normalize_key(key): value for key, value in values.items()}
        self._known: set[str] = set()
        self.inputs: list[Path] = []  # every file or folder that this table, or one inside it, has named
        if len(self._values) < len(values):
            self.complain("has one key twice, in different spellings.", "Keep one of them.")

    def complain(self, cause: str, fix: str) -> None:
        """Record a mistake in this table."""
        self.problems.add(problem(self.file, f"{self.title} {cause}".strip(), fix))

    def attempt(
        self, action: Callable[Arguments, Value], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Value | None:
        """Call a function. If it raises an error for the user, record that and return None."""
        with self.problems.collect():
            return action(*args, **kwargs)
        return None

    def raw(self, key: str, need: str = "") -> Any:
        """Return a key's value without checking it, and note the key as one that this table may have."""
        self._known.add(key)
        if need and key not in self._values:
            self.complain(f"has no {key}.", need)
        return self._values.get(key)

    def has(self, key: str) -> bool:
        return self.raw(key) is not None

    def names(self) -> list[str]:
        return list(self._values)

    def _read(
        self, key: str, is_valid: Callable[[Any], bool], convert: Callable[[Any], Value], expected: str, need: str = ""
    ) -> Value | None:
        if (value := self.raw(key, need)) is None:
            return None
        if is_valid(value):
            return convert(value)
        self.complain(f"has {key} = {str(value)[:60]}.", f"{key} must be {expected}.")
        return None

    def _read_list(
        self, key: str, is_valid: Callable[[Any], bool], convert: Callable[[Any], Value], expected: str, most: int = 0
    ) -> list[Value]:
        """Read one value, or a list of them. If `most` is given, the list must hold from one to that many."""

        def are_valid(items: list[Any]) -> bool:
            return (not most or 0 < len(items) <= most) and all(map(is_valid, items))

        items = self._read(key, lambda value: are_valid(_as_list(value)), _as_list, expected)
        return [convert(item) for item in items or []]

    def text(self, key: str, need: str = "") -> str | None:
        return self._read(key, _is_text, lambda value: str(value).strip(), "some text in quotes", need)

    def choice(self, key: str, choices: Sequence[Choice], need: str = "") -> Choice | None:
        """Read one of some words, whatever its letter case and punctuation."""
        if (value := self.text(key, need)) is None:
            return None
        for choice in choices:
            if re.sub(r"[\W_]", "", value.casefold()) == choice.replace("_", ""):
                return choice
        self.complain(f'has {key} = "{value}".', f"Choose from {', '.join(choices)}.{suggestion(value, choices)}")
        return None

    def flag(self, key: str) -> bool | None:
        return self._read(key, lambda value: isinstance(value, bool), bool, "true or false, without quotes")

    def integer(self, key: str) -> int | None:
        return self._read(key, _is_index, int, "a whole number, counted from 0")

    def integers(self, key: str) -> list[int]:
        return self._read_list(key, _is_index, int, "a whole number counted from 0, or a list of them")

    def texts(self, key: str) -> list[str]:
        return self._read(key, _is_text_list, list, 'a list of texts, such as ["a", "b"]') or []

    def number(self, key: str, need: str = "", *, positive: bool = False) -> float | None:
        expected = f"a number{' above 0' if positive else ''}, without quotes or unit"
        return self._read(key, lambda value: _is_number(value, positive), float, expected, need)

    def numbers(self, key: str, most: int) -> list[float]:
        expected = f"a number, or up to {most} in brackets, without quotes or unit"
        return self._read_list(key, _is_number, float, expected, most)

    def triple(self, key: str, need: str = "", *, positive: bool = False) -> tuple[float, float, float] | None:
        def is_valid(value: Any) -> bool:
            return isinstance(value, list) and len(value) == 3 and all(_is_number(item, positive) for item in value)

        expected = f"three numbers{' above 0' if positive else ''} in brackets, such as [50, 40, 40]"
        return self._read(key, is_valid, lambda xyz: (float(xyz[0]), float(xyz[1]), float(xyz[2])), expected, need)

    def path(self, key: str, need: str = "") -> Path | None:
        value = self.text(key, need)
        return None if value is None else self.find_path(key, value)

    def paths(self, key: str) -> list[Path]:
        """Read one path, or a list of them. The result is empty if any of them does not exist."""
        value = self.raw(key)
        found = [self.find_path(key, str(item)) for item in value] if isinstance(value, list) else [self.path(key)]
        return [file for file in found if file] if all(found) else []

    def find_path(self, key: str, value: str) -> Path | None:
        """Return the path that a key's value names, or record that it does not exist."""
        path = resolve_path(self.file.parent, value)
        if path.exists():
            self.inputs.append(path)
            return path
        nearby = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
        fix = f"Paths start from the folder of {self.file.name}.{suggestion(path.name, nearby)}"
        self.complain(f'has {key} = "{value}", but {path} does not exist.', fix)
        return None

    def table(self, key: str) -> "Keys | None":
        title = f"{self.title} {key}" if self.title else f"[{key}]"
        expected = f"a table: [{key}], or {key} = {{ ... }}"
        return self._read(key, _is_table, lambda values: self._open_inner_table(values, title), expected)

    def tables(self, key: str) -> list["Keys"]:
        items = self._read_list(key, _is_table, dict, f"written as [[{key}]], once for each")
        labels = [f'"{item["name"]}"' if "name" in item else number for number, item in enumerate(items, 1)]
        return [self._open_inner_table(item, f"[[{key}]] {label}") for item, label in zip(items, labels)]

    def _open_inner_table(self, values: dict[str, Any], title: str) -> "Keys":
        inner = Keys(values, self.file, self.problems, title)
        inner.inputs = self.inputs
        return inner

    def reject_unknown(self) -> None:
        """Record a mistake for each key that no getter has asked for."""
        for key in self._values:
            if key not in self._known:
                fix = suggestion(key, self._known).strip() or f"The keys here are: {', '.join(sorted(self._known))}."
                self.complain(f'has an unknown key, "{key}".', fix)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_text(value: Any) -> bool:
    return type(value) is int or (isinstance(value, str) and bool(value.strip()))


def _is_text_list(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) and item for item in value)


def _is_table(value: Any) -> bool:
    return isinstance(value, dict)


def _is_index(value: Any) -> bool:
    return type(value) is int and value >= 0


def _is_number(value: Any, positive: bool = False) -> bool:
    """The bound on the size also refuses infinity and NaN."""
    return type(value) in (int, float) and abs(value) < 1e15 and (value > 0 or not positive)


def resolve_path(folder: Path, typed: str) -> Path:
    """Interpret a path as it was typed on any system. Letter case is forgiven where that leaves one match."""
    try:
        path = folder / Path(typed.replace("\\", "/")).expanduser()
        if path.exists():
            return path
        found = Path(path.anchor)
        for part in path.parts[bool(path.anchor) :]:
            matches = [found / part] if (found / part).exists() else _match_any_case(found, part)
            if len(matches) != 1:
                return path
            found = matches[0]
    except (OSError, ValueError, RuntimeError) as error:
        raise problem(repr(typed[:80]), f"is not a usable path ({type(error).__name__}).", "Correct it.") from error
    return found


def _match_any_case(folder: Path, name: str) -> list[Path]:
    return [item for item in folder.iterdir() if item.name.casefold() == name.casefold()] if folder.is_dir() else []
