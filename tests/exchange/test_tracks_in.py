import shutil

import numpy as np
import pandas as pd
import pytest
from helpers.common import XYZ, probe_table, write_points, write_study
from helpers.mat_maker import write_mat

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError, import_track

LEFT = np.array([[7400.0, 900, 3700], [7300, 2400, 3900], [7200, 3900, 4100]])
RIGHT = np.array([[5000.0, 1500, 7500], [5000, 4500, 7500]])
NONE = np.zeros((0, 0))
both_versions = pytest.mark.parametrize("version", ["7", "7.3"])


def imported(project, file, **keys):
    project.set_probe("p", "NP1000")
    import_track(project, "p", file, **keys)
    return project._brain.trajectory(project._brain.track("p")).vertices


def upf(positions):
    return np.c_[1140 - positions[:, 2] / 10, 1320 - positions[:, 0] / 10, 800 - positions[:, 1] / 10]


def test_lasagna_and_sharp_track_lie_where_their_tools_put_them(real, data):
    file = data / "formats/tracks/2019-12-04_KS014_001_probe00_pts.csv"
    assert [25 * (527 - 200), 25 * 165, 25 * 279] in imported(real, file).tolist()
    file = data / "formats/tracks/sharptrack_probe_points.mat"
    with pytest.raises(ProbelocError, match="does not record the plane"):
        imported(real, file)
    np.testing.assert_allclose(
        imported(real, file, track_plane="coronal")[[0, -1]], [[6830, 1020, 2310], [7430, 5020, 3690]], atol=150
    )
    assert real._brain.track("p").points[0] == (6830, 1020, 2310)


def test_brainglobe_tracks_cross_the_regions_that_their_tool_found(real, data, tmp_path):
    folder = data / "formats/brainglobe_segmentation/segmentation"
    spline = imported(real, folder / "atlas_space/tracks/test_track.npy")
    theirs = pd.read_csv(folder / "atlas_space/tracks/test_track.csv")["Region ID"]
    floored = spline + np.array([-25, -25, 50])  # its lookup rounds down, in the atlas at 50 µm
    coarse = probeloc.load_atlas("allen_mouse_50um", data / "brainglobe")
    assert np.mean(coarse.region_ids(floored) == theirs) > 0.9 and set(real.atlas.hemispheres(spline)) == {"left"}
    np.testing.assert_allclose(
        imported(real, folder / "atlas_space/tracks/test_track.points")[[0, -1]], spline[[0, -1]], atol=8
    )
    striatum = imported(real, data / "formats/tracks/brainglobe_probe_1_striatum.npy")
    np.testing.assert_allclose(
        striatum[[0, -1]], [[4875, 928.1, 11375 - 7234.6], [4875, 5133.3, 11375 - 4911.7]], atol=0.1
    )
    with pytest.raises(ProbelocError, match="lacks deformation_field_0"):
        imported(real, folder / "sample_space/tracks/track_0.points")
    alone = shutil.copy(folder / "atlas_space/tracks/test_track.points", tmp_path)
    with pytest.raises(ProbelocError, match="does not record their atlas"):
        imported(real, alone)
    np.testing.assert_allclose(imported(real, alone, track_atlas="allen_mouse_50um")[0], spline[0], atol=8)


@both_versions
def test_probe_files(real, tmp_path, version):
    coords = {"cellPoints": [upf(LEFT), NONE, upf(RIGHT)], "cellNames": ["a", "b", "c"], "format": "ML,AP,DV"}
    coords |= {"sourceatlas": "Allen-CCF-Mouse", "intProbeIdx": 3, "ProbeLengthOriginal": 382}
    file = write_mat(tmp_path / "t.mat", version, sProbeCoords=coords)
    with pytest.raises(ProbelocError, match="holds the tracks a, c"):
        imported(real, file)
    np.testing.assert_allclose(imported(real, file, track_name="A"), LEFT[[0, -1]])
    np.testing.assert_allclose(imported(real, file, track_name=3), RIGHT)
    with pytest.raises(ProbelocError, match="enters on the right, but track_side is left"):
        imported(real, file, track_name="c", track_side="left")
    coords["sProbeAdjusted"] = {"probe_vector_cart": np.array([[666.47, 647.09, 359.50], [765.86, 582.68, 724.78]])}
    imported(real, write_mat(file, version, sAP={"sSources": {"sProbeCoords": coords}}))
    sites = real.results().sites[XYZ].to_numpy()
    np.testing.assert_allclose(sites[0], [6729.1, 4405.0, 4735.3], atol=0.1)
    assert np.linalg.norm(sites[-1] - sites[0]) == pytest.approx(3840, abs=0.5)


