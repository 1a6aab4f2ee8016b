"""Random ordinary moves through every widget raise nothing, change nothing unasked, and can all be undone.

PROBELOC_SEEDS, such as "1 2 3", gives other walks than the usual one, and PROBELOC_MOVES longer ones.
"""

import os
import random
import shutil
import socket

import pandas as pd
import pytest
import tifffile
from helpers.common import SYNTHETIC
from helpers.head_maker import Head
from helpers.random_user import WIDGETS, RandomUser
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QFileDialog, QMessageBox

import napari_probeloc as probeloc
from napari_probeloc.workflow.proposal import folder as proposing

pytestmark = [pytest.mark.window, pytest.mark.slow]
SEEDS = [int(seed) for seed in os.environ.get("PROBELOC_SEEDS", "0").split()]
MOVES = int(os.environ.get("PROBELOC_MOVES", "8"))  # in each widget
# Each kind of project is walked with its own editors. The manifest's other widgets are dealt out by the seed.
EDITORS = {"sections": ["Slice prep", "Slice fit"], "whole_brain": ["Landmarks", "Dye tracks"], "ct": ["Micro-CT"]}


def deal_widgets(route, seed):
    shuffle = random.Random(seed).sample
    others = [name for name in WIDGETS if not any(name in editors for editors in EDITORS.values())]
    dealt = EDITORS[route] + shuffle(others, len(others))[list(EDITORS).index(route) :: len(EDITORS)]
    return shuffle(dealt, len(dealt))


@pytest.fixture
def whole_brain(demo):
    return demo / "demo.probeloc"


@pytest.fixture
def sections(sections_demo):
    return sections_demo / "demo.probeloc"


@pytest.fixture
def head(atlas):
    head = Head(atlas, side=84, voxels_in_brain=36)
    for right in (-0.2, 0.2):
        head.wire(head.place(0, -0.6, right), head.place(0, 0.1, right))
    return head


@pytest.fixture
def ct(project, head):
    project.set_volume(head.scan(), orientation="asl", voxel_um=[head.voxel_um] * 3, modality="ct")
    project.register_volume()
    project.ct.find_electrodes()
    project.close()
    return project.path


@pytest.fixture
def new_brain(route, request, tmp_path, monkeypatch):
    """A folder to drop, and a function that answers its set-up's questions. The computer is offline."""

    def refuse(*_, **__):
        raise socket.gaierror("This computer is offline.")

    def answer(page):
        images = page.images
        if route == "sections":
            clicked, typed = [images.plane.buttons["coronal"], images.side.buttons["left"]], {images.pixel: 25}
        else:
            clicked = [sides.buttons[letter] for sides, letter in zip(images.sides, letters)]
            clicked, typed = [images.modality.buttons[modality], *clicked], dict.fromkeys(images.sizes, voxel_um)
        for field, number in typed.items():
            field.setText(f"{number:.4g}")
        for button in clicked:
            button.click()

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(proposing, "USUAL_ATLAS", SYNTHETIC)
    (folder := tmp_path / "new brain").mkdir()
    if route == "ct":
        head = request.getfixturevalue("head")
        modality, letters, voxel_um = "ct", "asl", head.voxel_um
        tifffile.imwrite(folder / "scan.tif", head.scan())
        return folder, answer
    given = request.getfixturevalue("sections_demo_run" if route == "sections" else "demo_run") / "input"
    modality, letters, voxel_um = "twophoton", "psr", 80
    for file in sorted((given / "sections").iterdir())[8:12] if route == "sections" else given.glob("*.tif"):
        shutil.copy(file, folder)
    shutil.copytree(given / "probe00", folder / "probe00", ignore=shutil.ignore_patterns("track*", "anch*"))
    return folder, answer


def read_files(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def cancelled_dialogs(monkeypatch, tmp_path):
    """The system's own dialogs would wait for ever, so each is cancelled. A typed path ends up in `tmp_path`."""
    answers = {"getOpenFileName": ("", ""), "getOpenFileNames": ([], ""), "getSaveFileName": ("", "")}
    for name, answer in (answers | {"getExistingDirectory": ""}).items():
        monkeypatch.setattr(QFileDialog, name, lambda *_, answer=answer, **__: answer)
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("teal"))
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Cancel)
    monkeypatch.setattr("qtpy.QtGui.QDesktopServices.openUrl", lambda *_: True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("route", EDITORS)
def test_random_moves_do_no_harm(window, cancelled_dialogs, new_brain, request, route, seed):
    path = request.getfixturevalue(route)
    sites = probeloc.open_project(path).results().sites
    folder, answer = new_brain
    files = read_files(folder)
    window.drop(path)
    window.finish()
    with window.qtbot.captureExceptions() as errors:
        user = RandomUser(window, f"{route} {seed}", errors)
        for name in deal_widgets(route, seed):
            user.visit(name, MOVES)
        user.set_up(folder, MOVES, answer)
        user.undo_everything(EDITORS[route][0])
    assert files.items() <= read_files(folder).items()
    reopened = probeloc.open_project(path)
    assert reopened._brain.state == user.first_state
    pd.testing.assert_frame_equal(reopened.results().sites, sites)
