import json

import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK, XYZ

from napari_probeloc import Anchor, ProbelocError, create_project, open_project


def summary(project):
    return project.results().insertions.iloc[0]


@pytest.mark.parametrize("space", [None, (1.05, 0.9, 0.95)])
def test_the_whole_probe_shifts_stretches_moves_and_tilts(project, space):
    project.set_in_vivo(space)
    own, before = project.insertion("p"), summary(project)
    own.shift(120)
    own.stretch(1.1)
    after = summary(project)
    assert after["depth_um"] == pytest.approx(before["depth_um"] + 120, abs=0.1)
    assert after["stretch"] == pytest.approx(1.1, abs=1e-3) == own.stretches()["stretch"][0]
    own.adjust(anterior_um=200, right_um=-100, ap_deg=4, ml_deg=-3)
    names = ["entry_anterior_um", "entry_right_um", "ap_angle_deg", "ml_angle_deg"]
    change = (summary(project)[names] - after[names]).to_numpy(float)
    np.testing.assert_allclose(change[:2], [200, -100], atol=10)
    np.testing.assert_allclose(change[2:], [4, -3], atol=0.01)
    assert summary(project)["tip_ml_um"] < after["tip_ml_um"] - 250


def test_a_named_alignment_outlasts_other_anchors_and_a_redrawn_track(project):
    own = project.insertion("p")
    project.set_anchors("p", [Anchor(0, 300), Anchor(1000, 1300), Anchor(2000, 3000)])
    assert own.stretches()["plausible"].tolist() == [True, False]
    own.adjust(right_um=80)
    own.save_alignment("first")
    sites = project.results().sites[XYZ]
    project.set_anchors("p", [])
    project.set_track("p", np.add(LEFT_TRACK, [0, 400, 0]), space="atlas")
    assert open_project(project.path).insertion("p").alignment_names == ("first",)
    own.use_alignment("first")
    np.testing.assert_allclose(project.results().sites[XYZ], sites, atol=0.1)
    own.remove_alignment("first")
    with pytest.raises(ProbelocError, match='no alignment "first"'):
        own.use_alignment("first")


def test_a_plan_is_kept_beside_the_track_with_their_difference(project):
    own, measured = project.insertion("p"), summary(project)
    entry = {"anterior_um": measured["entry_anterior_um"] + 100, "right_um": measured["entry_right_um"]}
    own.plan(**entry, depth_um=3000, ml_angle_deg=10)
    plan = project.results().plans.iloc[0]
    np.testing.assert_allclose(
        plan[["off_anterior_um", "off_right_um", "off_ml_angle_deg"]].astype(float), [-100, 0, -10], atol=0.1
    )
    assert plan["tip_apart_um"] > 1000 and own.planned_regions()["to_y_um"].max() == pytest.approx(3000 - 209, abs=10)
    with pytest.raises(ProbelocError, match="no depth"):
        own.plan(**entry, depth_um=3.5)
    with pytest.raises(ProbelocError, match="no brain under"):
        own.plan(anterior_um=0, right_um=9000, depth_um=3000)


@pytest.mark.parametrize(
    ("atlas", "folder", "target"),
    [("allen_mouse_25um", "brainglobe", "VPM"), ("waxholm_rat", "atlas_files/rat", "Subthalamic nucleus")],
)
def test_a_probe_dialled_as_planned_reaches_its_target(data, tmp_path, atlas, folder, target):
    with create_project(tmp_path / "b", atlas, atlas_dir=data / folder) as project:
        project.set_probe("w", "wire")
        project.set_in_vivo((1.03, 0.9, 0.95))
        own = project.insertion("w")
        own.plan_to(target, "left", ap_angle_deg=10, ml_angle_deg=15)
        plan = project.results().plans.iloc[0]
        own.plan(
            anterior_um=plan["entry_anterior_um"],
            right_um=plan["entry_right_um"],
            **plan[["depth_um", "ap_angle_deg", "ml_angle_deg"]],
        )
        assert own.planned_regions()["region_id"][0] == project.atlas.regions[target].id
        assert plan["entry_right_um"] < -2000 and not len(project.results().sites)


def test_hints_name_the_landmarks_on_real_tracks(data, tmp_path):
    sites = pd.read_parquet(data / "insertions/channels.parquet").query("insertion == '0851db85'")
    with create_project(tmp_path / "b", "allen_mouse_25um", atlas_dir=data / "brainglobe") as project:
        project.set_probe("p", "NP1000")
        project.set_track("p", sites[XYZ].to_numpy()[[0, -1]], space="atlas")
        names = project.insertion("p").hints()["name"].tolist()
        wanted = ["Brain surface", "Fibre tract, top", "CA1 pyramidal layer (roughly)", "Hippocampus to thalamus"]
        assert [name for name in dict.fromkeys(names) if name in wanted] == wanted
        project.set_track("p", [[11400, 1500, 4500], [11400, 6800, 4500]], space="atlas")
        wanted = {"Cerebellar white matter", "Deep cerebellar nuclei", "Vestibular nucleus to medulla"}
        assert wanted <= set(project.insertion("p").hints()["name"])


def test_the_dye_is_bright_along_its_track_in_volumes_and_on_sections(demo, sections_demo):
    with open_project(demo / "demo.probeloc") as project:
        project.volume.set_channel("target", demo / "input" / "dye.tif")
        features = project.insertion("probe00").features()
        np.testing.assert_array_equal(features["Image: target"].values, features["Image: dye"].values)
    on_sections = open_project(sections_demo / "demo.probeloc").insertion("probe00").features()
    for dye in (features["Image: dye"], on_sections["Image: channel 1"]):
        assert np.nanmean(dye.values[(dye.y_um > 500) & (dye.y_um < 3000)]) > 2 * np.nanmean(dye.values[:30])


def test_a_project_with_a_lone_recording_opens(demo):
    clusters, file = open_project(demo / "demo.probeloc").results().clusters, demo / "demo.probeloc" / "project.json"
    saved = json.loads(file.read_text())
    for insertion in saved["insertions"]:
        insertion["recording"] = insertion.pop("recordings")[0]["measured"]
    file.write_text(json.dumps(saved))
    assert open_project(file).results().clusters[XYZ].equals(clusters[XYZ])
