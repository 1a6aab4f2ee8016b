"""This module takes sections from image layers that are already in napari."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from ...images.pictures import Picture, merge_channels, wrap_as_picture
from ...sections.preprocessing.collection import ImageCollection, number_sections
from ...support import ProbelocError, problem


def collect_sections_from_layers(layers: Sequence[Image], *, as_channels: bool) -> ImageCollection:
    """Take a 2D layer as one section and a 3D layer as a stack of them. With `as_channels`, each layer is a channel."""
    if not layers:
        raise ProbelocError("No image layer is selected.\nSelect the sections' layers in the layer list.")
    stacks = [_split_into_pictures(layer) for layer in layers]
    if not as_channels:
        pictures = [picture for stack in stacks for picture in stack]
    elif len({len(stack) for stack in stacks}) > 1:
        raise ProbelocError("The layers have different numbers of planes.\nSelect the channels of one series.")
    else:
        pictures = [merge_channels(parts[0].name, parts) for parts in zip(*stacks)]
    return number_sections("The layers", pictures, [], as_listed=True)


def _split_into_pictures(layer: Image) -> list[Picture]:
    if not hasattr(layer, "rgb") or layer.ndim > 3:
        raise problem(f'The layer "{layer.name}"', "is not a 2D or 3D image.", "Split its channels into layers first.")
    data, axes = layer.data[0] if layer.multiscale else layer.data, "YXS" if layer.rgb else "YX"
    if layer.ndim == 2:
        return [wrap_as_picture(layer.name, data, axes)]
    return [wrap_as_picture(f"{layer.name}_s{i + 1:03}", _LazyPlane(data, i), axes) for i in range(data.shape[0])]


class _LazyPlane:
    """One plane of a stack that is read tile by tile. Indexing a Zarr or HDF5 array would read the whole plane."""

    def __init__(self, data: Any, index: int) -> None:
        self._data, self._index, self.shape, self.dtype = data, index, data.shape[1:], data.dtype

    def __getitem__(self, tile: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self._data[(self._index, *tile)])
