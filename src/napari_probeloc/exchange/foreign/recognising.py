"""What a dropped file is, told quickly and without complaint."""

import re
from pathlib import Path
from typing import Literal

from ...support.array_files import load_array
from ...support.errors import ProbelocError
from ...support.text import read_text
from .tracks import LASAGNA_NAME

_MOST_TEXT_BYTES = 20e6


def kind_of_file(path: Path) -> Literal["track", "registration"] | None:
    ending = path.suffix.casefold()
    if (path / "brainreg.json").is_file() or path.name.casefold() == "brainreg.json":
        return "registration"
    if not path.is_file():
        return None
    if ending in (".mat", ".points") or LASAGNA_NAME.search(path.name):
        return "track"
    try:
        if ending == ".npy":
            return "track" if load_array(path, mapped=True).shape[1:] == (3,) else None
        text = read_text(path) if path.stat().st_size < _MOST_TEXT_BYTES else ""
    except ProbelocError:
        return None
    if re.search(r'(?i)"anchoring"|"ouv"|anchoring=|filenames\W+ox\W', text):
        return "registration"
    return "track" if re.search(r"(?i)xyz_picks|\bap.{0,3}[uµμ]m\b|\bsection\W+row\b", text[:5000]) else None
