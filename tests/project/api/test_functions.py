import numpy as np
import pytest
from helpers.common import LEFT_TRACK, SYNTHETIC, XYZ

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError


def test_tips_pair_by_name_and_then_by_nearness(project, tmp_path):
    project.set_probe("w", "wire")
    project.set_track("w", np.add(LEFT_TRACK, [0, 0, 3000]), space="atlas")
    with probeloc.create_project(tmp_path / "other", SYNTHETIC) as other:
        for name, move in {"p": [-1500, 0, 0], "near": [0, 100, 3200], "far": [2000, 0, 0]}.items():
            other.set_probe(name, "wire")
            other.set_track(name, np.add(LEFT_TRACK, move), space="atlas")
    table = probeloc.compare_tips(project, other.path)
    assert table["other_probe"].tolist() == ["p", "near", "far"] and table["probe"].isna().tolist() == [0, 0, 1]
    assert table["paired_by"][:2].tolist() == ["name", "nearness"]
    moves = table[["other_anterior_um", "other_ventral_um", "other_right_um"]][:2]
    np.testing.assert_allclose(moves, [[1500, 0, 0], [0, 100, 200]], atol=0.01)


@pytest.mark.slow
def test_every_possible_site_has_a_position_once_each_shank_is_placed(project):
    project.set_probe("q", "NP2013")
    project.set_track("q", LEFT_TRACK, space="atlas", shank=0)
    with pytest.raises(ProbelocError, match="shanks with no place"):
        probeloc.site_positions(project, "q")
    project.set_probe("q", roll_deg=0)
    positions = probeloc.site_positions(project, "q")
    assert positions.shape == (4, 640, 2, 3)
    np.testing.assert_allclose(positions[3] - positions[0], np.broadcast_to([0, 0, 750], (640, 2, 3)), atol=0.01)
    np.testing.assert_allclose(positions[0, 0, 0], project.insertion("q").channels()[XYZ].iloc[0], atol=0.01)


def test_training_and_templates_refuse_too_little_and_write_nothing(project, tmp_path):
    with pytest.raises(ProbelocError, match="Only 0 shanks"):
        probeloc.train_depth_model([project], tmp_path / "lab.npz")
    with pytest.raises(ProbelocError, match="two brains or more"):
        probeloc.build_template(tmp_path / "lab", [project])
    assert not list(tmp_path.glob("lab*"))


def test_an_edit_is_one_step_of_undo_and_a_refused_one_is_none(project):
    probe = project.insertion("p")
    probe.adjust(right_um=50)
    with pytest.raises(ProbelocError, match="ap_deg = 300 is not valid"):
        probe.adjust(ap_deg=300)
    probe.adjust(right_um=50)
    assert project.undo() == "move p" and project.undo() == "set the track of p"


def test_a_volume_keeps_its_named_tracks_and_is_no_ct(scanned):
    voxels = [[30, 5, 20], [30, 25, 20]]
    scanned.volume.set_track("first", voxels)
    scanned.volume.rename_track("first", "red")
    assert scanned.volume.track_names == ("red",) and scanned.volume.track_points("red").tolist() == voxels
    scanned.volume.remove_track("red")
    assert scanned.volume.track_names == ()
    with pytest.raises(ProbelocError, match="has no CT"):
        scanned.ct.thresholds()
