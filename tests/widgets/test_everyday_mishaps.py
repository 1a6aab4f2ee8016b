"""What holds in every widget after an everyday mishap: 3D, deleted layers, a small screen, or a slip in a form."""

import numpy as np
import pytest
import tifffile
from helpers.random_user import WIDGETS
from helpers.window_faults import find_unexplained_controls
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFormLayout, QTabBar

from napari_probeloc import Category
from napari_probeloc.layers.frames import shows_2d_work
from napari_probeloc.project.saved import CtSettings
from napari_probeloc.widgets.ct.forms import CompareForm, SkullForm
from napari_probeloc.widgets.volume.import_form import VolumeForm
from napari_probeloc.widgets.volume.space_forms import InVivoForm, TemplateForm

pytestmark = [pytest.mark.window, pytest.mark.slow]


def is_message_under(form, field):
    row_above = form.rows.getWidgetPosition(form.error_label)[0] - 1
    above = form.rows.itemAt(row_above, QFormLayout.ItemRole.FieldRole).widget()
    return form.isVisible() and bool(form.error_label.text()) and (above is field or above.isAncestorOf(field))


def check_3d_and_deleted_layers(window, widget):
    viewer = window.viewer
    names, is_flat = {layer.name for layer in viewer.layers if layer.visible}, shows_2d_work(viewer)
    if is_flat:
        window.press(button := window.qt_viewer.viewerButtons.ndisplayButton)
        viewer.dims.transpose()
        assert (viewer.dims.ndisplay, viewer.dims.order, button.isChecked()) == (2, (0, 1), False)
        assert "flat" in widget.session.jobs.message[0]
    for doomed in (list(viewer.layers)[-1:] if is_flat else [], None):
        viewer.layers.selection = set(viewer.layers if doomed is None else doomed)
        viewer.layers.remove_selected()
        window.finish()
        if not is_flat and doomed is None:
            window.press(widget.restore_layers)
            window.finish()
        assert {layer.name for layer in viewer.layers} >= names and not widget.restore_layers.isVisible()


def check_steps_keep_their_layers(window):
    """Each step comes back with its own layers, graphics and picture, and the list holds no other step's layers."""
    viewer, left = window.viewer, {}

    def go_to(name):
        window.widget(name)
        window.finish()
        return [(layer, window.qt_viewer.layer_to_visual[layer]) for layer in viewer.layers]

    for name in ("Dye tracks", "Guide", "Landmarks"):
        shown = go_to(name)
        image = next(layer for layer in viewer.layers if layer.name in ("anatomy", "brain"))
        image.contrast_limits = np.multiply(image.contrast_limits, 0.6)
        image.colorbar.visible = name == "Dye tracks"
        viewer.scene.camera.zoom *= 1.1
        window.qtbot.wait(300)
        left[name] = shown, viewer.screenshot(flash=False)
    for name, (shown, picture) in left.items():
        assert go_to(name) == shown and len(window.qt_viewer.layer_to_visual) == len(shown)
        assert (viewer.screenshot(flash=False) != picture).mean() < 0.002, name
    window.widget("Guide").session.work_on("Opening another view", view="atlas")
    window.finish()
    assert not set(go_to("Dye tracks")) & set(left["Dye tracks"][0])
    released = [layer for name in ("Guide", "Dye tracks") for layer, _ in left[name][0]]
    assert not set(released) & set(window.qt_viewer.controls.widgets)


def test_every_widget_explains_itself_and_outlives_3d_and_deleted_layers(window, demo):
    window.drop(demo / "demo.probeloc")
    window.finish()

    sites = window.viewer.layers["sites"]
    window.viewer.scene.camera.zoom = 2.5 / sites.size[0]  # as on a laptop, beside a wide panel
    with_sites = window.viewer.screenshot(flash=False)[..., :3]
    sites.visible = False
    drawn = with_sites[np.abs(with_sites - window.viewer.screenshot(flash=False)[..., :3].astype(int)).max(-1) > 40]
    assert len(drawn) > 30 and np.median(drawn.max(axis=1)) > 150  # dark grey is 105
    sites.visible = True

    for name in WIDGETS:
        widget = window.widget(name)
        window.finish()
        assert find_unexplained_controls(widget) == [], name
        if name == "Project and probes" or getattr(widget, "canvas", None) is not None:
            check_3d_and_deleted_layers(window, widget)
    tabs = next(bar for bar in window.viewer.window._qt_window.findChildren(QTabBar) if bar.count() == len(WIDGETS))
    for place in range(tabs.count()):  # so many stand at the side
        assert tabs.tabRect(place).height() > tabs.fontMetrics().horizontalAdvance(tabs.tabText(place))
    window.snap("all_tabs")
    check_steps_keep_their_layers(window)


