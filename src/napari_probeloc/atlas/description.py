"""A lab's own atlas files, read through a short TOML description (see docs/atlases.md)."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..geometry import affine
from ..geometry.orientation import ORIENTATION_HELP, Orientation, read_orientation
from ..images.arrays import read_array, read_header
from ..support.errors import Problems, problem
from ..support.fingerprint import digest, fingerprint
from ..support.keys import Keys, read_toml
from .atlas import ALLEN_SIZE_UM, Atlas
from .regions import Region, Regions, unnamed_region
from .structures import COLUMNS, read_structures

SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "descriptions").glob("*.toml"))}
_ALTERNATIVES = [{"voxel_um", "size_um"}, {"bregma_um", "bregma_voxel"}]


@dataclass(frozen=True)
class _Reference:
    name: str
    file: Path
    skull: bool


@dataclass(frozen=True)
class _Description:
    name: str
    citation: str
    labels: Path
    coarser_labels: list[Path]
    structures: list[Region]
    references: list[_Reference]
    orientation: Orientation
    voxel_um: np.ndarray
    bregma_um: np.ndarray | None
    midline_um: float | None
    allen_space: bool


def load_described(path: Path, folder: Path | None = None) -> Atlas:
    """The atlas that a description names. Its files lie in `folder`, by default the description's own."""
    described = _read_description(path, folder)
    upright = described.orientation.upright
    labels = upright(_read_labels(described.labels))
    voxel_um = described.orientation.reorder(described.voxel_um)
    regions = {region.id: region for region in described.structures}
    if described.coarser_labels:
        _nest(regions, [*(upright(_read_labels(file)) for file in described.coarser_labels), labels])
    midline_um = described.midline_um
    if midline_um is None:
        labelled = np.flatnonzero(labels.any(axis=(0, 1)))
        midline_um = float(labelled[0] + labelled[-1]) / 2 * voxel_um[2]
    return Atlas(
        name=described.name,
        version=digest(fingerprint([described.labels]), described.orientation.letters, voxel_um.round(6).tolist())[:12],
        labels=labels,
        voxel_um=voxel_um,
        regions=Regions(regions.values()),
        midline_um=midline_um,
        bregma_um=described.bregma_um,
        citation=described.citation,
        _references={r.name: partial(lambda file: upright(read_array(file)), r.file) for r in described.references},
        _with_skull=frozenset(reference.name for reference in described.references if reference.skull),
        _is_allen_space=described.allen_space,
    )


def _read_labels(path: Path) -> np.ndarray:
    labels = read_array(path)
    if labels.dtype.kind == "f":
        if not np.array_equal(labels, np.round(labels)):
            raise problem(
                path, "holds fractions, so it is not a label image.", "Name the annotation, not the template."
            )
        if labels.dtype.itemsize <= 4 and np.abs(labels).max() > 2**24:
            raise problem(path, "holds ids too large for its 32-bit floats.", "Get a copy that was saved as integers.")
        labels = labels.astype(np.int64)
    if not labels.any():
        raise problem(path, "holds no labels: every voxel is 0.", "Name the atlas's annotation image.")
    return labels


def _nest(regions: dict[int, Region], levels: list[np.ndarray]) -> None:
    """Take the hierarchy from label images, coarsest first: a region's parent is the label that covers most of it."""
    for coarse, fine in pairwise(levels):
        both = (coarse != 0) & (fine != 0) & (coarse != fine)
        pairs, counts = np.unique(np.c_[fine[both], coarse[both]], axis=0, return_counts=True)
        coarse_ids = set(np.unique(coarse).tolist())
        for child, parent_id in dict(pairs[np.argsort(counts)].tolist()).items():
            if child not in coarse_ids:
                parent = regions.setdefault(parent_id, unnamed_region(parent_id))
                known = regions.get(child)
                regions[child] = replace(known, path=(*parent.path, child)) if known else unnamed_region(child, parent)


def _with_base(path: Path) -> dict[str, Any]:
    values = {key.casefold(): value for key, value in read_toml(path).items()}
    base = values.pop("extends", None)
    if base is None:
        return values
    if str(base) not in SHIPPED:
        raise problem(
            path, f'extends "{base}", which is not a shipped description.', f"Choose from {', '.join(SHIPPED)}."
        )
    overridden = set().union(*(pair for pair in _ALTERNATIVES if pair & set(values)))
    return {key: value for key, value in _with_base(SHIPPED[base]).items() if key not in overridden} | values


