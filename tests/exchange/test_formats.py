"""Readers and writers on the synthetic atlas. Every track lies off the midline, so that a mirror error shows."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers.common import XYZ
from helpers.mat_maker import write_mat
from helpers.recording_maker import write_units_in_grey

import napari_probeloc as probeloc
from napari_probeloc import Anchor, ProbelocError
from napari_probeloc.atlas.foreign_spaces import ALLEN, WAXHOLM, check_space, get_quicknii_matrix, parse_space_name
from napari_probeloc.exchange.design_drafts import list_draft_models, read_draft, save_draft
from napari_probeloc.exchange.foreign.tracks import check_and_orient_marks, identify_file, read_one_track, read_tracks
from napari_probeloc.exchange.marks import Marks, TrackFileHints
from napari_probeloc.exchange.out.files import write_files
from napari_probeloc.exchange.result_files import encode_csv, read_result_table
from napari_probeloc.support.file_names import make_file_stems

LEFT = np.array([[7400.0, 900, 3700], [7300, 2400, 3900], [7200, 3900, 4100]])


def get_sites(project, probe):
    return project.results().sites.query("probe == @probe")[XYZ].to_numpy(float)


@pytest.mark.parametrize("kind", ["ibl", "upf"])
def test_an_exported_probe_comes_back_to_the_same_sites(as_if_allen, tmp_path, kind):
    as_if_allen.set_anchors("p", [Anchor(0, 100), Anchor(3000, 3200)])
    track, *others = probeloc.export(as_if_allen, kind, tmp_path / "out")
    as_if_allen.set_probe("back", "NP1000")
    probeloc.import_track(as_if_allen, "back", track, anchors=others[0] if others else None)
    assert identify_file(track) == "track"
    np.testing.assert_allclose(get_sites(as_if_allen, "back"), get_sites(as_if_allen, "p"), atol=1)


def test_ibl_counts_from_bregma(as_if_allen, tmp_path):
    channel = json.loads(probeloc.export(as_if_allen, "ibl", tmp_path)[2].read_text())["channel_0"]
    ap, dv, ml = get_sites(as_if_allen, "p")[0]
    assert [channel[key] for key in ("x", "y", "z", "axial")] == pytest.approx([ml - 5739, 5400 - ap, 332 - dv, 20])


def test_brainglobe_files_are_mirrored_and_come_back(project, tmp_path):
    spline = probeloc.export(project, "brainglobe", tmp_path)[0]
    assert np.load(spline)[:, 2].min() > project.atlas.midline_um
    marks = check_and_orient_marks(spline, read_one_track(spline, TrackFileHints(), None), project.atlas)
    np.testing.assert_allclose(marks.points[-1], [7040, 5000, 4000], atol=0.01)


def test_phy_and_a_new_nwb_file_get_the_regions(project, atlas, tmp_path):
    import pynwb

    folder = write_units_in_grey(tmp_path / "r", probeloc.read_probe("NP1000"), atlas, get_sites(project, "p"))
    project.set_probe("p", "NP1000", ephys=folder)
    results = project.results()
    table = pd.read_csv(*probeloc.export(project, "phy", folder), sep="\t")
    assert table["brain_area"].tolist() == results.clusters.sort_values("cluster_id")["acronym"].tolist()
    with pynwb.NWBHDF5IO(*probeloc.export(project, "nwb", tmp_path)) as file:
        electrodes = file.read().electrodes.to_dataframe()
    np.testing.assert_allclose(electrodes[list("xyz")], get_sites(project, "p"))
    assert electrodes["location"].tolist() == results.sites["acronym"].tolist()


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_matlab_tracks_become_atlas_positions(tmp_path, version):
    voxels, ones = LEFT / 10 + 1, np.ones((3, 1))
    upf = np.c_[1140 - LEFT[:, 2] / 10, 1320 - LEFT[:, 0] / 10, 800 - LEFT[:, 1] / 10]
    on_sections = tuple(dict(zip(("ap", "dv", "ml"), part.T[..., None])) for part in (voxels[:1], voxels[1:]))
    for variables in (
        {"probe_ccf": ({"points": voxels},)},
        {"AP_histology_processing": {"annotation": ({"label": "one", "vertices_ccf": on_sections},)}},
        {"pointList": {"pointList": [[voxels[:, ::-1], ones, ["s"] * 3]]}},
        {"sProbeCoords": {"cellPoints": [upf], "format": "ML,AP,DV"}},
    ):
        (track,) = read_tracks(write_mat(tmp_path / "t.mat", version, **variables), TrackFileHints("coronal"))
        np.testing.assert_allclose(track.points, LEFT)


def test_lasagna_points_are_read_from_the_surface_down(tmp_path):
    (file := tmp_path / "probe_pts.csv").write_text("200,279,165\n210,270,40\n")
    assert read_tracks(file, TrackFileHints())[0].points.tolist() == [[7925, 1000, 6750], [8175, 4125, 6975]]


def test_a_track_without_a_side_takes_the_users(atlas, tmp_path):
    marks = Marks("atlas", LEFT, knows_side=False)
    with pytest.raises(ProbelocError, match="Add track_side"):
        check_and_orient_marks(tmp_path, marks, atlas)
    mirrored = check_and_orient_marks(tmp_path, marks.but(side="right"), atlas)
    np.testing.assert_allclose(mirrored.points[:, 2], 2 * atlas.midline_um - LEFT[:, 2])
    with pytest.raises(ProbelocError, match="enters on the left"):
        check_and_orient_marks(tmp_path, marks.but(side="right", knows_side=True), atlas)


def test_other_tools_atlases_are_recognised(atlas, tmp_path):
    names = ["kim_mouse_10um", "WHS_Rat_v4_39um.cutlas", "allen_mouse_bluebrain_barrels_25um"]
    assert list(map(parse_space_name, names)) == [ALLEN, WAXHOLM, names[2]]
    check_space(tmp_path, "synthetic_mouse_10um", atlas)
    with pytest.raises(ProbelocError, match="lies in the Waxholm"):
        check_space(tmp_path, WAXHOLM, atlas)
    with pytest.raises(ProbelocError, match="QuickNII's files are for"):
        get_quicknii_matrix(tmp_path, atlas)


def test_a_blueprint_and_a_draft_come_back(tmp_path, monkeypatch):
    monkeypatch.setenv("PROBELOC_DRAFTS", str(tmp_path))
    categories = np.array(probeloc.Blueprint.blank("NP1000").categories)
    categories[0, :20, 0] = probeloc.Category.FULL
    blueprint, channel_map = probeloc.Blueprint("NP1000", categories), probeloc.block_map("NP1000")
    probeloc.write_blueprint(file := tmp_path / "a.blueprint.npy", blueprint, channel_map)
    np.testing.assert_array_equal(probeloc.read_blueprint(file, "NP1000").categories, categories)
    assert (np.load(file)[:, 3] == 1).sum() == 384
    with pytest.raises(ProbelocError, match="is for another probe: it lacks shank 0, row 480, column 0"):
        probeloc.read_blueprint(file, "NP2013")
    save_draft(blueprint, channel_map, True)
    _, drafted, stale = read_draft(*list_draft_models())
    assert stale and np.array_equal(drafted.selected, channel_map.selected)


def test_names_survive_a_result_table_and_become_distinct_files(tmp_path):
    table = pd.DataFrame({"probe": ["=1+1", "007", "NA", "é"], "ap_um": [1.2345, np.nan, 3, 4]})
    (file := tmp_path / "sites.csv").write_bytes(encode_csv(table))
    assert "'=1+1" in file.read_text(encoding="utf-8-sig")
    pd.testing.assert_frame_equal(read_result_table(file), table.round(2), check_dtype=False)
    assert make_file_stems(["a", "A"]) == {"a": "a", "A": "A_"}


def test_a_failed_export_leaves_nothing_behind(tmp_path):
    def fail(path):
        raise OSError("disk full")

    with pytest.raises(ProbelocError, match="disk full"):
        write_files({tmp_path / "a": b"a", tmp_path / "b": fail}, overwrite=False)
    assert not list(tmp_path.iterdir())
