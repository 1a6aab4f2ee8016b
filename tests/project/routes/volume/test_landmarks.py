from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.common import XYZ
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import napari_probeloc as probeloc
from napari_probeloc import Landmark, ProbelocError, read_bigwarp, write_bigwarp
from napari_probeloc.project.routes.volume.landmark_edits import suggest_landmark_position
from napari_probeloc.volumes.landmarks import LandmarkPairs, explain_shortage, fit_landmarks


def truth(voxels, bend=150):
    places = np.asarray(voxels) * [-200, 200, 200] + [13000, 0, 0]
    return places + bend * np.sin(places[..., [1, 2, 0]] / 2500)


def landmarks(voxels, positions=None):
    pairs = zip(np.asarray(voxels).tolist(), (truth(voxels) if positions is None else positions).tolist())
    return [Landmark(f"L{n}", tuple(voxel), tuple(position)) for n, (voxel, position) in enumerate(pairs)]


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform([8, 5, 6], [58, 35, 50], (count, 3))


@given(st.integers(0, 1000), st.integers(6, 30))
def test_the_spline_is_scipys_thin_plate_with_exact_inverse_and_leave_one_out(seed, count):
    voxels, others = scattered(count, seed), scattered(20, seed + 1)
    pairs = LandmarkPairs(voxels, truth(voxels), np.diag([-200.0, 200, 200, 1]), 50.0)
    solved = fit_landmarks(pairs, "spline", 0, None)
    theirs = RBFInterpolator(voxels, truth(voxels), kernel="linear", degree=1)
    np.testing.assert_allclose(solved.warp.forward(others), theirs(others), atol=0.1)
    np.testing.assert_allclose(solved.warp.inverse(solved.warp.forward(others)), others, atol=1e-3)
    without = RBFInterpolator(voxels[1:], truth(voxels[1:]), kernel="linear", degree=1)(voxels[:1])
    if np.isnan(solved.leave_one_out_um[0]):
        assert "one plane" in explain_shortage(pairs.select(np.arange(count) > 0), "spline")
    else:
        assert solved.leave_one_out_um[0] == pytest.approx(
            np.linalg.norm(without - truth(voxels[0])), rel=0.01, abs=0.1
        )


@pytest.mark.parametrize(("transform", "scales"), [("rigid", 1), ("similarity", 0.9), ("affine", [0.9, 1, 0.8])])
def test_a_straight_map_is_recovered_from_a_flipped_scan(scanned, transform, scales):
    def moved(voxels):
        return Rotation.from_rotvec([0.05, -0.1, 0.04]).apply(truth(voxels, 0) - 5000) * scales + 5000

    scanned.volume.set_landmarks(landmarks(scattered(5), moved(scattered(5))))
    scanned.volume.set_landmark_map(transform)
    np.testing.assert_allclose(scanned.volume_to_atlas(scattered(9, 1)), moved(scattered(9, 1)), atol=1e-3)


def test_smoothing_allows_the_miss_that_was_given(scanned):
    voxels = scattered(60)
    positions = truth(voxels) + np.random.default_rng(1).normal(0, 50, (60, 3))
    scanned.volume.set_landmarks(landmarks(voxels, positions))
    scanned.volume.set_landmark_map(smoothing_um=60)
    misses = np.linalg.norm(scanned.volume_to_atlas(voxels) - positions, axis=1)
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(60, abs=3)


@pytest.mark.parametrize(
    ("voxels", "advice"),
    [
        (scattered(3), "Add 1 more"),
        (scattered(8) * [0, 1, 1] + [30, 0, 0], "in front of or behind"),
        (np.linspace([10, 10, 10], [50, 30, 40], 6), "one line"),
    ],
)
def test_too_few_or_flat_landmarks_say_what_to_add(scanned, voxels, advice):
    scanned.volume.set_landmarks(landmarks(voxels, truth(voxels, 0)))
    with pytest.raises(ProbelocError, match=advice):
        scanned.volume_to_atlas([1, 2, 3])
    assert advice in " ".join(scanned.results().warnings)


def test_mirrored_landmarks_make_no_map_and_start_no_fit(scanned):
    scanned.volume.set_landmarks(landmarks(scattered(9), truth(scattered(9)) * [1, 1, -1] + [0, 0, 11360]))
    for use in (lambda: scanned.volume_to_atlas([1, 2, 3]), scanned.register_volume):
        with pytest.raises(ProbelocError, match="mirror image"):
            use()


