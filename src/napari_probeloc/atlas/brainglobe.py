"""BrainGlobe atlases: downloaded whole on first use, then read from disk with no network.

brainglobe-atlasapi does the download. The files are read here, because it needs seconds to import
and a writable home folder, and wraps large parent ids.
"""

import configparser
import json
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..images.zarr_files import checked_array
from ..support.errors import Cancelled, problem, reading, suggestion
from ..support.progress import Progress
from ..support.tables import read_table
from ..support.text import natural_order, read_json
from .atlas import ALLEN_BREGMA_UM, ALLEN_SIZE_UM, Atlas
from .regions import Region, Regions
from .structures import parse_color

_STORE = "brainglobe-atlasapi"
_COMMON_NAMES = [f"allen_mouse_{size}um" for size in (10, 25, 50, 100)] + ["whs_sd_rat_39um"]


def default_directory() -> Path:
    folder = Path(os.environ.get("BRAINGLOBE_CONFIG_DIR", Path.home() / ".config" / "brainglobe"))
    config = configparser.ConfigParser(interpolation=None)
    config.read(folder / "bg_config.conf")
    return Path(config.get("default_dirs", "brainglobe_dir", fallback=str(Path.home() / ".brainglobe")))


def installed_names(directory: Path) -> list[str]:
    return sorted(
        {path.parts[-3] for path in (directory / _STORE).glob("atlases/*/*/manifest.json")}, key=natural_order
    )


def is_installed(name: str, directory: Path, version: str | None = None) -> bool:
    manifest = _manifest(name, directory, version)
    return manifest is not None and all((array / "c").exists() for array in _arrays(manifest).values())


def load_brainglobe(name: str, directory: Path, version: str | None, progress: Progress) -> Atlas:
    if not is_installed(name, directory, version):
        _download(name, directory, version, progress)
    manifest = _manifest(name, directory, version)
    if manifest is None:
        raise problem(directory, f"does not hold the atlas {name} after its download.", "Try again.")
    with reading(manifest, "a BrainGlobe atlas", "Delete the atlas's files, so that it is downloaded again."):
        return _read(name, manifest)


def _manifest(name: str, directory: Path, version: str | None) -> Path | None:
    versions = {path.parent.name: path for path in (directory / _STORE / "atlases" / name).glob("*/manifest.json")}
    if version is not None:
        return versions.get(version.replace(".", "_"))
    return versions[max(versions, key=natural_order)] if versions else None


def _folder(manifest: Path, component: dict[str, Any]) -> Path:
    return manifest.parents[3] / component["location"].lstrip("/")


def _arrays(manifest: Path) -> dict[str, Path]:
    """The folder of every array at the atlas's resolution. Names that start with a dot are not reference images."""
    with reading(manifest, "a BrainGlobe atlas", "Delete this file, so that the atlas is downloaded again."):
        facts = read_json(manifest)
        annotations = _folder(manifest, facts["annotation_set"])
        pyramids = {
            ".labels": annotations / "annotations_compressed.ome.zarr",
            "template": _folder(manifest, facts["annotation_set"]["template"]) / "template.ome.zarr",
        }
        for extra in facts.get("additional_references", []):
            pyramids[extra["name"]] = _folder(manifest, extra) / "template.ome.zarr"
        if not facts["symmetric"]:
            pyramids[".hemispheres"] = annotations / "hemispheres.ome.zarr"
        return {key: _level(pyramid, facts["resolution"]) for key, pyramid in pyramids.items()}


def _level(pyramid: Path, resolution_um: list[float]) -> Path:
    if (pyramid / "zarr.json").exists():
        for level in read_json(pyramid / "zarr.json")["attributes"]["ome"]["multiscales"][0]["datasets"]:
            if np.allclose(np.multiply(level["coordinateTransformations"][0]["scale"][-3:], 1000), resolution_um):
                return pyramid / level["path"]
    return pyramid / "missing"