@both_versions
def test_slice_files(real, tmp_path, version):
    def cut(y, clicks, roll=0):
        placed = {"ImTransformed": np.zeros((400, 600)), "MidlineX": 300, "ResizeLeftRight": 2, "ResizeUpDown": 2}
        angles = {"RotateAroundML": 0, "RotateAroundAP": 0, "RotateAroundDV": roll}
        return placed | angles | {"Center": np.array([570, y, 400]), "TrackClick": clicks}

    one, two = (
        {"Track": n, "Vec": np.array([[200, 50], [200, 100]]) + 200 * (n - 1) * np.array([1, 0])} for n in (1, 2)
    )
    slices = (cut(600, (one, two)), cut(590, NONE), cut(580, ({"Track": 1, "Vec": np.array([200, 200])},), 10))
    file = write_mat(tmp_path / "s.mat", version, sSliceData={"Track": ({"name": "l"}, {"name": "r"}), "Slice": slices})
    np.testing.assert_allclose(imported(real, file, track_name="r"), [[7200, 1000, 7700], [7200, 2000, 7700]])
    imported(real, file, track_name="l")
    turned = [7400 + 2000 * np.sin(np.radians(10)), 4000, 5700 - 2000 * np.cos(np.radians(10))]
    np.testing.assert_allclose(real._brain.track("p").points, [[7200, 1000, 3700], [7200, 2000, 3700], turned])


@both_versions
def test_ap_histology_and_sharp_track(real, tmp_path, version):
    file, voxels = tmp_path / "t.mat", [own / 10 + 1 for own in (LEFT, RIGHT)]
    write_mat(file, version, probe_ccf=tuple({"points": own, "trajectory_coords": own[:2]} for own in voxels))
    np.testing.assert_allclose(imported(real, file, track_name=1), LEFT[[0, -1]])
    np.testing.assert_allclose(imported(real, write_mat(file, version, probe_ccf=({"points": voxels[1]},))), RIGHT)

    def on_slices(own):
        return tuple(dict(zip(("ap", "dv", "ml"), part.T[..., None])) for part in (own[:1], own[:0], own[1:]))

    notes = tuple({"label": name, "vertices_ccf": on_slices(own)} for name, own in zip(("one", "two"), voxels))
    for count in (2, 1):
        write_mat(file, version, AP_histology_processing={"annotation": notes[:count]})
        np.testing.assert_allclose(imported(real, file, track_name="one"), LEFT[[0, -1]])
    for count in (1, 2, 3):
        rows = [[own[:, [0, 2, 1]], np.ones((len(own), 1)), ["s"] * len(own)] for own in [*voxels, voxels[0]][:count]]
        write_mat(file, version, pointList={"pointList": rows})
        keys = {"track_plane": "horizontal", "track_name": min(count, 2)}
        with pytest.raises(ProbelocError, match="Add track_side"):
            imported(real, file, **keys)
        expected = RIGHT if count > 1 else LEFT[[0, -1]] * [1, 1, -1] + [0, 0, 11400]
        np.testing.assert_allclose(imported(real, file, **keys, track_side="right"), expected)


def test_wrong_units_and_atlases_are_caught(real, project, data, tmp_path):
    for scale in (1 / 1000, 1 / 25, 1.9):
        np.save(tmp_path / "t.npy", LEFT * scale)
        with pytest.raises(ProbelocError, match=r"lies in the brain|no point near"):
            imported(real, tmp_path / "t.npy")
    with pytest.raises(ProbelocError, match="lies in the Allen mouse atlas, not in synthetic"):
        imported(project, data / "formats/tracks/sharptrack_probe_points.mat", track_plane="coronal")
    rat = {"cellPoints": [upf(LEFT)], "sourceatlas": "Sprague-Dawley-Rat"}
    with pytest.raises(ProbelocError, match="lies in the Waxholm rat atlas"):
        imported(real, write_mat(tmp_path / "t.mat", "7", sProbeCoords=rat))
    with pytest.raises(ProbelocError, match="holds no track"):
        imported(real, write_mat(tmp_path / "t.mat", "7", other=1))
    np.testing.assert_allclose(imported(real, write_points(tmp_path / "t_pts.csv", LEFT)), LEFT)


def test_a_study_takes_them_too(data, tmp_path):
    files = data / "formats/tracks"
    probes = probe_table("a", track=str(files / "sharptrack_probe_points.mat"), track_plane="coronal")
    probes += probe_table("b", track=str(files / "brainglobe_probe_2_RSP.npy"))
    study = write_study(tmp_path, probes, "allen_mouse_100um")
    assert probeloc.run_study(study, tmp_path, atlas_dir=data / "brainglobe").insertions["hemisphere"].tolist() == [
        "left",
        "right",
    ]
