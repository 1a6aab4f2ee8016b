"""TOML files that people type. Every mistake is gathered, and a misspelt key gets a suggestion."""

import math
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from .errors import Problems, problem, suggestion
from .text import read_text

Choice = TypeVar("Choice", bound=str)


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r'"[^"\n]*"', lambda quoted: _keep_backslashes(quoted[0]), read_text(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        try:  # word processors curl quotes and insert unbreakable spaces
            return tomllib.loads(text.translate(str.maketrans("“”„‘’\u00a0\u2212", '"""\'\' -')))
        except (tomllib.TOMLDecodeError, RecursionError):
            fix = 'Put text in straight quotes, use a point for decimals, and write each key once: key = "value".'
            raise problem(path, f"is not valid TOML: {error}.", fix) from error


def _keep_backslashes(quoted: str) -> str:
    r"""In "data\new\track.csv" TOML would see a line break and a tab."""
    return re.sub(r'(\\\\|\\"$|\\u[0-9a-fA-F]{4})|\\', lambda match: match[1] or "\\\\", quoted)


def _fold(key: str) -> str:
    return re.sub(r"[- ]", "_", key.strip().casefold()).replace("μ", "u")


class Keys:
    """One table of a TOML file. A getter returns None for a key that is absent or wrong.

    `need` makes a key required: it is the advice given when the key is absent.
    """

    def __init__(self, values: dict[str, Any], file: Path, problems: Problems, title: str = "") -> None:
        self.file, self.problems, self.title = file, problems, title
        self._values = {_fold(key): value for key, value in values.items()}
        self._known: set[str] = set()
        self.named: list[Path] = []  # every input that it, or a table in it, has named
        if len(self._values) < len(values):
            self.complain("has one key twice, in different spellings.", "Keep one of them.")

    def complain(self, cause: str, fix: str) -> None:
        self.problems.add(problem(self.file, f"{self.title} {cause}".strip(), fix))

    def raw(self, key: str, need: str = "") -> Any:
        self._known.add(key)
        if need and key not in self._values:
            self.complain(f"has no {key}.", need)
        return self._values.get(key)

    def has(self, key: str) -> bool:
        return self.raw(key) is not None

    def names(self) -> list[str]:
        return list(self._values)

    def _checked(self, key: str, good: bool, expected: str) -> Any:
        value = self._values.get(key)
        if value is not None and not good:
            self.complain(f"has {key} = {str(value)[:60]}.", f"{key} must be {expected}.")
        return value if good else None

    def text(self, key: str, need: str = "") -> str | None:
        value = self.raw(key, need)
        if type(value) is int:
            return str(value)
        found = self._checked(key, isinstance(value, str) and bool(value.strip()), "some text in quotes")
        return found and found.strip()

    def choice(self, key: str, choices: Sequence[Choice], need: str = "") -> Choice | None:
        value = self.text(key, need)
        if value is None:
            return None
        for choice in choices:
            if re.sub(r"[\W_]", "", value.casefold()) == choice.replace("_", ""):
                return choice
        self.complain(f'has {key} = "{value}".', f"Choose from {', '.join(choices)}.{suggestion(value, choices)}")
        return None

    def flag(self, key: str) -> bool | None:
        return self._checked(key, isinstance(self.raw(key), bool), "true or false, without quotes")

    def integer(self, key: str) -> int | None:
        value = self.raw(key)
        return self._checked(key, type(value) is int and value >= 0, "a whole number, counted from 0")

    def integers(self, key: str) -> list[int]:
        """One whole number, or a list of them."""
        value = self.raw(key)
        values = value if isinstance(value, list) else [value]
        good = all(type(item) is int and item >= 0 for item in values)
        return (
            values if self._checked(key, good, "a whole number counted from 0, or a list of them") is not None else []
        )

    def texts(self, key: str) -> list[str]:
        value = self.raw(key)
        good = isinstance(value, list) and all(isinstance(item, str) and item for item in value)
        return self._checked(key, good, 'a list of texts, such as ["a", "b"]') or []

    def number(self, key: str, need: str = "", *, positive: bool = False) -> float | None:
        good = _is_number(self.raw(key, need), positive)
        value = self._checked(key, good, f"a number{' above 0' if positive else ''}, without quotes or unit")
        return None if value is None else float(value)

    def numbers(self, key: str, most: int) -> list[float]:
        """One number, or a short list of them."""
        value = self.raw(key)
        values = value if isinstance(value, list) else [value]
        good = 0 < len(values) <= most and all(_is_number(item, False) for item in values)
        expected = f"a number, or up to {most} in brackets, without quotes or unit"
        return [] if self._checked(key, good, expected) is None else [float(item) for item in values]

    def triple(self, key: str, need: str = "", *, positive: bool = False) -> tuple[float, float, float] | None:
        value = self.raw(key, need)
        good = isinstance(value, list) and len(value) == 3 and all(_is_number(item, positive) for item in value)
        if (
            self._checked(key, good, f"three numbers{' above 0' if positive else ''} in brackets, such as [50, 40, 40]")
            is None
        ):
            return None
        return float(value[0]), float(value[1]), float(value[2])

    def path(self, key: str, need: str = "") -> Path | None:
        value = self.text(key, need)
        return None if value is None else self.existing(key, value)

    def paths(self, key: str) -> list[Path]:
        """One, or a list of them. Empty if any is missing."""
        value = self.raw(key)
        found = [self.existing(key, str(item)) for item in value] if isinstance(value, list) else [self.path(key)]
        return [file for file in found if file] if all(found) else []

    def existing(self, key: str, value: str) -> Path | None:
        path = resolve_path(self.file.parent, value)
        if path.exists():
            self.named.append(path)
            return path
        nearby = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
        fix = f"Paths start from the folder of {self.file.name}.{suggestion(path.name, nearby)}"
        self.complain(f'has {key} = "{value}", but {path} does not exist.', fix)
        return None

    def table(self, key: str) -> "Keys | None":
        value = self._checked(key, isinstance(self.raw(key), dict), f"a table: [{key}], or {key} = {{ ... }}")
        title = f"{self.title} {key}" if self.title else f"[{key}]"
        return None if value is None else self._inner(value, title)

    def tables(self, key: str) -> list["Keys"]:
        value = self.raw(key)
        items = [value] if isinstance(value, dict) else value
        good = isinstance(items, list) and all(isinstance(item, dict) for item in items)
        if self._checked(key, good, f"written as [[{key}]], once for each") is None:
            return []
        titles = [
            f'[[{key}]] "{item["name"]}"' if "name" in item else f"[[{key}]] {i}" for i, item in enumerate(items, 1)
        ]
        return [self._inner(item, title) for item, title in zip(items, titles)]

    def _inner(self, values: dict[str, Any], title: str) -> "Keys":
        inner = Keys(values, self.file, self.problems, title)
        inner.named = self.named
        return inner

    def reject_unknown(self) -> None:
        for key in self._values:
            if key not in self._known:
                fix = suggestion(key, self._known).strip() or f"The keys here are: {', '.join(sorted(self._known))}."
                self.complain(f'has an unknown key, "{key}".', fix)


def _is_number(value: Any, positive: bool) -> bool:
    return type(value) in (int, float) and abs(value) < 1e15 and math.isfinite(value) and (value > 0 or not positive)


def resolve_path(folder: Path, typed: str) -> Path:
    """A path as typed on any system. Letter case is forgiven where that leaves one match."""
    try:
        path = folder / Path(typed.replace("\\", "/")).expanduser()
        if path.exists():
            return path
        found = Path(path.anchor)
        for part in path.parts[bool(path.anchor) :]:
            matches = [found / part] if (found / part).exists() else _named(found, part)
            if len(matches) != 1:
                return path
            found = matches[0]
    except (OSError, ValueError, RuntimeError) as error:
        raise problem(repr(typed[:80]), f"is not a usable path ({type(error).__name__}).", "Correct it.") from error
    return found


def _named(folder: Path, name: str) -> list[Path]:
    return [item for item in folder.iterdir() if item.name.casefold() == name.casefold()] if folder.is_dir() else []
