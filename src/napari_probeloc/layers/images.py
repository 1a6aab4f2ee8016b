"""The brain and the atlas as image, label and surface layers."""

from typing import Any

import dask.array
import numpy as np
from napari.utils.colormaps import DirectLabelColormap

from ..atlas.contrast import numbered_labels
from ..geometry import affine
from ..geometry.orientation import Orientation
from ..geometry.resample import resample
from ..images.pyramid import level_for
from ..project.model import Channel
from ..project.section_stack import stacked_sections
from ..support.errors import ProbelocError
from .frames import Frame
from .solids import LayerData, brain_solid

_MAX_SHOWN_VOXELS = 90e6
_NODE_STRIDE = 8
_LOOKS = {"anatomy": {"colormap": "gray"}, "dye": {"colormap": "magenta", "blending": "additive"}}


def image_layers(frame: Frame) -> tuple[dict[str, LayerData], list[str]]:
    """The layers by role, and notes on any that cannot be shown."""
    layers, notes, volume = {}, [], frame.brain.state.volume
    channels = {} if volume is None else {"anatomy": volume.anatomy, "dye": volume.dye}
    has_brain = frame.view == "volume" or frame.brain.is_mapped("volume")
    if frame.view == "atlas":
        try:
            for name in frame.brain.atlas.reference_names[:1]:
                layers["reference"] = _reference(frame, name, visible=not has_brain)
        except ProbelocError as error:
            notes.append(f"Only the atlas's regions are shown. {error}")
    for role, channel in channels.items():
        if channel is not None and has_brain:
            data, settings = _upright(frame, channel) if frame.view == "volume" else _warped(frame, channel)
            limits = _contrast(
                np.asarray(frame.brain.levels(channel)[-1].array[:]),
                frame.brain.volume.shown_percentiles[1] if role == "anatomy" else 99.995,
            )
            layers[role] = (data, settings | _LOOKS[role] | {"name": role, "contrast_limits": limits}, "image")
    if frame.view == "atlas" and not has_brain and frame.brain.is_mapped("sections"):
        stacks, step_um = stacked_sections(frame.brain.slides)
        for role, values in stacks.items():
            limits = _contrast(np.append(values[values > 0][::11], 0), 99.7 if role == "anatomy" else 99.99)
            layers[role] = (
                values,
                _LOOKS[role] | {"name": role, "scale": (step_um,) * 3, "contrast_limits": limits},
                "image",
            )
        if "reference" in layers:
            layers["reference"][1]["visible"] = False
    for _, settings, _ in layers.values():
        settings["projection_mode"] = "none"
    if frame.shows_atlas:
        layers["regions"] = _regions(frame, filled=not layers)
        numbers, shown, _ = layers["regions"]
        layers["outline"] = brain_solid(numbers, lambda index: index * shown["scale"])
        layers["outline"][1]["visible"] = False
    return layers, notes


def _contrast(values: np.ndarray, percentile: float) -> tuple[float, float]:
    low, high = np.percentile(values, [1, percentile]).tolist()
    return low, max(high, low + 1e-3)


def _reference(frame: Frame, name: str, visible: bool) -> LayerData:
    image = frame.brain.atlas.reference(name)
    settings = {"name": f"atlas {name}", "scale": frame.brain.atlas.voxel_um, "visible": visible}
    return image, settings | {"contrast_limits": _contrast(image[::4, ::4, ::4], 99.9)}, "image"


def _upright(frame: Frame, channel: Channel) -> tuple[Any, dict[str, Any]]:
    volume = frame.brain.volume
    orientation = Orientation(volume.orientation)
    levels = [orientation.upright(_lazy(level.array)) for level in frame.brain.levels(channel)]
    settings = {"scale": orientation.reorder(volume.voxel_um), "multiscale": len(levels) > 1}
    return (levels if len(levels) > 1 else levels[0]), settings


def _lazy(array: Any) -> Any:
    return dask.array.from_array(array, array.chunks, name=False, meta=np.empty((0, 0, 0), array.dtype), fancy=False)


def _grid(frame: Frame, finest_um: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shape and voxel size of a grid over the view, and the world positions of its coarse nodes."""
    voxel_um = np.full(3, max(finest_um, np.cbrt(np.prod(frame.size_um) / _MAX_SHOWN_VOXELS)))
    shape = np.ceil(frame.size_um / voxel_um).astype(int)
    return shape, voxel_um, affine.grid_points(shape // _NODE_STRIDE + 2) * _NODE_STRIDE * voxel_um


def _warped(frame: Frame, channel: Channel) -> tuple[np.ndarray, dict[str, Any]]:
    volume = frame.brain.volume
    shape, voxel_um, nodes = _grid(frame, min(volume.voxel_um))
    level = level_for(frame.brain.levels(channel), volume.voxel_um, 1.5 * voxel_um[0])
    index = affine.apply(np.linalg.inv(level.to_full), frame.brain.warp.inverse(nodes))
    values = level.array[:]
    values = values.astype(np.float32) if values.dtype == np.float16 else values
    return resample(values, index, _NODE_STRIDE, shape, smooth=True), {"scale": voxel_um}


def _regions(frame: Frame, filled: bool) -> LayerData:
    """The layer holds each region's place in the list of ids: the ids themselves are too large for a texture."""
    atlas = frame.brain.atlas
    (ids, numbers), voxel_um = numbered_labels(atlas), atlas.voxel_um
    if frame.view == "volume":
        shape, voxel_um, nodes = _grid(frame, max(atlas.voxel_um.min() / 2, min(frame.brain.volume.voxel_um) * 0.75))
        numbers = resample(numbers, frame.to_atlas(nodes) / atlas.voxel_um, _NODE_STRIDE, shape, smooth=False)
    shown = numbers.view()
    shown.flags.writeable = False
    colors = np.c_[atlas.regions.colors(ids) / 255, ids != 0]
    settings = {
        "name": "atlas regions",
        "scale": voxel_um,
        "opacity": 0.8 if filled else 0.25,
        "colormap": DirectLabelColormap(color_dict=dict(enumerate(colors)) | {None: colors[0]}),
        "features": {
            "index": np.arange(len(ids)),
            "acronym": atlas.regions.acronyms(ids),
            "name": atlas.regions.names(ids),
            "region_id": ids,
        },
    }
    return shown, settings, "labels"
