"""This module takes layers out of a viewer and puts them back, without making their graphics and controls anew.

napari destroys those when a layer is removed, and rearranges the whole viewer after each layer that comes or goes. That
takes about a quarter of a second for each. Here the layers really leave the list, and its events are sent as usual, but
napari's own responses are held back and made once. Those are private, so other releases of napari take the slow way.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

import napari
from napari.components import ViewerModel
from napari.layers import Layer

_TESTED_NAPARI = "0.9."
_kept_visuals: WeakKeyDictionary[object, dict[Layer, Any]] = WeakKeyDictionary()  # by the viewer's list of layers


@contextmanager
def exchange_layers(viewer: ViewerModel, leaving: Sequence[Layer], returning: Sequence[Layer]) -> Iterator[None]:
    """Exchange the layers, and go to upright 2D. Set the plane inside the block, since images are read at its end.

    Each layer that leaves must later return by this function, or be given to `release_graphics`.
    """
    viewer.layers.selection.difference_update(leaving)  # or napari would select each in turn
    if (qt_viewer := _find_qt_viewer(viewer)) is None:
        _make_flat(viewer)
        remove_layers(viewer, leaving)
        viewer.layers.extend(returning)
        yield
        return
    canvas, kept = qt_viewer.canvas, _kept_visuals.setdefault(viewer.layers, {})
    with _hold_responses(viewer, qt_viewer):
        for layer in leaving[::-1]:
            viewer.layers.remove(layer)
            canvas._update_layer_overlays(layer)  # closes its colour bar and the like
            kept[layer] = canvas.layer_to_visual.pop(layer)
            kept[layer].node.visible = False
        _make_flat(viewer)
        for layer in returning:
            canvas.layer_to_visual[layer] = kept.pop(layer)
            canvas.layer_to_visual[layer].node.visible = layer.visible
            viewer.layers.append(layer)
        viewer._on_layers_change()
        yield


def remove_layers(viewer: ViewerModel, layers: Sequence[Layer]) -> None:
    """Remove layers for good. In a batch napari collects garbage, which takes a third of a second, only once."""
    if layers:
        viewer.layers.selection.difference_update(layers)
        with viewer.layers.batched_update():
            for layer in layers[::-1]:
                viewer.layers.remove(layer)


def release_graphics(viewer: ViewerModel, layers: Sequence[Layer]) -> None:
    """Finish the removal of layers that will not return."""
    kept = _kept_visuals.get(viewer.layers, {})
    if not (visuals := {layer: kept.pop(layer) for layer in layers if layer in kept}):
        return
    qt_viewer = _find_qt_viewer(viewer)
    with viewer.layers.batched_update():
        while visuals:
            layer, visual = visuals.popitem()
            if layer in viewer.layers:  # a script has added it again, and napari has made it new graphics
                visual.close()
                continue
            qt_viewer.canvas.layer_to_visual[layer] = visual
            for respond in (qt_viewer.canvas._remove_layer, qt_viewer.controls._remove, viewer._on_remove_layer):
                respond(SimpleNamespace(value=layer))
        del visual


def forget_graphics(viewer: ViewerModel) -> None:
    """Let go of what was kept for a viewer that has been closed."""
    _kept_visuals.pop(viewer.layers, None)


def _find_qt_viewer(viewer: ViewerModel) -> Any:
    has_window = hasattr(viewer, "window") and napari.__version__.startswith(_TESTED_NAPARI)
    return viewer.window._qt_viewer if has_window else None


def _make_flat(viewer: ViewerModel) -> None:
    viewer.dims.ndisplay, viewer.dims.order = 2, tuple(range(viewer.dims.ndim))


@contextmanager
def _hold_responses(viewer: Any, qt_viewer: Any) -> Iterator[None]:
    canvas, controls, events = qt_viewer.canvas, qt_viewer.controls, viewer.layers.events
    for_both = (qt_viewer._update_camera_depth, qt_viewer._update_welcome_screen)
    held = {
        events.removed: (viewer._on_remove_layer, canvas._remove_layer, controls._remove, *for_both),
        events.inserted: (viewer._on_add_layer, qt_viewer._on_add_layer_change, controls._add, *for_both),
    } | dict.fromkeys(viewer.dims.events.emitters.values(), (viewer._update_layers,))
    canvas._pause_scene_graph, viewer.layers._activate_on_insert = True, False
    try:
        with ExitStack() as blockers:
            for emitter, responses in held.items():
                for response in responses:
                    blockers.enter_context(emitter.blocker(response))
            yield
    finally:
        canvas._pause_scene_graph, viewer.layers._activate_on_insert = False, True
        for respond in (viewer._update_layers, *for_both, canvas._deferred_world_units_update):
            respond()
        canvas._on_view_direction_change()
        canvas._update_scenegraph()
