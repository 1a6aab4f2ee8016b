import shutil

import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK, SYNTHETIC, XYZ, probe_table, write_points, write_study
from helpers.recording_maker import write_units_in_grey

import napari_probeloc as probeloc
from napari_probeloc import Anchor
from napari_probeloc.alignment.depth_model import load_shipped_model
from napari_probeloc.alignment.posterior import LinearAlignment
from napari_probeloc.alignment.uncertainty import draw_quasi_normal, predict_error_with_anchor_um
from napari_probeloc.project.insertions.automatic_depth import with_compared_anchors
from napari_probeloc.project.results.tables import derive_results

NP1 = probeloc.read_probe("NP1000")
TRUE_SITES = np.array([7040, 4900, 4000]) - np.outer(NP1.y_um + NP1.tip_um, [0, 1, 0])


def pin(y_um, off_um=0):
    return Anchor(y_um, y_um + NP1.tip_um + 100 + off_um)


def summarize(project):
    row = project.results().insertions.iloc[0]
    return row["radius90_um"], row["findings"]


@pytest.fixture
def recorded(project, atlas, tmp_path):
    project.set_probe("p", "NP1000", ephys=write_units_in_grey(tmp_path / "r", NP1, atlas, TRUE_SITES))
    return project


@pytest.fixture
def aligned(recorded):
    recorded.align()
    return recorded


@pytest.fixture
def doubtful(project, atlas, tmp_path):
    """The recording puts the tip far beyond the end of the dye."""
    project.set_probe("p", "NP1000", ephys=write_units_in_grey(tmp_path / "r", NP1, atlas, TRUE_SITES))
    project.set_probe("p", manipulator_depth_um=4900 - project.results().insertions["entry_dv_um"][0])
    project.set_track("p", [LEFT_TRACK[0], [7040, 3500, 4000]], space="atlas")
    project.align()
    return project


def drag_one(project):
    lower, upper = project.insertion("p").anchors()
    project.set_anchors("p", [Anchor(lower.y_um + 15, lower.along_track_um), upper])


def add_one_in_place(project):
    lower, upper = project.insertion("p").anchors()
    middle = Anchor((lower.y_um + upper.y_um) / 2, (lower.along_track_um + upper.along_track_um) / 2)
    project.set_anchors("p", [lower, middle, upper])


NUDGES = {
    "shift": lambda project: project.insertion("p").shift(10),
    "longer shift": lambda project: project.insertion("p").shift(-80),
    "stretch": lambda project: project.insertion("p").stretch(1.01),
    "drag": drag_one,
    "click": add_one_in_place,
}


@pytest.mark.parametrize("nudge", NUDGES)
def test_a_nudge_keeps_the_radius_and_the_mark_even_after_aligning_again(doubtful, nudge):
    radius_um, findings = summarize(doubtful)
    assert "depth_against_dye" in findings
    NUDGES[nudge](doubtful)
    anchors = doubtful.insertion("p").anchors()
    for _ in range(2):
        assert 0.99 * radius_um < summarize(doubtful)[0] < radius_um + 90 and summarize(doubtful)[1] == findings
        assert doubtful.insertion("p").anchors() == anchors
        doubtful.align()


@pytest.mark.parametrize("nudge", ["shift", "stretch"])
def test_a_nudge_of_the_dyes_depth_is_no_evidence_either(recorded, nudge):
    before = summarize(recorded)
    NUDGES[nudge](recorded)
    assert summarize(recorded) == (pytest.approx(before[0], abs=2), "unused_recording")
    recorded.align()
    assert recorded.results().insertions["depth_from"][0] == "automatic"


@pytest.mark.parametrize(("off_um", "way"), [(800, "shallower"), (-800, "deeper")])
def test_anchors_that_are_dragged_away_from_the_recording_are_marked(aligned, off_um, way):
    radius_um, findings = summarize(aligned)
    aligned.insertion("p").shift(20)
    assert findings == summarize(aligned)[1] == ""
    aligned.insertion("p").shift(-off_um)
    found = aligned.results().findings.set_index("finding")
    assert way in found["message"]["anchors_against_recording"] and summarize(aligned)[0] > radius_um + 400


