import numpy as np
import pytest
from helpers.common import LEFT_TRACK, XYZ
from hypothesis import given
from hypothesis import strategies as st

from napari_probeloc import Anchor, ProbelocError
from napari_probeloc.alignment.anchors import DepthMap
from napari_probeloc.tracks.angles import compute_shank_axis, direction_to_angles


def sites_of(project, name="p"):
    return project.results().sites.query("probe == @name")


def dv_at(project, y_um, name="p"):
    sites = sites_of(project, name)
    return sites.loc[sites["y_um"] == y_um, "dv_um"].iloc[0]


def test_with_no_anchors_the_tip_lies_at_the_tracks_end(project):
    sites = sites_of(project)
    np.testing.assert_allclose(sites["dv_um"], 5000 - 209 - sites["y_um"])
    assert set(sites["hemisphere"]) == {"left"} and sites["radius90_um"].min() > 400


def test_a_manipulator_depth_counts_from_the_surface(project):
    project.set_probe("p", manipulator_depth_um=3000)
    insertion = project.results().insertions.iloc[0]
    surface = (np.argmax(project.atlas.labels[88, :, 50] != 0) - 0.5) * 80
    assert insertion["entry_dv_um"] == pytest.approx(surface, abs=2)
    assert dv_at(project, 0) == pytest.approx(surface + 3000 - 209, abs=2)
    assert (insertion["depth_um"], insertion["depth_from"]) == (pytest.approx(3000), "manipulator")
    assert sites_of(project)["region_id"].iloc[-1] == 0


def test_sites_are_linear_between_anchors_and_keep_the_nearest_scale_outside(project):
    project.set_anchors("p", [Anchor(3000, 3100), Anchor(1000, 1000), Anchor(2000, 2200)])
    assert [dv_at(project, y) for y in (0, 1500, 2500, 3800)] == pytest.approx([5200, 3400, 2350, 1180])


def test_one_anchor_takes_its_scale_from_the_other_probes(project):
    project.set_anchors("p", [Anchor(1000, 1000)])
    assert dv_at(project, 2000) == pytest.approx(3000)
    for name, stretch in {"q": 1.1, "r": 1.2}.items():
        project.set_probe(name, "NP1000")
        project.set_track(name, np.add(LEFT_TRACK, [500, 0, 0]), space="atlas")
        project.set_anchors(name, [Anchor(0, 0), Anchor(1000, 1000 * stretch)])
    assert dv_at(project, 2000) == pytest.approx(4000 - 1150)
    assert project.results().insertions["stretch"].tolist() == pytest.approx([1.15, 1.1, 1.2])


def test_crossing_anchors_are_refused(project):
    with pytest.raises(ProbelocError, match="cross"):
        project.set_anchors("p", [Anchor(0, 500), Anchor(1000, 400)])


def test_anchors_stay_in_their_place_when_the_track_is_lengthened(project):
    project.set_anchors("p", [Anchor(0, 300), Anchor(3000, 3400)])
    before = sites_of(project)[XYZ]
    project.set_track("p", [*LEFT_TRACK, [7040, 5600, 4000]], space="atlas")
    np.testing.assert_allclose(sites_of(project)[XYZ], before)


@given(st.lists(st.tuples(st.floats(10, 900), st.floats(10, 900)), min_size=1, max_size=6), st.floats(-5e3, 9e3))
def test_depths_pass_through_their_anchors_and_invert(steps, y_um):
    knots = np.cumsum(steps, axis=0)
    depths = DepthMap.from_anchors([Anchor(*knot) for knot in knots], 1.1)
    np.testing.assert_allclose(depths.along_track_um(knots[:, 0]), knots[:, 1])
    assert depths.y_um(depths.along_track_um(y_um)) == pytest.approx(y_um, abs=1e-6)


