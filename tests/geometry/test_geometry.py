import itertools

import numpy as np
import pytest
from brainglobe_space import AnatomicalSpace
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_probeloc import ProbelocError
from napari_probeloc.geometry import affine, polyline
from napari_probeloc.geometry.orientation import Orientation
from napari_probeloc.geometry.resample import resample
from napari_probeloc.geometry.warp import Warp

ORIENTATIONS = ["".join(c) for pairs in itertools.permutations(["ap", "si", "lr"]) for c in itertools.product(*pairs)]
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("letters", ORIENTATIONS)
def test_points_and_volumes_turn_together_and_as_in_brainglobe(letters):
    volume, orientation, voxel_um = np.arange(60).reshape(3, 4, 5), Orientation(letters), [10, 20, 30]
    upright = orientation.upright(volume)
    np.testing.assert_array_equal(upright, AnatomicalSpace(letters).map_stack_to("asl", volume))
    index = affine.apply(orientation.matrix(volume.shape, voxel_um), [0, 1, 3]) / orientation.reorder(voxel_um)
    assert upright[tuple(index.astype(int))] == volume[0, 1, 3]


@pytest.mark.parametrize("letters", ["", "aps", "xyz", "asll"])
def test_letters_that_are_no_orientation_are_refused(letters):
    with pytest.raises(ProbelocError, match="three letters"):
        Orientation(letters)


@given(seeds)
def test_a_warp_and_its_inverse_agree_inside_and_beyond_its_grid(seed):
    rng = np.random.default_rng(seed)
    step = np.array([4, -5, 6])
    bends = ndimage.gaussian_filter(rng.normal(0, 500, (9, 9, 9, 3)), (1.5, 1.5, 1.5, 0))
    targets = affine.grid_points((9, 9, 9)) * step @ np.diag([40, -40, 50])[rng.permutation(3)] + bends
    warp, points = Warp.from_targets(targets, [1, 2, 3], step), rng.uniform(-60, 70, (50, 3))
    np.testing.assert_allclose(warp.forward(warp.nodes()), targets, atol=1e-2)
    np.testing.assert_allclose(warp.inverse(warp.forward(points)), points, atol=1e-2)


@given(seeds)
def test_distance_along_a_line_is_recovered_from_its_point(seed):
    rng = np.random.default_rng(seed)
    line, distance = np.cumsum(rng.uniform([-20, 80, -20], [20, 120, 20], (6, 3)), axis=0), rng.uniform(-300, 900)
    assert polyline.project_point(line, polyline.interpolate(line, distance)) == pytest.approx(distance)
    assert polyline.arc_lengths(polyline.densify(line, 7))[-1] == pytest.approx(polyline.arc_lengths(line)[-1])


@pytest.mark.parametrize("smooth", [True, False])
def test_resampling_matches_scipy(smooth):
    volume = np.random.default_rng(0).random((20, 22, 24)).astype(np.float32)
    matrix = np.array([[0.9, 0.1, 0, 2.013], [0, 1.1, 0.1, 1.013], [0.1, 0, 0.8, 3.013], [0, 0, 0, 1]])
    found = resample(volume, affine.apply(matrix, affine.grid_points((5, 5, 5)) * 4), 4, (14, 14, 14), smooth=smooth)
    expected = ndimage.affine_transform(volume, matrix, output_shape=(14, 14, 14), order=int(smooth))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(5, 2), (4, 7, 3)])
def test_a_warp_s_matrix_is_the_least_squares_fit_to_its_targets(shape):
    rng = np.random.default_rng(0)
    origin, step = rng.normal(size=(2, len(shape))) * 50
    targets = rng.normal(size=(*shape, len(shape))) * 100
    warp = Warp.from_targets(targets, origin, step)
    nodes = warp.nodes().reshape(-1, len(shape))
    np.testing.assert_allclose(warp.matrix, affine.fit_affine(nodes, targets.reshape(nodes.shape)), atol=1e-8)
    np.testing.assert_allclose(warp.forward(nodes), targets.reshape(nodes.shape), atol=1e-3)
