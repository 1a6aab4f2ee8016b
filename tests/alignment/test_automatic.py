import sys

import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK, ROOT, SYNTHETIC, XYZ, probe_table, write_points, write_study
from helpers.recording_maker import REVERSAL_UM, SURFACE_UM, write_np1, write_real_tables, write_units_in_grey

import napari_probeloc as probeloc
from napari_probeloc import Anchor, ProbelocError, read_probe
from napari_probeloc.alignment.search_grid import STRETCHES, pool_stretch_priors
from napari_probeloc.cli import main
from napari_probeloc.ephys.reversal import find_reversal_y_um

NP1 = read_probe("NP1000")


def straight_up(tip, probe=NP1):
    return np.array(tip) - np.outer(probe.y_um + probe.tip_um, [0, 1, 0])


def errors_um(project, name, truth):
    return np.linalg.norm(project.results().sites.query("probe == @name")[XYZ].to_numpy() - truth, axis=1)


def add_real(project, data, folder, name, dye_beyond_um):
    truth = write_real_tables(data, folder / name, name)[XYZ].to_numpy(float)
    down = (truth[0] - truth[96]) / np.linalg.norm(truth[0] - truth[96])
    kept = truth[::16][(truth[::16] - truth[0]) @ down < 209 + dye_beyond_um - 50]
    project.set_probe(name, "NP1000", ephys=folder / name)
    project.set_track(name, [truth[0] + (209 + dye_beyond_um) * down, *kept], space="atlas")
    return truth


def spreads_and_misfits(model, example):
    """For each row's broad steps: how far the model expects the recording to stray, and how far it does."""
    places = example.indices
    expected, spreads = model.predict_bands(example.tissue, np.ones(len(example.tissue.along_um)))
    return spreads[places, 1], np.sqrt(np.nanmean((example.signals.bands - expected[places])[:, 1] ** 2, axis=1))


@pytest.mark.early
def test_insertions_that_the_model_has_not_seen(data, allen, real, tmp_path):
    sys.path.insert(0, str(ROOT / "scripts"))
    from fit_depth_model import examples, fitted

    found = {name: own for name, own in examples(allen).items() if not own.is_rough}
    unseen, rng = list(found)[::3], np.random.default_rng(0)
    model = fitted(allen, [own for name, own in found.items() if name not in unseen])
    foreseen, strayed = np.hstack([spreads_and_misfits(model, found[name]) for name in unseen])
    low, high = np.percentile(foreseen, [25, 75])
    assert np.median(strayed[foreseen > high]) > 1.2 * np.median(strayed[foreseen < low])
    (tmp_path / "m.npz").write_bytes(model.as_bytes())
    truths = {name: add_real(real, data, tmp_path, name, rng.normal(90, 260)) for name in unseen}

    def measured():
        sites = real.results().sites
        off = np.linalg.norm(sites[XYZ].to_numpy() - np.vstack(list(truths.values())), axis=1)
        return np.median(off.reshape(len(unseen), -1).mean(axis=1)), np.mean(off < sites["radius90_um"])

    by_dye, covered_by_dye = measured()
    real.align(model=tmp_path / "m.npz")
    aligned, covered = measured()
    assert aligned < 120 < 170 < by_dye and 0.8 < covered < 0.97 and covered_by_dye > 0.8
    real.undo()
    assert measured()[0] == by_dye


def test_gain_changes_nothing_and_the_result_is_two_plain_anchors(data, real, tmp_path):
    truth, own = add_real(real, data, tmp_path, "b749446c", 450), real.insertion("b749446c")
    real.align()
    anchors, row = own.anchors(), real.results().insertions.iloc[0]
    assert len(anchors) == 2 and errors_um(real, own.name, truth).mean() < 130
    assert (row["depth_from"], row["evidence"]) == ("automatic", "learned patterns; tissue landmarks")
    assert own.solutions()["in_use"].tolist()[0] and row["radius_covers"] == "depth"
    for file, column in (("channels.csv", "rms_ap_uv"), ("clusters.csv", "amplitude_uv")):
        path = tmp_path / own.name / file
        pd.read_csv(path).eval(f"{column} = {column} * 7").to_csv(path, index=False)
    real.set_probe(own.name, "NP1000", ephys=tmp_path / own.name)
    real.align()
    np.testing.assert_allclose([a.along_track_um for a in own.anchors()], [a.along_track_um for a in anchors], atol=2)


