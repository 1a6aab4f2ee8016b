import json
import shutil

import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
import tifffile
from helpers.common import SYNTHETIC, XYZ, acceptance, probe_table, write_study
from helpers.head_maker import Head, rat_head
from scipy import ndimage

import napari_probeloc as probeloc
from napari_probeloc import Landmark, ProbelocError
from napari_probeloc.cli import main
from napari_probeloc.project.routes.volume.volume_map import get_volume, get_volume_map

ALLEN = "allen_mouse_25um"


def project_of(head, folder, atlas=SYNTHETIC, orientation="asl", **where):
    project = probeloc.create_project(folder, atlas, **where)
    project.set_volume(head.scan(), orientation=orientation, voxel_um=[head.voxel_um] * 3, modality="ct")
    return project


def tips_of(project):
    return project.results().sites[XYZ].to_numpy(float)


@pytest.fixture(scope="module")
def implanted(atlas):
    """A craniotomy under cement, a screw, a holder, and wires that are close, crossing and curved."""
    head = Head(atlas, seed=1)
    at, outside = head.place, head.envelope.outside_um(head.positions) > 0
    head.ball(at(0, -0.42, 0.15), 0.22, 30, head.values > 1000)
    head.ball(at(0, -0.72, 0.1), 0.3, 1500, outside)
    head.ball(at(0.2, 1.0, 0), 0.35, 900, outside)
    for depth in np.linspace(-0.55, -0.36, 6):
        head.ball(at(-0.35, depth, -0.25), 0.06, 20_000)
    bend = [at(0.3, -0.6 + 0.7 * t, -0.3 + 0.12 * t**2) for t in np.linspace(0, 1, 12)]
    tips = [
        *(head.wire(at(0, -0.6, 0.1 + apart), at(0, 0.1 - apart, 0.1 + apart)) for apart in (0, 0.055)),
        head.wire(at(-0.2, -0.6, 0.05), at(-0.2, 0.15, 0.3)),
        head.wire(at(-0.2, -0.6, 0.3), at(-0.2, 0.1, 0.05)),
        head.wire(*bend),
    ]
    return head, np.array(tips)


@pytest.fixture(scope="module")
def implanted_run(implanted, made_once):
    def make(folder):
        tifffile.imwrite(folder / "head.tif", implanted[0].scan())
        volume = f"anatomy = 'head.tif'\nmodality = 'ct'\norientation = 'asl'\nvoxel_um = {[implanted[0].voxel_um] * 3}"
        probeloc.run_study(write_study(folder, f"target = 'sTH'\n[volume]\n{volume}"), folder / "out")

    return made_once("implanted", make)


@pytest.fixture
def scanned(implanted_run, tmp_path):
    with probeloc.open_project(shutil.copytree(implanted_run, tmp_path / "ct") / "out/brain.probeloc") as project:
        yield project


def test_the_ct_case(data, ct_run, tmp_path):
    clean = probeloc.run_study(ct_run / "case/input/clean.toml", tmp_path, atlas_dir=data / "brainglobe")
    scores = json.loads(acceptance("score.py", ct_run / "case", ct_run / "out", tmp_path))
    assert scores["implant_shift_median"] <= 50 and scores["tip_median"] <= 60
    assert scores["tracks_missed"] == scores["tracks_false"] == scores["axes_flipped"] == 0
    assert scores["cavity_in_brain_percent"] >= 90 and scores["size_mismatch_percent"] <= 10
    assert len(clean.warnings) == 1 and "shows no metal" in clean.warnings[0]


def test_the_real_head_needs_no_orientation_and_keeps_its_sides(data, tmp_path):
    file = data / "ct/C57BL6_J_.nii.gz"
    with probeloc.create_project(tmp_path / "b", ALLEN, atlas_dir=data / "brainglobe") as project:
        with pytest.raises(ProbelocError, match="needs an orientation"):
            project.set_volume(file)
        project.set_volume(file, modality="ct")
        project.register_volume()
        assert get_volume_map(project._brain).doubts == []
        image, voxels = sitk.ReadImage(file), project.atlas_to_volume(6000 + 1000 * np.vstack([np.zeros(3), np.eye(3)]))
        lps = np.array([image.TransformContinuousIndexToPhysicalPoint(own[::-1].tolist()) for own in voxels])
        posterior, ventral, right = lps[1:] - lps[0]
        assert np.cross(posterior, -ventral) @ -right > 0.6  # in LPS, posterior × superior is left
        with pytest.raises(ProbelocError, match="shows no metal"):
            project.ct.find_electrodes()
        stated = get_volume(project._brain).orientation
        project.set_volume(file, modality="ct", orientation=stated.translate(str.maketrans("lr", "rl")))
        assert "mirror image of the header" in get_volume_map(project._brain).doubts[0]


