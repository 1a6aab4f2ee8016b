"""Findings reach every output, can be accepted, and come back when what they rest on changes."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK, probe_table, write_points, write_study

import napari_probeloc as probeloc
from napari_probeloc.cli import main
from napari_probeloc.project.results.checks.catalogue import BRAIN_CHECKS, PROBE_CHECKS

SQUEEZED = [probeloc.Anchor(0, 200), probeloc.Anchor(3000, 1700)]


def test_every_check_has_its_own_name_a_meaning_a_cause_and_a_fix():
    checks = [*PROBE_CHECKS, *BRAIN_CHECKS]
    assert len({check.name for check in checks}) == len(checks)
    assert all(text.strip().endswith(".") for check in checks for text in (check.run.__doc__, check.cause, check.fix))


def test_no_fix_names_only_a_study_key():
    """A user of the viewer has no study file. So a key follows its plain name in brackets, or its file is named."""
    fixes = [re.sub(r"\(.*?\)", "", check.fix) for check in (*PROBE_CHECKS, *BRAIN_CHECKS)]
    assert [fix for fix in fixes if "_" in fix and not re.search("table|study file", fix)] == []


def test_a_sound_probe_has_no_finding(project):
    results = project.results()
    assert results.findings.empty and results.insertions[["needs_review", "findings"]].values.tolist() == [[False, ""]]


def test_an_accepted_finding_is_kept_but_marks_nothing_until_its_inputs_change(project):
    project.set_anchors("p", SQUEEZED)
    (row,) = project.results().findings.to_dict("records")
    assert (row["finding"], row["probe"], row["shank"], row["accepted"]) == ("implausible_stretch", "p", 0, False)
    assert "0.50" in row["message"] and project.results().insertions["findings"][0] == "implausible_stretch"

    project.accept_finding("implausible_stretch", probe="p")
    project.set_probe("other", "NP1000")
    project.remove_probe("other")
    results = probeloc.open_project(project.path).results()
    assert results.findings["accepted"].all() and not results.insertions["needs_review"][0]
    assert not any("review" in warning for warning in results.warnings)

    project.set_track("p", np.add(LEFT_TRACK, [100, 0, 0]), space="atlas")  # the message stays the same
    assert project.results().insertions["needs_review"][0]
    project.undo()
    project.accept_finding("implausible_stretch", accepted=False)
    assert project.results().insertions["needs_review"][0]


def test_a_finding_that_is_not_there_cannot_be_accepted(project):
    project.set_anchors("p", SQUEEZED)
    with pytest.raises(probeloc.ProbelocError, match=r'(?s)no finding "stretch".*are: implausible_stretch'):
        project.accept_finding("stretch")
    with pytest.raises(probeloc.ProbelocError, match="for q"):
        project.accept_finding("implausible_stretch", probe="q")


def test_a_strict_run_fails_until_the_finding_is_accepted(tmp_path, capsys):
    write_points(tmp_path / "t.csv", LEFT_TRACK)
    (tmp_path / "a.csv").write_text("y_um,along_track_um\n0,200\n3000,1700\n")
    study, out = write_study(tmp_path, probe_table(track="t.csv", anchors="a.csv")), tmp_path / "out"

    def run(*arguments):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            return stop.code or 0
        return 0

    assert run("run", study, "--out", out) == 0
    assert "1 finding" in capsys.readouterr().out.splitlines()[-1]
    assert run("run", study, "--out", out, "--strict") == 3  # also when nothing has changed
    assert "implausible_stretch" in (out / "report.html").read_text(encoding="utf-8")
    assert list(probeloc.open_cohort([out]).findings[["brain", "finding"]].iloc[0]) == ["brain", "implausible_stretch"]

    assert run("accept", out / "brain.probeloc", "implausible_stretch") == 0
    assert run("run", study, "--out", out, "--strict") == 0
    assert pd.read_csv(out / "findings.csv")["accepted"].all()
