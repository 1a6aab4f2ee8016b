import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers.common import SYNTHETIC, contents

import napari_probeloc as probeloc
from napari_probeloc import Anchor, ProbelocError, create_project, open_project


def test_undo_and_redo_step_through_changes_and_undo_survives_closing(project):
    plain = project.results().sites
    project.set_anchors("p", [Anchor(0, 700)])
    anchored = project.results().sites
    project.remove_probe("p")
    project.close()
    with open_project(project.path) as reopened:
        assert reopened.undo() == "remove the probe p" and reopened.undo() == "set the anchors of p"
        pd.testing.assert_frame_equal(reopened.results().sites, plain)
        reopened.redo()
        pd.testing.assert_frame_equal(reopened.results().sites, anchored)
        reopened.remove_track("p")
        with pytest.raises(ProbelocError, match="no change to redo"):
            reopened.redo()


def test_a_project_moves_without_its_inputs_and_opening_writes_nothing(demo, tmp_path):
    moved = shutil.move(demo / "demo.probeloc", tmp_path / "elsewhere.probeloc")
    shutil.rmtree(demo / "input")
    before = contents(moved)
    np.testing.assert_allclose(
        open_project(moved).results().sites["ml_um"], pd.read_csv(demo / "sites.csv")["ml_um"], atol=0.01
    )
    assert contents(moved) == before


def test_a_project_records_inputs_atlas_settings_and_version(demo_run):
    text = (demo_run / "demo.probeloc" / "project.json").read_text()
    saved = json.loads(text)
    assert (saved["format_version"], saved["package_version"]) == (1, probeloc.__version__)
    assert (saved["atlas"]["name"], saved["atlas"]["version"]) == (SYNTHETIC, "1")
    assert saved["volume"]["anatomy"]["source"]["path"] == "../input/anatomy.tif" and saved["volume"]["fit"]["settings"]
    assert saved["tracks"][0]["space"] == "volume" and len(saved["tracks"][0]["source"]["fingerprint"]) == 20
    assert demo_run.parent.name not in text


def test_a_second_writer_is_refused_and_a_stale_one_cannot_overwrite(project):
    other = open_project(project.path)
    with pytest.raises(ProbelocError, match="being changed by another"):
        other.remove_probe("p")
    project.set_probe("q", "wire")
    project.close()
    with pytest.raises(ProbelocError, match="was changed by another"):
        other.remove_probe("p")


def test_a_dead_writers_lock_clears(project):
    project.close()
    script = (
        "import os, sys, napari_probeloc as p; x = p.open_project(sys.argv[1]); x.set_probe('q', 'wire'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, project.path]).returncode == 9
    with open_project(project.path) as survivor:
        survivor.set_probe("r", "wire")
        assert survivor.probe_names == ("p", "q", "r")


def test_a_full_disk_changes_nothing(project, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = contents(project.path / "undo"), (project.path / "project.json").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ProbelocError, match="No space left"):
        project.remove_probe("p")
    assert (contents(project.path / "undo"), (project.path / "project.json").read_bytes()) == before
    assert project.probe_names == ("p",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 99', "newer"),
        ('"assets/probe', '"../probe', "damaged"),
        ("{", "", "not valid JSON"),
    ],
)
def test_a_newer_or_damaged_project_is_refused_untouched(project, old, new, message):
    project.close()
    file = project.path / "project.json"
    file.write_text(file.read_text().replace(old, new, 1))
    before = contents(project.path)
    with pytest.raises(ProbelocError, match=message):
        open_project(project.path)
    assert contents(project.path) == before


def test_a_project_is_never_made_over_another(project):
    with pytest.raises(ProbelocError, match="a project already"):
        create_project(project.path, SYNTHETIC)


@pytest.mark.parametrize(
    "points", [[[7.0, 1.0, 4.0], [7.0, 5.0, 4.0]], [[7000, 1000, 4000]], [[1, 2]], [[np.nan] * 3] * 2]
)
def test_unusable_track_points_are_refused(project, points):
    with pytest.raises(ProbelocError):
        project.set_track("p", points, space="atlas")
