"""This module downloads a BrainGlobe atlas whole on first use, and from then on reads it with no network.

brainglobe-atlasapi fetches only the metadata. The files are read here, because that library takes seconds to import,
needs a writable home folder, and overflows on large parent ids.
"""

import configparser
import json
import math
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..images.zarr_files import check_codecs
from ..support import Cancelled, Mask, ProbelocError, Progress, problem, reading, suggestion
from ..support.array_cache import Arrays, recall_arrays
from ..support.atomic import PARTIAL_SUFFIX, replace_path
from ..support.fingerprint import fingerprint_folder
from ..support.tables import read_table
from ..support.text import natural_order, read_json
from .atlas import ALLEN_BREGMA_UM, Atlas
from .bregma import locate_waxholm_bregma
from .grids import is_on_allen_grid, is_on_waxholm_grid
from .regions import Region, Regions
from .structures import parse_color
from .symmetry import are_labels_symmetric

_STORE = "brainglobe-atlasapi"  # the subfolder in which version 3 of that library keeps its atlases
# These are suggested for a misspelt name, even if they are not installed.
_COMMON_NAMES = [f"allen_mouse_{size}um" for size in (10, 25, 50, 100)] + ["whs_sd_rat_39um"]


def find_default_directory() -> Path:
    """Return the folder that BrainGlobe's own configuration names, or else its default."""
    folder = Path(os.environ.get("BRAINGLOBE_CONFIG_DIR", Path.home() / ".config" / "brainglobe"))
    config = configparser.ConfigParser(interpolation=None)
    config.read(folder / "bg_config.conf")
    return Path(config.get("default_dirs", "brainglobe_dir", fallback=str(Path.home() / ".brainglobe")))


def list_installed_atlases(directory: Path) -> list[str]:
    return sorted(
        {path.parts[-3] for path in (directory / _STORE).glob("atlases/*/*/manifest.json")}, key=natural_order
    )


def is_installed(name: str, directory: Path, version: str | None = None) -> bool:
    """Tell whether the voxels of every array are on disk. Zarr keeps an array's chunks in its folder "c"."""
    manifest = _find_manifest(name, directory, version)
    if manifest is None or not _has_whole_description(manifest):
        return False
    return all((array / "c").exists() for array in _locate_arrays(manifest).values())


def _has_whole_description(manifest: Path) -> bool:
    """An interrupted download, by Probeloc or by BrainGlobe's own tools, may leave any file missing or cut short."""
    try:
        headers = [read_json(array / "zarr.json") for array in _locate_arrays(manifest).values()]
        return all(headers) and _locate_terminology(manifest).stat().st_size > 0
    except (ProbelocError, OSError, KeyError):
        return False


def load_brainglobe(name: str, directory: Path, version: str | None, progress: Progress) -> Atlas:
    if not is_installed(name, directory, version):
        _download_atlas(name, directory, version, progress)
    manifest = _find_manifest(name, directory, version)
    if manifest is None:
        raise problem(directory, f"does not hold the atlas {name} after its download.", "Try again.")
    with reading(manifest, "a BrainGlobe atlas", "Delete the atlas's files, so that it is downloaded again."):
        return _read_atlas(name, manifest)


def _find_manifest(name: str, directory: Path, version: str | None) -> Path | None:
    """Return the manifest of that version, or by default of the newest one on disk."""
    versions = {path.parent.name: path for path in (directory / _STORE / "atlases" / name).glob("*/manifest.json")}
    if version is not None:
        return versions.get(version.replace(".", "_"))
    return versions[max(versions, key=natural_order)] if versions else None


def _locate_component(manifest: Path, component: dict[str, Any]) -> Path:
    return manifest.parents[3] / str(component["location"]).lstrip("/")


def _locate_terminology(manifest: Path) -> Path:
    return _locate_component(manifest, read_json(manifest)["terminology"]) / "terminology.csv"


