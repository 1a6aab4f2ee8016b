"""A setter changes only what it is given, and None clears."""

import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK
from helpers.head_maker import Head
from helpers.recording_maker import write_units_in_grey

from napari_probeloc import read_probe
from napari_probeloc.project.saved import Adjustment, CtSettings

ENTRY = {"anterior": -1640, "right": -1680}
SETTINGS = {"roll_deg": 0, "manipulator_depth_um": 3000, "planned_entry_um": ENTRY, "track_radius90_um": 90}


def test_a_radius_moves_no_site(project):
    project.set_probe("q", "NP2013", roll_deg=0, manipulator_depth_um=3000, tip_um=150)
    project.set_track("q", LEFT_TRACK, space="atlas", shank="middle")
    columns = ["probe", "ap_um", "dv_um", "ml_um"]
    before = project.results().sites[columns]
    project.set_probe("q", track_radius90_um=120)
    pd.testing.assert_frame_equal(project.results().sites[columns], before)


@pytest.mark.parametrize("name", SETTINGS)
def test_none_clears_one_setting_of_a_probe(project, name):
    project.set_probe("p", **SETTINGS)
    before = project._brain.insertion("p")
    project.set_probe("p", **{name: None})
    assert project._brain.insertion("p") == before.but(**{name: None}) != before


def test_a_model_describes_a_probe_anew(project):
    project.set_probe("p", **SETTINGS)
    before = project._brain.insertion("p")
    project.set_probe("p", "NP1000")
    assert project._brain.insertion("p") == before.but(roll_deg=None, manipulator_depth_um=None)


def test_the_tip_and_the_recording_stay_until_they_are_cleared(project, atlas, tmp_path):
    probe = read_probe("NP1000")
    folder = write_units_in_grey(tmp_path / "r", probe, atlas, np.linspace(*LEFT_TRACK, len(probe)))
    project.set_probe("p", tip_um=100, ephys=folder)

    def get_tip_and_recordings():
        return project._brain.probe(project._brain.insertion("p")).tip_um, project.insertion("p").recording_names

    project.set_probe("p", roll_deg=10)
    assert get_tip_and_recordings() == (100, ("r",))
    project.set_probe("p", tip_um=None)
    assert get_tip_and_recordings() == (probe.tip_um, ("r",))
    project.set_probe("p", ephys=None)
    assert get_tip_and_recordings() == (probe.tip_um, ())


def test_a_redrawn_track_keeps_its_shape_and_its_entry(project):
    project.set_track("p", LEFT_TRACK, space="atlas", shape="line", enters_from="ventral")
    project.set_track("p", np.add(LEFT_TRACK, 10), space="atlas")
    assert project._brain.track("p").marking[2:4] == ("line", "ventral")
    project.set_track("p", LEFT_TRACK, space="atlas", enters_from=None)
    assert project._brain.track("p").marking[2:4] == ("line", None)


def test_a_tilt_keeps_the_move(project):
    project.insertion("p").adjust(right_um=80, anterior_um=30)
    project.insertion("p").adjust(ap_deg=2, anterior_um=None)
    assert project._brain.track("p").adjustment == Adjustment(right_um=80, ap_deg=2)
    project.insertion("p").adjust()
    assert project._brain.track("p").adjustment is None


def test_a_target_keeps_its_side(project):
    project.set_target("sTH", side="left")
    project.set_target("sCTX")
    assert project._brain.state.target.label == "left sCTX"
    project.set_target("sCTX", side=None)
    assert project._brain.state.target.label == "sCTX"


def test_the_landmarks_settings_are_changed_one_at_a_time(scanned):
    scanned.volume.set_landmark_map("affine", smoothing_um=40)
    scanned.volume.set_landmark_map(alone=True)
    saved = scanned._brain.state.volume.landmarks
    assert (saved.transform, saved.smoothing_um, saved.alone) == ("affine", 40, True)
    scanned.volume.set_landmark_map(smoothing_um=None)
    assert scanned._brain.state.volume.landmarks == saved.but(smoothing_um=None)


@pytest.mark.slow
def test_a_skulls_settings_are_changed_one_at_a_time(project, atlas):
    head = Head(atlas)
    project.set_volume(head.scan(), orientation="asl", voxel_um=[head.voxel_um] * 3, modality="ct")
    project.ct.set_fit(bone=500)
    project.ct.set_fit(parameters=6)
    assert project._brain.state.volume.ct == CtSettings(bone=500, parameters=6, origin="manual")
    project.ct.set_fit(bone=None)
    assert project._brain.state.volume.ct == CtSettings(parameters=6, origin="manual")
