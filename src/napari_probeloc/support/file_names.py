"""This module makes file names from the names that users have typed."""

from collections.abc import Iterable

from .text import safe_file_name


def make_file_stems(names: Iterable[str]) -> dict[str, str]:
    """Give each name a safe file stem. The stems differ from one another even where letter case is ignored."""
    stems: dict[str, str] = {}
    for name in names:
        stem = safe_file_name(name)
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems
