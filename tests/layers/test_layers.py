import subprocess
import sys

import numpy as np
import pytest
import tifffile
from helpers.common import ROOT, XYZ, probe_table, write_study
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest

from napari_probeloc import ProbelocError, add_to_viewer, open_project, set_track_from_layer
from napari_probeloc.widgets import project_reader


@pytest.mark.parametrize("view", ["volume", "atlas"])
def test_sites_lie_on_the_dye_and_in_their_regions(demo_run, view):
    viewer, project = ViewerModel(), open_project(demo_run / "demo.probeloc")
    add_to_viewer(viewer, project, view=view)
    sites, regions, dye = (viewer.layers[name] for name in ("sites", "atlas regions", "dye"))
    shown = regions.data[tuple(np.rint(sites.data / regions.scale).astype(int).T)]
    assert (regions.features["acronym"].to_numpy()[shown] == sites.features["acronym"]).mean() > 0.9
    image = np.asarray(dye.data[0] if dye.multiscale else dye.data)
    assert np.median(image[tuple(np.rint(sites.data / dye.scale).astype(int).T)]) > 3 * np.percentile(image, 99)
    viewer.cursor.position = tuple(sites.data[50])
    assert viewer.canvas.overlays.text.text.startswith(sites.features["acronym"][50])
    assert "left" in viewer.canvas.overlays.text.text


def test_a_track_drawn_on_the_users_own_image_or_on_ours_is_the_same(demo):
    viewer = ViewerModel()
    with open_project(demo / "demo.probeloc") as project:
        voxels = np.array([[90.0, 20, 50], [95, 70, 55]])
        own = viewer.add_image(tifffile.imread(demo / "input" / "anatomy.tif"), scale=(3, 2, 1), translate=(5, 0, 0))
        drawn = viewer.add_shapes([voxels * (3, 2, 1) + (5, 0, 0)], shape_type="line")
        set_track_from_layer(project, "probe00", drawn, drawn_on=own)
        ends = project.results().tracks.query("track == 'probe00'")[XYZ].iloc[[0, -1]]
        np.testing.assert_allclose(ends, project.volume_to_atlas(voxels), atol=0.01)
        assert ends["ml_um"].min() > project.atlas.midline_um  # this scan starts on the right

        viewer = ViewerModel()
        ours = add_to_viewer(viewer, project, view="atlas")
        set_track_from_layer(project, "probe01", viewer.add_points(ends.to_numpy()), drawn_on=ours[0])
        np.testing.assert_allclose(project._brain.track("probe01").points, voxels, atol=0.01)
        with pytest.raises(ProbelocError, match="neither one of the layers"):
            set_track_from_layer(project, "probe01", drawn, drawn_on=viewer.add_image(np.zeros((4, 5, 6))))


def test_the_reader_opens_projects_and_leaves_other_files(project):
    PluginManager.instance().discover()
    layers = ViewerModel().open(project.path, plugin="napari-probeloc")
    assert {"atlas template", "atlas regions", "tracks", "sites"} <= {layer.name for layer in layers}
    assert (
        project_reader.get_reader(str(ROOT / "pyproject.toml")) is None and project_reader.get_reader(str(ROOT)) is None
    )


def test_the_demo_is_sample_data(demo_run, monkeypatch):
    monkeypatch.setattr(project_reader, "open_demo", lambda _: open_project(demo_run / "demo.probeloc"))
    PluginManager.instance().discover()
    assert "sites" in [layer.name for layer in ViewerModel().open_sample("napari-probeloc", "demo")]


def test_the_manifest_is_valid():
    PluginManifest.from_distribution("napari-probeloc").validate_imports()


@pytest.mark.slow
def test_the_api_and_a_dropped_study_need_no_qt(project):
    study = write_study(project.path.parent, probe_table())
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['PyQt5', 'PyQt6', 'PySide6'])); from napari_probeloc import *;"
        "from napari.components import ViewerModel; import npe2; npe2.PluginManager.instance().discover();"
        "print(*[layer.name for layer in ViewerModel().open(sys.argv[1], plugin='napari-probeloc')], sep=',')"
    )
    assert "atlas regions" in subprocess.check_output([sys.executable, "-c", script, study], text=True)
    assert (study.parent / "brain_results" / "sites.csv").exists()
