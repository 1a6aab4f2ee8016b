"""This module exports tracks as brainglobe-segmentation saves them. brainrender reads these files too."""

import io

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...atlas.foreign_spaces import flip_brainglobe_ml
from ...geometry import polyline
from ...support import Floats
from ..result_files import encode_csv
from .files import ExportJob, Files, cut_trajectory

_SPLINE_POINTS = 1000  # as many as brainglobe-segmentation's own files have


def make_brainglobe_files(job: ExportJob) -> Files:
    """Make a spline, a table of regions and a few clicks for each shank, from the entry to the tip."""
    atlas, files = job.brain.atlas, Files()
    for shank in job.iterate_shanks():
        placement = shank.placement
        tip_um = float(placement.depths.along_track_um(-placement.tip_um))
        entry_um = max(placement.surface_um or placement.trajectory.length_um, tip_um + 1)
        vertices = cut_trajectory(placement.trajectory, tip_um, entry_um)
        distances = np.linspace(0, polyline.arc_lengths(vertices)[-1], _SPLINE_POINTS)
        spline = polyline.interpolate(vertices, distances)
        ids = atlas.region_ids(spline)
        table = {"Index": range(len(ids)), "Distance from first position [um]": distances, "Region ID": ids}
        table |= {"Region acronym": atlas.regions.acronyms(ids), "Region name": atlas.regions.names(ids)}
        np.save(content := io.BytesIO(), flip_brainglobe_ml(spline, atlas))
        files[job.out / f"{shank.shank_stem}.npy"] = content.getvalue()
        files[job.out / f"{shank.shank_stem}.csv"] = encode_csv(pd.DataFrame(table))
        clicks = flip_brainglobe_ml(polyline.densify(vertices, distances[-1] / 5), atlas) / atlas.voxel_um
        files[job.out / f"{shank.shank_stem}.points"] = _encode_pandas_hdf5(clicks)
    return files


def _encode_text(text: str) -> NDArray[np.bytes_]:
    return np.array(text.encode(), h5py.string_dtype("utf-8", len(text)))


def _encode_pandas_hdf5(values: Floats) -> bytes:
    """Encode points in pandas's fixed HDF5 layout, without needing PyTables."""
    with h5py.File(content := io.BytesIO(), "w") as file:  # type: ignore[arg-type]  # the stub takes only names
        frame = file.create_group("df")
        words = {"pandas_type": "frame", "pandas_version": "0.15.2", "encoding": "UTF-8", "errors": "strict"}
        words |= {f"{name}_variety": "regular" for name in ("axis0", "axis1", "block0_items")}
        frame.attrs.update({key: _encode_text(word) for key, word in words.items()} | {"ndim": 2, "nblocks": 1})
        for name, count in (("axis0", 3), ("axis1", len(values)), ("block0_items", 3)):
            frame.create_dataset(name, data=np.arange(count)).attrs["kind"] = _encode_text("integer")
        frame["block0_values"] = values
        for array in frame.values():
            array.attrs["transposed"] = np.uint8(1)
    return content.getvalue()
