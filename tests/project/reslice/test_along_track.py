import numpy as np
import pytest

from napari_probeloc import Landmark
from napari_probeloc.geometry.plane_cuts import STRIDE
from napari_probeloc.project.reslice.along_track import build_track_nodes


def test_the_track_runs_down_the_middle_of_its_surface(project):
    trajectory = project._brain.trajectory(project._brain.track("p"))
    nodes = build_track_nodes(trajectory, 2, 3000, 10, (4 * STRIDE, 2 * STRIDE))
    np.testing.assert_allclose(nodes[0, 1], [7040, 2000, 4000], atol=0.01)
    np.testing.assert_allclose(nodes[1, 2] - nodes[0, 1], [0, 10 * STRIDE, 10 * STRIDE], atol=0.01)


def test_a_bright_layer_shows_at_its_height_on_the_probe(project):
    image = np.zeros((66, 40, 57), np.uint8)
    image[:, 15] = 200
    project.set_volume(image, orientation="asl", voxel_um=[200] * 3)
    voxels = np.random.default_rng(0).uniform(8, 35, (8, 3))
    project.volume.set_landmarks(Landmark(str(n), voxel, 200 * voxel) for n, voxel in enumerate(voxels))
    profile = project.insertion("p").features()["Image: anatomy"]
    assert np.average(profile.y_um, weights=np.nan_to_num(profile.values)) == pytest.approx(5000 - 3000 - 209, abs=30)
