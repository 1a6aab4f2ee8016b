"""This module notes what a finished run read and wrote, so that an unchanged study is not run again."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..support.atomic import write_file
from ..support.fingerprint import digest, digest_files, digest_source_code
from ..support.text import read_json

_NAME = ".last-run.json"


@dataclass(frozen=True)
class Stamp:
    """`read` and `written` digest the names, sizes and times of files. `summary` is what the run had to say."""

    inputs: list[str]
    read: str
    written: str
    summary: dict[str, Any]

    def save(self, out: Path) -> None:
        write_file(out / _NAME, json.dumps(asdict(self)).encode())


def read_current_stamp(study: Path, out: Path, atlas_dir: Path | None, outputs: list[Path]) -> Stamp | None:
    """Return the stamp of the last run, if neither its inputs nor its outputs have changed since."""
    stamp = Stamp(**read_json(out / _NAME))
    is_same = stamp.read == digest_inputs(study, atlas_dir, [study.parent / name for name in stamp.inputs], out)
    return stamp if is_same and stamp.written == digest_files(outputs) else None


def digest_inputs(study: Path, atlas_dir: Path | None, inputs: list[Path], out: Path) -> str:
    """Digest the names, sizes and times of a study's inputs, and of this package's own files.

    A file counts with its namesakes, such as a .meta beside a .bin. An atlas's description counts with its whole
    folder.
    """
    files, results = [study], out.resolve()
    for path in inputs:
        if path.is_dir():
            holds_results = path.resolve() in results.parents
            contents = sorted(path.resolve().rglob("*"))
            files += [file for file in contents if not (holds_results and results in file.parents)]
        else:
            stem = "" if path.suffix.casefold() == ".toml" else path.name.partition(".")[0]
            files += [file for file in sorted(path.parent.iterdir()) if file.name.startswith(stem)]
    return digest(digest_files(files), atlas_dir and str(atlas_dir.resolve()), digest_source_code())
