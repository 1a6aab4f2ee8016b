"""This napari reader takes other tools' tracks and registrations. A dialog asks for what the file leaves open."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..support import problem


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    from ..exchange.foreign.tracks import identify_file

    paths = [path] if isinstance(path, str | Path) else path
    return partial(_start_import, Path(paths[0])) if len(paths) == 1 and identify_file(Path(paths[0])) else None


def _start_import(path: Path, _: object) -> list[Any]:
    import napari

    if (viewer := napari.current_viewer()) is None:
        raise problem(path, "needs a project to go into.", "With no window, use import_track or import_registration.")
    from .common.session import bring_forward
    from .project.import_forms import offer_import

    widget = bring_forward(viewer, "Project and probes")
    offer_import(widget, path)
    return [(None,)]
