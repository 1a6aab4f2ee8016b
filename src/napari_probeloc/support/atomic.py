"""This module writes files atomically: a failure leaves the old file or the new one, and never a part of either."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from .errors import WriteError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an operating system's error while writing `path` into a message for the user."""
    try:
        yield
    except OSError as error:
        fix = "Free some disk space, close any program that has the file open, or choose a folder you may write to."
        raise WriteError(f"{error.filename or path}: cannot be written ({error.strerror or error}).\n{fix}") from error


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write several files, and replace the old ones only once all are on disk, so that a full disk spoils none."""
    staged = {path: path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}") for path in contents}
    try:
        for path, content in contents.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.exists():
                    path.open("ab").close()  # fails now, not halfway, if a spreadsheet holds the file
                with staged[path].open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
        for path in contents:
            with writing(path):
                replace_path(staged[path], path)
    finally:
        for partial in staged.values():
            if partial.is_file():
                partial.unlink()


def write_file(path: Path, content: bytes) -> None:
    write_together({path: content})


def replace_path(source: Path, target: Path) -> None:
    """Rename a file or folder, retrying for about 2 s: on Windows a virus scanner or a reader may briefly block it."""
    for pause_s in (0.05, 0.2, 0.5, 1.0):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    source.replace(target)
