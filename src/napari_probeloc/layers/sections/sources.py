"""Sections from image layers that are already in napari."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...images.pictures import Picture, merge_channels, wrap_as_picture
from ...sections.preprocessing.collection import ImageCollection, number_sections
from ...support.errors import ProbelocError, problem


def collection_of(layers: Sequence[Any], *, as_channels: bool) -> ImageCollection:
    """A 2D layer is one section and a 3D layer a stack of them. With `as_channels`, each layer is a channel."""
    if not layers:
        raise ProbelocError("No image layer is selected.\nSelect the sections' layers in the layer list.")
    stacks = [_pictures(layer) for layer in layers]
    if not as_channels:
        return number_sections("The layers", [picture for stack in stacks for picture in stack], [], as_listed=True)
    if len({len(stack) for stack in stacks}) > 1:
        raise ProbelocError("The layers have different numbers of planes.\nSelect the channels of one series.")
    return number_sections(
        "The layers", [merge_channels(parts[0].name, parts) for parts in zip(*stacks)], [], as_listed=True
    )


def _pictures(layer: Any) -> list[Picture]:
    if not hasattr(layer, "rgb") or layer.ndim > 3:
        raise problem(f'The layer "{layer.name}"', "is not a 2D or 3D image.", "Split its channels into layers first.")
    data, axes = layer.data[0] if layer.multiscale else layer.data, "YXS" if layer.rgb else "YX"
    if layer.ndim == 2:
        return [wrap_as_picture(layer.name, data, axes)]
    return [wrap_as_picture(f"{layer.name}_s{i + 1:03}", _Plane(data, i), axes) for i in range(data.shape[0])]


class _Plane:
    """Indexing a zarr or HDF5 array would read the whole plane at once."""

    def __init__(self, data: Any, index: int) -> None:
        self._data, self._index, self.shape, self.dtype = data, index, data.shape[1:], data.dtype

    def __getitem__(self, tile: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self._data[(self._index, *tile)])
