"""Tracks as brainglobe-segmentation saves and exports them, which brainrender reads too."""

import io

import h5py
import numpy as np
import pandas as pd

from ...atlas.foreign_spaces import other_way
from ...geometry import polyline
from ..result_files import as_csv
from .files import Export, Files, course_between

_SPLINE_POINTS = 1000


def brainglobe_files(export: Export) -> Files:
    """From the entry to the tip."""
    atlas, files = export.brain.atlas, Files()
    for shank in export.shanks():
        placement = shank.placement
        tip_um = float(placement.depths.along_track_um(-placement.tip_um))
        vertices = course_between(
            placement, tip_um, max(placement.surface_um or placement.trajectory.length_um, tip_um + 1)
        )
        distances = np.linspace(0, polyline.arc_lengths(vertices)[-1], _SPLINE_POINTS)
        spline = polyline.interpolate(vertices, distances)
        ids = atlas.region_ids(spline)
        table = {"Index": range(len(ids)), "Distance from first position [um]": distances, "Region ID": ids}
        table |= {"Region acronym": atlas.regions.acronyms(ids), "Region name": atlas.regions.names(ids)}
        np.save(content := io.BytesIO(), other_way(spline, atlas))
        files[export.out / f"{shank.shank_stem}.npy"] = content.getvalue()
        files[export.out / f"{shank.shank_stem}.csv"] = as_csv(pd.DataFrame(table))
        clicks = other_way(polyline.densify(vertices, distances[-1] / 5), atlas) / atlas.voxel_um
        files[export.out / f"{shank.shank_stem}.points"] = _as_data_frame(clicks)
    return files


def _word(text: str) -> np.ndarray:
    return np.array(text.encode(), h5py.string_dtype("utf-8", len(text)))


def _as_data_frame(values: np.ndarray) -> bytes:
    """pandas's fixed HDF5 layout, written without PyTables."""
    with h5py.File(content := io.BytesIO(), "w") as file:
        frame = file.create_group("df")
        words = {"pandas_type": "frame", "pandas_version": "0.15.2", "encoding": "UTF-8", "errors": "strict"}
        words |= {f"{name}_variety": "regular" for name in ("axis0", "axis1", "block0_items")}
        frame.attrs.update({key: _word(word) for key, word in words.items()} | {"ndim": 2, "nblocks": 1})
        for name, count in (("axis0", 3), ("axis1", len(values)), ("block0_items", 3)):
            frame.create_dataset(name, data=np.arange(count)).attrs["kind"] = _word("integer")
        frame["block0_values"] = values
        for array in frame.values():
            array.attrs["transposed"] = np.uint8(1)
    return content.getvalue()
