"""The pictures that widgets show, without a window."""

import numpy as np
import pytest
from napari.components import ViewerModel

from napari_probeloc import Blueprint, add_to_viewer, block_map
from napari_probeloc.atlas.working import WorkingImage
from napari_probeloc.channelmaps.layout import get_layout
from napari_probeloc.geometry import affine
from napari_probeloc.layers.channelmap.canvas import ProbeCanvas
from napari_probeloc.layers.frames import Frame, shows_2d_work
from napari_probeloc.layers.pictures.atlas_renderer import AtlasRenderer
from napari_probeloc.layers.pictures.canvas import Mark, PictureCanvas
from napari_probeloc.layers.sections.sources import collect_sections_from_layers
from napari_probeloc.layers.viewer import bring_back_scene
from napari_probeloc.layers.volume.landmark_panels import LandmarkPanels
from napari_probeloc.layers.volume.track_panels import MaxProjection, TrackReslice


def test_the_atlas_is_rendered_in_its_regions_colours(atlas):
    position, renderer = np.array([7040.0, 4000, 4000]), AtlasRenderer(atlas)
    nodes = np.tile(position, (3, 3, 1))
    assert (renderer.render(nodes, (8, 8), "labels") == [*atlas.regions.colors(atlas.region_ids(position)), 255]).all()
    assert not renderer.render(nodes, (8, 8), "outlines").any()


def test_a_canvas_replaces_the_project_and_reuses_its_layers(project):
    add_to_viewer(viewer := ViewerModel(), project)
    assert not shows_2d_work(viewer)
    canvas = PictureCanvas(viewer, project, Frame.from_brain(project._brain, None))
    for size in (4, 6):
        canvas.show_picture("anatomy", np.eye(size), (10, 20), 5.0)
        canvas.show_lines([(np.array([[0.0, 0], [3, size]]), "red")], 1.0)
        canvas.show_marks([Mark(np.zeros(2), label="left")])
    assert [layer.name for layer in viewer.layers] == ["anatomy", "lines", "marks"] and shows_2d_work(viewer)
    assert canvas.find_layer("anatomy").data_to_world((5, 5)) == (35, 45)
    assert canvas.find_layer("lines").data.tolist() == [[[0, 0], [3, 6]]]


def test_the_project_and_a_canvas_take_turns_without_a_window(project):
    scene, frame = add_to_viewer(viewer := ViewerModel(), project), Frame.from_brain(project._brain, None)
    viewer.dims.set_point(0, 4000)
    canvas = PictureCanvas(viewer, project, frame)
    picture = canvas.show_picture("anatomy", np.eye(4), (10, 20), 5.0)
    viewer.scene.camera.zoom = 7
    assert bring_back_scene(viewer, project, frame) and list(viewer.layers) == scene and viewer.dims.point[0] == 4000
    assert canvas.bring_back(project, frame) and list(viewer.layers) == [picture] and viewer.scene.camera.zoom == 7
    add_to_viewer(viewer, project)
    PictureCanvas(viewer, project, frame).show_picture("anatomy", np.eye(4), (0, 0), 1.0)
    assert not canvas.bring_back(project, frame) and picture not in viewer.layers


def test_a_click_on_a_bright_site_finds_a_recorded_site():
    canvas, channel_map = ProbeCanvas(viewer := ViewerModel(), get_layout("NP2013")), block_map("NP2013")
    canvas.show_sites(Blueprint.blank("NP2013"), channel_map)
    layer = viewer.layers["sites"]
    world = np.array(layer.data_to_world(np.argwhere(layer.data[..., 0] > 100)[0]))
    clicked = canvas.find_sites_between(world, world)
    assert clicked.sum() == 1 and channel_map.selected[clicked].all()


@pytest.mark.parametrize("side", ["brain", "atlas"])
def test_a_landmark_is_drawn_where_it_was_clicked(scanned, side):
    panels = LandmarkPanels(scanned._brain, "coronal", scanned.atlas.size_um / 2)
    clicked = panels.get_corner(side) + panels.size_um * [0.4, 0.3]
    drawn, behind_um = panels.to_world(side, panels.from_world(side, clicked))
    assert panels.find_side(clicked) == side and behind_um == pytest.approx(0, abs=1)
    np.testing.assert_allclose(drawn, clicked, atol=1)


def test_a_straight_track_runs_down_the_middle_of_both_reslices():
    track = np.array([[50.0, 10, 30], [55, 60, 40]])
    reslice = TrackReslice.from_track(track, affine.scaling([40, 50, 60]), 50.0)
    assert reslice.holds(track) and reslice.get_side_names(0) == ("left", "right")
    for panel in (0, 1):
        drawn = reslice.to_panel(panel, track)
        np.testing.assert_allclose(drawn[:, 1], reslice.half_width_um)
        np.testing.assert_allclose(reslice.from_panel(panel, drawn, track), track)


def test_a_click_on_the_projection_finds_the_dye_behind_it():
    values = np.zeros((9, 8, 7), np.float32)
    values[6, 3, 2] = 1
    projection = MaxProjection(WorkingImage(values, np.full(3, 10.0), np.eye(4)), "coronal")
    assert projection.find_brightest_voxel(np.array([38.0, 22])).tolist() == [6, 3, 2]
    assert projection.find_brightest_voxel(np.array([-50.0, 0])) is None


def test_stacks_become_sections_or_their_channels():
    viewer = ViewerModel()
    layers = [viewer.add_image(np.ones((3, 40, 50), np.uint8), name=name) for name in ("dapi", "dye")]
    assert len(collect_sections_from_layers(layers[:1], as_channels=False).pictures) == 3
    assert len(collect_sections_from_layers(layers, as_channels=True).pictures) == 3
