"""A note of what a finished run read and wrote, by which an unchanged study is not run again."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from ..support.atomic import write_file
from ..support.errors import ProbelocError
from ..support.fingerprint import digest
from ..support.text import read_json

_NAME = ".last-run.json"


@dataclass(frozen=True)
class Stamp:
    """`read` and `written` digest the names, sizes and times of files. `summary` is what the run had to say."""

    inputs: list[str]
    read: str
    written: str
    summary: dict

    def save(self, out: Path) -> None:
        write_file(out / _NAME, json.dumps(asdict(self)).encode())


def current_stamp(study: Path, out: Path, atlas_dir: Path | None, outputs: list[Path]) -> Stamp | None:
    try:
        stamp = Stamp(**read_json(out / _NAME))
        is_same = stamp.read == inputs_digest(study, atlas_dir, [study.parent / name for name in stamp.inputs], out)
        return stamp if is_same and stamp.written == files_digest(outputs) else None
    except (ProbelocError, TypeError, ValueError, OSError):
        return None


def inputs_digest(study: Path, atlas_dir: Path | None, inputs: list[Path], out: Path) -> str:
    """A file counts with its namesakes, as a .meta beside a .bin, and an atlas's description with its folder."""
    files, results = [study], out.resolve()
    for path in inputs:
        if path.is_dir():
            holds_results = path.resolve() in results.parents
            files += [
                file for file in sorted(path.resolve().rglob("*")) if not (holds_results and results in file.parents)
            ]
        else:
            stem = "" if path.suffix.casefold() == ".toml" else path.name.partition(".")[0]
            files += [file for file in sorted(path.parent.iterdir()) if file.name.startswith(stem)]
    return digest(files_digest(files), atlas_dir and str(atlas_dir.resolve()), _own_code())


def files_digest(files: Iterable[Path]) -> str:
    return digest([(file.name, (facts := file.stat()).st_size, facts.st_mtime_ns) for file in files if file.is_file()])


@cache
def _own_code() -> str:
    package = Path(__file__).parents[1]
    return files_digest(sorted(file for file in package.rglob("*") if "__pycache__" not in file.parts))
