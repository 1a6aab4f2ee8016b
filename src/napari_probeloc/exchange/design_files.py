"""A design as NeuroCarto keeps it: NAME.imro, NAME.blueprint.npy and NAME.config.json."""

import json
import re
from pathlib import Path
from typing import Any

from ..atlas.atlas import Atlas
from ..channelmaps.blueprint import Blueprint, ChannelMap
from ..channelmaps.layout import get_layout
from ..channelmaps.pose import ProbePose, convert_pose_to_view, convert_view_to_pose
from ..support.atomic import write_together
from ..support.errors import problem, reading
from ..support.text import read_json
from .blueprint_files import blueprint_content, read_blueprint
from .channel_map_files import channel_map_content, read_channel_map

_VIEW, _OURS = "AtlasBrainView", "Probeloc"


def beside(path: Path, ending: str) -> Path:
    return path.with_name(re.sub(r"(?i)(\.blueprint|\.config)?\.\w+$", "", path.name) + ending)


def read_design(path: Path, model: str) -> tuple[Blueprint, ChannelMap | None]:
    """From any of the three files, or a .meta or probeinterface file. `model` serves for a blueprint with no map."""
    is_map = not path.name.casefold().endswith((".npy", ".config.json"))
    map_file = path if is_map else beside(path, ".imro")
    blueprint_file = path if path.suffix.casefold() == ".npy" else beside(path, ".blueprint.npy")
    channel_map = read_channel_map(map_file) if is_map or map_file.exists() else None
    model = channel_map.model if channel_map else model
    return (
        read_blueprint(blueprint_file, model) if blueprint_file.exists() or not is_map else Blueprint.blank(model)
    ), channel_map


def read_pose(path: Path, model: str, atlas: Atlas, mirrored: bool | None) -> ProbePose | None:
    """The probe's place from the config beside a file, if it has one.

    NeuroCarto does not record the animal's side, so `mirrored` must say it unless the config is ours.
    """
    file = beside(path, ".config.json")
    config = read_json(file) if file.exists() else {}
    with reading(file, "a NeuroCarto config"):
        if _VIEW not in config:
            return None
        if config[_VIEW]["atlas_brain"] != atlas.name:
            raise problem(
                file, f"places the probe in {config[_VIEW]['atlas_brain']}, not in {atlas.name}.", "Choose that atlas."
            )
        mirrored = config.get(_OURS, {}).get("mirrored", mirrored)
        if mirrored is None:
            raise problem(
                file,
                "does not record which side of its picture is the animal's right.",
                "Choose the side, and open it again.",
            )
        return convert_view_to_pose(config[_VIEW], get_layout(model), atlas, mirrored)


def write_design(
    path: Path, blueprint: Blueprint, channel_map: ChannelMap, pose: ProbePose | None, atlas: Atlas | None
) -> str:
    """Returns what the user should know. Other entries of an existing config are kept."""
    content, note = channel_map_content(path, channel_map, blueprint)
    files = {path: content, beside(path, ".blueprint.npy"): blueprint_content(blueprint, channel_map)}
    if pose is not None and atlas is not None:
        file = beside(path, ".config.json")
        if found := convert_pose_to_view(pose, blueprint._layout, atlas):
            config: dict[str, Any] = read_json(file) if file.exists() else {}
            kept = {key: value for key, value in config.get(_VIEW, {}).items() if key in ("regions", "labels")}
            files[file] = json.dumps(
                config | {_VIEW: found[0] | kept, _OURS: {"mirrored": found[1]}}, indent=2
            ).encode()
        else:
            note = f"{note} NeuroCarto's config cannot hold this placement, so it was not written.".strip()
    write_together(files)
    return note