def test_one_anchor_by_hand_settles_a_doubtful_probe(data, real, tmp_path):
    names = sorted(set(pd.read_parquet(data / "insertions/channels.parquet", columns=["insertion"])["insertion"]))
    truth = add_real(real, data, tmp_path, name := names[1], 500)
    real.align()
    before = real.results().insertions.iloc[0]
    assert before["needs_review"] and "depth" in before["review_reasons"]
    trajectory = real._brain.placements(real._brain.insertion(name))[0].trajectory
    mine = Anchor(1920.0, round(trajectory.along_track_um(truth[192])))
    real.set_anchors(name, [mine])
    real.align(name)
    after = real.results().insertions.iloc[0]
    assert mine in real.insertion(name).anchors() and len(real.insertion(name).anchors()) == 2
    assert not after["needs_review"] and after["radius90_um"] < 0.6 * before["radius90_um"]
    assert errors_um(real, name, truth).mean() < 100


@pytest.mark.parametrize("seed", range(3))
def test_tissue_landmarks_alone_serve_another_atlas(project, atlas, tmp_path, seed):
    truth = straight_up([7040, 4600 + 350 * (seed % 2) * 2, 4000])
    project.set_probe("p", "NP1000", ephys=write_units_in_grey(tmp_path / "r", NP1, atlas, truth, seed))
    by_dye = errors_um(project, "p", truth)
    project.align()
    assert project.results().insertions["evidence"][0] == "tissue landmarks"
    errors = errors_um(project, "p", truth)  # the landmarks lie in the upper part: below them, the stretch is a guess
    assert errors[230:].mean() < 110 and errors.mean() < by_dye.mean() / 2
    assert (errors < project.results().sites["radius90_um"]).all()


def test_the_rat_and_the_cerebellum_use_no_learned_patterns(data, real, allen, tmp_path):
    rat = probeloc.create_project(tmp_path / "rat", "waxholm_rat", atlas_dir=data / "atlas_files/rat")
    for project, tip in ((real, [11600.0, 4500, 4300]), (rat, rat.atlas.bregma_um + np.array([500, 4000, 2500]))):
        truth = straight_up(tip)
        project.set_probe("p", "NP1000", ephys=write_units_in_grey(tmp_path / project.name, NP1, project.atlas, truth))
        project.set_track("p", [truth[-1], tip + np.array([0, 500, 0])], space="atlas")
        project.align()
        assert project.results().insertions["evidence"][0] == "tissue landmarks"
        assert errors_um(project, "p", truth).mean() < 150
    rat.close()


def test_too_little_evidence_falls_back_to_the_dye_and_says_so(project, atlas, tmp_path):
    folder = write_units_in_grey(tmp_path / "r", NP1, atlas, straight_up([7040, 4600, 4000]))
    pd.read_csv(folder / "clusters.csv")[::60].to_csv(folder / "clusters.csv", index=False)
    with pytest.raises(ProbelocError, match="lacks a recording"):
        project.align("p")
    project.set_probe("p", "NP1000", ephys=folder)
    project.align()
    row = project.results().insertions.iloc[0]
    assert project.insertion("p").anchors() == () and row["depth_from"] == "track end"
    assert "says too little" in row["review_reasons"] and row["radius90_um"] > 450


def test_the_manipulator_and_a_far_dye_end_are_weighed_and_reported(project, atlas, tmp_path):
    truth = straight_up([7040, 4000, 4000])
    folder = write_units_in_grey(tmp_path / "r", NP1, atlas, truth)
    surface_dv = project.results().insertions["entry_dv_um"][0]

    def aligned(dye_beyond_um, depth_um):
        project.remove_probe("p")
        project.set_probe("p", "NP1000", ephys=folder, manipulator_depth_um=depth_um)
        project.set_track("p", [[7040, 1000, 4000], [7040, 4000 + dye_beyond_um, 4000]], space="atlas")
        project.align()
        return errors_um(project, "p", truth), project.results().insertions["review_reasons"][0]

    with_manipulator, without = (aligned(1000, depth_um)[0] for depth_um in (4000 - surface_dv, None))
    assert with_manipulator[170:].mean() < 110 and with_manipulator.mean() < without.mean()
    assert "shallower than the dye's end" in aligned(1400, 4000 - surface_dv)[1]
    assert "deeper than the manipulator said" in aligned(0, 2700 - surface_dv)[1]
    assert "deeper than the dye's end" in aligned(-1300, 4000 - surface_dv)[1]


