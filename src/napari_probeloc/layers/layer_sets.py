"""The viewer shows one set of our layers at a time: the project's, one widget's pictures, or a channel map.

The others are set aside as the user left them, so that going back to one is quick.
"""

from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Layer

from .frames import COHORT, PICTURE_ROLE, PROBE_MAP, Tag, get_role, get_tag
from .graphics import exchange_layers, forget_graphics, release_graphics, remove_layers
from .looks import Viewpoint, is_noted

SCENE = "scene"  # the name of the set of the project's own layers


@dataclass(frozen=True, eq=False)
class LayerSet:
    """Layers that are shown together, and how the viewer was set up for them."""

    name: str
    layers: list[Layer]
    active: Layer
    viewpoint: Viewpoint
    axes: dict[str, object]
    has_scale_bar: bool

    @property
    def tag(self) -> Tag | None:
        return get_tag(self.layers[0])


_set_aside: WeakKeyDictionary[object, dict[str, LayerSet]] = WeakKeyDictionary()  # by the viewer's list of layers


def list_our_layers(viewer: ViewerModel) -> list[Layer]:
    """List the layers of any project, channel map or cohort."""
    return [layer for layer in viewer.layers if get_tag(layer) or {PROBE_MAP, COHORT} & set(layer.metadata)]


def find_set(viewer: ViewerModel, name: str) -> LayerSet | None:
    """Find a set that is not on show."""
    found = _set_aside.get(viewer.layers, {}).get(name)
    return None if found is None or any(layer in viewer.layers for layer in found.layers) else found


def show_set(viewer: ViewerModel, wanted: LayerSet | None) -> bool:
    """Set aside what is on show, and bring back the wanted set, if any. Return whether its viewpoint came back too."""
    shown, sets = _find_shown_set(viewer), _set_aside.setdefault(viewer.layers, {})
    leaving = shown.layers if shown else []
    remove_layers(viewer, [layer for layer in list_our_layers(viewer) if layer not in leaving])
    if wanted is not None:
        del sets[wanted.name]
    if shown is not None:
        discard_sets(viewer, lambda earlier: earlier.name == shown.name)
        sets[shown.name] = shown
    with exchange_layers(viewer, leaving, wanted.layers if wanted else []):
        is_same_world = wanted is not None and wanted.viewpoint.suits(viewer)
        if wanted is not None and is_same_world:
            viewer.dims.update(wanted.axes)
            wanted.viewpoint.restore(viewer)
    viewer.canvas.overlays.text.visible = False
    if wanted is not None:
        viewer.layers.selection.active = wanted.active
        viewer.canvas.overlays.scale_bar.visible = wanted.has_scale_bar
        if not is_same_world:
            viewer.reset_view()
    return is_same_world


def discard_sets(viewer: ViewerModel, is_outdated: Callable[[LayerSet], bool] = lambda _: True) -> None:
    """Drop some of the sets that are not on show, or all of them."""
    sets = _set_aside.get(viewer.layers, {})
    outdated = [sets.pop(name) for name in list(sets) if is_outdated(sets[name])]
    release_graphics(viewer, [layer for one in outdated for layer in one.layers])


def forget_sets(viewer: ViewerModel) -> None:
    """Let go of the sets of a viewer that has been closed."""
    _set_aside.pop(viewer.layers, None)
    forget_graphics(viewer)


def _find_shown_set(viewer: ViewerModel) -> LayerSet | None:
    names = {layer: name for layer in viewer.layers if (name := _name_set(layer))}
    if not names:
        return None
    name, active = next(iter(names.values())), viewer.layers.selection.active
    layers = [layer for layer in names if names[layer] == name]
    axes = {setting: getattr(viewer.dims, setting) for setting in ("axis_labels", "margin_left", "margin_right")}
    has_scale_bar = viewer.canvas.overlays.scale_bar.visible
    active = active if active is not None and active in layers else layers[-1]
    return LayerSet(name, layers, active, Viewpoint.from_viewer(viewer), axes, has_scale_bar)


def _name_set(layer: Layer) -> str:
    """A picture's role names its widget in its second word. A layer that is in no set, such as a cohort's, gives ""."""
    if (role := get_role(layer)).startswith(PICTURE_ROLE):
        return role.split()[1]
    return PROBE_MAP if PROBE_MAP in layer.metadata else SCENE if is_noted(layer) else ""
