"""This module reads text files in the encodings that editors and spreadsheets save, and handles file names."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from .errors import problem

MAX_TEXT_BYTES = 512 * 2**20  # chosen by hand, to refuse an image or a recording that was named by mistake
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """Return a file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise problem(path, "is over 512 MB, too large for a text file of this kind.", "Check the file name.")
        raw = path.read_bytes()
    except FileNotFoundError:
        raise problem(path, "does not exist.", "Check the file name and its folder.") from None
    except OSError as error:
        raise problem(path, f"cannot be opened ({error.strerror}).", "Name a file that you may read.") from error
    text = _decode(raw)
    if text is None or "\0" in text:
        cause = "is not a text file, or is in a regional encoding that cannot be recognised."
        raise problem(path, cause, "Save it as plain text (CSV for a table), in UTF-8.")
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(raw: bytes) -> str | None:
    """Guess the encoding and decode the bytes. Return None if no encoding is plausible."""
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:200]:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Western text has no long runs of accents. Other code pages, and damaged UTF-8, do.
        return None if encoding == "cp1252" and re.search(rb"[\x80-\xff]{4}|\xc3[\xa0-\xbf]", raw) else text
    return None


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise problem(path, f"is not valid JSON ({error}).", "Copy or export the file again.") from error


def natural_order(name: str) -> list[str | int]:
    """Return a sort key that puts plane_2 before plane_10."""
    return [int(part) if i % 2 else part.casefold() for i, part in enumerate(re.split(r"(\d+)", name))]


def safe_file_name(name: str) -> str:
    """Turn a user's text into one file name that is valid, and stays in its folder, on every system."""
    safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(" .")[:100] or "unnamed"
    return f"_{safe}" if re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", safe) else safe