def _locate_arrays(manifest: Path) -> dict[str, Path]:
    """Return the folder of each array at the atlas's resolution. Keys that start with a dot are no reference images."""
    with reading(manifest, "a BrainGlobe atlas", "Delete this file, so that the atlas is downloaded again."):
        metadata = read_json(manifest)
        annotations = _locate_component(manifest, metadata["annotation_set"])
        pyramids = {
            ".labels": annotations / "annotations_compressed.ome.zarr",
            "template": _locate_component(manifest, metadata["annotation_set"]["template"]) / "template.ome.zarr",
        }
        for extra in metadata.get("additional_references", []):
            pyramids[extra["name"]] = _locate_component(manifest, extra) / "template.ome.zarr"
        if not metadata["symmetric"]:
            pyramids[".hemispheres"] = annotations / "hemispheres.ome.zarr"
        return {key: _find_pyramid_level(pyramid, metadata["resolution"]) for key, pyramid in pyramids.items()}


def _find_pyramid_level(pyramid: Path, resolution_um: list[float]) -> Path:
    """Return the folder of the level with that resolution, or else a path that does not exist."""
    if (pyramid / "zarr.json").exists():
        for level in read_json(pyramid / "zarr.json")["attributes"]["ome"]["multiscales"][0]["datasets"]:
            if np.allclose(np.multiply(level["coordinateTransformations"][0]["scale"][-3:], 1000), resolution_um):
                return pyramid / str(level["path"])
    return pyramid / "missing"


def _read_atlas(name: str, manifest: Path) -> Atlas:
    """BrainGlobe's third axis grows leftward, so an atlas is flipped. One with symmetric labels is kept as it is.

    That makes positions equal to Allen's own. In a manifest, "symmetric" says only that there is no map of hemispheres.
    """
    metadata, arrays = read_json(manifest), _locate_arrays(manifest)
    stored, voxel_um = _read_array(arrays[".labels"], flip=False), np.array(metadata["resolution"], float)
    is_lopsided = metadata["symmetric"] and not are_labels_symmetric(stored)
    flip = is_lopsided or not metadata["symmetric"]
    labels, size_um = stored[:, :, ::-1] if flip else stored, voxel_um * stored.shape
    is_right = None if metadata["symmetric"] else _read_array(arrays[".hemispheres"], flip) == 2
    midline_um = size_um[2] / 2 if is_right is None else _find_midline_voxel(is_right) * voxel_um[2]
    names, bregma_um = (metadata["name"], metadata["coordinate_space"]["name"]), None
    allen_space = is_on_allen_grid(names, labels, voxel_um) and abs(midline_um - size_um[2] / 2) <= voxel_um[2]
    if allen_space:
        bregma_um = np.array(ALLEN_BREGMA_UM)
    elif is_on_waxholm_grid(names, labels, voxel_um):
        bregma_um = locate_waxholm_bregma(size_um)
    return Atlas(
        name=name,
        version=str(metadata["version"]),
        labels=labels,
        voxel_um=voxel_um,
        regions=_read_regions(_locate_terminology(manifest)),
        midline_um=midline_um,
        bregma_um=bregma_um,
        citation=metadata.get("citation", ""),
        _references={key: partial(_read_array, array, flip) for key, array in arrays.items() if key[0] != "."},
        _is_right=is_right,
        _is_allen_space=bool(allen_space),
        _is_lopsided=bool(is_lopsided),
    )


def _read_array(folder: Path, flip: bool) -> np.ndarray:
    def decompress() -> Arrays:
        import zarr

        return {"values": check_codecs(zarr.open_array(folder, mode="r"))[:]}

    with reading(folder, "an atlas image", "Delete this folder, so that it is downloaded again."):
        voxels = math.prod(read_json(folder / "zarr.json")["shape"])
        values = recall_arrays("image", voxels, lambda: [fingerprint_folder(folder)], decompress)["values"]
    return values[:, :, ::-1] if flip else values


