import shutil

import numpy as np
import pandas as pd
import pytest
from helpers.common import SYNTHETIC

from napari_probeloc import open_project

pytestmark = pytest.mark.window


def column(table, number=0):
    return [table.item(row, number).text() for row in range(table.rowCount())]


def test_from_an_empty_window_to_saved_sites(window, tmp_path):
    widget = window.widget()
    panel, probes = widget.project_panel, widget.probe_panel
    assert "Start a new project" in panel.summary.text()
    window.snap("empty")
    window.press(panel.new)
    form = window.form()
    window.type(form.name, "mouse12")
    window.accept(form)
    assert "Choose a folder" in form.error_label.text()
    window.type(form.folder.edit, tmp_path)
    window.type(form.atlas.lineEdit(), SYNTHETIC)
    window.snap("new_project", form)
    window.accept(form)
    assert window.finish() == ""

    window.press(probes.add)
    window.snap("add_probe", window.form())
    window.accept(window.form())
    assert column(probes.probes) == ["probe00"] and column(probes.probes, 2) == ["needs review"]
    assert "no track" in probes.details.text()
    window.press(probes.tools.draw)
    ap = window.viewer.dims.point[0]
    window.click([ap, 5000, 4400])
    window.click([ap, 1000, 4000])
    assert column(probes.regions)[0] == "sPARs" and "left of bregma" in probes.details.text()
    assert len(window.viewer.layers["sites"].data) == 384

    window.key("3")
    window.drag([ap, 5000, 4400], [ap, 4000, 4400])
    window.snap("drawing")
    saved = open_project(tmp_path / "mouse12.probeloc").results().tracks
    np.testing.assert_allclose(saved[["dv_um", "ml_um"]], [[1000, 4000], [4000, 4400]], atol=40)
    window.press(panel.undo)
    assert window.viewer.layers["track points"].data[:, 1].max() == pytest.approx(5000, abs=40)
    window.press(probes.tools.draw)
    assert "track points" not in window.viewer.layers

    window.save_tables(panel.save, tmp_path)
    assert "Saved" in window.finish()
    assert set(pd.read_csv(tmp_path / "sites.csv")["hemisphere"]) == {"left"}


def test_a_dropped_study_opens_in_2d_and_3d_and_hovering_names_the_region(window, demo):
    (demo / "input" / "demo_results").mkdir()
    (demo / "demo.probeloc").rename(demo / "input" / "demo_results" / "demo.probeloc")
    window.drop(demo / "input" / "study.toml")
    assert window.finish() == ""
    widget, layers = window.widget(), window.viewer.layers
    assert {"anatomy", "dye", "atlas regions", "tracks", "sites"} <= {layer.name for layer in layers}
    features = layers["sites"].features
    site = layers["sites"].data[(features["acronym"] == "sPARd") & (features["probe"] == "probe00")].mean(axis=0)
    window.viewer.dims.set_point(0, site[0])
    window.move(site)
    assert window.viewer.canvas.overlays.text.text.startswith("sPARd: synthetic parietal")
    window.snap("demo")
    window.choose(widget.project_panel.view, "Brain in the atlas")
    window.finish()
    np.testing.assert_allclose(layers["sites"].data[:, 2], pd.read_csv(demo / "sites.csv")["ml_um"], atol=0.1)
    window.choose(widget.project_panel.plane, "sagittal")
    window.snap("demo_sagittal")
    window.choose(widget.project_panel.plane, "3D")
    assert layers["brain outline"].visible and not layers["anatomy"].visible
    window.snap("demo_3d")
    window.choose(widget.project_panel.plane, "coronal")
    assert layers["anatomy"].visible and not layers["brain outline"].visible


def test_renamed_and_deleted_layers_and_a_second_project_do_no_harm(window, project, demo):
    project.close()
    window.viewer.open(project.path, plugin="napari-probeloc")
    widget, layers = window.widget(), window.viewer.layers
    layers["sites"].name = "mine"
    layers.remove("tracks")
    window.viewer.add_shapes([[[7040, 1000, 7000], [7040, 4000, 7200]]], shape_type="line", units=("um",) * 3)
    window.press(widget.probe_panel.tools.take)
    assert layers["mine"].data[:, 2].min() > 6900
    window.drop(demo / "demo.probeloc")
    window.finish()
    assert column(widget.probe_panel.probes) == ["probe00", "probe01"] and "mine" not in layers
    with open_project(project.path) as first:
        first.undo()


def test_a_bad_study_shows_its_problems(window, tmp_path):
    (tmp_path / "study.toml").write_text(f'atlas = "{SYNTHETIC}"\n[[probe]]\nname = "<b>"\nmodle = "NP1000"')
    window.drop(tmp_path / "study.toml")
    assert 'Did you mean "model"' in window.finish()
    window.snap("problems")


def test_a_second_track_on_the_real_brain(window, real_brain_run, tmp_path):
    window.drop(shutil.copytree(real_brain_run / "brain.probeloc", tmp_path / "brain.probeloc"))
    window.finish()
    probes = window.widget().probe_panel
    window.press(probes.add)
    window.accept(window.form())
    window.press(probes.tools.draw)
    ap = window.viewer.dims.point[0]
    for dv, ml in ((1100, 7600), (5000, 7200)):
        window.click([ap, dv, ml])
    assert {"CA1", "DG-mo"} <= set(column(probes.regions)) and "right of bregma" in probes.details.text()
    window.snap("real_brain")
