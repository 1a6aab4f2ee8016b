"""Errors on series cut from the Allen Nissl volume, which is another brain and stain than the atlas's template."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ATLAS_DIR, DATA

from napari_probeloc import create_project, load_atlas

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from helpers.series_maker import HARD_SERIES, fitted

if __name__ == "__main__":
    files = load_atlas("allen_ccf", DATA / "atlas_files" / "allen")
    for kind, series in HARD_SERIES.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            create_project(Path(folder) / "p", "allen_mouse_25um", atlas_dir=ATLAS_DIR) as project,
        ):
            errors = fitted(project, Path(folder) / "s", *series, image=(files.reference("nissl"), files.voxel_um))
        print(f"{kind}: median and p90 {np.percentile(errors, [50, 90]).round()} µm", flush=True)
