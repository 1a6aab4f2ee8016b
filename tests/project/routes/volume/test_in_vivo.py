import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from helpers.common import LEFT_TRACK, SYNTHETIC, XYZ, probe_table, write_points, write_study

import napari_probeloc as probeloc
from napari_probeloc import Anchor, Landmark, ProbelocError
from napari_probeloc.geometry import affine, polyline


def swollen(living):
    """From a living brain to the atlas: up to a quarter longer in some places than in others."""
    ap, dv, ml = np.moveaxis(living, -1, 0)
    return np.stack([ap + 120 * np.sin(dv / 1500), 1.1 * dv + 150 * np.sin(dv / 1100), ml + 0.03 * dv], axis=-1)


@pytest.fixture
def mri(tmp_path):
    with probeloc.create_project(tmp_path / "mri", SYNTHETIC) as mri:
        mri.set_volume(np.zeros((88, 48, 76), np.uint8), orientation="asl", voxel_um=[150] * 3, modality="mri")
        places = affine.grid_points((6, 21, 6)).reshape(-1, 3) * [900, 330, 900] + [4500, 0, 1800]
        pairs = zip(places / 150, swollen(places))
        mri.volume.set_landmarks(Landmark(str(n), tuple(a), tuple(b)) for n, (a, b) in enumerate(pairs))
        mri.volume.set_landmark_map(smoothing_um=0)
    return mri


@pytest.mark.parametrize("anchored", [False, True])
def test_sites_placed_through_an_uneven_deformation_are_right(project, mri, anchored):
    tip, up = np.array([7200, 5000, 4200.0]), polyline.normalize(np.array([-0.1, -1, -0.15]))
    sites, tip_um = project.results().sites, probeloc.read_probe("NP1000").tip_um

    def true(y_um):
        return swollen(tip + np.multiply.outer(np.add(y_um, tip_um), up))

    project.set_track("p", true(np.linspace(-tip_um, 4000, 30)), space="atlas")
    if anchored:
        course = project._brain.trajectory(project._brain.track("p"))
        project.set_anchors("p", [Anchor(y, course.along_track_um(true(y))) for y in (300, 3000)])
    assert np.linalg.norm(project.results().sites[XYZ] - true(sites["y_um"].to_numpy()), axis=1).max() > 100
    project.set_in_vivo(mri.path)
    results = probeloc.open_project(project.path).results()
    assert np.linalg.norm(results.sites[XYZ] - true(sites["y_um"].to_numpy()), axis=1).max() < 10
    assert results.insertions["stretch"][0] == pytest.approx(1, abs=0.005)
    assert {table["length_space"][0] for table in (results.sites, results.regions, results.insertions)} == {"MRI mri"}


def test_scale_factors_change_lengths_and_angles(project):
    project.set_track("p", [[7040, 1000, 4000], [7040, 5000, 5000]], space="atlas")
    before = project.results().insertions.iloc[0]
    project.set_in_vivo([1, 0.8, 1])
    sites, after = project.results().sites, project.results().insertions.iloc[0]
    assert before["length_space"] == "atlas" and after["length_space"] == "scaled 1 × 0.8 × 1"
    assert after["ml_angle_deg"] == pytest.approx(np.degrees(np.arctan(1000 / 3200)))
    assert after["depth_um"] == pytest.approx(before["depth_um"] * np.hypot(1000, 3200) / np.hypot(1000, 4000))
    assert np.linalg.norm(np.ptp(sites[XYZ].to_numpy(), axis=0) * [1, 0.8, 1]) == pytest.approx(sites["y_um"].max())
    project.set_in_vivo(None)
    assert project.results().insertions["depth_um"][0] == before["depth_um"]


@pytest.mark.parametrize(("given", "cause"), [("qiu2018", "for the Allen"), ("qui", "no in-vivo"), ([9, 1, 1], "0.5")])
def test_a_space_that_cannot_hold_is_refused(project, given, cause):
    with pytest.raises(ProbelocError, match=cause):
        project.set_in_vivo(given)


def test_a_study_names_its_space(tmp_path, mri):
    write_points(tmp_path / "t.csv", LEFT_TRACK)
    probeloc.run_study(write_study(tmp_path, 'in_vivo = "mri.probeloc"' + probe_table(track="t.csv")), tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out" / "sites.csv")["length_space"]) == {"MRI mri"}
    assert "in-vivo space MRI mri" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_real_mri_maps_to_the_atlas_and_serves_as_the_space(data, tmp_path):
    folder = data / "volumes" / "mri"
    with probeloc.create_project(tmp_path / "mri", "allen_mouse_25um", atlas_dir=data / "brainglobe") as mri:
        scan = folder / "FVB_NCrl_in_vivo_1_template.nii.gz"
        mri.set_volume(scan, orientation="ipl", voxel_um=[150] * 3, modality="mri")
        mri.register_volume()
        labels = sitk.GetArrayFromImage(sitk.ReadImage(folder / "FVB_NCrl_in_vivo_1_label.nii.gz"))
        for numbers, region in (((1, 21), "HPF"), ((3, 23), "STR"), ((7, 27), "TH"), ((8, 28), "CB")):
            ids = mri.atlas.region_ids(mri.volume_to_atlas(np.argwhere(np.isin(labels, numbers))))
            assert np.mean(mri.atlas.regions.roll_up(ids, [region]) == mri.atlas.regions[region].id) > 0.65, region

        mri.set_probe("p", "NP1000")
        mri.set_track("p", [[7400, 600, 3700], [7400, 5500, 3700]], space="atlas")
        in_atlas = mri.results().insertions.iloc[0]
        for space in (mri, "qiu2018"):
            mri.set_in_vivo(space)
            living = mri.results().insertions.iloc[0]
            assert 0.78 < living["depth_um"] / in_atlas["depth_um"] < 0.97
        # The CCF lies nose down: levelling it lowers what is behind bregma, and swings a tip forward.
        assert living["ap_angle_deg"] == pytest.approx(5) and living["entry_ventral_um"] > in_atlas["entry_ventral_um"]
