import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers.common import LEFT_TRACK, contents, probe_table, write_points, write_study

from napari_probeloc import Anchor, ProbelocError, open_project, run_study
from napari_probeloc.cli import main


@pytest.fixture
def folder(tmp_path):
    write_points(tmp_path / "track.csv", LEFT_TRACK)
    return tmp_path


def run(folder, body, **options):
    return run_study(write_study(folder, body), folder / "out", **options)


def test_every_problem_is_reported_at_once_and_nothing_is_written(folder):
    tifffile.imwrite(folder / "brain.tif", np.zeros((8, 8, 8), np.uint8))
    (folder / "bad.csv").write_text("ap_um,dv_um,ml_um\n1,2,x\n")
    body = '[volume]\nanatomy = "brain.tif"\n' + probe_table(model="NP100", trak="track.csv")
    body += probe_table("q", track="trak.csv") + probe_table("q", track="bad.csv", roll_deg="up")
    with pytest.raises(ProbelocError) as caught:
        run(folder, body)
    expected = [
        "[volume] has no orientation",
        "has no voxel size, and brain.tif records none",
        'Did you mean "NP1',
        'unknown key, "trak".\nDid you mean "track"?',
        'Did you mean "track.csv"?',
        'bad.csv: line 2: ml_um "x"',
        "roll_deg must be a number",
        'more than one [[probe]] named "q"',
    ]
    assert [part for part in expected if part not in str(caught.value)] == []
    assert len(caught.value.problems) == len(expected) and not (folder / "out").exists()


def test_a_voxel_size_in_millimetres_and_points_off_the_image_are_caught(folder):
    tifffile.imwrite(folder / "brain.tif", np.zeros((8, 8, 8), np.uint8))
    write_points(folder / "voxels.csv", LEFT_TRACK, ["axis0", "axis1", "axis2"])
    volume = '[volume]\nanatomy = "brain.tif"\norientation = "psl"\nvoxel_um = [1.5, 1, 1.5]\n'
    with pytest.raises(ProbelocError, match=r"(?s)far outside the volume.*in micrometres and is this file's"):
        run(folder, volume + probe_table(track="voxels.csv"))


def test_a_study_as_typed_on_windows_runs(folder):
    (folder / "new").mkdir()
    write_points(folder / "new" / "träck.csv", LEFT_TRACK)
    text = 'Name = "brain"\r\nATLAS = "synthetic_mouse_80um"\r\n[[Probe]]\r\n'
    text += 'name = 1\r\nmodel = "np1000"\r\ntrack = ".\\new\\Träck.CSV"\r\n'
    (folder / "study.toml").write_bytes(text.encode("utf-16"))
    assert len(run_study(folder / "study.toml", folder / "out").sites) == 384


def test_a_failed_run_exits_without_a_traceback_and_leaves_earlier_results(folder, capsys):
    run(folder, probe_table(track="track.csv"))
    before = contents(folder / "out")
    (folder / "track.csv").write_text("ap_um,dv_um,ml_um\n7000,1000,4000\n")
    with pytest.raises(SystemExit, match=r"track\.csv: A track needs two points"):
        main(["run", str(folder / "study.toml"), "--out", str(folder / "out")])
    assert contents(folder / "out") == before


def test_a_result_file_that_cannot_be_replaced_spoils_none(folder):
    run(folder, probe_table(track="track.csv"))
    (folder / "out" / "report.html").unlink()
    (folder / "out" / "report.html").mkdir()
    before = contents(folder / "out")
    with pytest.raises(ProbelocError, match=r"report\.html: cannot be written"):
        run(folder, probe_table(track="track.csv", manipulator_depth_um=3000))
    assert contents(folder / "out") == before


def test_a_probe_without_a_track_is_marked_and_the_run_succeeds(folder):
    results = run(folder, probe_table())
    (warning,) = results.warnings
    assert warning.startswith("p: Needs review: it has no track. Give it a track under Pairing")
    assert pd.read_csv(folder / "out" / "insertions.csv")["needs_review"].tolist() == [True]
    for name in ("sites", "clusters", "tracks", "points", "regions"):
        assert pd.read_csv(folder / "out" / f"{name}.csv").empty


def ephys_folder(folder, y_um=(7680, 7700)):
    (folder / "ephys").mkdir()
    (folder / "ephys" / "channels.csv").write_text(f"channel,x_um,y_um\n0,43,{y_um[0]}\n1,11,{y_um[1]}\n")
    (folder / "ephys" / "clusters.csv").write_text(
        f"cluster_id,channel,y_um,good\n7,1,{y_um[0] + 12},TRUE\n3,0,,False\n"
    )


