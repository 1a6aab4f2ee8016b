"""Bring another tool's work into an open project."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..exchange.foreign.brainreg import Brainreg
from ..exchange.foreign.quicknii import read_series
from ..exchange.foreign.registrations import with_anchored_series, with_brainreg
from ..exchange.foreign.tracks import settled
from ..geometry.orientation import Orientation
from ..geometry.planes import Plane
from ..project import edits
from ..project.arguments import AnyPath, ShankChoice, checked_arguments
from ..project.brain import Brain
from ..project.model import LeftRight
from ..project.named_tracks import without_tracks
from ..project.project import Project
from ..project.volume_import import VolumeFiles, open_channels, with_volume
from ..support.errors import Problems
from ..support.keys import Keys
from ..support.progress import Progress, silent
from .study_tracks import read_study_tracks, stored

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
    for imported in given:
        if imported.marks.space == "volume":
            edits.check_in_volume(imported.file, imported.marks.points, brain.volume.shape)
    given = [replace(track, marks=settled(track.file, track.marks, brain.atlas)) for track in given]
    brain = without_tracks(brain, {s.track for s in insertion.shanks if s.index in [track.shank for track in given]})
    with checked_arguments():
        tracks, shanks = stored(brain, name, brain.probe(insertion), given, "manual")
    insertion = brain.insertion(name)
    brain = edits.with_insertion(brain, insertion.but(shanks=(*insertion.shanks, *shanks)))
    return brain.but(tracks=(*brain.state.tracks, *tracks))


def _absolute(given: Paths) -> list[str]:
    return [str(Path(path).absolute()) for path in ([given] if isinstance(given, str | PathLike) else given)]


def import_registration(project: Project, path: AnyPath, *, progress: Progress = silent) -> None:
    """Take the map to the atlas from a brainreg folder, or from a QuickNII, VisuAlign or DeepSlice file.

    Add the sections first. A project with no volume takes the small copy of the brain in brainreg's folder.
    """
    brain, path = project._brain, Path(path)
    if not is_brainreg(path):
        brain = with_anchored_series(brain, read_series(path), keep_manual=False)
    elif (result := Brainreg.at(path)).fields and brain.state.volume is None:
        stack = open_channels(result.own_image)[0]
        files = VolumeFiles(stack, None, "twophoton", (result.grid_um,) * 3, Orientation("asr"))
        brain = with_brainreg(with_volume(brain, files, "manual", progress), result)
    else:
        brain = with_brainreg(brain.but(volume=brain.volume.but(origin="manual")), result)
    project._commit(brain, f"import {path.name}")


def is_brainreg(path: Path) -> bool:
    return path.is_dir() or path.name.casefold() == "brainreg.json"
