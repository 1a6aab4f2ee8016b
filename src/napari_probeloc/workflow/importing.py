"""Bring another tool's work into an open project."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..exchange.foreign.tracks import settled
from ..geometry.planes import Plane
from ..project.api.project import Project
from ..project.insertions.named_tracks import without_tracks
from ..project.routes.sections.quicknii_files import read_series
from ..project.routes.sections.quicknii_import import with_anchored_series
from ..project.routes.volume.brainreg import Brainreg, import_brainreg
from ..project.saved.fields import LeftRight
from ..project.state.arguments import AnyPath, ShankChoice, checked_arguments
from ..project.state.brain import Brain
from ..support.errors import Problems
from ..support.keys import Keys
from ..support.progress import Progress, silent
from .study_tracks import read_study_tracks, with_given_tracks

Paths = AnyPath | Sequence[AnyPath]


def import_track(
    project: Project,
    probe: str,
    track: Paths,
    *,
    track_name: str | int | None = None,
    track_plane: Plane | None = None,
    track_side: LeftRight | None = None,
    track_atlas: str | None = None,
    track_shank: ShankChoice = None,
    anchors: Paths | None = None,
    anchors_key: str | None = None,
) -> None:
    """Give a probe the track in a file of any known kind, or one for each shank. The arguments are the study's keys."""
    keys = {"track_name": track_name, "track_plane": track_plane, "track_side": track_side, "track_atlas": track_atlas}
    keys |= {"track_shank": track_shank, "anchors_key": anchors_key}
    project._commit(with_imported_track(project._brain, probe, track, anchors, keys), f"import the track of {probe}")


def with_imported_track(brain: Brain, name: str, track: Paths, anchors: Paths | None, keys: dict) -> Brain:
    insertion, problems, files = brain.insertion(name), Problems(), _absolute(track)
    keys = {
        key: value
        for key, value in (keys | {"track": files, "anchors": anchors and _absolute(anchors)}).items()
        if value is not None
    }
    given = read_study_tracks(Keys(keys, Path(files[0]), problems), brain.probe(insertion), insertion.roll_deg)
    problems.raise_any()
    given = [replace(track, marks=settled(track.file, track.marks, brain.atlas)) for track in given]
    brain = without_tracks(brain, {s.track for s in insertion.shanks if s.index in [track.shank for track in given]})
    with checked_arguments():
        return with_given_tracks(brain, name, brain.probe(insertion), given, "manual")


def _absolute(given: Paths) -> list[str]:
    return [str(Path(path).absolute()) for path in ([given] if isinstance(given, str | PathLike) else given)]


def import_registration(project: Project, path: AnyPath, *, progress: Progress = silent) -> None:
    """Take the map to the atlas from a brainreg folder, or from a QuickNII, VisuAlign or DeepSlice file.

    Add the sections first. A project with no volume takes the small copy of the brain in brainreg's folder.
    """
    brain, path = project._brain, Path(path)
    if is_brainreg(path):
        brain = import_brainreg(brain, Brainreg.at(path), progress)
    else:
        brain = with_anchored_series(brain, read_series(path), keep_manual=False)
    project._commit(brain, f"import {path.name}")


def is_brainreg(path: Path) -> bool:
    return path.is_dir() or path.name.casefold() == "brainreg.json"