def test_close_crossing_and_curved_wires_are_found_and_the_screw_is_not(implanted, scanned):
    head, tips = implanted
    assert np.median(head.errors_um(scanned)) < 50
    apart = np.linalg.norm(scanned.atlas_to_volume(tips_of(scanned))[:, None] - head.voxels(tips), axis=2)
    assert apart.shape == (5, 5) and apart.min(axis=0).max() < 0.7
    table = scanned.results().insertions
    assert set(table["depth_from"]) == {"tip in the CT"} and not table["needs_review"].any()
    assert table["radius90_um"].min() > 80 and not scanned.results().warnings
    assert scanned.ct.thresholds()["soft"] == pytest.approx(30, abs=60)


def test_verdicts_say_how_to_move(scanned, atlas):
    scanned.ct.move_tip("wire 1", scanned.atlas_to_volume([7040, 4600, 4400]))
    scanned.set_target("sTH", side="left")
    table = scanned.results().targets.set_index("probe")
    assert table["verdict"]["wire 1"] == "hit" and table["advice"]["wire 1"] == ""
    missed = table[(scanned.results().sites["hemisphere"] == "right").to_numpy()].iloc[-1]
    assert missed["verdict"] == "miss" and missed["move_right_um"] < -500 and "mm left" in missed["advice"]
    tip = tips_of(scanned)[list(table.index).index(missed.name)]
    move = missed[["move_anterior_um", "move_ventral_um", "move_right_um"]].to_numpy(float) * [-1, 1, 1]
    for share, verdict in ((missed["outside_um"] / np.linalg.norm(move), "too close to call"), (1.02, "hit")):
        scanned.ct.move_tip(missed.name, scanned.atlas_to_volume(tip + share * move))
        assert scanned.results().targets.set_index("probe")["verdict"][missed.name] == verdict
    scanned.set_target("sTH", side="right", probe="wire 1")
    assert scanned.results().targets["verdict"][0] == "miss"
    with pytest.raises(ProbelocError, match="sTH"):
        scanned.set_target("sTHH")


def test_corrections_survive_a_rerun_and_two_projects_compare(implanted_run, scanned, capsys):
    before, folder = tips_of(scanned), scanned.path.parents[1]
    scanned.ct.move_tip("wire 2", scanned.atlas_to_volume(before[1] + [0, 0, 300]))
    scanned.ct.remove_electrode("wire 3")
    scanned.ct.remove_electrode("wire 5")
    added = scanned.ct.add_tip(scanned.atlas_to_volume(before[4]))
    first = probeloc.open_project(implanted_run / "out/brain.probeloc").results().insertions.iloc[4]
    assert scanned.results().insertions.iloc[-1]["ml_angle_deg"] == pytest.approx(first["ml_angle_deg"], abs=12)
    scanned.close()
    again = probeloc.run_study(folder / "study.toml", folder / "out")
    assert sorted(again.sites["probe"]) == sorted(["wire 1", "wire 2", "wire 4", added])
    table = probeloc.compare_tips(implanted_run / "out/brain.probeloc", scanned.path).set_index("probe")
    assert table["other_right_um"]["wire 2"] == pytest.approx(300, abs=2) and table["apart_um"]["wire 1"] < 1
    assert pd.isna(table["other_probe"]["wire 3"]) and table["other_probe"]["wire 5"] == added
    with pytest.raises(SystemExit, match="0"):
        main(["compare", str(scanned.path), str(scanned.path)])
    assert "wire 1,0,wire 1,0,nearness,0.0" in capsys.readouterr().out


