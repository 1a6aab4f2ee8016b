import shutil

import numpy as np
import pytest
from helpers.common import XYZ
from helpers.head_maker import Head
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_probeloc import create_project
from napari_probeloc.project.routes.ct.registration import get_ct_settings
from napari_probeloc.project.routes.volume.volume_map import get_volume_warp

pytestmark = pytest.mark.window
KEY = Qt.Key


def tip_on_screen(widget):
    brain = widget.brain
    voxel = get_volume_warp(brain).inverse(brain.trajectory(widget.table.chosen).vertices[-1])
    return widget.get_plane(brain).to_world(voxel)[0]


def test_a_simulated_head_is_fitted_measured_and_corrected(window, project):
    head = Head(project.atlas, side=84, voxels_in_brain=36)
    for right in (-0.2, 0.2):
        head.wire(head.place(0, -0.6, right), head.place(0, 0.1, right))
    project.remove_probe("p")
    project.set_volume(head.scan(), orientation="asl", voxel_um=[head.voxel_um] * 3, modality="ct")
    project.close()
    window.drop(project.path)
    window.finish()
    widget = window.widget("Micro-CT")
    window.finish()
    assert 'Press "Fit skull".' in widget.caption.text()
    window.press(widget.fit)
    assert window.finish() == "" and widget.table.rowCount() == 2
    window.key(KEY.Key_Down)
    assert widget.table.chosen.name == widget.brain.state.tracks[1].name

    window.choose(widget.tool, "Ruler")
    tip = tip_on_screen(widget)
    window.drag(tip, tip + np.array([0, 2000]))
    assert float(widget.hint.text().split()[0]) == pytest.approx(2, abs=0.1)
    window.snap("ct_simulated")
    window.press(widget.delete)
    assert widget.table.rowCount() == 1


def test_a_ct_from_its_file_to_its_verdicts(window, ct_run, data, tmp_path):
    create_project(tmp_path / "b", "allen_mouse_50um", atlas_dir=data / "brainglobe")
    window.drop(tmp_path / "b.probeloc")
    window.finish()
    panel = window.widget().project_panel
    window.press(panel.buttons["Brain image…"])
    form = window.form()
    window.type(form.anatomy.edit, shutil.copy(ct_run / "case/input/implanted.tif", tmp_path))
    window.choose(form.modality, "ct")
    for size, side, name in zip(form.sizes, form.sides, ("anterior", "superior", "left")):
        size.setValue(100)
        window.choose(side, name)
    window.accept(form)
    window.finish()
    window.snap("ct_project")
    window.press(panel.buttons["Micro-CT"])
    window.finish()
    widget = window.widget("Micro-CT")
    project, table = widget.session.project, widget.electrodes.table
    assert table.rowCount() == 10 and "bone lines" in widget.caption.text()

    window.type(widget.electrodes.target, "TH")
    QTest.keyClick(widget.electrodes.target.completer().popup(), KEY.Key_Return)
    QTest.keyClick(widget.electrodes.target, KEY.Key_Return)
    window.finish()
    assert {"hit", "miss"} <= {table.item(row, 2).text() for row in range(10)}
    for _ in range(4):
        window.key(KEY.Key_Down)
    window.choose(widget.plane, "electrode")
    window.snap("ct")

    before, tip = project.results().sites[XYZ].to_numpy(), tip_on_screen(widget)
    window.choose(widget.tool, "Ruler")
    window.drag(tip, tip + np.array([0, 2000]))
    assert float(widget.hint.text().split()[0]) == pytest.approx(2, abs=0.06)
    window.choose(widget.contrast, project.atlas.reference_names[0])
    window.finish()
    window.snap("ct_ruler")
    window.choose(widget.tool, "Move the tip")
    window.click(tip + np.array([0, 500]))
    moved = project.results().sites[XYZ].to_numpy() - before
    assert moved[4, 2] == pytest.approx(500, abs=70) and not np.delete(moved, 4, axis=0).any()
    window.key(KEY.Key_Z, Qt.KeyboardModifier.ControlModifier)
    window.press(widget.delete)
    for _ in range(3):
        window.key(KEY.Key_Down)
    window.choose(widget.plane, "sagittal")
    window.choose(widget.contrast, "Atlas labels")
    window.finish()
    window.choose(widget.tool, "Add a tip")
    window.click(tip_on_screen(widget) + np.array([0, 1500]))
    assert table.rowCount() == 10 and widget.table.chosen.origin == "manual"

    window.choose(widget.tool, "Paint out")
    window.drag([1500, 6000], [1500, 9000])
    window.finish()
    assert len(get_ct_settings(widget.brain).painted) > 4 and "fit it again" in widget.caption.text()
    window.snap("ct_paint")
    window.change_look()
    window.snap("ct_large")
    window.press(widget.settings)
    window.snap("ct_settings", window.form())
    window.accept(window.form())
    window.finish()
    assert "fit it again" not in widget.caption.text()

    window.choose(widget.plane, "3D")
    window.finish()
    assert window.viewer.dims.ndisplay == 3 and {"skull", "TH", "electrodes"} <= {
        layer.name for layer in window.viewer.layers
    }
    window.snap("ct_3d")
    window.press(widget.compare)
    form = window.form()
    window.type(form.other.edit, next((ct_run / "out").glob("*.probeloc")))
    window.press(form.compare)
    window.finish()
    assert form.table.rowCount() in (10, 11) and "pairs, a median" in form.summary.text()
    window.snap("ct_compare", form)
    window.accept(form)

    landmarks = window.widget("Landmarks")
    window.finish()
    window.press(landmarks.guide)
    assert "sutures" in landmarks.hint.text() and window.viewer.dims.ndisplay == 2
    window.snap("ct_landmarks")