def _read_description(path: Path, folder: Path | None) -> _Description:
    problems = Problems()
    keys = Keys(_with_base(path), path, problems)
    find = partial(_find, keys, folder or path.parent)
    labels = find(keys.raw("labels", 'Add labels = "annotation.nrrd": the image of region ids.'))
    coarser = keys.raw("coarser_labels") or []
    coarser_labels = [
        file for pattern in (coarser if isinstance(coarser, list) else [coarser]) if (file := find(pattern))
    ]
    references = []
    for entry in keys.tables("reference"):
        file = find(entry.raw("file", 'Add file = "template.nrrd".'), optional=bool(entry.flag("optional")))
        name, skull = entry.text("name"), bool(entry.flag("skull"))
        references += [_Reference(name or file.name.split(".")[0], file, skull)] if file else []
        entry.reject_unknown()
    structures, shape = [], None
    with problems.gathered():
        structures = _structures(keys, folder or path.parent)
    orientation = read_orientation(keys, keys.text("orientation", ORIENTATION_HELP))
    spacing = None
    if labels:
        with problems.gathered():
            shape, spacing = read_header(labels)
            for file in coarser_labels + [reference.file for reference in references]:
                if (other := read_header(file)[0]) != shape:
                    problems.add(
                        problem(file, f"has the shape {other}, but the labels have {shape}.", "Use one resolution.")
                    )
    voxel_um = _voxel_size(keys, shape, spacing)
    bregma_um, bregma_voxel, midline_um = (
        keys.triple("bregma_um"),
        keys.triple("bregma_voxel"),
        keys.number("midline_um"),
    )
    if bregma_um and bregma_voxel:
        keys.complain("has both bregma_um and bregma_voxel.", "Keep one.")
    name, citation = keys.text("name") or path.stem, keys.text("citation") or ""
    allen_space = keys.choice("space", ["allen_ccf"]) is not None
    keys.reject_unknown()
    if orientation and shape and voxel_um is not None:
        size_um = orientation.reorder(voxel_um * shape)
        if allen_space and not np.allclose(size_um, ALLEN_SIZE_UM):
            keys.complain(
                f"is {size_um.tolist()} µm in size, which is not the Allen CCF.", "Check the orientation and size."
            )
        if bregma_voxel:
            bregma_um = tuple(affine.apply(orientation.matrix(shape, voxel_um), bregma_voxel))
    problems.raise_any()
    if not (labels and orientation and voxel_um is not None):
        raise problem(path, "is incomplete.", "Give labels, orientation and voxel_um.")
    bregma = None if bregma_um is None else np.array(bregma_um)
    return _Description(
        name,
        citation,
        labels,
        coarser_labels,
        structures,
        references,
        orientation,
        voxel_um,
        bregma,
        midline_um,
        allen_space,
    )


def _structures(keys: Keys, folder: Path) -> list[Region]:
    if not isinstance(keys.raw("structures"), dict):
        file, columns = _find(keys, folder, keys.raw("structures")), {}
    elif table := keys.table("structures"):
        file = _find(keys, folder, table.raw("file", 'Add file = "structures.csv".'))
        columns = {role: title for role in COLUMNS if (title := table.text(role))}
        table.reject_unknown()
    return read_structures(file, columns) if file else []


def _voxel_size(keys: Keys, shape: tuple[int, ...] | None, spacing: tuple[float, ...] | None) -> np.ndarray | None:
    voxel_um, size_um = keys.triple("voxel_um", positive=True), keys.triple("size_um", positive=True)
    if keys.has("voxel_um") == keys.has("size_um"):
        keys.complain("needs one voxel size.", "Give voxel_um = [a, b, c] in the order of the file's axes, or size_um.")
    if size_um is None or shape is None:
        return None if voxel_um is None else np.array(voxel_um)
    derived = np.divide(size_um, shape)
    # A description for any resolution must not stretch a cropped or turned file to fit.
    if spacing and len({*np.round(spacing, 6), 1.0}) > 1:
        fits = any(np.allclose(np.multiply(spacing, unit), derived, rtol=0.002) for unit in (1, 1000))
    else:
        fits = bool(np.allclose(derived, derived[0], rtol=0.002))
    if not fits:
        cause = f"describes a volume of {list(size_um)} µm, which labels of shape {shape} do not match."
        keys.complain(cause, "Use the atlas's original files, or describe yours with voxel_um and orientation.")
    return derived


def _find(keys: Keys, folder: Path, patterns: Any, *, optional: bool = False) -> Path | None:
    """The one file that a name, a pattern with *, or the first fitting of a list of them stands for."""
    if patterns is None:
        return None
    names = [str(name).replace("\\", "/") for name in (patterns if isinstance(patterns, list) else [patterns])]
    for name in names:
        path = folder / name
        matches = [path] if path.is_file() else sorted(path.parent.glob(path.name)) if "*" in path.name else []
        if len(matches) > 1:
            cause = f'names "{name}", which fits several files: {", ".join(match.name for match in matches)}.'
            keys.complain(cause, "Write a description that names one of them (see docs/atlases.md, 'extends').")
            return None
        if matches:
            return matches[0]
    if not optional:
        fix = "Put the file there or correct its name. For a shipped description, give its folder with --atlas-dir."
        keys.complain(f"names {' or '.join(names)}, which is not in {folder}.", fix)
    return None
