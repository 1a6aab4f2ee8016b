import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from helpers.common import LEFT_TRACK, SYNTHETIC, probe_table, write_points, write_study
from helpers.recording_maker import write_units_in_grey
from napari.components import ViewerModel

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError
from napari_probeloc.support.progress import silent
from napari_probeloc.workflow.batch import run_if_changed


def write_studies(folder, count, model="NP1000"):
    for number in range(count):
        write_points(folder / f"t{number}.csv", [[ap + 50 * number, dv, ml] for ap, dv, ml in LEFT_TRACK])
        probe = (
            probe_table("=1", model, track=f"t{number}.csv") + "planned_entry_um = { anterior = -1600, right = -1700 }"
        )
        (folder / f"m{number:02}.toml").write_text(f'atlas = "{SYNTHETIC}"\n{probe}')
    return sorted(folder.glob("*.toml"))


@pytest.mark.slow
@pytest.mark.early
def test_twenty_studies_outlive_a_killed_worker(tmp_path):
    studies = write_studies(tmp_path, 20, "tetrode")
    command = [sys.executable, "-m", "napari_probeloc", "run", tmp_path / "m*.toml", "--out", tmp_path / "a"]
    with subprocess.Popen([*command, "--workers", "2"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
        while run.poll() is None and len(list(tmp_path.glob("a/*/sites.csv"))) < 5:
            time.sleep(0.05)
        max(psutil.Process(run.pid).children(recursive=True), key=lambda own: own.memory_info().rss).kill()
        assert len(list(tmp_path.glob("a/*/sites.csv"))) < 20
        printed = run.communicate(timeout=400)[0].decode()
    assert run.returncode == 0, printed
    probeloc.run_studies(studies, tmp_path / "b", workers=0)
    tables = [own.relative_to(tmp_path / "b") for own in (tmp_path / "b").rglob("*.csv") if own.stem != "summary"]
    assert len(tables) > 200 and all(
        (tmp_path / "a" / own).read_bytes() == (tmp_path / "b" / own).read_bytes() for own in tables
    )


@pytest.mark.slow
def test_reruns_touch_only_what_changed_and_a_bad_brain_is_named(tmp_path):
    studies, out = write_studies(tmp_path, 3), tmp_path / "out"

    def states():
        return probeloc.run_studies(studies, out, workers=0)["state"].tolist()

    assert states() == ["done"] * 3 and states() == ["unchanged"] * 3
    (tmp_path / "t0.csv").write_text("nonsense")
    with probeloc.open_project(out / "m01/m01.probeloc") as project:
        project.insertion("=1").shift(200)
        depth_um = project.results().insertions["depth_um"][0]
    assert states() == ["failed", "done", "unchanged"]
    assert "t0.csv: has no header" in pd.read_csv(out / "summary.csv")["problem"][0]
    table = pd.read_csv(out / "cohort_insertions.csv")
    assert table["brain"].tolist() == ["m01", "m02"] and table["depth_um"][0] == pytest.approx(depth_um, abs=0.01)
    assert set(table["probe"]) == {"'=1"} and "m00 failed" in (out / "cohort.html").read_text(encoding="utf-8")
    (out / "m02/sites.csv").unlink()
    assert states() == ["failed", "unchanged", "done"]

    cohort = probeloc.open_cohort([out])
    counts = cohort.counts().set_index("acronym")
    assert counts["sites"].sum() == 3 * 384 and counts["brains"]["sTH"] == counts["probes"]["sTH"] == 3
    assert len(cohort.counts(0)) < len(counts)
    assert cohort.plans["off_anterior_um"].diff()[2] == pytest.approx(-50, abs=1)
    layers = probeloc.add_cohort_to_viewer(viewer := ViewerModel(), cohort, regions=["sTH"])
    assert viewer.dims.ndisplay == 3 and len(viewer.layers["sites"].data) == 3 * 384 and len(layers) == 5
    with pytest.raises(ProbelocError, match="exists already"):
        cohort.write(out)
    with pytest.raises(ProbelocError, match="is a second brain"):
        probeloc.open_cohort([out, out / "m00"])


def test_a_change_is_seen_where_the_results_hold_the_inputs(atlas, tmp_path):
    folder = write_units_in_grey(tmp_path / "r", probeloc.read_probe("wire"), atlas, [[7040, 4600, 4000]])
    study = write_study(tmp_path, probe_table("p", "wire", ephys="r"))
    assert [run_if_changed(study, tmp_path, None, False, silent).state for _ in range(2)] == ["done", "unchanged"]
    (folder / "clusters.csv").write_text("cluster_id,channel,y_um\n7,0,0")
    assert run_if_changed(study, tmp_path, None, False, silent).state == "done"


@pytest.mark.slow
def test_a_scheduler_of_ones_own(tmp_path):
    script = (
        "import sys, pathlib, distributed, napari_probeloc as probeloc\n"
        "folder = pathlib.Path(sys.argv[1])\n"
        "here = dict(processes=False, protocol='tcp', host='127.0.0.1', dashboard_address=None)\n"
        "with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **here) as own:\n"
        "    summary = probeloc.run_studies(folder.glob('*.toml'), folder / 'out', scheduler=own.scheduler_address)\n"
        "print(*summary['state'])"
    )
    write_studies(tmp_path, 2)
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["done", "done"], done.stderr
