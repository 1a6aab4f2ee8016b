"""The list of imaging routes. The study file, the saved model, the results and the widgets all find a route here."""

from ...atlas.atlas import Atlas
from ...support.errors import problem
from ..saved.fields import ATLAS, Space
from ..saved.model import State
from ..saved.store import Store
from ..state.brain import Brain
from .ct.route import CtRoute
from .presentation import VoxelGrid
from .route import Route
from .sections.route import SectionsRoute
from .volume.route import VolumeRoute
from .volume.volume_map import saved_volume

# The order counts: a CT claims [volume] before a whole brain does, and the first registered images are those shown.
ROUTES: list[type[Route]] = [CtRoute, VolumeRoute, SectionsRoute]


def image_spaces() -> list[Space]:
    return list(dict.fromkeys(route.space for route in ROUTES))


def open_routes(brain: Brain) -> list[Route]:
    """The routes whose images a brain has."""
    return [route(brain) for route in ROUTES if route.find_record(brain.state) is not None]


def open_route(brain: Brain, space: Space) -> Route:
    return next(route for route in open_routes(brain) if route.space == space)


def registered_routes(brain: Brain) -> list[Route]:
    return [route for route in open_routes(brain) if route.is_ready]


def find_voxel_grid(brain: Brain) -> VoxelGrid | None:
    return next((grid for route in open_routes(brain) if (grid := route.voxel_grid)), None)


def open_brain(store: Store, state: State, atlas: Atlas) -> Brain:
    """A state with its maps at hand. One that needs a route that we do not have is refused."""
    for space in sorted({*state.images, *(marks.space for marks in state.marks)} - {ATLAS, *image_spaces()}):
        fix = "Upgrade napari-probeloc, or restore the file from the project's undo folder."
        raise problem(store.file, f'refers to images of an unknown kind, "{space}".', fix)
    return Brain(store, state, atlas, open_routes)


def volume_route_for(modality: str) -> type[VolumeRoute]:
    """The route that takes a 3D image of some modality."""
    routes = (route for route in ROUTES if issubclass(route, VolumeRoute) and modality in route.modalities)
    return next(routes, VolumeRoute)


def open_volume_route(brain: Brain) -> VolumeRoute:
    """The route of a brain's 3D image, for the classes and widgets that serve whole brains and CTs alike."""
    return volume_route_for(saved_volume(brain).modality)(brain)
