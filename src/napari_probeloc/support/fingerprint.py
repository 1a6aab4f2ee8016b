"""This module computes short SHA-256 digests, which tell whether an input has changed.

Projects save these digests. If anything here changes, every saved result will look out of date.
"""

import hashlib
from collections.abc import Sequence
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
