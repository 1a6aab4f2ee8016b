import shutil

import numpy as np
import pytest
from helpers.window_driver import LEFT, PLAIN, Window
from qtpy.QtTest import QTest

import napari_probeloc as probeloc
from napari_probeloc import Category

pytestmark = pytest.mark.window


def make(window, widget, title):
    window.pick(widget.make, title)
    return window.form()


def test_from_a_localised_probe_to_an_imro_for_two_regions(window, real_brain_run, data, tmp_path, monkeypatch):
    path = shutil.copytree(real_brain_run / "brain.probeloc", tmp_path / "brain.probeloc")
    with probeloc.open_project(path) as project:
        project.set_probe("four", "NP2013", roll_deg=0)
        project.set_track("four", [[135, 25, 85], [135, 125, 88]], space="volume", shank=0)
    window.drop(path)
    window.finish()
    widget = window.widget("Channel map")
    window.finish()
    window.choose(widget.place.where, "four")
    window.finish()
    form = make(window, widget, "From regions…")
    window.type(form.wishes[Category.FULL], "CA1")
    window.type(form.wishes[Category.QUARTER], "thalamos")
    window.accept(form)
    assert "no region" in form.error_label.text()
    window.type(form.wishes[Category.QUARTER], "TH")
    window.snap("map_regions_form", form)
    window.accept(form)
    window.finish()
    window.snap("map_regions")
    window.change_look()
    window.choose(widget.place.behind, "histology")
    window.finish()
    window.choose(widget.beside, "density")
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_: (str(tmp_path / "map"), ""))
    window.press(widget.save)
    window.press(widget.adopt)
    window.snap("map_histology")
    sites = probeloc.open_project(path).results().sites.query("probe == 'four'")
    regions = widget.session.project.atlas.regions
    named = regions.acronyms(regions.roll_up(sites["region_id"], ["CA1", "TH"]))
    project, design = widget.session.project, widget.design
    planned = regions.roll_up(project.atlas.region_ids(probeloc.site_positions(project, "four")), ["CA1", "TH"])
    for acronym, category in (("CA1", Category.FULL), ("TH", Category.QUARTER)):
        in_region = planned == regions[acronym].id
        assert (design.blueprint.categories[in_region] == category).all()
        assert 0 < (named == acronym).sum() == (in_region & design.channel_map.selected).sum()
    assert len(sites) == 384 and sites["shank"].nunique() == 4
    assert {file.name for file in tmp_path.glob("map.*")} == {"map.imro", "map.blueprint.npy", "map.config.json"}
    window.widget()
    window.finish()
    assert "atlas regions" in window.viewer.layers and "feature" not in window.viewer.layers


def test_painting_selecting_undo_and_own_functions_with_no_project(window, data, monkeypatch):
    widget = window.widget("Channel map")
    window.finish()
    design = probeloc.channel_map_design(window.viewer)
    window.choose(widget.tool, "paints full density")
    window.drag([-1000, 20], [-2000, 320])
    window.finish()
    full = design.blueprint.categories == Category.FULL
    assert (
        full[0, 68:132].all()
        and full.sum() < 140
        and design.channel_map.selected[full].all()
        and len(design.channel_map) == 384
    )

    window.choose(widget.tool, "selects sites")
    before, start, stop = design.channel_map.selected, [-3900, 20], [-4200, 320]  # one bank above
    QTest.mousePress(window.canvas, LEFT, PLAIN, window.pixel(start))
    window.move(stop, LEFT)
    assert (window.viewer.layers["sites"].data[..., :3] == (255, 0, 0)).all(axis=-1).any()
    assert design.channel_map.selected is before
    window.snap("map_displaced")
    QTest.mouseRelease(window.canvas, LEFT, PLAIN, window.pixel(stop))
    assert design.channel_map.selected[0, 262:279].all() and not design.channel_map.selected[0, 70:87].any()
    assert "shares channels with pre-selected" in widget.conflicts.text()
    window.press(widget.undo)
    assert design.channel_map.selected is before
    window.choose(widget.tool, "unselects sites")
    window.click([-1500, 90])
    assert len(design.channel_map) == 383

    @probeloc.channel_map_action
    def spare_the_tip(blueprint, channel_map, height_um: float = 300.0):
        return blueprint.painted(Category.EXCLUDED, y_um=(0, height_um))

    form = make(window, widget, "Spare the tip…")
    form.fields.height_um.value = 600
    window.accept(form)
    window.finish()
    assert not design.channel_map.selected[:, :41].any()
    form = make(window, widget, "From activity…")
    window.type(form.source.edit, data / "channel_maps" / "neurocarto" / "Fig5d_data.npy")
    window.type(form.threshold, 5.5)
    window.accept(form)
    window.finish()
    window.choose(widget.place.atlas_name, "synthetic_mouse_80um")
    window.finish()
    window.snap("map_activity")
    assert "sTH" in window.viewer.layers["region names"].text.values
    window.choose(widget.beside, "probability")
    window.finish()
    assert window.viewer.layers["feature"].data[:200].any()

    file = data / "channel_maps" / "neurocarto" / "Fig3_example.imro"
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: (str(file), ""))
    window.press(widget.open)
    window.finish()
    np.testing.assert_array_equal(widget.design.channel_map.selected, probeloc.read_channel_map(file).selected)
    assert "placement was not used" in widget.conflicts.text()


def test_a_design_is_shifted_by_the_drift_and_outlives_its_window(window, tmp_path):
    widget = window.widget("Channel map")
    window.finish()
    assert not widget.resume.isVisible() and "drag over the shanks" in widget.conflicts.text()
    window.choose(widget.model, "NP1000")
    window.finish()
    form = make(window, widget, "Block map…")
    window.choose(form.density, "half")
    window.snap("map_block", form)
    window.accept(form)
    per_row = widget.design.channel_map.selected[0, :300].sum(axis=1).tolist()
    assert per_row == [1] * 192 + [0] + [1] * 107  # the chequerboard changes phase where the channels repeat
    widget.design.apply(lambda blueprint, _: blueprint.painted(Category.FULL, y_um=(1000, 2000)))
    window.finish()
    form, heights = make(window, widget, "Shift by the drift…"), widget.design.blueprint.y_um
    for field, peak_um in ((form.before, 1500), (form.after, 1600)):
        np.save(tmp_path / f"{peak_um}.npy", np.exp(-(((heights - peak_um) / 200) ** 2)))
        window.type(field.edit, tmp_path / f"{peak_um}.npy")
    window.snap("map_drift", form)
    window.accept(form)
    window.finish()
    left = widget.design
    assert heights[left.blueprint.categories == Category.FULL].min() == 1100
    window.close()

    again = Window(window.qtbot)
    try:
        widget = again.widget("Channel map")
        again.finish()
        assert "NP1000" in widget.resume.text()
        again.snap("map_resume")
        again.press(widget.resume)
        again.finish()
        np.testing.assert_array_equal(widget.design.blueprint.categories, left.blueprint.categories)
        np.testing.assert_array_equal(widget.design.channel_map.selected, left.channel_map.selected)
        assert not widget.resume.isVisible()
    finally:
        again.close()
