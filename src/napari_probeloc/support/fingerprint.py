"""This module computes short SHA-256 digests, which tell whether an input has changed.

Projects save these digests. If anything here changes, every saved result will look out of date.
"""

import hashlib
import os
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

# Both were chosen by hand, so that a whole-brain image is fingerprinted without being read in full.
_WHOLE_FILE_BYTES = 256 * 2**20
_PIECE_BYTES = 2**16


def digest(*parts: object) -> str:
    """Digest bytes as they are, and anything else by its `repr`, which includes the names of classes and fields."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part if isinstance(part, bytes) else repr(part).encode())
    return state.hexdigest()[:20]


def fingerprint(files: Sequence[Path]) -> str:
    """Digest the files' contents, whatever their names and dates. Past 256 MB in all, evenly spread pieces are used."""
    sizes = [file.stat().st_size for file in files]
    share = min(1.0, _WHOLE_FILE_BYTES / max(sum(sizes), 1))
    state = hashlib.sha256(repr(sizes).encode())
    for file, size in zip(files, sizes):
        with file.open("rb") as stream:
            for start in range(0, size, int(_PIECE_BYTES / share)):
                stream.seek(start)
                state.update(stream.read(_PIECE_BYTES))
    return state.hexdigest()[:20]


def fingerprint_folder(folder: Path) -> str:
    """Digest the contents of all the files in a folder, and their names within it."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    return digest([file.relative_to(folder).as_posix() for file in files], fingerprint(files))


def digest_files(files: Iterable[Path]) -> str:
    """Digest the files' names, sizes and times, without reading them."""
    return digest([(file.name, (facts := file.stat()).st_size, facts.st_mtime_ns) for file in files if file.is_file()])


@cache
def digest_source_code() -> str:
    """Digest this package's own files, so that nothing that other code has computed is taken for current."""
    files = []
    for folder, subfolders, names in os.walk(Path(__file__).parents[1]):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        files += [Path(folder, name) for name in sorted(names)]
    return digest_files(files)
