"""The last channel map design of each model, kept in the user's own folder so that closing napari loses none."""

import io
import os
from pathlib import Path

import numpy as np
import platformdirs

from ..channelmaps.blueprint import Blueprint, ChannelMap
from ..support.atomic import write_file
from ..support.errors import reading


def _folder() -> Path:
    return Path(os.environ.get("PROBELOC_DRAFTS") or platformdirs.user_state_dir("napari-probeloc", appauthor=False))


def keep_draft(blueprint: Blueprint, channel_map: ChannelMap, stale: bool) -> None:
    arrays = {"categories": blueprint.categories, "selected": channel_map.selected, **channel_map.settings}
    np.savez(content := io.BytesIO(), allow_pickle=False, stale=stale, **arrays)
    write_file(_folder() / f"{blueprint.model}.npz", content.getvalue())


def drafted_models() -> list[str]:
    """The newest first."""
    return [file.stem for file in sorted(_folder().glob("NP*.npz"), key=lambda file: -file.stat().st_mtime_ns)]


def read_draft(model: str) -> tuple[Blueprint, ChannelMap, bool]:
    """And whether the map is still to be selected for that blueprint."""
    file = _folder() / f"{model}.npz"
    with reading(file, "a design", "Delete the file, and open a saved design instead."), np.load(file) as saved:
        arrays = dict(saved)
        categories, selected, stale = map(arrays.pop, ("categories", "selected", "stale"))
        return Blueprint(model, categories), ChannelMap(model, selected, arrays), bool(stale)
