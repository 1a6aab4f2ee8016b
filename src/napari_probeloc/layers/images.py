"""The brain and the atlas as image, label and surface layers."""

from typing import Any

import dask.array
import numpy as np
from napari.utils.colormaps import DirectLabelColormap

from ..atlas.contrast import get_numbered_labels
from ..geometry.resample import resample
from ..project.routes.presentation import NODE_STRIDE, contrast_limits, display_grid
from ..project.routes.registry import registered_routes
from ..support.errors import ProbelocError
from .frames import Frame
from .solids import LayerData, brain_solid

_LOOKS = {"anatomy": {"colormap": "gray"}, "dye": {"colormap": "magenta", "blending": "additive"}}


def image_layers(frame: Frame) -> tuple[dict[str, LayerData], list[str]]:
    """The layers by role, and notes on any that cannot be shown."""
    layers, notes, routes = {}, [], registered_routes(frame.brain)
    if frame.view == "atlas":
        try:
            for name in frame.brain.atlas.reference_names[:1]:
                layers["reference"] = _reference(frame, name, visible=not routes)
        except ProbelocError as error:
            notes.append(f"Only the atlas's regions are shown. {error}")
        for role, image in routes[0].images_in_atlas().items() if routes else ():
            layers[role] = _channel(role, image.values, image.limits, scale=image.voxel_um)
    else:
        turn, scale = frame.grid.orientation.upright, frame.grid.orientation.reorder(frame.grid.voxel_um)
        for role, (levels, limits) in frame.grid.open_channels().items():
            data, is_pyramid = [turn(_lazy(level.array)) for level in levels], len(levels) > 1
            layers[role] = _channel(role, data if is_pyramid else data[0], limits, scale=scale, multiscale=is_pyramid)
    for _, settings, _ in layers.values():
        settings["projection_mode"] = "none"
    if frame.shows_atlas:
        layers["regions"] = _regions(frame, filled=not layers)
        numbers, shown, _ = layers["regions"]
        layers["outline"] = brain_solid(numbers, lambda index: index * shown["scale"])
        layers["outline"][1]["visible"] = False
    return layers, notes


def _channel(role: str, data: Any, limits: tuple[float, float], **settings: Any) -> LayerData:
    return data, settings | _LOOKS[role] | {"name": role, "contrast_limits": limits}, "image"


def _reference(frame: Frame, name: str, visible: bool) -> LayerData:
    image = frame.brain.atlas.reference(name)
    settings = {"name": f"atlas {name}", "scale": frame.brain.atlas.voxel_um, "visible": visible}
    return image, settings | {"contrast_limits": contrast_limits(image[::4, ::4, ::4], 99.9)}, "image"


def _lazy(array: Any) -> Any:
    return dask.array.from_array(array, array.chunks, name=False, meta=np.empty((0, 0, 0), array.dtype), fancy=False)


def _regions(frame: Frame, filled: bool) -> LayerData:
    """The layer holds each region's place in the list of ids: the ids themselves are too large for a texture."""
    atlas = frame.brain.atlas
    (ids, numbers), voxel_um = get_numbered_labels(atlas), atlas.voxel_um
    if frame.view == "volume":
        shape, voxel_um, nodes = display_grid(
            frame.size_um, max(atlas.voxel_um.min() / 2, min(frame.grid.voxel_um) * 0.75)
        )
        numbers = resample(numbers, frame.to_atlas(nodes) / atlas.voxel_um, NODE_STRIDE, shape, smooth=False)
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
