"""NIfTI and NRRD volumes, streamed. Planes are the file's slowest axis, as Fiji and SimpleITK show them."""

import bz2
import gzip
import re
import struct
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from ..support.errors import problem, reading
from .stack import Stack, parse_unit_um, parse_voxel_size

NIFTI_ENDINGS = (".nii", ".nii.gz")
NRRD_ENDINGS = (".nrrd", ".nhdr")
_NIFTI_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
# For each version, by the header's size: the place and type of each field.
_NIFTI_FIELDS = {
    348: {"dim": (40, "8h"), "type": (70, "h"), "pixdim": (76, "8f"), "data": (108, "3f"), "units": (123, "B")}
    | {"codes": (252, "2h"), "quaternion": (256, "3f"), "rows": (280, "12f")},
    540: {"dim": (16, "8q"), "type": (12, "h"), "pixdim": (104, "8d"), "data": (168, "q2d"), "units": (500, "i")}
    | {"codes": (344, "2i"), "quaternion": (352, "3d"), "rows": (400, "12d")},
}
_NRRD_INTEGER_BYTES = {
    "char": "1",
    "short": "2",
    "int": "4",
    "longlong": "8",
    "int8": "1",
    "int16": "2",
    "int32": "4",
    "int64": "8",
}
_NRRD_SPACES = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_DECOMPRESSORS: dict[str, Any] = {"raw": None, "gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}


def open_nifti(path: Path) -> Stack:
    with reading(path, "a NIfTI image"):
        with path.open("rb") as file:
            unpack = gzip.open if file.read(2) == b"\x1f\x8b" else None
        with (unpack or open)(path, "rb") as file:
            header = file.read(540)
        order = "<" if struct.unpack_from("<i", header)[0] in _NIFTI_FIELDS else ">"
        fields = _NIFTI_FIELDS.get(struct.unpack_from(f"{order}i", header)[0])
        if fields is None:
            raise problem(path, "has no NIfTI header.", "Check the file, or save it again.")
        facts = {name: struct.unpack_from(order + kind, header, at) for name, (at, kind) in fields.items()}
        sizes, (offset, slope, intercept) = facts["dim"][1 : facts["dim"][0] + 1], facts["data"]
        if len(sizes) < 3 or np.prod(sizes[3:]) != 1 or facts["type"][0] not in _NIFTI_TYPES:
            raise problem(path, f"is not one grey volume: its sizes are {sizes}.", "Save each channel on its own.")
        stack = _open_raw_stack(
            path, path, 0, int(offset), unpack, sizes[2::-1], order + _NIFTI_TYPES[facts["type"][0]]
        )
        unit = {1: 1e6, 2: 1e3, 3: 1.0}.get(facts["units"][0] % 8, 0)
        voxel_um = parse_voxel_size(np.abs(facts["pixdim"][3:0:-1]) * unit)
        stack = replace(
            stack, voxel_um=voxel_um, stated_orientation=find_orientation_letters(_read_nifti_directions(facts))
        )
    if not np.isfinite([slope, intercept]).all() or slope == 0 or (slope, intercept) == (1, 0):
        return stack
    return replace(stack, dtype=np.dtype("f4"), read=lambda a, b: stack.read(a, b).astype("f4") * slope + intercept)


def _read_nifti_directions(facts: dict[str, Any]) -> np.ndarray:
    """Columns are the file's axes in (right, anterior, superior); zeros if it does not say."""
    if facts["codes"][1]:
        return np.reshape(facts["rows"], (3, 4))[:, :3]
    if not facts["codes"][0]:
        return np.zeros((3, 3))
    turn = Rotation.from_quat([*facts["quaternion"], np.sqrt(max(0, 1 - np.sum(np.square(facts["quaternion"]))))])
    return turn.as_matrix() * [1, 1, -1 if facts["pixdim"][0] < 0 else 1]


def open_nrrd(path: Path) -> Stack:
    with reading(path, "an NRRD image"):
        with path.open("rb") as file:
            head = re.split(rb"(\r?\n\r?\n)", file.read(2**20), maxsplit=1)
        if not head[0].startswith(b"NRRD"):
            raise problem(path, "has no NRRD header.", "Check the file, or save it again.")
        lines = (line.partition(": ") for line in head[0].decode("latin-1").splitlines())
        facts = {key.casefold().replace(" ", ""): value.strip() for key, _, value in lines}
        sizes, encoding = [int(size) for size in facts["sizes"].split()], facts["encoding"].casefold()
        skips = int(facts.get("byteskip", 0)) or int(facts.get("lineskip", 0))
        if len(sizes) != 3 or encoding not in _DECOMPRESSORS or skips:
            cause = f"is not one grey volume of raw or zipped data: its sizes are {sizes}, as {encoding}."
            raise problem(path, cause, "Save each channel on its own, with raw or gzip encoding and no skips.")
        data, start = (path.parent / facts["datafile"], 0) if "datafile" in facts else (path, len(head[0] + head[1]))
        kind = ("<" if facts.get("endian", "little") == "little" else ">") + _parse_nrrd_type(facts["type"])
        stack = _open_raw_stack(path, data, start, 0, _DECOMPRESSORS[encoding], sizes[::-1], kind)
        vectors = re.findall(r"\(([^)]*)\)", facts.get("spacedirections", ""))
        directions = np.array([vector.split(",") for vector in vectors] or np.zeros((3, 3)), float).T
        steps = (
            np.linalg.norm(directions, axis=0) if vectors else np.array(facts.get("spacings", "0 0 0").split(), float)
        )
        units = re.findall(r'"([^"]*)"', facts.get("spaceunits", facts.get("units", ""))) or [""] * 3
        words = facts.get("space", "").casefold().split("-")
        signs = _NRRD_SPACES.get(words[0] if len(words) == 1 else "".join(word[0] for word in words), (0, 0, 0))
        voxel_um = parse_voxel_size((np.abs(steps) * [parse_unit_um(unit) for unit in units])[::-1])
        return replace(
            stack, voxel_um=voxel_um, stated_orientation=find_orientation_letters(np.diag(signs) @ directions)
        )


def _parse_nrrd_type(name: str) -> str:
    if name in ("float", "double"):
        return "f4" if name == "float" else "f8"
    size = re.sub(r"^(unsigned|signed|u)|_t$|(?<=[tg])int$", "", name.replace(" ", ""))
    return ("u" if name.startswith("u") else "i") + _NRRD_INTEGER_BYTES[size]


def find_orientation_letters(directions: np.ndarray) -> str | None:
    """Where each axis starts, slowest first. However oblique they are, the letters keep their handedness."""
    directions = directions / (np.linalg.norm(directions, axis=0) + 1e-30)
    if not abs(np.linalg.det(directions)) > 0.5:
        return None
    rows = linear_sum_assignment(np.abs(directions.T), maximize=True)[1]
    return "".join(("lr", "pa", "is")[row][int(directions[row, axis] < 0)] for axis, row in enumerate(rows))[::-1]


def _open_raw_stack(
    path: Path, data: Path, start: int, skip: int, unpack: Callable[..., Any] | None, shape: Any, kind: str
) -> Stack:
    """The values follow `start` bytes of the file, and then `skip` bytes of what it unpacks to."""
    stored = np.dtype(kind)
    plane_bytes, lock = shape[1] * shape[2] * stored.itemsize, threading.Lock()
    if start + (0 if unpack else skip + shape[0] * plane_bytes) > data.stat().st_size:
        raise problem(data, "is cut short: it ends before its last plane.", "Copy it again.")
    streams: list[tuple[ExitStack, Any]] = []

    def unpacked(at: int, count: int) -> bytes:
        """The stream is kept between reads, since it can only be entered from its start."""
        if unpack is None:
            with data.open("rb") as file:
                file.seek(start + at)
                return file.read(count)
        with lock:
            if streams and streams[0][1].tell() > at:
                streams.pop()[0].close()
            if not streams:
                opened = ExitStack()
                packed = opened.enter_context(data.open("rb"))
                packed.seek(start)
                streams.append((opened, opened.enter_context(unpack(packed, "rb"))))
            streams[0][1].seek(at)
            content = streams[0][1].read(count)
            if at + count >= skip + shape[0] * plane_bytes:
                streams.pop()[0].close()
            return content

    def read(first: int, stop: int) -> np.ndarray:
        with reading(data, f"a volume, at planes {first} to {stop - 1}", "It may be cut short. Copy it again."):
            content = unpacked(skip + first * plane_bytes, (stop - first) * plane_bytes)
            return np.frombuffer(content, stored).reshape(stop - first, *shape[1:]).astype(stored.newbyteorder("="))

    files = tuple(dict.fromkeys((path, data)))
    return Stack(path, files, tuple(shape), stored.newbyteorder("="), None, read, in_order=unpack is not None)