def test_the_recording_chooses_the_sites_and_its_clusters_get_positions(folder):
    ephys_folder(folder)
    results = run(folder, probe_table(track="track.csv", ephys="ephys"))
    assert results.sites["dv_um"].tolist() == pytest.approx([4791 - 7680, 4791 - 7700])
    assert results.clusters["cluster_id"].tolist() == [7, 3]
    assert results.clusters["dv_um"].tolist() == pytest.approx([4791 - 7692, 4791 - 7680])
    assert "none of a shank's sites lies in the brain" in results.insertions["review_reasons"][0]


@pytest.mark.parametrize(("model", "message"), [("NP2013", "where NP2013 has no site"), ("tetrode", "has it at 0")])
def test_a_recording_of_another_probe_is_refused(folder, model, message):
    ephys_folder(folder, (20, 40))
    with pytest.raises(ProbelocError, match=message):
        run(folder, probe_table(model=model, ephys="ephys"))


def test_several_shanks_need_their_tracks_or_a_roll(folder):
    with pytest.raises(ProbelocError, match="track_shank"):
        run(folder, probe_table(model="NP2020", track="track.csv"))
    with pytest.raises(ProbelocError, match="Add roll_deg"):
        run(folder, probe_table(model="NP2020", track="track.csv", track_shank=0))
    sites = run(folder, probe_table(model="NP2020", track="track.csv", track_shank="middle", roll_deg=0)).sites
    assert sites["ml_um"].mean() == pytest.approx(4000, abs=10)
    files = [write_points(folder / f"{i}.csv", np.add(LEFT_TRACK, [200 * i, 0, 0])).name for i in range(4)]
    (folder / "anchors.csv").write_text("shank,y_um,along_track_um\n2,0,1000\n")
    lowest = run(folder, probe_table(model="NP2020", track=files, anchors="anchors.csv")).sites.groupby("shank").first()
    # A probe is rigid, so the one anchored shank sets the depth of all four.
    np.testing.assert_allclose(lowest[["ap_um", "dv_um"]], [[7040, 4000], [7240, 4000], [7440, 4000], [7640, 4000]])


def test_an_entry_on_the_other_side_than_planned_is_flagged(folder):
    body = probe_table(track="track.csv") + "planned_entry_um = { anterior = -1600, right = 1700 }"
    assert "other hemisphere" in run(folder, body).insertions["review_reasons"][0]
    assert not run(folder, body.replace("1700", "-1700")).insertions["needs_review"][0]


def test_names_stay_text_in_tables_report_and_file_names(folder):
    study = write_study(folder, probe_table("=1+1", track="track.csv") + probe_table("<b>", track="track.csv"))
    study.write_text(study.read_text().replace('"brain"', '"../x"'))
    run_study(study, folder / "out")
    assert pd.read_csv(folder / "out" / "insertions.csv")["probe"].tolist() == ["'=1+1", "<b>"]
    report = (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in report and "<b>" not in report
    assert [path.parent.name for path in folder.rglob("*.probeloc")] == ["out"]


def test_a_new_run_keeps_manual_edits_unless_told_otherwise(folder):
    body = probe_table(track="track.csv") + probe_table("q", track="track.csv") + probe_table("r")
    run(folder, body)
    with open_project(folder / "out" / "brain.probeloc") as project:
        project.set_anchors("p", [Anchor(0, 1000)])
        for name in "qr":
            project.set_track(name, np.add(LEFT_TRACK, [0, 100, 0]), space="atlas")
    results = run(folder, body)
    assert results.sites.groupby("probe")["dv_um"].first().tolist() == pytest.approx([4000, 4891, 4891])
    assert [warning[:2] for warning in results.warnings if "by hand" in warning] == ["q:"]
    assert run(folder, body, discard_edits=True).sites.groupby("probe")["dv_um"].first().tolist() == [4791, 4791]
    with open_project(folder / "out" / "brain.probeloc") as project:
        project.undo()
        assert project.results().sites["dv_um"][0] == pytest.approx(4000)


def test_an_atlas_without_bregma_leaves_the_entry_empty_and_says_so(data, folder):
    write_points(folder / "track.csv", [[30000, 9000, 20000], [30000, 25000, 20000]])
    study = write_study(folder, probe_table(model="NP1030", track="track.csv"), "nmt_macaque")
    results = run_study(study, folder / "out", atlas_dir=data / "atlas_files" / "macaque")
    assert "no known bregma" in results.warnings[0] and results.insertions["entry_right_um"].isna().all()
    assert results.sites["acronym"].iloc[0] != "outside" and set(results.sites["hemisphere"]) == {"left"}
