"""Blueprints as NeuroCarto's files."""

import io
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..channelmaps.blueprint import Blueprint, Category, ChannelMap, check_wiring
from ..channelmaps.layout import get_layout
from ..support.atomic import write_file
from ..support.errors import prefix_errors, problem, reading


def read_blueprint(path: str | PathLike[str], model: str) -> Blueprint:
    """NeuroCarto's .blueprint.npy, which does not record its probe. One with other sites is refused."""
    file, layout = Path(path), get_layout(model)
    fix = "A blueprint has a row of (shank, column, row, state, category) for each site."
    with reading(file, "a NeuroCarto blueprint", fix):
        rows = np.load(file, mmap_mode="r")
    if (
        not isinstance(rows, np.ndarray)
        or rows.ndim != 2
        or rows.shape[1] != 5
        or rows.dtype.kind not in "iu"
        or not 0 < len(rows) < 10**5
    ):
        raise problem(file, "is not a NeuroCarto blueprint.", fix)
    places = np.array(rows[:, [0, 2, 1]], np.int64)
    foreign = places[((places < 0) | (places >= layout.shape)).any(axis=1)]
    listed = np.zeros(layout.shape, bool)
    if not len(foreign):
        listed[tuple(places.T)] = True
    if not listed.all():
        shank, row, column = foreign[0] if len(foreign) else np.argwhere(~listed)[0]
        cause = (
            f"is for another probe: it {'has' if len(foreign) else 'lacks'} shank {shank}, row {row}, column {column}."
        )
        sizes = f"It has {len(rows)} sites, and {layout.part.number} has {listed.size}."
        raise problem(file, f"{cause} {sizes}", "Give the model that it was drawn for.")
    for site in np.flatnonzero(~np.isin(rows[:, 4], list(Category)))[:1]:
        raise problem(
            file, f"has the unknown category {rows[site, 4]} in row {site}.", f"Use {[int(c) for c in Category]}."
        )
    categories = np.zeros(layout.shape, int)
    categories[tuple(places.T)] = rows[:, 4]
    with prefix_errors(file):
        check_wiring(layout, categories == Category.PRESELECTED, "Pre-selected sites")
    return Blueprint(model, categories)


def write_blueprint(path: str | PathLike[str], blueprint: Blueprint, channel_map: ChannelMap | None = None) -> None:
    """As NeuroCarto's .blueprint.npy. With a map, it also marks each site as used, or as disabled by a used one."""
    write_file(Path(path), blueprint_content(blueprint, channel_map))


def blueprint_content(blueprint: Blueprint, channel_map: ChannelMap | None) -> bytes:
    channel = blueprint._layout.channel
    used = np.zeros(channel.shape, bool) if channel_map is None else channel_map.selected
    shank, row, column = np.indices(channel.shape)
    columns: list[ArrayLike] = [
        shank,
        column,
        row,
        np.where(used, 1, 2 * np.isin(channel, channel[used])),
        blueprint.categories,
    ]
    content = io.BytesIO()
    np.save(content, np.stack(columns, axis=-1).reshape(-1, 5).astype(np.int64))
    return content.getvalue()
