import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc.geometry import affine, polyline
from napari_probeloc.geometry.plane_cuts import STRIDE, cut_plane, node_shape
from napari_probeloc.geometry.splines import add_spline, kernel_matrix, make_affine_warp
from napari_probeloc.geometry.warp import Warp
from napari_probeloc.geometry.warp_inversion import invert_on_grid


def test_a_warp_is_inverted_on_a_whole_grid():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 30, (9, 9, 9, 3)), (1.5, 1.5, 1.5, 0))
    warp = Warp.from_targets(affine.grid_points((9, 9, 9)) * [11, 9, 10] + noise, 0, 10)
    points = invert_on_grid(warp, affine.scaling([12] * 3, 5), np.array([6, 6, 6]))
    np.testing.assert_allclose(warp.forward(points), 5 + 12 * affine.grid_points((6, 6, 6)), atol=0.1)


def test_the_jacobian_determinant_is_negative_only_in_a_fold():
    targets = affine.grid_points((8, 3))
    targets[[3, 4]] = targets[[4, 3]]
    determinants = Warp.from_targets(targets, 0, 1).jacobian_determinant(np.array([[0.5, 1], [3.5, 1]]))
    assert determinants[0] > 0 > determinants[1]


@pytest.mark.parametrize("length_um", [0.0, 300.0])
def test_a_spline_interpolates_with_the_kernel_that_it_was_solved_with(length_um):
    rng = np.random.default_rng(0)
    centres, moves = rng.uniform(0, 1000, (12, 3)), rng.normal(0, 50, (12, 3))
    weights = np.linalg.solve(kernel_matrix(centres, length_um), moves)
    warp = add_spline(make_affine_warp(np.eye(4)), np.eye(4), centres, weights, length_um)
    np.testing.assert_allclose(warp.forward(centres), centres + moves, atol=1e-6)


@pytest.mark.parametrize("smooth", [True, False])
def test_an_oblique_cut_matches_scipy_and_is_zero_outside(smooth):
    volume, shape = np.random.default_rng(0).random((20, 30, 40)).astype(np.float32), (20, 35)
    axes, origin = np.array([[0.2, 1, 0], [0.1, 0.1, 0.9]]), np.array([3.013, 2.013, 1.013])
    nodes = origin + STRIDE * affine.grid_points(node_shape(shape)) @ axes
    index = np.moveaxis(origin + affine.grid_points(shape) @ axes, -1, 0)
    expected = ndimage.map_coordinates(volume, index, order=int(smooth))
    np.testing.assert_allclose(cut_plane(volume, nodes, shape, smooth=smooth), expected, atol=1e-4)
    assert not cut_plane(volume, nodes + 100, shape, smooth=smooth).any()


def test_a_smooth_curve_follows_a_bend_through_noise():
    along = np.linspace(0, 4000, 200)
    truth = np.c_[along, 4e-5 * (along - 2000) ** 2, 0 * along]
    curve = polyline.fit_smooth_curve(truth + np.random.default_rng(0).normal(0, 20, truth.shape), 50)
    assert np.abs(curve[:, 1] - 4e-5 * (curve[:, 0] - 2000) ** 2).max() < 15
