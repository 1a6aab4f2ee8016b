"""This module keeps a copy of the atlas's labels and regions in a project, so that it opens anywhere, offline.

Reference images are too large to copy. They come from the atlas itself, wherever that is found.
"""

import math
import shutil
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.contrast import get_numbered_labels
from ...atlas.description import SHIPPED_DESCRIPTIONS
from ...atlas.loading import is_description_path, load_atlas_version, needs_download
from ...atlas.regions import Region, Regions
from ...atlas.symmetry import are_labels_symmetric
from ...atlas.synthetic import SYNTHETIC_NAME
from ...images.arrays import MAX_VOXELS
from ...images.zarr_files import WRITE_EMPTY_CHUNKS, open_own_group
from ...support import problem, reading, silent
from ...support.array_cache import Arrays, recall_arrays
from ...support.atomic import PARTIAL_SUFFIX, replace_path, writing
from ...support.fingerprint import digest
from .model import AtlasRecord
from .store import Store


def save_atlas_copy(store: Store, atlas: Atlas, source: str, atlas_dir: Path | None) -> AtlasRecord:
    """Copy an atlas into a project, and return its record. `source` and `atlas_dir` are what it was loaded from."""
    facts: dict[str, Any] = {
        "voxel_um": atlas.voxel_um.tolist(),
        "midline_um": float(atlas.midline_um),
        "bregma_um": None if atlas.bregma_um is None else atlas.bregma_um.tolist(),
        "citation": atlas.citation,
        "allen_space": atlas._is_allen_space,
        "references": list(atlas.reference_names),
        "with_skull": sorted(atlas._with_skull),
        "regions": [tuple(vars(region).values()) for region in atlas.regions],
    }
    facts |= {"lopsided": True} if atlas._is_lopsided else {}  # only then, so that other copies keep their names
    asset = f"assets/atlas-{digest(atlas.name, atlas.version, facts)}.zarr"
    if not (store.folder / asset).exists():
        store.start_writing()
        _write_copy(store.folder / asset, atlas, facts)
    return AtlasRecord(
        name=atlas.name,
        version=atlas.version,
        labels=asset,
        source=store.make_relative(Path(source)) if is_description_path(source) else source,
        directory=None if atlas_dir is None else store.make_relative(atlas_dir),
    )


def _write_copy(target: Path, atlas: Atlas, facts: dict[str, Any]) -> None:
    """The labels are compressed once for all of a user's projects. Each project then gets its own files."""
    staged, inputs = target.with_name(target.name + PARTIAL_SUFFIX), [atlas.labels, atlas._is_right, facts]
    files = recall_arrays("copy", atlas.labels.size, lambda: inputs, partial(_encode_copy, atlas, facts))
    try:
        with writing(target):
            shutil.rmtree(staged, ignore_errors=True)  # an interrupted run may have left it
            for name, content in files.items():
                (staged / name).parent.mkdir(parents=True, exist_ok=True)
                (staged / name).write_bytes(content.data)
            replace_path(staged, target)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _encode_copy(atlas: Atlas, facts: dict[str, Any]) -> Arrays:
    """Return the bytes of each file of the copy, which is a Zarr group."""
    import zarr

    files: dict[str, Any] = {}
    (ids, numbers), group = get_numbered_labels(atlas), zarr.open_group(files, mode="w")
    group.attrs.update(facts | {"ids": ids.tolist()})
    for name, values in {"numbers": numbers, "is_right": atlas._is_right}.items():
        if values is not None:
            group.create_array(name, data=values, chunks=(32, *values.shape[1:]), config=WRITE_EMPTY_CHUNKS)  # type: ignore[arg-type]
    return {name: np.frombuffer(content.to_bytes(), np.uint8) for name, content in files.items()}


def load_atlas_copy(store: Store, record: AtlasRecord, atlas_dir: Path | None) -> Atlas:
    """Open a project's copy of its atlas. The original is looked for only when a reference image is first needed."""
    original = cache(partial(_load_original, store, record, atlas_dir))

    def read_reference(name: str) -> np.ndarray:
        """A mirrored copy gets mirrored images, so that they lie under its labels."""
        image = original().reference(name)
        return image if original()._is_lopsided == is_lopsided else image[:, :, ::-1]

    with reading(store.folder / record.labels, "the project's atlas", "Copy the whole project folder again."):
        group = open_own_group(store.folder / record.labels)
        if math.prod(group["numbers"].shape) > MAX_VOXELS:
            raise ValueError(f"it claims the shape {group['numbers'].shape}")
        facts, numbers = dict(group.attrs), group["numbers"][:]
        ids, is_lopsided = np.array(facts["ids"], np.int64), bool(facts.get("lopsided"))
        is_as_stored = _is_from_brainglobe(record) and "is_right" not in group and not is_lopsided
        is_mirrored = is_as_stored and not are_labels_symmetric(numbers)
        atlas = Atlas(
            name=record.name,
            version=record.version,
            labels=ids.astype(np.result_type(*map(np.min_scalar_type, (ids.min(), ids.max()))))[numbers],
            voxel_um=np.array(facts["voxel_um"]),
            regions=Regions(
                Region(i, a, name, tuple(color), tuple(path)) for i, a, name, color, path in facts["regions"]
            ),
            midline_um=facts["midline_um"],
            bregma_um=None if facts["bregma_um"] is None else np.array(facts["bregma_um"]),
            citation=facts["citation"],
            _references={name: partial(read_reference, name) for name in facts["references"]},
            _with_skull=frozenset(facts["with_skull"]),
            _is_right=group["is_right"][:] if "is_right" in group else None,
            _is_allen_space=facts["allen_space"],
            _is_lopsided=is_lopsided,
            _is_mirrored=is_mirrored,
        )
    vars(atlas)["_numbered"] = ids, numbers  # This fills the cache of `get_numbered_labels`.
    return atlas


def _is_from_brainglobe(record: AtlasRecord) -> bool:
    return not (is_description_path(record.source) or record.source in (*SHIPPED_DESCRIPTIONS, SYNTHETIC_NAME))


def _load_original(store: Store, record: AtlasRecord, atlas_dir: Path | None) -> Atlas:
    """Load the atlas that the copy was made from. It is never downloaded, since opening a project writes nothing."""
    source, directory = record.source, None
    fix = "Open the project with the atlas's folder (atlas_dir, or 'Atlas folder' in the widget)."
    if is_description_path(source):
        places = [*([atlas_dir / Path(source).name] if atlas_dir else []), store.folder / source]
        source = str(next((place for place in places if place.exists()), places[0]))
    else:
        known = [atlas_dir, None if record.directory is None else store.folder / record.directory]
        folders = (folder for folder in known if folder is not None and folder.is_dir())
        usable = (folder for folder in folders if source in SHIPPED_DESCRIPTIONS or not needs_download(source, folder))
        directory = next(usable, None)
        if needs_download(source, directory, record.version):
            cause = f"needs the images of {source} {record.version}, which are not on this computer."
            raise problem(store.folder, cause, f"{fix[:-1]}, or download it with: probeloc atlas {source}")
    atlas = load_atlas_version(source, directory, record.version, silent)
    if atlas.version != record.version:
        raise problem(source, f"is not the version of the atlas that {store.folder.name} was made with.", fix)
    return atlas
