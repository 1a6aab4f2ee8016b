"""The one way in: from a dropped folder to sites.csv, with every click counted."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers.common import ROOT, SYNTHETIC, XYZ
from helpers.head_maker import Head
from helpers.recording_maker import write_real_tables
from helpers.window_driver import LEFT, PLAIN
from npe2 import PluginManifest
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton

from napari_probeloc.exchange.out import figures
from napari_probeloc.exchange.report.page import plan_figures
from napari_probeloc.support.drawing.raster import paint_sketch
from napari_probeloc.widgets.common.session import Session
from napari_probeloc.widgets.guide.pairing_table import TRACK
from napari_probeloc.workflow.proposal import folder as proposing

pytestmark = pytest.mark.window
MOST_CLICKS = 10


class User:
    """Works the guide, and counts the clicks. A control must be in view when it is clicked."""

    def __init__(self, window):
        self.window, self.clicks, self.scrolls = window, 0, 0

    @property
    def guide(self):
        return self.window.widget("Guide")

    def drop(self, folder):
        self.window.drop(folder)
        self.clicks += 3  # the drop, and napari's question of which reader to use
        assert self.window.finish() == ""
        return self.guide.setup

    def click(self, control, at=None):
        if control.visibleRegion().boundingRect().height() < min(control.height(), 20):
            self.guide._area.ensureWidgetVisible(control)
            self.scrolls += 1
        assert control.isEnabled() and not control.visibleRegion().isEmpty()
        QTest.mouseClick(control, LEFT, PLAIN, at or control.rect().center())
        self.window.qtbot.wait(30)
        self.clicks += 1

    def type(self, fields, *texts):
        """Click the first field, and reach the others by the Tab key."""
        self.click(fields[0])
        for field, text in zip(fields, texts):
            assert field.window().focusWidget() is field
            self.window.type(field, text)
            QTest.keyClick(field, Qt.Key.Key_Tab)

    def run(self):
        self.click(self.guide.run)
        assert self.window.finish() == ""
        return self.read_steps()

    def read_steps(self):
        page = self.guide.steps
        self.window.qtbot.waitUntil(
            lambda: page.is_current and "Checking" not in page.review.summary.text(), timeout=60_000
        )
        return [row.step for row in page.rows]

    def pair(self, probe, choose):
        """Give a probe the track whose description `choose` picks."""
        pairing = self.guide.steps.pairing
        self.window.qtbot.waitUntil(lambda: bool(pairing._entries), timeout=30_000)
        row = [pair.probe for pair in pairing.pairs].index(probe)
        self.click(pairing.table.viewport(), pairing.table.visualItemRect(pairing.table.get_cell(row, TRACK)).center())
        entry = choose([action for action in pairing.menu.actions() if re.search("left|right", action.text())])
        QTest.mouseClick(pairing.menu, LEFT, PLAIN, pairing.menu.actionGeometry(entry).center())
        self.clicks += 1
        self.window.finish()


def on_the(side):
    return lambda entries: next(entry for entry in entries if side in entry.text())


@pytest.fixture
def user(window):
    return User(window)


@pytest.fixture
def small_atlas(monkeypatch):
    monkeypatch.setattr(proposing, "USUAL_ATLAS", SYNTHETIC)


@pytest.mark.slow
def test_real_dyed_sections_and_a_recording_take_ten_clicks(user, window, data, tmp_path):
    folder = tmp_path / "mouse12"
    shutil.copytree(data / "sections/dyed/two_thick_tracks/images", folder / "histology")
    name = pd.read_parquet(data / "insertions/channels.parquet", columns=["insertion"])["insertion"].iloc[0]
    write_real_tables(data, folder / "probe00", name)
    Session.from_viewer(window.viewer).atlas_dir = data / "brainglobe"  # as if it were BrainGlobe's usual folder
    page = user.drop(folder)
    assert [choice.currentText() for choice in page.images.channels.roles] == ["dye", "not used", "anatomy"]
    assert page.probes[0].model.currentText() == "NP1000" and len(page.obstacles) == 3
    window.snap("guide_sections_asked")
    user.click(page.images.plane.buttons["coronal"])
    user.type([page.images.pixel], 25)
    user.click(page.images.side.buttons["left"])
    steps = user.run()
    assert steps[2].problem == "probe00 has no track." and steps[4].state == "waiting"
    assert window.viewer.dims.point[0] < 4000  # at the tracks, in the frontal cortex
    window.snap("guide_sections_unpaired")
    user.pair("probe00", on_the("right"))
    steps = user.run()
    window.snap("guide_sections_done")
    sites = pd.read_csv(folder / "mouse12_results" / "sites.csv")
    assert user.clicks <= MOST_CLICKS and user.scrolls == 0 and "to do" not in [step.state for step in steps]
    # The dye is on the left of the pictures, which was said to be the animal's right.
    assert len(sites) == 384 and 6000 < sites.query("region_id != 0")["ml_um"].median() < 7300


@pytest.mark.slow
def test_a_whole_brain_takes_ten_clicks(user, window, demo_run, small_atlas, tmp_path):
    (folder := tmp_path / "brain").mkdir()
    for name, new in (("anatomy.tif", "green.tif"), ("dye.tif", "far red.tif")):
        shutil.copy(demo_run / "input" / name, folder / new)
    shutil.copytree(demo_run / "input/probe00", folder / "probe00", ignore=shutil.ignore_patterns("track*", "anch*"))
    images = user.drop(folder).images
    user.click(images.modality.buttons["twophoton"])
    user.type(images.sizes, 80, 80, 80)
    window.qtbot.waitUntil(lambda: images.letters == "ps?", timeout=120_000)
    window.finish()
    assert "left or its right" in images.fields["orientation"].question
    window.snap("guide_brain_asked")
    user.click(images.sides[2].buttons["r"])
    user.run()
    user.pair("probe00", on_the("left"))
    steps = user.run()
    window.snap("guide_brain_done")
    found, known = (
        pd.read_csv(at / "sites.csv").query("probe == 'probe00'") for at in (folder / "brain_results", demo_run)
    )
    assert user.clicks <= MOST_CLICKS and "recording" in steps[3].summary
    assert np.median(np.linalg.norm(found[XYZ].to_numpy() - known[XYZ].to_numpy(), axis=1)) < 200


@pytest.mark.slow
def test_a_ct_takes_ten_clicks_after_its_mistakes_are_shown(user, window, atlas, small_atlas, tmp_path, monkeypatch):
    assert PluginManifest.from_file(ROOT / "napari.yaml").contributions.widgets[0].display_name == "Guide"
    (folder := tmp_path / "rat").mkdir()
    window.drop(folder)
    guide = user.guide
    assert window.finish() == "" and "holds no images" in guide.path_field.error and guide.path.path == folder
    window.snap("guide_wrong_folder")

    head = Head(atlas, side=84, voxels_in_brain=36)
    tip = head.wire(head.place(0, -0.6, -0.2), head.place(0, 0.1, -0.2))
    tifffile.imwrite(folder / "scan.tif", head.scan())
    content = QMimeData()
    content.setUrls([QUrl.fromLocalFile(str(folder))])
    guide.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, content, LEFT, PLAIN))
    window.finish()
    images, sizes = guide.setup.images, guide.setup.images.fields["voxel_um"]
    window.press(guide.run)
    assert not guide.session.jobs.busy and "answer 2 questions" in guide.remaining.text()
    window.type(guide.setup.atlas_dir.edit, tmp_path / "no atlas")
    assert "1 mistake" in guide.remaining.text() and guide.session.atlas_dir != tmp_path / "no atlas"
    guide.setup.atlas_dir.edit.clear()
    user.type(images.sizes, "0,3", 0.3, 0.3)
    assert "not a number" in sizes.error and images.sizes[0].text() == "0,3"
    user.type(images.sizes, 0.3)
    for sides, letter in zip(images.sides, "asl"):
        user.click(sides.buttons[letter])
    window.qtbot.waitUntil(images.picture.isVisible, timeout=30_000)
    window.finish()
    window.press(guide.run)
    assert "marked in red" in window.finish() and "would measure" in sizes.error and "voxel_um" not in sizes.error
    assert images.letters == "asl" and not list(folder.glob("*.toml"))
    window.snap("guide_wrong_size")
    (tmp_path / "mine.toml").write_text("# mine")
    for name, said in (("mine.toml", "never replaced"), ("new", "Saved")):
        monkeypatch.setattr(
            "qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_, to=tmp_path / name, **__: (str(to), "")
        )
        window.press(guide.save)
        assert said in window.finish()
    assert (tmp_path / "mine.toml").read_text() == "# mine" and '"asl"' in (tmp_path / "new.toml").read_text("utf-8")

    user.clicks = 0
    images = user.drop(folder).images
    assert images.modality.given == "ct" and images.letters == "???"
    user.type(images.sizes, *[round(head.voxel_um, 1)] * 3)
    window.qtbot.waitUntil(images.picture.isVisible, timeout=30_000)
    window.finish()
    window.snap("guide_ct_asked")
    for sides, letter in zip(images.sides, "asl"):
        user.click(sides.buttons[letter])
    window.press(guide.run)
    window.press(guide.job_bar.cancel)
    assert window.finish() == "Cancelled." and guide.setup.isEnabled() and images.letters == "asl"
    steps = user.run()
    assert not window.viewer.canvas.overlays.text.visible  # which names a region only under the mouse
    window.snap("guide_ct_done")
    sites = pd.read_csv(folder / "rat_results" / "sites.csv")
    assert (
        user.clicks <= MOST_CLICKS and np.linalg.norm(sites[XYZ].to_numpy() - tip) < 400 and "tip" in steps[3].summary
    )
    assert [button.text() for button in guide.steps.editors.values()] == ["Micro-CT", "Micro-CT", "Fine-tune"]

    window.change_look()
    window.pick(guide.open, "Back to the folder's set-up")
    user.click(images.sides[2].buttons["r"])
    window.snap("guide_large_setup")
    assert "animal's right" in user.run()[0].summary
    mirrored_um = pd.read_csv(folder / "rat_results" / "sites.csv")["ml_um"][0]
    assert mirrored_um == pytest.approx(2 * 5680 - sites["ml_um"][0], abs=200) and mirrored_um > 6500
    assert sorted(file.name for file in folder.glob("*.toml")) == ["study.toml", "study_2.toml"]


@pytest.mark.slow
def test_the_tutorial_leads_from_the_demo_to_a_figure(user, window, sections_demo_run, tmp_path, monkeypatch):
    """Each button is found by the name that the tutorial gives it, and must come there in this order."""
    named = iter(re.findall(r"\*\*(.+?)\*\*", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), re.DOTALL))

    def find(text, within=None):
        assert text in named, f"The tutorial does not name {text} here."
        buttons = (within or guide).findChildren(QAbstractButton)
        return next(button for button in buttons if button.isVisible() and button.text() == text)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    guide = user.guide
    window.snap("tutorial_welcome")
    user.click(find("Try the demo"))
    window.finish()
    user.click(find("coronal"))
    assert "25" in named
    user.type([guide.setup.images.pixel], 25)
    assert "100" in named
    user.type([guide.setup.images.spacing], 100)
    window.snap("tutorial_setup")
    # The fit of these very images and settings is reused from the demo's project, which spares half a minute.
    fitted = guide.setup.proposal.folder / "demo_results" / "demo.probeloc"
    shutil.copytree(sections_demo_run / "demo.probeloc", fitted, ignore=shutil.ignore_patterns("undo"))
    user.click(find("the animal's right"))
    user.click(find("Run everything"))
    window.finish()
    assert [step.state for step in user.read_steps()] == ["done", "done", "to do", "waiting", "waiting"]
    user.pair("probe00", on_the("left"))
    user.read_steps()
    window.snap("tutorial_pairing")
    user.pair("probe01", on_the("right"))
    user.click(find("Run everything"))
    window.finish()
    assert {step.state for step in user.read_steps()} <= {"done", "to check"}
    window.snap("tutorial_steps")
    user.click(find("Fine-tune"))
    assert window.finish() == "" and window.widget("Fine-tune").in_front
    window.snap("tutorial_depth")
    window.widget("Guide")
    window.finish()
    window.change_look()
    user.read_steps()
    window.snap("guide_large")
    opened = []
    monkeypatch.setattr("qtpy.QtGui.QDesktopServices.openUrl", lambda url: opened.append(url.toLocalFile()) or True)
    user.click(find("Folder"))
    sites = pd.read_csv(f"{opened[0]}/sites.csv").groupby("probe")["ml_um"].median()
    assert sites.to_dict() == pytest.approx({"probe00": 3928, "probe01": 7192}, abs=150)  # the simulation's truth
    user.click(find("Export…"))
    form = window.form()
    kind = "The report's figures as SVG and PDF"
    assert kind in named
    # Only the figure that the tutorial shows is drawn, since that of the 31 sections takes long.
    monkeypatch.setattr(figures, "plan_figures", lambda *given: ({}, {}, plan_figures(*given)[2]))
    window.choose(form.kind, kind)
    window.choose(form.probe, "probe00")
    window.type(form.folder.edit, tmp_path / "figures")
    window.accept(form)
    assert window.finish().startswith("Wrote") and (tmp_path / "figures/probe_probe00_shank0.pdf").stat().st_size > 5000
    if shots := os.environ.get("PROBELOC_SCREENSHOTS"):
        draw = plan_figures(guide.session.brain, guide.session.project.results())[2]["probe00", 0]
        paint_sketch(draw()).save(f"{shots}/tutorial_figure.png")