def test_a_planned_probe_claims_its_wire(scanned, pictures):
    folder, row = scanned.path.parents[1], scanned.results().insertions.iloc[4]
    plan = f"planned_entry_um = {{ anterior = {row['entry_anterior_um']}, right = {row['entry_right_um']} }}\n"
    with (folder / "study.toml").open("a") as file:
        file.write(probe_table("t", "tetrode", target="sCTX") + plan)
    results = probeloc.run_study(folder / "study.toml", folder / "out")
    assert results.insertions["probe"].tolist() == ["t", "wire 1", "wire 2", "wire 3", "wire 4"]
    assert (results.sites["probe"] == "t").sum() == 4 and results.targets["target"].tolist()[:2] == ["sCTX", "sTH"]
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    assert "<h2>Targets" in page and "Borg et al. 2015. Localization" in page and page.count("data:image/jpeg") == 7


def test_paint_thresholds_and_skull_landmarks_change_the_fit(implanted, scanned):
    head = implanted[0]
    scanned.ct.paint(head.voxels(head.place(0, -0.5, 0)), 2500)
    scanned.ct.set_fit(parameters=6, bone=500)
    assert "fit it again" in scanned.results().warnings[0]
    with pytest.raises(ProbelocError, match="must rise in that order"):
        scanned.ct.set_fit(bone=900, metal=800)
    rough = head.place(0, 0, 0) + head.size_um * np.array(
        [[-0.2, -0.5, 0], [0.4, -0.5, 0], [0.3, 0.5, -0.5], [0.3, 0.5, 0.5]]
    )
    names = [own.name for own in scanned.volume.starting_landmarks()]
    scanned.volume.set_landmarks(Landmark(n, tuple(head.voxels(at) + 3), tuple(at)) for n, at in zip(names, rough))
    scanned.register_volume()
    assert get_volume(scanned._brain).fit.quality.scales == (1, 1, 1) and not scanned.results().warnings
    assert scanned.ct.thresholds()["bone"] == 500 and 60 < np.median(head.errors_um(scanned)) < 250


def test_a_reference_ct_serves(implanted, implanted_run, atlas, tmp_path):
    head = Head(atlas, seed=5, degrees=40, scales=(0.95, 1.05, 1.0))
    with project_of(head, tmp_path / "b") as project:
        project.volume.set_template(implanted_run / "out/brain.probeloc")
        project.register_volume()
        assert "reference CT" in get_volume(project._brain).fit.method and np.median(head.errors_um(project)) < 60


@pytest.mark.slow
def test_too_little_skull_and_a_wrong_orientation_are_named(atlas, tmp_path):
    head = Head(atlas, degrees=170)
    with project_of(head, tmp_path / "b") as project:
        with pytest.raises(ProbelocError, match="has no image that shows the skull"):
            project.ct.set_fit("mr")
        project.register_volume()
        assert np.median(head.errors_um(project)) < 50 and "may be mirrored" in project.results().warnings[0]
        project.set_volume(head.scan()[:, :, :62], orientation="asl", voxel_um=[head.voxel_um] * 3, modality="ct")
        with pytest.raises(ProbelocError, match="too little skull"):
            project.register_volume()


def test_the_rat_by_both_routes(data, tmp_path):
    head = rat_head(data, tmp_path)
    tip = head.wire(head.place(0, -0.55, -0.2), head.place(0.05, 0.1, -0.15))
    with project_of(head, tmp_path / "b", tmp_path / "rat.toml") as project:
        for route in ("cavity", "mr"):
            project.ct.set_fit(route)
            project.register_volume()
            project.ct.find_electrodes()
            assert np.median(head.errors_um(project)) < head.voxel_um / 2, route
            assert np.linalg.norm(tips_of(project) - tip) < 150 and get_volume_map(project._brain).doubts == []


@pytest.mark.slow
def test_a_fine_scan_whose_metal_is_saturated(implanted, project):
    head, tips = implanted
    fine = ndimage.zoom(head.scan()[25:125, 25:115, 25:125], 2, order=1, grid_mode=True, mode="nearest").clip(max=9000)
    project.remove_probe("p")
    project.set_volume(fine, orientation="asl", voxel_um=[head.voxel_um / 2] * 3, modality="ct")
    project.register_volume()
    project.ct.find_electrodes()
    found = project.atlas_to_volume(tips_of(project)) / 2 + 24.75
    assert len(found) == 5 and np.linalg.norm(found[:, None] - head.voxels(tips), axis=2).min(axis=0).max() < 0.5
