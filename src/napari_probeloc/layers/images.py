"""This module makes the image, label and surface layers that show the brain and the atlas."""

from typing import Any

import dask.array
import numpy as np
from napari.utils.colormaps import DirectLabelColormap

from ..atlas.contrast import get_numbered_labels
from ..geometry.resample import resample
from ..project.routes.presentation import NODE_STRIDE, compute_contrast_limits, make_display_grid
from ..project.routes.registry import open_registered_routes
from ..support import ProbelocError
from .frames import Frame
from .surfaces import LayerData, make_brain_surface

_CHANNEL_STYLES = {"anatomy": {"colormap": "gray"}, "dye": {"colormap": "magenta", "blending": "additive"}}


def make_image_layers(frame: Frame) -> tuple[dict[str, LayerData], list[str]]:
    """Make the layers by role, and notes on any that cannot be shown."""
    layers, notes, atlas, routes = {}, [], frame.brain.atlas, open_registered_routes(frame.brain)
    if frame.view == "atlas":
        try:
            for name in atlas.reference_names[:1]:
                values, settings = atlas.reference(name), {"scale": atlas.voxel_um, "visible": not routes}
                limits = compute_contrast_limits(values[::4, ::4, ::4], 99.9)
                layers["reference"] = _make_image_layer(f"atlas {name}", values, limits, **settings)
        except ProbelocError as error:
            notes.append(f"Only the atlas's regions are shown. {error}")
        for role, image in routes[0].images_in_atlas().items() if routes else ():
            layers[role] = _make_image_layer(role, image.values, image.limits, scale=image.voxel_um)
    else:
        make_upright, scale = frame.grid.orientation.upright, frame.grid.orientation.reorder(frame.grid.voxel_um)
        for role, (levels, limits) in frame.grid.open_channels().items():
            data, is_pyramid = [make_upright(_wrap_in_dask(level.array)) for level in levels], len(levels) > 1
            layers[role] = _make_image_layer(
                role, data if is_pyramid else data[0], limits, scale=scale, multiscale=is_pyramid
            )
    if frame.shows_atlas:
        layers["regions"] = _make_regions_layer(frame, filled=not layers)
        numbers, shown, _ = layers["regions"]
        layers["outline"] = make_brain_surface(numbers, lambda index: index * shown["scale"])
        layers["outline"][1]["visible"] = False
    return layers, notes


def _make_image_layer(name: str, data: object, limits: tuple[float, float], **settings: object) -> LayerData:
    settings |= {"name": name, "contrast_limits": limits, "projection_mode": "none"}
    return data, settings | _CHANNEL_STYLES.get(name, {}), "image"


def _wrap_in_dask(array: Any) -> Any:
    return dask.array.from_array(array, array.chunks, name=False, meta=np.empty((0, 0, 0), array.dtype), fancy=False)


def _make_regions_layer(frame: Frame, filled: bool) -> LayerData:
    """Make the layer of regions. It holds indices into the list of ids, which are too large for a texture."""
    atlas = frame.brain.atlas
    (ids, numbers), voxel_um = get_numbered_labels(atlas), atlas.voxel_um
    if frame.view == "volume":
        finest_um = max(atlas.voxel_um.min() / 2, min(frame.grid.voxel_um) * 0.75)
        shape, voxel_um, nodes = make_display_grid(frame.size_um, finest_um)
        numbers = resample(numbers, frame.to_atlas(nodes) / atlas.voxel_um, NODE_STRIDE, shape, smooth=False)
    shown = numbers.view()
    shown.flags.writeable = False
    colors = np.c_[atlas.regions.colors(ids) / 255, ids != 0]
    names = {"acronym": atlas.regions.acronyms(ids), "name": atlas.regions.names(ids)}
    settings = {
        "name": "atlas regions",
        "scale": voxel_um,
        "opacity": 0.8 if filled else 0.25,
        "colormap": DirectLabelColormap(color_dict=dict(enumerate(colors)) | {None: colors[0]}),
        "features": {"index": np.arange(len(ids)), **names, "region_id": ids},
    }
    return shown, settings, "labels"