def test_a_mistake_is_flagged_and_can_be_set_aside(scanned):
    pairs = landmarks(scattered(60))
    pairs[7] = replace(pairs[7], position_um=pairs[30].position_um)
    scanned.volume.set_landmarks(pairs)
    errors = scanned.volume.landmark_errors()
    assert errors.query("suspect")["name"].tolist() == ["L7"] and errors["left_out_um"].idxmax() == 7
    assert "fold the map" in scanned.results().warnings[0] and "L7" in scanned.results().warnings[1]
    pairs[7] = replace(pairs[7], enabled=False)
    scanned.volume.set_landmarks(pairs)
    assert scanned.results().warnings == () and np.isnan(scanned.volume.landmark_errors()["left_out_um"][7])
    scanned.undo()
    assert probeloc.open_project(scanned.path).volume.landmarks[7].enabled


def test_the_next_landmark_is_wanted_where_there_are_none(scanned):
    voxels = scattered(80)
    scanned.volume.set_landmarks(landmarks(voxels[voxels[:, 0] < 35]))
    wanted = suggest_landmark_position(scanned._brain)
    assert wanted[0] < 3500 and scanned.atlas.region_ids(wanted)
    assert scanned.volume.radius90_um(wanted) > scanned.volume.radius90_um([9000, 4000, 5600]) > 0


@pytest.mark.parametrize("name", ["pairs.csv", "pairs.json"])
def test_bigwarp_files_keep_names_flags_and_unplaced_points(tmp_path, name):
    pairs = [
        Landmark('=a,"b" é', (1.0, 2.0, 4.0), (100.0, 200.0, 300.0)),
        Landmark("off", (2.0, 2.0, 2.0), (1.0, 2.0, 3.0), enabled=False),
        Landmark("half", None, (5.0, 6.0, 7.0), enabled=False),
    ]
    write_bigwarp(tmp_path / name, pairs, [50, 40, 30])
    assert read_bigwarp(tmp_path / name, [50, 40, 30]) == pairs
    if name.endswith("csv"):
        assert '"true","120.0","80.0","50.0","300.0","200.0","100.0"' in (tmp_path / name).read_text("utf-8")


def test_landmarks_in_millimetres_are_refused(scanned):
    with pytest.raises(ProbelocError, match="all in one corner of the atlas"):
        scanned.volume.set_landmarks(landmarks(scattered(9), truth(scattered(9)) / 1000))


def test_two_points_layers_serve_as_landmarks(scanned):
    viewer, voxels = ViewerModel(), scattered(8)
    in_atlas = viewer.add_points(truth(voxels))
    probeloc.set_landmarks_from_layers(scanned, viewer.add_points(truth(voxels, 0)), in_atlas)
    np.testing.assert_allclose([pair.voxel for pair in scanned.volume.landmarks], voxels)
    own = viewer.add_image(np.zeros((66, 40, 57)), scale=(2, 3, 4))
    probeloc.set_landmarks_from_layers(scanned, viewer.add_points(voxels * [2, 3, 4]), in_atlas, drawn_on=own)
    np.testing.assert_allclose(scanned.volume_to_atlas(voxels), truth(voxels), atol=0.1)
    with pytest.raises(ProbelocError, match="has 7 points"):
        probeloc.set_landmarks_from_layers(scanned, viewer.add_points(voxels[1:]), in_atlas)


def test_a_landmark_corrects_the_fit_near_itself_and_survives_a_rerun(demo):
    with probeloc.open_project(demo / "demo.probeloc") as project:
        near, far = project.atlas_to_volume([[9000, 3000, 7000], [2500, 4000, 3500]])
        project.volume.set_landmarks([Landmark("fix", tuple(near), (9000, 3300, 7000))])
        assert project.volume_to_atlas([near, far])[:, 1] == pytest.approx([3260, 4000], abs=3)
    probeloc.run_study(demo / "input" / "study.toml", demo)
    assert probeloc.open_project(demo / "demo.probeloc").volume_to_atlas(near)[1] == pytest.approx(3260, abs=3)


def test_a_study_maps_by_its_landmarks_alone(demo):
    fitted, study = probeloc.open_project(demo / "demo.probeloc"), demo / "input" / "study.toml"
    positions = np.random.default_rng(0).uniform([3000, 1000, 2000], [11000, 6500, 9500], (120, 3))
    pairs = landmarks(fitted.atlas_to_volume(positions), positions)
    text = study.read_text().replace("[volume]", '[volume]\nlandmarks = "l.csv"\nautomatic = false')
    study.write_text(text)
    write_bigwarp(demo / "input" / "l.csv", pairs[:3], fitted.volume.voxel_um)
    with pytest.raises(ProbelocError, match=r"(?s)l\.csv.*Add 1 more"):
        probeloc.run_study(study, demo / "alone")
    write_bigwarp(demo / "input" / "l.csv", pairs, fitted.volume.voxel_um)
    sites = probeloc.run_study(study, demo / "alone").sites
    assert np.median(np.linalg.norm(sites[XYZ] - pd.read_csv(demo / "sites.csv")[XYZ], axis=1)) < 30
    assert "spline map through 120 landmarks" in (demo / "alone" / "report.html").read_text("utf-8")
