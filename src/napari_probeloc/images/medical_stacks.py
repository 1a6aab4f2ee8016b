"""This module streams NIfTI and NRRD volumes. Planes are the file's slowest axis, as Fiji and SimpleITK show them."""

import bz2
import gzip
import re
import struct
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..support import Floats, problem, reading
from .stack import Stack, parse_unit_um, parse_voxel_size

NIFTI_ENDINGS = (".nii", ".nii.gz")
NRRD_ENDINGS = (".nrrd", ".nhdr")
# The datatype codes of the NIfTI standard.
_NIFTI_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
# The byte offset and struct format of each field in NIfTI-1 and NIfTI-2, keyed by the header's size in bytes.
_NIFTI_FIELDS = {
    348: {"dim": (40, "8h"), "type": (70, "h"), "pixdim": (76, "8f"), "data": (108, "3f"), "units": (123, "B")}
    | {"codes": (252, "2h"), "quaternion": (256, "3f"), "rows": (280, "12f")},
    540: {"dim": (16, "8q"), "type": (12, "h"), "pixdim": (104, "8d"), "data": (168, "q2d"), "units": (500, "i")}
    | {"codes": (344, "2i"), "quaternion": (352, "3d"), "rows": (400, "12d")},
}
_NRRD_INTEGER_BYTES = dict(char=1, short=2, int=4, longlong=8, int8=1, int16=2, int32=4, int64=8)  # noqa: C408
# The signs that take each of NRRD's anatomical spaces to (right, anterior, superior).
_NRRD_SPACES = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_DECOMPRESSORS: dict[str, Any] = {"raw": None, "gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}


def open_nifti(path: Path) -> Stack:
    with reading(path, "a NIfTI image"):
        with path.open("rb") as file:
            unpack = gzip.open if file.read(2) == b"\x1f\x8b" else None
        with (unpack or open)(path, "rb") as file:
            header = file.read(540)
        order = "<" if struct.unpack_from("<i", header)[0] in _NIFTI_FIELDS else ">"
        layout = _NIFTI_FIELDS.get(struct.unpack_from(f"{order}i", header)[0])
        if layout is None:
            raise problem(path, "has no NIfTI header.", "Check the file, or save it again.")
        fields = {name: struct.unpack_from(order + kind, header, at) for name, (at, kind) in layout.items()}
        sizes, (offset, slope, intercept) = fields["dim"][1 : fields["dim"][0] + 1], fields["data"]
        if len(sizes) < 3 or np.prod(sizes[3:]) != 1 or fields["type"][0] not in _NIFTI_TYPES:
            raise problem(path, f"is not one grey volume: its sizes are {sizes}.", "Save each channel on its own.")
        stack = _open_raw_stack(
            path, path, 0, int(offset), unpack, sizes[2::-1], order + _NIFTI_TYPES[fields["type"][0]]
        )
        unit = {1: 1e6, 2: 1e3, 3: 1.0}.get(fields["units"][0] % 8, 0)
        voxel_um = parse_voxel_size(np.abs(fields["pixdim"][3:0:-1]) * unit)
        stack = replace(stack, voxel_um=voxel_um, stated_orientation=infer_letters(_read_directions(fields)))
    if not np.isfinite([slope, intercept]).all() or slope == 0 or (slope, intercept) == (1, 0):
        return stack
    return replace(stack, dtype=np.dtype("f4"), read=lambda a, b: stack.read(a, b).astype("f4") * slope + intercept)


def _read_directions(fields: dict[str, Any]) -> Floats:
    """Return the file's axes as columns in (right, anterior, superior), or zeros if the header does not state them."""
    if fields["codes"][1]:
        return np.reshape(fields["rows"], (3, 4))[:, :3]
    if not fields["codes"][0]:
        return np.zeros((3, 3))
    rotation = Rotation.from_quat([*fields["quaternion"], np.sqrt(max(0, 1 - np.sum(np.square(fields["quaternion"]))))])
    return rotation.as_matrix() * [1, 1, -1 if fields["pixdim"][0] < 0 else 1]


def open_nrrd(path: Path) -> Stack:
    with reading(path, "an NRRD image"):
        with path.open("rb") as file:
            head = re.split(rb"(\r?\n\r?\n)", file.read(2**20), maxsplit=1)
        if not head[0].startswith(b"NRRD"):
            raise problem(path, "has no NRRD header.", "Check the file, or save it again.")
        lines = (line.partition(": ") for line in head[0].decode("latin-1").splitlines())
        fields = {key.casefold().replace(" ", ""): value.strip() for key, _, value in lines}
        sizes, encoding = [int(size) for size in fields["sizes"].split()], fields["encoding"].casefold()
        skips = int(fields.get("byteskip", 0)) or int(fields.get("lineskip", 0))
        if len(sizes) != 3 or encoding not in _DECOMPRESSORS or skips:
            cause = f"is not one grey volume of raw or zipped data: its sizes are {sizes}, as {encoding}."
            raise problem(path, cause, "Save each channel on its own, with raw or gzip encoding and no skips.")
        data, start = (path.parent / fields["datafile"], 0) if "datafile" in fields else (path, len(head[0] + head[1]))
        kind = ("<" if fields.get("endian", "little") == "little" else ">") + _parse_nrrd_type(fields["type"])
        stack = _open_raw_stack(path, data, start, 0, _DECOMPRESSORS[encoding], sizes[::-1], kind)
        vectors = re.findall(r"\(([^)]*)\)", fields.get("spacedirections", ""))
        directions = np.array([vector.split(",") for vector in vectors] or np.zeros((3, 3)), float).T
        steps = (
            np.linalg.norm(directions, axis=0) if vectors else np.array(fields.get("spacings", "0 0 0").split(), float)
        )
        units = re.findall(r'"([^"]*)"', fields.get("spaceunits", fields.get("units", ""))) or [""] * 3
        words = fields.get("space", "").casefold().split("-")
        signs = _NRRD_SPACES.get(words[0] if len(words) == 1 else "".join(word[0] for word in words), (0, 0, 0))
        voxel_um = parse_voxel_size((np.abs(steps) * [parse_unit_um(unit) for unit in units])[::-1])
        return replace(stack, voxel_um=voxel_um, stated_orientation=infer_letters(np.diag(signs) @ directions))


def _parse_nrrd_type(name: str) -> str:
    """Translate any of NRRD's spellings of a type, such as "unsigned short int", to a NumPy code."""
    if name in ("float", "double"):
        return "f4" if name == "float" else "f8"
    size = re.sub(r"^(unsigned|signed|u)|_t$|(?<=[tg])int$", "", name.replace(" ", ""))
    return ("u" if name.startswith("u") else "i") + str(_NRRD_INTEGER_BYTES[size])


def infer_letters(directions: Floats) -> str | None:
    """Name the side where each axis starts, slowest first. However oblique, the letters keep the axes' handedness."""
    from scipy.optimize import linear_sum_assignment

    directions = directions / (np.linalg.norm(directions, axis=0) + 1e-30)
    if not abs(np.linalg.det(directions)) > 0.5:
        return None
    rows = linear_sum_assignment(np.abs(directions.T), maximize=True)[1]
    return "".join(("lr", "pa", "is")[row][int(directions[row, axis] < 0)] for axis, row in enumerate(rows))[::-1]


def _open_raw_stack(
    path: Path, data: Path, start: int, skip: int, unpack: Callable[..., Any] | None, shape: Sequence[int], kind: str
) -> Stack:
    """Open values that follow `start` bytes of the file, and then `skip` bytes of what it decompresses to."""
    file_dtype, dtype = np.dtype(kind), np.dtype(kind).newbyteorder("=")
    plane_bytes, lock = shape[1] * shape[2] * file_dtype.itemsize, threading.Lock()
    if start + (0 if unpack else skip + shape[0] * plane_bytes) > data.stat().st_size:
        raise problem(data, "is cut short: it ends before its last plane.", "Copy it again.")
    streams: list[tuple[ExitStack, Any]] = []

    def read_bytes(at: int, count: int) -> bytes:
        """Read decompressed bytes. The stream stays open between reads, since it can only be entered from its start."""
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
            content: bytes = streams[0][1].read(count)
            if at + count >= skip + shape[0] * plane_bytes:
                streams.pop()[0].close()
            return content

    def read(first: int, stop: int) -> np.ndarray:
        with reading(data, f"a volume, at planes {first} to {stop - 1}", "It may be cut short. Copy it again."):
            content = read_bytes(skip + first * plane_bytes, (stop - first) * plane_bytes)
            return np.frombuffer(content, file_dtype).reshape(stop - first, *shape[1:]).astype(dtype)

    files = tuple(dict.fromkeys((path, data)))
    return Stack(path, files, (shape[0], shape[1], shape[2]), dtype, None, read, is_sequential=unpack is not None)