def test_shanks_share_their_depth(project, atlas, tmp_path):
    probe, tip = read_probe("NP2013"), np.array([7040, 2300.0, 3600])
    sites = {"channel": np.arange(384), "shank": np.arange(384) // 96, "y_um": np.arange(384) % 96 * 15.0}
    probe = type(probe)(
        probe.model, **sites, x_um=sites["shank"] * 250.0, tip_um=probe.tip_um, shank_x_um=probe.shank_x_um
    )
    truth = straight_up(tip, probe) + np.outer(probe.x_um, [0, 0, 1])
    folder = write_units_in_grey(tmp_path / "r", probe, atlas, truth)
    units = pd.read_csv(folder / "clusters.csv")
    units[units["channel"] < 288].to_csv(folder / "clusters.csv", index=False)
    project.set_probe("four", "NP2013", ephys=folder)
    for shank, beyond_um in enumerate([300, 100, 450, -350]):
        end = tip + np.array([0, beyond_um, 250 * shank])
        project.set_track("four", [end - [0, 1200, 0], end], space="atlas", shank=shank)
    project.align("four")
    by_shank = errors_um(project, "four", truth).reshape(4, -1).mean(axis=1)
    assert by_shank.max() < 130 and "the other shanks" in project.results().insertions["evidence"][1]


def test_probes_pool_their_stretch():
    sure, vague = -0.5 * ((STRETCHES - 1.2) / 0.03) ** 2, np.zeros(len(STRETCHES))
    alone = pool_stretch_priors(np.array([vague]), 1.0, 0.09)[0]
    helped = pool_stretch_priors(np.array([vague, sure, sure, sure, sure]), 1.0, 0.09)[0]
    assert np.exp(alone) @ STRETCHES == pytest.approx(1, abs=0.02) and 1.05 < np.exp(helped) @ STRETCHES < 1.2


def test_raw_data_gives_the_surface_and_the_reversal(data, real, tmp_path):
    write_np1(tmp_path / "raw", data, 2)
    real.set_probe("p", "NP1000", ephys=tmp_path / "raw")
    real.set_track("p", [[7400, 600, 3700], [7400, 4000, 3700]], space="atlas")
    own = real.insertion("p")
    assert find_reversal_y_um(own.channels().query("y_um < @SURFACE_UM")) == pytest.approx(REVERSAL_UM, abs=25)
    assert find_reversal_y_um(own.channels().query("y_um > @REVERSAL_UM and y_um < @SURFACE_UM")) is None
    real.align()
    assert "surface in the raw data; theta reversal" in real.results().insertions["evidence"][0]
    assert own.hints()["y_um"][0] == pytest.approx(SURFACE_UM, abs=90)


def test_a_study_aligns_by_itself_and_keeps_what_was_set_by_hand(atlas, tmp_path):
    for name in "abc":
        write_units_in_grey(tmp_path / name, NP1, atlas, straight_up([7040, 4600, 4000]))
    write_points(tmp_path / "t.csv", LEFT_TRACK)
    probes = [probe_table(name, ephys=name, track="t.csv") for name in "abc"]
    study = write_study(tmp_path, "".join(probes) + "align = false\ntrack_radius90_um = 900")
    first = probeloc.run_study(study, tmp_path / "out").insertions
    assert first["depth_from"].tolist() == ["automatic", "automatic", "track end"] and first["radius90_um"][2] > 850
    with probeloc.open_project(tmp_path / "out/brain.probeloc") as project:
        project.insertion("a").shift(100)
        project.set_track("b", np.add(LEFT_TRACK, [200, 0, 0]), space="atlas")
        assert "has moved since it was aligned" in project.results().insertions["review_reasons"][1]
    again = probeloc.run_study(study, tmp_path / "out").insertions
    assert again["depth_from"].tolist() == ["anchors", "automatic", "track end"] and not again["needs_review"][1]
    assert again["depth_um"][0] == pytest.approx(first["depth_um"][0] + 100, abs=1)


def test_a_lab_refits_the_model_on_its_own_projects(project, atlas, data, real, tmp_path, capsys):
    for number in range(8):
        tip, name = np.array([6400 + 150 * number, 4300 + 60 * number, 4000]), f"p{number}"
        project.set_probe(
            name, "NP1000", ephys=write_units_in_grey(tmp_path / name, NP1, atlas, straight_up(tip), number)
        )
        project.set_track(name, [tip - [0, 3000, 0], tip], space="atlas")
        with pytest.raises(ProbelocError, match=f"Only {number} shanks"):
            probeloc.train_depth_model([project], tmp_path / "lab.npz")
        project.set_anchors(name, [Anchor(0, 209), Anchor(3000, 3209)])
    with pytest.raises(SystemExit, match="0"):
        main(["train", str(project.path), "--out", str(tmp_path / "lab.npz")])
    assert "Fitted on 8 shanks" in capsys.readouterr().out
    truth = straight_up([7040, 4600, 4000])
    project.set_probe("p", "NP1000", ephys=write_units_in_grey(tmp_path / "r", NP1, atlas, truth, 99))
    project.align("p", model=tmp_path / "lab.npz")
    assert "learned" in project.results().insertions["evidence"][0] and errors_um(project, "p", truth).mean() < 80
    add_real(real, data, tmp_path, "b749446c", 0)
    with pytest.raises(ProbelocError, match=f"was fitted in {SYNTHETIC}"):
        real.align(model=tmp_path / "lab.npz")
    with pytest.raises(ProbelocError, match="exists already"):
        probeloc.train_depth_model([project], tmp_path / "lab.npz")
    with pytest.raises(ProbelocError, match="is no depth model"):
        project.align("p", model=tmp_path / "r" / "clusters.csv")
