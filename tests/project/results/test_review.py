import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK

from napari_probeloc import Anchor
from napari_probeloc.project.results.accuracy_check import summarize_accuracy
from napari_probeloc.project.results.tables import COLUMNS


def get_reasons(project):
    return project.results().insertions["review_reasons"][0]


def test_a_sound_probe_is_unmarked_and_every_table_has_its_columns(project):
    results = project.results()
    assert get_reasons(project) == "" and {name: list(getattr(results, name)) for name in COLUMNS} == COLUMNS


def test_each_disagreement_is_a_reason_for_review(project, atlas):
    mirrored = {"anterior": atlas.bregma_um[0] - 7040, "right": atlas.bregma_um[2] - 4000}
    project.set_probe("p", manipulator_depth_um=2000, planned_entry_um=mirrored)
    project.set_anchors("p", [Anchor(0, 200), Anchor(1000, 1800)])
    stretch, depth, side = get_reasons(project).split("; ")
    assert "stretch it by 1.60" in stretch and "deeper than the manipulator" in depth and "other hemisphere" in side
    project.remove_track("p")
    assert get_reasons(project) == "it has no track"


def test_a_target_on_the_other_side_is_missed_with_advice(project):
    sites = project.results().sites
    project.set_anchors("p", [Anchor(0, 209), Anchor(3000, 3209)])
    region = sites["acronym"][sites["boundary_um"].idxmax()]
    project.set_target(region, side="left")
    assert project.results().targets["verdict"].tolist() == ["hit"]
    project.set_target(region, side="right", probe="p")
    verdict = project.results().targets.iloc[0]
    assert verdict["verdict"] == "miss" and verdict["move_right_um"] > 1600 and "mm right" in verdict["advice"]


def test_points_get_their_hemisphere_and_no_radius_in_the_atlas(project):
    project.set_points("lesions", np.add(LEFT_TRACK, [[0, 1000, 0], [0, 0, 3000]]), space="atlas")
    points = project.results().points
    assert points["hemisphere"].tolist() == ["left", "right"] and points["radius90_um"].isna().all()


def test_a_given_track_radius_widens_the_error_radius(project):
    before = project.results()
    project.set_probe("p", track_radius90_um=2000)
    after = project.results()
    assert before.insertions["radius_covers"][0] == "depth" != after.insertions["radius_covers"][0]
    assert after.sites["radius90_um"].median() == pytest.approx(1800, abs=200)


def test_the_accuracy_summary_gives_the_distance_the_bias_and_the_poor_fits():
    summary = summarize_accuracy(pd.DataFrame({"probe": ["a", "b"], "offset_um": [40, -80], "explained": [0.9, 0.2]}))
    assert "60 ± 28 µm" in summary and "20 µm below" in summary and summary.endswith("poorly on b.")
