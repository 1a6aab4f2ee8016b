"""What holds for every widget, as a new user would meet it."""

import shutil

import numpy as np
import pytest
from npe2 import PluginManifest
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSlider,
    QTableWidget,
)

import napari_probeloc as probeloc
from napari_probeloc.images.pyramid_writing import write_level

pytestmark = pytest.mark.window
WIDGETS = [own.display_name for own in PluginManifest.from_distribution("napari-probeloc").contributions.widgets]
CONTROLS = (QPushButton, QCheckBox, QComboBox, QAbstractSpinBox, QLineEdit, QSlider, QTableWidget)


def faults_of(widget):
    found = []
    for control in (own for kind in CONTROLS for own in widget.findChildren(kind) if own.isVisible()):
        name = f"{type(control).__name__} {getattr(control, 'text', str)()}"
        if not control.toolTip() and not isinstance(control.parent(), CONTROLS):
            found.append(f"{name} has no tooltip")
        if (
            isinstance(control, QPushButton)
            and control.fontMetrics().horizontalAdvance(control.text()) > control.width()
        ):
            found.append(f"{name} is cut off")
    for area in widget.findChildren(QScrollArea):
        if area.isVisible() and area.widget().width() > area.viewport().width():
            found.append(f"it is {area.widget().width() - area.viewport().width()} pixels too wide")
    return found


def visit(window, names, theme="dark", size=(1366, 768)):
    window.viewer.theme, faults = theme, {}
    window.viewer.window.resize(*size)
    for name in names:
        widget = window.widget(name)
        assert "Unexpected" not in window.finish()
        window.snap(f"walk_{theme}_{name.replace(' ', '_')}")
        says_what_to_do = any(own.isVisible() and len(own.text()) > 25 for own in widget.findChildren(QLabel))
        found = faults_of(widget) + ["it says nothing"] * (not says_what_to_do)
        found += ["it widens the window"] * (window.viewer.window._qt_window.width() != size[0])
        faults |= {(name, theme): found} if found else {}
    return faults


def test_empty_widgets_say_what_to_do(window):
    assert visit(window, WIDGETS) == {}


def test_nothing_is_cut_off_and_all_has_a_tooltip(window, demo, sections_demo):
    faults = {}
    for folder, is_for_sections in ((sections_demo, True), (demo, False)):
        window.drop(folder / "demo.probeloc")
        window.finish()
        faults |= visit(window, [own for own in WIDGETS if own.startswith("Slice") == is_for_sections])
    assert faults | visit(window, ["Fine-tune", "Project and probes"], "light", (1600, 1000)) == {}


def test_a_widget_may_be_closed_during_its_job(window, demo):
    window.drop(demo / "demo.probeloc")
    window.finish()
    widget = window.widget("Dye tracks")
    window.finish()
    project = widget.session.project
    window.press(widget.trace)
    assert widget.session.jobs.busy
    window.viewer.window.remove_dock_widget(widget)
    assert window.finish() == "" and window.widget("Dye tracks").session.project is project
    assert window.finish() == "" and len(project.results().sites) == 768


def test_a_moved_image_is_asked_for(window, project, tmp_path):
    image = project.atlas.reference()[::2, ::2, ::2]
    write_level(tmp_path / "a.ome.zarr", image, np.full(3, 160.0), np.zeros(3))
    write_level(tmp_path / "other.ome.zarr", image[::-1], np.full(3, 160.0), np.zeros(3))
    project.set_volume(tmp_path / "a.ome.zarr", orientation="asl")
    project.close()
    shutil.move(tmp_path / "a.ome.zarr", tmp_path / "new disk" / "a.ome.zarr")
    with pytest.raises(probeloc.ProbelocError, match="is not an image that this project has lost"):
        project.volume.relocate(tmp_path / "other.ome.zarr")
    window.drop(project.path)
    assert "has moved" in window.finish()
    window.type((form := window.form()).place.edit, tmp_path / "new disk")
    window.snap("moved", form)
    window.accept(form)
    assert window.finish() == "" and "anatomy" in window.viewer.layers
