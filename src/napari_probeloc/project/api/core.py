"""What an open project holds beneath its public methods. The classes for its parts work through this too."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...atlas.atlas import Atlas
from ...support.errors import ProbelocError, problem
from ...support.words import format_count
from ..results.tables import Memo
from ..routes.registry import image_spaces, open_brain
from ..saved.atlas_copy import copied_atlas
from ..saved.fields import ATLAS, Space
from ..saved.store import Store
from ..state.arguments import AnyPath, ShankChoice
from ..state.brain import Brain


class ProjectCore:
    """A store and its current state. `Project` adds the public methods."""

    def __init__(self, store: Store, atlas_dir: Path | None = None, atlas: Atlas | None = None) -> None:
        self._store, self._atlas_dir = store, atlas_dir
        self._derived: Memo = {}
        self._objects: dict[str, Any] = {}  # recordings that were given as objects, by their features' asset
        self._current = open_brain(store, store.state, atlas or copied_atlas(store, store.state.atlas, atlas_dir))

    @property
    def _brain(self) -> Brain:
        state, current = self._store.state, self._current
        if state is not current.state:
            same = state.atlas.labels == current.state.atlas.labels
            atlas = current.atlas if same else copied_atlas(self._store, state.atlas, self._atlas_dir)
            self._current = open_brain(self._store, state, atlas)
        return self._current

    def _other(self, project: "ProjectCore | AnyPath") -> Brain:
        return project._brain if isinstance(project, ProjectCore) else read_brain(project, self._atlas_dir)

    def _commit(self, brain: Brain, change: str) -> None:
        self._store.commit(brain.state, change)

    def _marked(self, name: str, space: Space, points: ArrayLike) -> np.ndarray:
        if space not in (ATLAS, *image_spaces()):
            spaces = ", ".join(f'"{known}"' for known in image_spaces())
            raise ProbelocError(f'There is no space "{space}".\nUse {spaces} or "{ATLAS}".')
        return self._brain.image_map(space).parse_points(f'"{name}"', points)

    def _shank_index(self, probe: str, shank: ShankChoice) -> int | None:
        count = len(self._brain.probe(self._brain.insertion(probe)).shank_x_um)
        if count == 1 and shank in (None, 0, "middle"):
            return 0
        if shank != "middle" and shank not in range(count):
            fix = f'Say which one the track belongs to: shank = 0 to {count - 1}, or "middle".'
            raise problem(f'Probe "{probe}"', f"has {format_count(count, 'shank')}.", fix)
        return None if shank == "middle" or shank is None else int(shank)


def open_store(path: AnyPath) -> Store:
    """The store of a project, named by its folder or by its project.json."""
    return Store(Path(path).parent if Path(path).name == "project.json" else Path(path))


def read_brain(path: AnyPath, atlas_dir: Path | None) -> Brain:
    """The saved state of another project."""
    return ProjectCore(open_store(path), atlas_dir)._brain
