"""napari opens projects and study files with this reader, and gets its sample data here.

In a window that is running, the work goes to the widget's worker and the layers follow when it is done. Elsewhere, as
in a script or a ViewerModel, the layers are returned. Qt is imported only where there is a window.
"""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..support import ProbelocError, Progress, silent
from ..support.text import read_text

if TYPE_CHECKING:
    from ..project.api.project import Project


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    paths = [path] if isinstance(path, str | Path) else path
    if len(paths) != 1 or not _is_project_or_study(Path(paths[0])):
        return None
    return lambda _: _load_layers(f"Opening {Path(paths[0]).name}", partial(open_path, Path(paths[0]), None))


def load_demo_brain() -> list[Any]:
    return _load_layers("Running the demo", open_demo)


def load_demo_sections() -> list[Any]:
    return _load_layers("Running the demo", partial(open_demo, sections=True))


def open_path(path: Path, atlas_dir: Path | None, progress: Progress) -> "Project":
    """Open a project as it is, or run a study file into a folder beside it and open the result."""
    from ..project.api.project import open_project
    from ..workflow.run import get_default_results_folder, get_project_folder, run_study

    if path.suffix.casefold() == ".toml":
        out = get_default_results_folder(path)
        run_study(path, out, atlas_dir=atlas_dir, progress=progress)
        path = get_project_folder(path, out)
    return open_project(path, atlas_dir=atlas_dir)


def open_demo(progress: Progress, *, sections: bool = False) -> "Project":
    from ..atlas.synthetic import SYNTHETIC_NAME
    from ..project.api.project import open_project
    from ..workflow.demo import run_demo

    folder = Path(tempfile.mkdtemp(prefix="probeloc-demo-"))
    return open_project(run_demo(folder, SYNTHETIC_NAME, None, 0, progress, sections=sections).project)


def _is_project_or_study(path: Path) -> bool:
    if path.suffix.casefold() != ".toml":
        return ".probeloc" in (path.suffix.casefold(), path.name == "project.json" and path.parent.suffix.casefold())
    try:
        return bool(re.search(r"(?im)^\s*(atlas\s*=|\[+(probe|volume|sections)\])", read_text(path)))
    except ProbelocError:
        return False


def _load_layers(title: str, opener: Callable[[Progress], "Project"]) -> list[Any]:
    import napari

    from ..layers.viewer import prepare_scene

    viewer = napari.current_viewer()
    if viewer is not None:
        from .common.session import Session, bring_forward, event_loop_is_running

        bring_forward(viewer, "Project and probes")
        if event_loop_is_running():
            Session.from_viewer(viewer).open(title, opener)
            return [(None,)]
    return list(prepare_scene(opener(silent)).layers)
