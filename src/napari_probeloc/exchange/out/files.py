"""This module holds what every export format shares: its input, and the writing of its files."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...alignment.placement import Placement
from ...atlas.contrast import is_allen_space
from ...probes.probe import Probe
from ...project.results.tables import Results
from ...project.saved import Insertion
from ...project.state.brain import Brain
from ...support import Floats, Progress, problem
from ...support.atomic import PARTIAL_SUFFIX, replace_path, writing
from ...support.file_names import make_file_stems
from ...tracks.trajectory import Trajectory

# What a format returns: for each file, its contents, or a function that writes it to the path that it is given.
Files = dict[Path, bytes | Callable[[Path], object]]


@dataclass(frozen=True, eq=False)
class PlacedShank:
    """One shank with its rows of the result tables. `stem` is its probe's name, made safe for a file name."""

    insertion: Insertion
    probe: Probe
    index: int
    placement: Placement
    stem: str
    sites: pd.DataFrame
    clusters: pd.DataFrame

    @property
    def shank_stem(self) -> str:
        return self.stem + (f"_shank{self.index}" if len(self.probe.shank_x_um) > 1 else "")


@dataclass(frozen=True, eq=False)
class ExportJob:
    """What a format is given: the brain, its results, and the arguments of `export`."""

    brain: Brain
    results: Results
    out: Path
    probes: Sequence[str]
    into: Path | None
    progress: Progress

    def iterate_shanks(self) -> Iterator[PlacedShank]:
        brain, stems = self.brain, make_file_stems(insertion.name for insertion in self.brain.state.insertions)
        if not self.results.sites["probe"].isin(self.probes).any():
            raise problem(brain.store.folder, "has no placed probe to export.", "Give a probe its track first.")
        for insertion in map(brain.insertion, self.probes):
            for index, placement in brain.placements(insertion).items():
                tables = (self.results.sites, self.results.clusters)
                rows = [table[(table["probe"] == insertion.name) & (table["shank"] == index)] for table in tables]
                yield PlacedShank(insertion, brain.probe(insertion), index, placement, stems[insertion.name], *rows)

    def require_allen(self, tool: str) -> None:
        if not is_allen_space(self.brain.atlas):
            cause = f"is in {self.brain.atlas.name}, and {tool} files are written for the Allen mouse atlas only."
            raise problem(self.brain.store.folder, cause, "Use the tables, or export to brainglobe or nwb.")


def cut_trajectory(trajectory: Trajectory, low_um: float, high_um: float) -> Floats:
    """Give the vertices of a trajectory between two places along it, from the higher down to the lower."""
    inner = np.array([trajectory.along_track_um(vertex) for vertex in trajectory.vertices])
    return trajectory.at(np.r_[high_um, inner[(inner > low_um + 0.5) & (inner < high_um - 0.5)], low_um])


def write_files(files: Files, *, overwrite: bool) -> list[Path]:
    """Write files and Zarr folders. All are made before any is put in its place, and none is replaced unasked."""
    if not overwrite and (taken := [path for path in files if path.exists()]):
        more = f" So do {len(taken) - 1} more." if len(taken) > 1 else ""
        raise problem(taken[0], f"exists already.{more}", "Choose another place, or allow it with --overwrite.")
    if folders := [path for path in files if path.is_dir() and not (path / "zarr.json").exists()]:
        raise problem(folders[0], "is a folder, where a file is to be written.", "Choose another place.")
    staged = {path: path.with_name(f".{PARTIAL_SUFFIX[1:]}.{path.name}") for path in files}
    try:
        for path, content in files.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                _remove(staged[path])
                if isinstance(content, bytes):
                    staged[path].write_bytes(content)
                else:
                    content(staged[path])
        for path in files:
            with writing(path):
                if path.is_dir():
                    _remove(path)
                replace_path(staged[path], path)
    finally:
        for path in staged.values():
            _remove(path)
    return list(files)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    elif path.is_file():
        path.unlink()
