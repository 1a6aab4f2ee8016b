import numpy as np
import pytest
from helpers.common import LEFT_TRACK
from helpers.window_faults import find_faults, is_wholly_in_view
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_probeloc import open_project
from napari_probeloc.widgets.common.dock import Dock
from napari_probeloc.widgets.guide.pairing_table import PROBE, RECORDING, TRACK

pytestmark = [pytest.mark.window, pytest.mark.slow]
CTRL = Qt.KeyboardModifier.ControlModifier


def show_panels(window, path):
    window.drop(path)
    window.finish()
    dock = window.widget("Guide")
    pairing, review = dock.steps.pairing, dock.steps.review
    settle(window, review)
    return dock, pairing, review


def settle(window, review):
    window.finish()
    window.qtbot.waitUntil(lambda: not review.is_busy, timeout=120_000)


def click_finding(window, dock, review, name):
    dock.parentWidget().raise_()
    settle(window, review)
    item = review.list.item([finding.check.name for finding in review.findings].index(name))
    review.list.scrollToItem(item)
    QTest.mouseClick(review.list.viewport(), Qt.MouseButton.LeftButton, pos=review.list.visualItemRect(item).center())
    settle(window, review)
    return next(one for one in dock.window().findChildren(Dock) if one.in_front)


def choose_in_cell(window, pairing, row, column, text):
    table = pairing.table
    table.scrollToItem(cell := table.get_cell(row, column))
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualItemRect(cell).center())
    action = next(action for action in pairing.menu.actions() if text in action.text())
    QTest.mouseClick(pairing.menu, Qt.MouseButton.LeftButton, pos=pairing.menu.actionGeometry(action).center())
    window.qtbot.wait(50)


def find_red_marks(window):
    marks = window.viewer.layers["marks"]
    return marks.data[np.isclose(marks.border_color[:, 1], 0.15)]


def test_findings_lead_to_their_places_and_probes_are_paired_in_a_whole_brain(window, demo):
    with open_project(demo / "demo.probeloc") as project:
        points = np.linspace(*np.array(project._brain.track("probe01").points)[[0, -1]], 9)
        points[4, 2] += 8
        project.set_track("probe01", points, space="volume", shape="line")
        project.set_probe("probe01", manipulator_depth_um=1500)
        project.set_probe("late", "NP1000")
        project.set_probe("mirrored", "NP1000", planned_entry_um={"anterior": -1600, "right": 1700})
        project.set_track("mirrored", LEFT_TRACK, space="atlas")
    dock, pairing, review = show_panels(window, project.path)
    project = dock.session.project
    names = [finding.check.name for finding in review.findings]
    assert names == ["other_hemisphere", "track_off_dye", "no_track", "stray_point", "depth_against_manipulator"]
    assert sorted(names) == sorted(project.results().findings["finding"])
    assert "Left and right are exchanged" in review.advice.text() and "No track yet for late" in pairing.summary.text()
    window.snap("review_and_pairing")
    for row in reversed(range(len(names))):
        review.list.setCurrentRow(row)
        window.qtbot.wait(30)
        assert all(map(is_wholly_in_view, (review.list, review.advice, review.accept))) and not find_faults(review)
        assert review.list.viewport().rect().contains(review.list.visualItemRect(review.list.item(row)))

    def list_accepted():
        return project.results().findings.query("accepted")["finding"].tolist()

    window.key("A")
    assert list_accepted() == []
    review.list.setFocus()
    for accepted in (["other_hemisphere"], []):
        QTest.keyClick(review.list, Qt.Key.Key_A)
        assert list_accepted() == accepted
    assert click_finding(window, dock, review, "other_hemisphere").probe_panel.name == "mirrored"
    editor = click_finding(window, dock, review, "stray_point")
    assert editor.table.chosen.name == "probe01" and len(find_red_marks(window)) == 2
    window.snap("review_stray_point")
    window.key("K", CTRL)
    assert list_accepted() == ["stray_point"]
    window.key("J", CTRL)
    settle(window, review)
    assert review.chosen.check.name == "depth_against_manipulator" and not editor.in_front
    assert window.widget("Fine-tune").probe.currentText() == "probe01"

    dock.parentWidget().raise_()
    window.change_look()
    before = project._brain.state
    if not pairing.isVisible():
        window.press(dock.steps.pair)
    choose_in_cell(window, pairing, 3, TRACK, "No track")
    assert "left" in pairing.table.get_cell(4, TRACK).text()
    window.snap("pairing_spare_track")
    assert click_finding(window, dock, review, "no_track") is dock
    assert (pairing.table.currentRow(), pairing.table.currentColumn()) == (2, TRACK)
    choose_in_cell(window, pairing, 4, PROBE, "late")
    choose_in_cell(window, pairing, 0, TRACK, "exchange with probe01")
    assert "anchors of probe00, probe01" in window.finish()
    assert [pair.track for pair in pairing.pairs] == ["probe01", "probe00", "mirrored", None]
    choose_in_cell(window, pairing, 2, RECORDING, "take it from probe00")
    assert project.insertion("late").recording_names and not project.insertion("probe00").recording_names
    settle(window, review)
    assert [one.disagreement.probe for one in review.findings if one.check.name == "no_track"] == ["mirrored"]
    for _ in range(4):
        project.undo()
    assert project._brain.state == before


def test_a_stray_point_is_shown_on_its_section(window, sections_demo):
    with open_project(next(sections_demo.glob("*.probeloc"))) as project:
        track = project._brain.track(project._brain.state.insertions[-1].shanks[0].track)
        stray = np.add(track.points[len(track.points) // 2], [0, 0, 25]).tolist()
        tracks = [one.but(points=[*one.points, stray]) if one == track else one for one in project._brain.state.tracks]
        project._commit(project._brain.but(tracks=tracks), "add a stray point")
    dock, _, review = show_panels(window, project.path)
    editor = click_finding(window, dock, review, "stray_point")
    assert (editor.tracks.selected, editor.view.section.id) == (track.name, stray[0])
    np.testing.assert_allclose(editor.view.canvas.to_pixels(find_red_marks(window)), [stray[1:]], atol=0.1)
    window.snap("review_section")