@pytest.mark.parametrize("shape", ["polyline", "line"])
def test_the_order_of_points_does_not_matter(project, shape):
    rng = np.random.default_rng(0)
    points = np.linspace([7000, 1000, 4000], [7600, 5000, 4500], 9) + rng.normal(0, 30, (9, 3))
    project.set_track("p", points, space="atlas", shape=shape)
    expected = sites_of(project)[XYZ]
    for _ in range(3):
        project.set_track("p", rng.permutation(points), space="atlas", shape=shape)
        np.testing.assert_allclose(sites_of(project)[XYZ], expected)
    track = project.results().tracks
    assert len(track) == (2 if shape == "line" else 9) and track["dv_um"].is_monotonic_increasing


def test_angles_follow_universal_probe_finders_worked_example():
    assert direction_to_angles(np.subtract([6729.1, 4405.0, 4735.3], [7400, 600, 3700])) == pytest.approx(
        (10, 15), abs=0.01
    )


def test_the_insertion_is_measured_from_bregma_and_regions_match_the_sites(project):
    results = project.results()
    insertion = results.insertions.iloc[0]
    assert (insertion["entry_anterior_um"], insertion["entry_right_um"]) == pytest.approx((-1640, -1680))
    assert not insertion["needs_review"]
    spans = results.regions
    assert spans["from_y_um"].iloc[0] == -209 and (spans["to_y_um"][:-1].values == spans["from_y_um"][1:].values).all()
    assert (spans["to_y_um"] - spans["from_y_um"]).sum() == pytest.approx(insertion["depth_um"], abs=2)
    for site in results.sites.itertuples():
        assert spans.query("from_y_um <= @site.y_um < to_y_um")["region_id"].tolist() == [site.region_id]


def test_a_level_track_is_flagged_until_its_entry_is_given(project):
    level = [[7040, 4000, 4500], [7040, 4100, 1100]]
    project.set_track("p", level, space="atlas")
    results = project.results()
    assert "enters_from" in results.insertions["review_reasons"][0] and results.tracks["ml_um"][0] == 1100
    project.set_track("p", level, space="atlas", enters_from="right")
    assert project.results().tracks["ml_um"][0] == 4500


@pytest.fixture
def four_shanks(project):
    project.remove_probe("p")
    project.set_probe("p", "NP2020")
    return project


@pytest.mark.parametrize(("roll_deg", "step"), [(0, [0, 0, 250]), (90, [-250, 0, 0]), (180, [0, 0, -250])])
def test_one_track_and_a_roll_place_every_shank(four_shanks, roll_deg, step):
    four_shanks.set_probe("p", roll_deg=roll_deg)
    four_shanks.set_track("p", LEFT_TRACK, space="atlas", shank=1)
    centres = sites_of(four_shanks).groupby("shank")[XYZ].mean().to_numpy()
    np.testing.assert_allclose(np.diff(centres, axis=0), [step] * 3, atol=1e-6)
    np.testing.assert_allclose(centres[1, [0, 2]], [7040, 4000], atol=10)


def test_shanks_with_their_own_tracks_and_one_without(four_shanks):
    with pytest.raises(ProbelocError, match="Say which one"):
        four_shanks.set_track("p", LEFT_TRACK, space="atlas")
    for shank in range(3):
        four_shanks.set_track("p", np.add(LEFT_TRACK, [300 * shank, 0, 0]), space="atlas", shank=shank)
    assert sites_of(four_shanks).groupby("shank")["ap_um"].mean().tolist() == pytest.approx([7040, 7340, 7640])
    assert "shank 3 has no track" in four_shanks.results().insertions["review_reasons"][0]


@given(st.floats(-0.9, 0.9), st.floats(-0.9, 0.9), st.floats(0, 360))
def test_shanks_lie_square_to_the_track(ap, ml, roll_deg):
    across = compute_shank_axis(np.array([ap, 0.5, ml]), roll_deg)
    assert across @ [ap, 0.5, ml] == pytest.approx(0, abs=1e-6) and np.linalg.norm(across) == pytest.approx(1)