@pytest.mark.parametrize("heights_um", [[2500], [500, 3000]])
def test_wrong_anchors_stay_marked_when_they_guide_an_alignment(aligned, heights_um):
    for off_um in (0, 800):
        aligned.set_anchors("p", [pin(y_um + 7, off_um) for y_um in heights_um])
        assert ("anchors_against_recording" in summarize(aligned)[1]) == bool(off_um)
        aligned.align()
        assert ("anchors_against_recording" in summarize(aligned)[1]) == bool(off_um)


def test_anchors_are_compared_with_the_recording_without_an_alignment(recorded):
    for off_um, findings in ((0, []), (800, ["anchors_against_recording"])):
        recorded.set_anchors("p", anchors := (pin(500, off_um), pin(3000, off_um)))
        brain = with_compared_anchors(recorded._brain, "p", load_shipped_model())
        assert derive_results(brain).findings["finding"].tolist() == findings
        assert brain.insertion("p").shanks[0].anchors == anchors


def test_a_recording_that_nobody_aligned_is_marked(recorded):
    assert summarize(recorded)[1] == "unused_recording"
    recorded.set_anchors("p", [pin(500), pin(3000)])
    assert summarize(recorded)[1] == ""
    recorded.set_anchors("p", [])
    recorded.align()
    assert summarize(recorded)[1] == ""
    recorded.set_anchors("p", [])
    assert summarize(recorded)[1] == "unused_recording"


@pytest.mark.slow
def test_a_study_may_leave_a_recording_unused_but_not_one_that_is_added_later(atlas, tmp_path):
    write_units_in_grey(tmp_path / "r", NP1, atlas, TRUE_SITES)
    write_points(tmp_path / "t.csv", LEFT_TRACK)
    body = probe_table("later", track="t.csv") + probe_table("left", track="t.csv", ephys="r") + "align = false"
    assert probeloc.run_study(write_study(tmp_path, body, SYNTHETIC), tmp_path / "out").findings.empty
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("One anchor would help most") == 1
    with probeloc.open_project(tmp_path / "out/brain.probeloc") as project:
        project.insertion("later").add_recording(shutil.copytree(tmp_path / "r", tmp_path / "other"))
        assert project.results().findings[["probe", "finding"]].values.tolist() == [["later", "unused_recording"]]


def test_an_anchor_at_the_hint_narrows_the_radius_and_stays(aligned):
    before = aligned.results().insertions.iloc[0]
    borders_um = aligned.results().regions["from_y_um"].tolist() + aligned.insertion("p").hints()["y_um"].tolist()
    assert np.abs(np.subtract(borders_um, before["anchor_hint_y_um"])).min() < 3 and before["anchor_hint"]
    aligned.set_anchors("p", [mine := pin(float(before["anchor_hint_y_um"]), 30)])
    aligned.align()
    after = aligned.results()
    assert mine in aligned.insertion("p").anchors() and after.insertions["radius90_um"][0] < before["radius90_um"]
    assert np.linalg.norm(after.sites[XYZ].to_numpy() - TRUE_SITES, axis=1).mean() < 80
    assert pd.isna(after.insertions["anchor_hint_y_um"][0]) and after.insertions["anchor_hint"][0] == ""


def test_the_best_anchor_lies_where_the_error_is():
    y_um, normal = np.linspace(0, 3800, 39), draw_quasi_normal(128)[:, 0]
    for known_um, best_um in ((0, 3800), (3800, 0)):
        left_um = predict_error_with_anchor_um(y_um, 0.1 * (y_um[:, None] - known_um) * normal)
        assert abs(y_um[left_um.argmin()] - best_um) < 1200 and left_um.min() < 0.4 * left_um.max()


def test_an_alignment_turns_through_an_anchor_and_keeps_its_far_sites():
    line, sites_um = LinearAlignment(1900, 2000, 1.0), np.linspace(0, 3800, 20)
    turned = line.turn_through(Anchor(0, 160), sites_um)
    assert turned.along_um(0) == pytest.approx(160) and abs(turned.along_um(3000) - line.along_um(3000)) < 15