def _find_midline_voxel(is_right: Mask) -> float:
    """Return the median ml index at which the left hemisphere meets the right one."""
    rows = is_right[::4, ::4]
    crossing = rows.any(axis=2)
    return float(np.median(rows.argmax(axis=2)[crossing])) - 0.5 if crossing.any() else float(is_right.shape[2])


def _read_regions(path: Path) -> Regions:
    table = read_table(path, ["identifier", "name", "abbreviation", "root_identifier_path"])
    columns = map(table.texts, ["abbreviation", "name", "color_hex_triplet", "root_identifier_path"])
    return Regions(
        Region(region_id, acronym, name, parse_color(color, region_id), tuple(json.loads(ancestry)))
        for region_id, acronym, name, color, ancestry in zip(table.integers("identifier").tolist(), *columns)
    )


def _download_atlas(name: str, directory: Path, version: str | None, progress: Progress) -> None:
    """Download the chunks that are missing, 16 at a time, so that progress is reported and can be cancelled."""
    step = f"Downloading {name}"
    progress(step, 0.0)
    try:
        manifest = _find_manifest(name, directory, version)
        if manifest is None or not _has_whole_description(manifest):
            manifest = _fetch_description(name, directory, version)
        missing = [array for array in _locate_arrays(manifest).values() if not (array / "c").exists()]
        remote = _open_remote_store()
        files = {array: remote.find(_to_remote_path(array / "c", directory), detail=True) for array in missing}
        total, done = sum(item["size"] for listing in files.values() for item in listing.values()), 0
        for array, listing in files.items():
            staged = array / "c.partial"  # so that an interrupted download is resumed, and never taken for whole
            staged.mkdir(exist_ok=True)
            targets = {key: staged / key.rpartition("/c/")[2] for key in listing}
            keys = list(listing)
            for start in range(0, len(keys), 16):
                batch = keys[start : start + 16]
                todo = [k for k in batch if not targets[k].exists() or targets[k].stat().st_size != listing[k]["size"]]
                for key, content in (remote.cat(todo) if todo else {}).items():
                    targets[key].parent.mkdir(parents=True, exist_ok=True)
                    targets[key].write_bytes(content)
                done += sum(listing[key]["size"] for key in batch)
                progress(step, done / max(total, 1))
            if not listing:
                raise FileNotFoundError(f"the server has no voxels for {array.parent.name}")
            staged.replace(array / "c")
    except Cancelled:
        raise
    except Exception as error:
        hint = suggestion(name, [known for known in list_installed_atlases(directory) + _COMMON_NAMES if known != name])
        cause = f"does not hold the atlas {name}, and it could not be downloaded ({str(error).strip()[:200]})."
        fix = f"Check the name and the internet connection, or give the folder that holds it (--atlas-dir).{hint}"
        raise problem(directory, cause, fix) from error


def _fetch_description(name: str, directory: Path, version: str | None) -> Path:
    """Download the manifest, the region table and the arrays' headers, but no voxels. Return the manifest's path.

    brainglobe-atlasapi takes any file or folder that exists for whole, and so never recovers from Ctrl-C. It is given
    an empty folder each time, and its files are moved into place from there, with the manifest last.
    """
    from brainglobe_atlasapi import BrainGlobeAtlas

    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, dir=directory, ignore_cleanup_errors=True) as staging:
        atlas = BrainGlobeAtlas(name, version, Path(staging), check_latest=False)
        manifest = Path(_STORE, str(atlas.local_full_name))
        fetched = [path.relative_to(staging) for path in sorted(Path(staging).rglob("*"))]
        for path in sorted(fetched, key=lambda path: path == manifest):
            if (staging / path).is_dir():
                (directory / path).mkdir(exist_ok=True)
            else:
                replace_path(staging / path, directory / path)
    return directory / manifest


def _open_remote_store() -> Any:
    import s3fs

    return s3fs.S3FileSystem(anon=True)


def _to_remote_path(local: Path, directory: Path) -> str:
    from brainglobe_atlasapi.descriptors import remote_url_s3

    return str(remote_url_s3).format(local.relative_to(directory / _STORE).as_posix()).removeprefix("s3://")
