"""This module opens TIFF, slide scanners', PNG, JPEG, CZI, ND2 and LIF files as pictures, one for each scene.

Each format has a function that lists its scenes as the last arguments of `make_picture`: shape, axes, dtype, pixel
sizes, a function that opens the array, and optionally which part of the file it is.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from ..support import problem, reading
from .conversion import explain_unread_format
from .pictures import MAX_CHANNELS, Picture, make_picture
from .tiff_series import SLIDE_ENDINGS, TIFF_ENDINGS, list_scans

# Chosen by hand to bound memory, since PNG and JPEG cannot be read in tiles.
_MAX_WHOLE_PIXELS = 2**30


def open_pictures(path: Path) -> list[Picture]:
    """Open every scene of a file. This checks the headers, and reads no pixels."""
    list_scenes = _SCENE_LISTERS.get(path.suffix.casefold())
    if list_scenes is None:
        raise explain_unread_format(path, f"one of {', '.join(PICTURE_ENDINGS)}")
    with reading(path, "an image"):
        scenes = list_scenes(path)
        if not scenes:
            raise ValueError("it holds no image")
        names = [path.name] if len(scenes) == 1 else [f"{path.name}#{number + 1}" for number in range(len(scenes))]
        return [make_picture(name, [path], *scene) for name, scene in zip(names, scenes)]


def _list_tiff(path: Path) -> list[tuple[Any, ...]]:
    import zarr

    @contextmanager
    def opener(number: int) -> Iterator[Any]:
        with _open_tiff(path) as tiff, tiff.series[number].aszarr(level=0) as store:
            series = tiff.series[number]
            file_dtype = series.dtype.newbyteorder(tiff.byteorder)
            if series.dataoffset is None:
                yield zarr.open_array(store, mode="r")
            else:
                yield _MemoryMappedArray(path, file_dtype, series.dataoffset, series.shape)

    with _open_tiff(path) as tiff:
        scenes = []
        for scan in list_scans(tiff):
            series, part = tiff.series[scan.number], f"series {scan.number}" if len(tiff.series) > 1 else ""
            if series.keyframe.dtype is None:
                raise problem(path, "holds values of no known type.", "Save it with 8 or 16 bits.")
            if series.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
                raise problem(path, "has indexed colours.", "Save it as RGB or grey.")
            axes = series.axes
            if "C" not in axes and len(axes) == 3 and axes[0] in "QI" and series.shape[0] <= MAX_CHANNELS:
                axes = f"C{axes[1:]}"  # a few unnamed pages are taken as channels
            scenes.append((series.shape, axes, series.dtype, scan.voxel_um[1:], partial(opener, scan.number), part))
        if tiff.series and not scenes:
            cause = "holds only a slide's overview, label or macro image, and no section."
            raise problem(path, cause, "Export the scanned scenes too.")
        return scenes


def _open_tiff(path: Path) -> Any:
    """NDPI has offsets of 64 bits, which tifffile expects of any file so named. One that was saved anew has 32."""
    with path.open("rb") as file:
        is_plain = path.suffix.casefold() == ".ndpi" and file.read(8)[2:] == b"*\0\x08\0\0\0"
    return tifffile.TiffFile(path, is_ndpi=False) if is_plain else tifffile.TiffFile(path)


class _MemoryMappedArray:
    """An array that maps its file anew for each tile, so that what has been read does not stay in memory."""

    def __init__(self, path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> None:
        self._map = partial(np.memmap, path, dtype, "r", offset, shape)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return np.array(self._map()[index])


def _list_photo(path: Path) -> list[tuple[Any, ...]]:
    def open_image() -> Image.Image:
        Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS or 0, _MAX_WHOLE_PIXELS // 2)  # Pillow refuses twice this
        return Image.open(path)

    @contextmanager
    def opener() -> Iterator[np.ndarray]:
        with open_image() as photo:
            yield np.asarray(
                photo.convert("RGB") if is_colour else photo.convert("L") if photo.mode in ("1", "LA") else photo
            )

    with open_image() as header:
        is_colour = header.mode not in ("1", "L", "LA", "I", "I;16")
        shape, dtype = (header.height, header.width), np.uint16 if header.mode.startswith("I") else np.uint8
    return [((*shape, 3) if is_colour else shape, "YXS" if is_colour else "YX", dtype, (None, None), opener)]


def _import_optional(path: Path, module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        cause = f"needs the package {module.split('.')[0]}, which is not installed."
        raise problem(path, cause, 'Install the extra: pip install "napari-probeloc[microscopes]".') from None


class _CziScene:
    """One scene as a lazy array with the axes ZCYXS. Colours are reordered from BGR to RGB."""

    def __init__(self, czi: Any, scene: int | None) -> None:
        self._czi, self._scene = czi, scene
        self._box = czi.total_bounding_rectangle if scene is None else czi.scenes_bounding_rectangle[scene]
        self._planes = [range(*czi.total_bounding_box[axis]) for axis in "ZC"]
        corner = self[:, :, :1, :1, :]
        self.shape, self.dtype = (*corner.shape[:2], self._box.h, self._box.w, corner.shape[-1]), corner.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        rows, columns = range(self._box.h)[index[2]], range(self._box.w)[index[3]]
        roi = (self._box.x + columns.start, self._box.y + rows.start, len(columns), len(rows))
        read = partial(self._czi.read, roi=roi, scene=self._scene)
        return np.array([[read(plane={"Z": z, "C": c})[..., ::-1] for c in self._planes[1]] for z in self._planes[0]])


def _list_czi(path: Path) -> list[tuple[Any, ...]]:
    reader = _import_optional(path, "pylibCZIrw.czi")

    @contextmanager
    def opener(scene: int | None) -> Iterator[_CziScene]:
        with reader.open_czi(str(path)) as czi:
            yield _CziScene(czi, scene)

    with reader.open_czi(str(path)) as czi:
        items = (czi.metadata["ImageDocument"]["Metadata"].get("Scaling") or {}).get("Items") or {}
        sizes = {item["@Id"]: float(item["Value"]) * 1e6 for item in items.get("Distance", [])}
        scenes = {scene: _CziScene(czi, scene) for scene in sorted(czi.scenes_bounding_rectangle) or [None]}
        return [
            (a.shape, "ZCYXS", a.dtype, (sizes.get("Y"), sizes.get("X")), partial(opener, s)) for s, a in scenes.items()
        ]


def _list_nd2(path: Path) -> list[tuple[Any, ...]]:
    reader = _import_optional(path, "nd2")

    @contextmanager
    def opener(position: int) -> Iterator[Any]:
        with reader.ND2File(path) as file:
            frames = file.to_dask()
            yield frames[tuple(position if axis == "P" else slice(None) for axis in file.sizes)]

    with reader.ND2File(path) as file:
        sizes = {axis: size for axis, size in file.sizes.items() if axis != "P"}
        calibrated = file.is_legacy or file.metadata.channels[0].volume.axesCalibrated[0]
        um = (file.voxel_size().y, file.voxel_size().x) if calibrated and not file.is_legacy else (None, None)
        return [
            (tuple(sizes.values()), "".join(sizes), file.dtype, um, partial(opener, p))
            for p in range(file.sizes.get("P", 1))
        ]


def _list_lif(path: Path) -> list[tuple[Any, ...]]:
    reader = _import_optional(path, "liffile")

    @contextmanager
    def opener(number: int, tile: int) -> Iterator[Any]:
        with reader.LifFile(path) as file:
            image = file.images[number]
            yield image.asarray(out="memmap")[tuple(tile if axis == "M" else slice(None) for axis in image.sizes)]

    scenes = []
    with reader.LifFile(path) as file:
        for number, image in enumerate(file.images):
            sizes = {axis[0]: size for axis, size in image.sizes.items() if axis != "M"}
            um = [
                abs(float(np.diff(image.coords[axis][:2])[0])) * 1e6 if axis in image.coords else None for axis in "YX"
            ]
            for tile in range(image.sizes.get("M", 1)):
                scenes.append((tuple(sizes.values()), "".join(sizes), image.dtype, um, partial(opener, number, tile)))
    return scenes


_SCENE_LISTERS = dict.fromkeys((*TIFF_ENDINGS, *SLIDE_ENDINGS), _list_tiff)
_SCENE_LISTERS |= dict.fromkeys((".png", ".jpg", ".jpeg"), _list_photo)
_SCENE_LISTERS |= {".czi": _list_czi, ".nd2": _list_nd2, ".lif": _list_lif}
PICTURE_ENDINGS = tuple(_SCENE_LISTERS)
