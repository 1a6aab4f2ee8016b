import json

import numpy as np
import pandas as pd
import pytest
from helpers.common import XYZ, probe_table, write_study

from napari_probeloc import ProbelocError, open_project, run_study


def run_ibl(data, folder, insertion, atlas="allen_mouse_25um", **keys):
    files = data / "ephys" / "ibl_alignments" / insertion
    table = probe_table(track=str(files / "xyz_picks.json"), anchors=str(files / "prev_alignments.json"), **keys)
    return run_study(write_study(folder, table, atlas), folder / "out", atlas_dir=data / "brainglobe")


def test_an_alignment_gives_ibls_published_positions(data, tmp_path):
    sites = run_ibl(data, tmp_path, "b749446c", anchors_key="2020-06-19T10:52:36_userA").sites
    published = pd.read_parquet(data / "insertions" / "channels.parquet").query("insertion == 'b749446c'")
    assert np.linalg.norm(sites[XYZ].to_numpy() - published[XYZ].to_numpy(), axis=1).max() < 2


def test_an_in_vivo_space_leaves_ibls_positions_where_they_are(data, tmp_path):
    before = run_ibl(data, tmp_path, "b749446c")
    with open_project(tmp_path / "out" / "brain.probeloc") as project:
        project.set_in_vivo("qiu2018")
        after = project.results()
    np.testing.assert_array_equal(after.sites[XYZ], before.sites[XYZ])
    assert after.insertions["depth_um"][0] < 0.93 * before.insertions["depth_um"][0]


def test_sites_beyond_the_picks_match_ibls_own_test_case(data, tmp_path):
    sites = run_ibl(data, tmp_path, "reference").sites
    expected = json.loads((data / "ephys" / "ibl_alignments" / "reference" / "expected.json").read_text())
    right, anterior, dorsal = np.transpose(expected["xyz_um"])
    np.testing.assert_allclose(sites[XYZ].iloc[[0, -1]], np.c_[5400 - anterior, 332 - dorsal, 5739 + right], atol=0.01)


def test_the_newest_alignment_is_the_default_and_is_recorded(data, tmp_path):
    run_ibl(data, tmp_path, "b749446c")
    saved = json.loads((tmp_path / "out" / "brain.probeloc" / "project.json").read_text())
    assert saved["insertions"][0]["shanks"][0]["anchors_key"] == "2020-06-26T16:40:14_userB"


def test_a_wrong_key_lists_the_alignments_and_another_atlas_is_refused(data, tmp_path):
    with pytest.raises(ProbelocError, match=r"(?s)Choose from .*userD.*lies in the Allen mouse atlas"):
        run_ibl(data, tmp_path, "b749446c", "synthetic_mouse_80um", anchors_key="userZ")
