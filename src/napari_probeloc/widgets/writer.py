"""This writer serves napari's save menu. The file ending that is chosen there names the format."""

from functools import partial
from pathlib import Path
from typing import Any

from ..support import problem

_FORMATS = {".mat": "upf"} | {f".{name}": name for name in ("nwb", "ibl", "brainglobe", "phy", "quicknii")}


def write_layers(path: str, layers: list[Any]) -> list[str]:
    """Export the layers' project. napari has already asked before replacing `path`; no other file is replaced."""
    import napari

    from ..exchange.out.exporting import export
    from ..layers.frames import TAG, Tag

    tags = [tag for _, settings, _ in layers if isinstance(tag := settings.get("metadata", {}).get(TAG), Tag)]
    if not tags or (kind := _FORMATS.get(Path(path).suffix.casefold())) is None:
        fix = f"Select the project's sites layer, and end the name in one of {', '.join(_FORMATS)}."
        raise problem(path, "cannot be written from these layers.", fix)
    is_one_file = kind == "nwb" or (
        kind == "upf" and len(tags[0].project.results().sites.groupby(["probe", "shank"])) == 1
    )
    work = partial(export, tags[0].project, kind, path, overwrite=is_one_file and Path(path).is_file())
    if (viewer := napari.current_viewer()) is not None:
        from .common.session import Session, event_loop_is_running
        from .project.export_forms import describe_written

        if event_loop_is_running():
            jobs = Session.from_viewer(viewer).jobs
            jobs.start(
                "Exporting", lambda progress: work(progress=progress), lambda files: jobs.say(describe_written(files))
            )
            return [path]
    return list(map(str, work()))
