"""This module reads and writes the files in which NeuroCarto keeps a design.

They are the channel map NAME.imro, the blueprint NAME.blueprint.npy, and the probe's placement in NAME.config.json.
"""

import io
import json
import re
from pathlib import Path

import numpy as np

from ..atlas.atlas import Atlas
from ..channelmaps.blueprint import Blueprint, Category, ChannelMap, check_wiring
from ..channelmaps.layout import get_layout
from ..channelmaps.pose import ProbePose, convert_pose_to_view, convert_view_to_pose
from ..project.state.arguments import AnyPath
from ..support import prefix_errors, problem, reading
from ..support.atomic import write_file, write_together
from ..support.text import read_json
from .channel_map_files import encode_channel_map, read_channel_map

_VIEW_KEY, _PROBELOC_KEY = "AtlasBrainView", "Probeloc"  # NeuroCarto's entry in the config, and the one that we add


def read_blueprint(path: AnyPath, model: str) -> Blueprint:
    """Read a blueprint from NeuroCarto's file.

    Parameters
    ----------
    path : str or path-like
        A NAME.blueprint.npy file.
    model : str
        The part number of the probe that the blueprint was drawn for, such as "NP2013". The file does not record it.

    Returns
    -------
    Blueprint
        The category of every site. Which sites NeuroCarto had selected is not read.

    Raises
    ------
    ProbelocError
        If the file is not a blueprint, lists other sites than this model has, holds an unknown category, or pre-selects
        sites that cannot be recorded together.

    Examples
    --------
    >>> blueprint = probeloc.read_blueprint("hippocampus.blueprint.npy", "NP2013")
    >>> channel_map = probeloc.select_channels(blueprint)
    """
    file, layout = Path(path), get_layout(model)
    fix = "A blueprint has a row of (shank, column, row, state, category) for each site."
    with reading(file, "a NeuroCarto blueprint", fix):
        rows = np.load(file, mmap_mode="r")
    is_table = isinstance(rows, np.ndarray) and rows.shape[1:] == (5,) and rows.dtype.kind in "iu"
    if not is_table or not 0 < len(rows) < 10**5:
        raise problem(file, "is not a NeuroCarto blueprint.", fix)
    places = np.array(rows[:, [0, 2, 1]], np.int64)
    foreign = places[((places < 0) | (places >= layout.shape)).any(axis=1)]
    listed = np.zeros(layout.shape, bool)
    if not len(foreign):
        listed[tuple(places.T)] = True
    if not listed.all():
        shank, row, column = foreign[0] if len(foreign) else np.argwhere(~listed)[0]
        site = f"shank {shank}, row {row}, column {column}"
        sizes = f"It has {len(rows)} sites, and {layout.part.number} has {listed.size}."
        cause = f"is for another probe: it {'has' if len(foreign) else 'lacks'} {site}. {sizes}"
        raise problem(file, cause, "Give the model that it was drawn for.")
    if len(unknown := np.flatnonzero(~np.isin(rows[:, 4], list(Category)))):
        cause = f"has the unknown category {rows[unknown[0], 4]} in row {unknown[0]}."
        raise problem(file, cause, f"Use {list(map(int, Category))}.")
    categories = np.zeros(layout.shape, int)
    categories[tuple(places.T)] = rows[:, 4]
    with prefix_errors(file):
        check_wiring(layout, categories == Category.PRESELECTED, "Pre-selected sites")
    return Blueprint(model, categories)


def write_blueprint(path: AnyPath, blueprint: Blueprint, channel_map: ChannelMap | None = None) -> None:
    """Write a blueprint as a file that NeuroCarto can open.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced if it exists. NeuroCarto expects NAME.blueprint.npy beside NAME.imro.
    blueprint : Blueprint
        The category of every site.
    channel_map : ChannelMap, optional
        A map for the same probe. The file then marks its sites as used, and those that share a channel with them as
        disabled. By default every site is marked as unused.

    Raises
    ------
    ProbelocError
        If the file cannot be written.
    """
    write_file(Path(path), _encode_blueprint(blueprint, channel_map))


