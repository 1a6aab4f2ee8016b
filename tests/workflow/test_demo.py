import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers.common import contents

from napari_probeloc import Cancelled, open_project, run_study
from napari_probeloc.cli import main

COLUMNS = {
    "sites": "probe shank channel x_um y_um ap_um dv_um ml_um hemisphere region_id acronym radius90_um",
    "clusters": "probe cluster_id shank y_um ap_um dv_um ml_um hemisphere region_id acronym radius90_um",
    "tracks": "track ap_um dv_um ml_um",
    "points": "name ap_um dv_um ml_um region_id acronym",
    "regions": "probe shank region_id acronym name from_y_um to_y_um",
}


def test_the_demo_is_accurate_and_says_that_it_is_synthetic(demo_run):
    printed = (demo_run / "printed.txt").read_text(errors="replace")
    assert int(re.search(r"median (\d+)", printed)[1]) < 50
    assert "synthetic" in printed and "report.html" in printed
    for name, columns in COLUMNS.items():
        assert set(columns.split()) <= set(pd.read_csv(demo_run / f"{name}.csv"))
    assert pd.read_csv(demo_run / "insertions.csv")["hemisphere"].tolist() == ["left", "right"]


def test_points_go_to_the_atlas_and_back(demo_run):
    project, voxels = open_project(demo_run / "demo.probeloc"), np.random.default_rng(0).uniform(40, 80, (500, 3))
    np.testing.assert_allclose(project.atlas_to_volume(project.volume_to_atlas(voxels)), voxels, atol=0.01)


def test_an_unchanged_run_reuses_the_registration(demo):
    steps = []
    run_study(demo / "input" / "study.toml", demo, progress=lambda step, _: steps.append(step))
    assert steps and not any("Registering" in step for step in steps)


def test_an_orientation_set_by_hand_is_not_mirrored_by_a_new_run(demo):
    study = demo / "input" / "study.toml"
    with open_project(demo / "demo.probeloc") as project:
        project.set_volume(demo / "input" / "anatomy.tif", orientation="psr", voxel_um=[80] * 3)
    study.write_text(study.read_text().replace('"psr"', '"psl"'))
    results = run_study(study, demo)
    assert "orientation or voxel size was changed by hand" in results.warnings[0]
    assert results.insertions["hemisphere"].tolist() == ["left", "right"]


def test_a_cancelled_registration_leaves_the_results(demo):
    def cancel(step, fraction):
        if "Registering" in step:
            raise Cancelled

    study = demo / "input" / "study.toml"
    study.write_text(study.read_text().replace('"psr"', '"psl"'))
    before = contents(demo)
    with pytest.raises(Cancelled):
        run_study(study, demo, progress=cancel)
    assert contents(demo) == before


def test_a_brain_given_upside_down_is_called_doubtful(demo):
    study = demo / "input" / "study.toml"
    study.write_text(study.read_text().replace('"psr"', '"pir"'))
    results = run_study(study, demo)
    assert "registration is doubtful" in results.warnings[0] and results.insertions["needs_review"].all()


def test_the_demo_does_not_overwrite_other_results(tmp_path):
    (tmp_path / "sites.csv").write_text("mine")
    with pytest.raises(SystemExit, match="new folder"):
        main(["demo", str(tmp_path)])


@pytest.mark.parametrize("code", ["import napari_probeloc", "from napari_probeloc.cli import main; main(['--help'])"])
def test_import_and_help_load_nothing_heavy(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    loaded = subprocess.run(
        [sys.executable, "-c", f"{report}; {code}"], capture_output=True, text=True, check=True
    ).stderr.split()
    assert "napari_probeloc" in loaded and not {"napari", "qtpy", "PyQt6", "numba", "numpy"} & set(loaded)
