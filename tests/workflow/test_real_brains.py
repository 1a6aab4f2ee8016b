import json

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_probeloc import open_project
from napari_probeloc.geometry import affine
from napari_probeloc.project.routes.volume.volume_map import get_volume


@pytest.mark.early
def test_the_twophoton_case(twophoton_run):
    scores = json.loads((twophoton_run / "scores.json").read_text())
    assert scores["point_median"] <= 30 and scores["point_p90"] <= 80
    assert scores["track_gap_median"] <= 40 and scores["dye_end_median"] <= 100
    assert scores["tracks_missed"] == scores["tracks_false"] == 0


def test_the_real_brain_lies_where_brainreg_puts_it(data, real_brain_run):
    source = data / "volumes" / "twophoton_brain"
    assert not pd.read_csv(real_brain_run / "insertions.csv")["needs_review"][0]
    assert set(pd.read_csv(real_brain_run / "sites.csv")["hemisphere"]) == {"left"}

    # brainreg's fields lie on the scan at 100 µm, turned to "asr", and hold millimetres that grow leftward.
    project = open_project(real_brain_run / "brain.probeloc")
    theirs = np.stack(
        [tifffile.imread(source / "brainreg_result" / f"deformation_field_{i}.tiff") for i in range(3)], -1
    )
    theirs = theirs[::-1, :, ::-1] * [1000, 1000, -1000] + [0, 0, 11400]
    factors = np.divide(get_volume(project._brain).shape, theirs.shape[:3])
    inside = project.atlas.region_ids(theirs) != 0
    voxels = ((affine.grid_points(theirs.shape[:3]) + 0.5) * factors - 0.5)[inside][::20]
    ours = project.volume_to_atlas(voxels)
    assert np.median(np.linalg.norm(ours - theirs[inside][::20], axis=1)) < 200
    assert np.abs((project.atlas_to_volume(ours) - voxels) * [50, 40, 40]).max() < 5