def test_a_wrong_path_is_refused_under_its_field_and_changes_nothing(window, scanned, tmp_path):
    scanned.close()
    window.drop(scanned.path)
    window.finish()
    panel, wrong = window.widget(), str(tmp_path / "nowhere")
    before = panel.session.brain.state

    def refuse(form, field, act):
        assert find_unexplained_controls(form) == []
        window.type(field.edit, wrong)
        act()
        assert "Unexpected" not in window.finish()
        assert is_message_under(form, field) and field.edit.text() == wrong, form.error_label.text()
        window.snap(f"wrong_{type(form).__name__}", form)
        QTest.keyClick(field.edit, Qt.Key.Key_Backspace)
        window.qtbot.wait(10)
        assert form.error_label.text() == "" and not panel.session.jobs.message[1]
        form.reject()

    for presses_preview in (False, True):
        (form := VolumeForm(panel)).open()
        refuse(form, form.anatomy, form.preview.click if presses_preview else form.accept)
    (form := InVivoForm(panel)).open()
    window.choose(form.kind, "A registered MRI")
    refuse(form, form.scan, form.accept)
    (form := SkullForm(panel, CtSettings(), None)).open()
    window.choose(form.route, "A reference CT")
    refuse(form, form.reference, form.accept)
    (form := CompareForm(panel)).open()
    refuse(form, form.other, form.compare.click)
    (form := TemplateForm(panel)).open()
    window.type(form.folder.edit, tmp_path)
    form.brains.setPlainText(f"{scanned.path}\n{wrong}")
    window.accept(form)
    window.finish()
    assert is_message_under(form, form.brains)
    form.reject()
    assert panel.session.brain.state == before


def test_sections_are_imported_again_with_their_dye_and_their_places(window, project, sections_demo_run, tmp_path):
    (folder := tmp_path / "images").mkdir()
    for file in sorted((sections_demo_run / "input" / "sections").iterdir())[6:9]:
        for tag, channel in zip(("_dapi", "_dii"), tifffile.imread(file)):
            tifffile.imwrite(folder / f"{file.stem}{tag}.tif", channel)
    project.set_sections(
        folder, plane="coronal", image_right="right", pixel_um=25.00004, channel_files=["_dapi", "_dii"]
    )
    tifffile.imwrite(folder / "demo_s010_dapi.tif", channel)
    project.sections.pin(project.sections.names[0])
    project.sections.set_channel(0, limits=(5, 300))
    project.close()
    window.drop(project.path)
    window.finish()
    for name in ("Slice fit", "Slice prep"):
        prep = window.widget(name)
        window.finish()
        assert find_unexplained_controls(prep) == []
        check_3d_and_deleted_layers(window, prep)
    assert "name its channel" in prep.tracks.trace.toolTip() and prep.tracks.no_dye.isVisible()
    window.snap("prep_no_dye")
    before = prep.view.sections.series

    window.press(prep.reimport)
    form = window.form()
    assert "leaves out 1 image" in form.warning.text()
    for field, wrong in ((form.folder.edit, tmp_path / "nowhere"), (form.spacing, "-50"), (form.dye, "red")):
        right = field.text() if field is form.folder.edit else ""
        window.type(field, wrong)
        window.accept(form)
        assert is_message_under(form, field) and str(wrong) in field.text()
        field.clearFocus()
        form.numbers.setCurrentIndex(1)
        window.qtbot.wait(10)
        assert is_message_under(form, field)  # which is as wrong as before
        form.numbers.setCurrentIndex(0)
        field.clear()
        window.type(field, right)
        window.qtbot.wait(10)
        assert form.error_label.text() == ""
    form.files.item(form.files.count() - 1).setCheckState(Qt.CheckState.Unchecked)  # the folder was listed anew
    window.type(form.dye, 1)
    window.type(form.pixel, 2500)
    window.accept(form)
    window.finish()
    assert is_message_under(form, form.pixel) and "1 section must be placed again" in form.warning.text()
    window.snap("import_wrong_size", form)
    window.type(form.pixel, 25)
    window.accept(form)
    assert window.finish() == ""
    after = prep.view.sections.series
    assert after.sections == before.sections and after.looks[0].limits == (5, 300)
    assert window.viewer.layers["channel 1"].contrast_limits[1] > 1.5 * before.looks[1].limits[1]
    assert prep.tracks.trace.isEnabled() and not prep.tracks.no_dye.isVisible()
    window.snap("prep_with_dye")


def test_a_block_map_outlives_the_selector_the_seed_and_the_drift(window, project, tmp_path):
    project.remove_probe("p")
    project.close()
    window.drop(project.path)
    window.finish()
    widget = window.widget("Channel map")
    window.finish()

    def ask(title):
        window.pick(widget.make, title)
        return window.form()

    def span_rows():
        window.finish()
        return np.flatnonzero(widget.design.channel_map.selected.any(axis=(0, 2)))[[0, -1]].tolist()

    form = ask("Block map")
    for height_um in (15000, 1500):
        window.type(form.start, height_um)
        window.accept(form)
        assert is_message_under(form, form.start) == (height_um == 15000)
    window.choose(widget.selector, "relaxed")
    widget.seed.stepUp()
    assert span_rows() == [100, 291] and "stays as it is" in widget.conflicts.text()

    form, heights = ask("Shift by the drift"), widget.design.blueprint.y_um
    for field, peak_um in ((form.before, 3000), (form.after, 3075)):
        window.type(field.edit, tmp_path / f"{peak_um}.npy")
        window.accept(form)
        assert is_message_under(form, field)
        np.save(tmp_path / f"{peak_um}.npy", np.exp(-(((heights - peak_um) / 200) ** 2)))
    window.accept(form)
    assert span_rows() == [105, 296] and "75 µm up" in widget.conflicts.text()
    window.snap("map_block_shifted")
    window.press(widget.undo)
    assert span_rows() == [100, 291] and "µm up" not in widget.conflicts.text()
    window.pick(widget.make, "Select afresh")
    assert span_rows() != [100, 291]

    form = ask("From regions")
    for field, wrong in ((form.dead, "384"), (form.wishes[Category.HALF], "thalamos")):
        window.type(field, wrong)
        window.accept(form)
        assert is_message_under(form, field) and field.text() == wrong
        window.snap("map_wrong_region", form)
        field.clear()
    form.reject()