def _read(name: str, manifest: Path) -> Atlas:
    facts, arrays = read_json(manifest), _arrays(manifest)

    def array(key: str) -> np.ndarray:
        # BrainGlobe's third axis grows leftward. A symmetric atlas is kept as it is, to equal Allen's own positions.
        with reading(arrays[key], "an atlas image", "Delete this folder, so that it is downloaded again."):
            values = checked_array(zarr.open_array(arrays[key], mode="r"))[:]
        return values if facts["symmetric"] else values[:, :, ::-1]

    labels, voxel_um = array(".labels"), np.array(facts["resolution"], float)
    size_um = voxel_um * labels.shape
    is_right = None if facts["symmetric"] else array(".hemispheres") == 2
    allen_based = facts["name"] == "allen_mouse" or facts["coordinate_space"]["name"].startswith("allen")
    allen_space = bool(allen_based and facts["symmetric"] and np.allclose(size_um, ALLEN_SIZE_UM))
    return Atlas(
        name=name,
        version=str(facts["version"]),
        labels=labels,
        voxel_um=voxel_um,
        regions=_regions(_folder(manifest, facts["terminology"]) / "terminology.csv"),
        midline_um=size_um[2] / 2 if is_right is None else _midline(is_right) * voxel_um[2],
        bregma_um=np.array(ALLEN_BREGMA_UM) if allen_space else None,
        citation=facts.get("citation", ""),
        _references={key: partial(array, key) for key in arrays if not key.startswith(".")},
        _is_right=is_right,
        _is_allen_space=allen_space,
    )


def _midline(is_right: np.ndarray) -> float:
    rows = is_right[::4, ::4]
    crossing = rows.any(axis=2)
    return float(np.median(rows.argmax(axis=2)[crossing])) - 0.5 if crossing.any() else float(is_right.shape[2])


def _regions(path: Path) -> Regions:
    table = read_table(path, ["identifier", "name", "abbreviation", "root_identifier_path"])
    columns = map(table.texts, ["abbreviation", "name", "color_hex_triplet", "root_identifier_path"])
    return Regions(
        Region(region_id, acronym, name, parse_color(color, region_id), tuple(json.loads(ancestry)))
        for region_id, acronym, name, color, ancestry in zip(table.integers("identifier").tolist(), *columns)
    )


def _download(name: str, directory: Path, version: str | None, progress: Progress) -> None:
    step = f"Downloading {name}"
    progress(step, 0.0)
    try:
        manifest = _fetch_description(name, directory, version)
        missing = [array for array in _arrays(manifest).values() if not (array / "c").exists()]
        remote = _remote_store()
        files = {array: remote.find(_remote_path(array / "c", directory), detail=True) for array in missing}
        total, done = sum(item["size"] for listing in files.values() for item in listing.values()), 0
        for array, listing in files.items():
            staged = array / "c.partial"  # a cut download must not pass as whole; what it got is reused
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
        hint = suggestion(name, [known for known in installed_names(directory) + _COMMON_NAMES if known != name])
        cause = f"does not hold the atlas {name}, and it could not be downloaded ({str(error).strip()[:200]})."
        fix = f"Check the name and the internet connection, or give the folder that holds it (--atlas-dir).{hint}"
        raise problem(directory, cause, fix) from error


def _fetch_description(name: str, directory: Path, version: str | None) -> Path:
    """The manifest, the region table and the arrays' headers, but no voxels."""
    from brainglobe_atlasapi import BrainGlobeAtlas

    atlas = BrainGlobeAtlas(name, version, directory, check_latest=False)
    return directory / _STORE / atlas.local_full_name


def _remote_store() -> Any:
    import s3fs

    return s3fs.S3FileSystem(anon=True)


def _remote_path(local: Path, directory: Path) -> str:
    from brainglobe_atlasapi.descriptors import remote_url_s3

    return re.sub("^s3://", "", remote_url_s3.format(local.relative_to(directory / _STORE).as_posix()))