def _encode_blueprint(blueprint: Blueprint, channel_map: ChannelMap | None) -> bytes:
    channel = blueprint._layout.channel
    used = np.zeros(channel.shape, bool) if channel_map is None else channel_map.selected
    shank, row, column = np.indices(channel.shape)
    state = np.where(used, 1, 2 * np.isin(channel, channel[used]))  # NeuroCarto's codes: 0 unused, 1 used, 2 disabled
    table = np.stack([shank, column, row, state, blueprint.categories], axis=-1)
    np.save(content := io.BytesIO(), table.reshape(-1, 5).astype(np.int64))
    return content.getvalue()


def _get_sibling(path: Path, ending: str) -> Path:
    """Name another file of the same design."""
    return path.with_name(re.sub(r"(?i)(\.blueprint|\.config)?\.\w+$", "", path.name) + ending)


def read_design(path: Path, model: str) -> tuple[Blueprint, ChannelMap | None]:
    """Read a design, given any of its three files, or a .meta or probeinterface file.

    `model` is used only for a blueprint that has no channel map beside it.
    """
    is_map = not path.name.casefold().endswith((".npy", ".config.json"))
    map_file = path if is_map else _get_sibling(path, ".imro")
    blueprint_file = path if path.suffix.casefold() == ".npy" else _get_sibling(path, ".blueprint.npy")
    channel_map = read_channel_map(map_file) if is_map or map_file.exists() else None
    model = channel_map.model if channel_map else model
    has_blueprint = blueprint_file.exists() or not is_map
    return read_blueprint(blueprint_file, model) if has_blueprint else Blueprint.blank(model), channel_map


def read_pose(path: Path, model: str, atlas: Atlas, mirrored: bool | None) -> ProbePose | None:
    """Read the probe's placement from the config beside a file, if there is one.

    NeuroCarto does not record the animal's side, so `mirrored` must say it unless Probeloc wrote the config.
    """
    file = _get_sibling(path, ".config.json")
    config = read_json(file) if file.exists() else {}
    with reading(file, "a NeuroCarto config"):
        if _VIEW_KEY not in config:
            return None
        if (made_in := config[_VIEW_KEY]["atlas_brain"]) != atlas.name:
            raise problem(file, f"places the probe in {made_in}, not in {atlas.name}.", "Choose that atlas.")
        if (mirrored := config.get(_PROBELOC_KEY, {}).get("mirrored", mirrored)) is None:
            cause = "does not record which side of its picture is the animal's right."
            raise problem(file, cause, "Choose the side, and open it again.")
        return convert_view_to_pose(config[_VIEW_KEY], get_layout(model), atlas, mirrored)


def write_design(
    path: Path, blueprint: Blueprint, channel_map: ChannelMap, pose: ProbePose | None, atlas: Atlas | None
) -> str:
    """Write a design's files, and return a note for the user. Other entries of an existing config are kept."""
    content, note = encode_channel_map(path, channel_map, blueprint)
    files = {path: content, _get_sibling(path, ".blueprint.npy"): _encode_blueprint(blueprint, channel_map)}
    if pose is not None and atlas is not None:
        file = _get_sibling(path, ".config.json")
        if found := convert_pose_to_view(pose, blueprint._layout, atlas):
            config = read_json(file) if file.exists() else {}
            kept = {key: value for key, value in config.get(_VIEW_KEY, {}).items() if key in ("regions", "labels")}
            config = config | {_VIEW_KEY: found[0] | kept, _PROBELOC_KEY: {"mirrored": found[1]}}
            files[file] = json.dumps(config, indent=2).encode()
        else:
            note = f"{note} NeuroCarto's config cannot hold this placement, so it was not written.".strip()
    write_together(files)
    return note
