from dataclasses import replace

import numpy as np
import pytest

from napari_probeloc.geometry import affine
from napari_probeloc.sections.deformation import banded
from napari_probeloc.sections.deformation.bspline import evaluate_basis
from napari_probeloc.sections.deformation.matching import STIFF_UNITS, _find_nearest_rotation, make_coarse_matcher
from napari_probeloc.sections.deformation.section_warp import SectionWarp, compose_transform, decompose_transform


def deform(spline, sigma_um):
    return replace(spline, knots=spline.knots + np.random.default_rng(0).normal(0, sigma_um, spline.knots.shape))


def test_the_banded_solver_agrees_with_a_dense_one():
    rng, reach = np.random.default_rng(0), banded.OVERLAP
    rows, columns = evaluate_basis(np.arange(40), 6), evaluate_basis(np.arange(60), 7)
    terms = rng.random((3, 40, 60)) * np.array([1, 0.1, 1])[:, None, None]
    pairs = banded.multiply_basis_pairs(rows, range(-reach, 1)).T @ terms
    pairs = (pairs @ banded.multiply_basis_pairs(columns, range(-reach, reach + 1))).reshape(3, 6, -1, 7, 2 * reach + 1)
    basis, dense, sides = np.kron(rows, columns), np.eye(84), rng.normal(size=(2, 84))
    for a, b in np.ndindex(2, 2):
        dense[a::2, b::2] += basis.T * terms[a + b].ravel() @ basis
    found = banded.solve_cholesky(banded.factor_cholesky(pairs.astype(np.float32), np.eye(42)), sides)
    np.testing.assert_allclose(found, np.linalg.solve(dense, sides.T).T, atol=1e-4)


def test_a_spline_reproduces_an_affine_map_and_knows_when_it_folds(cut_section, block):
    tissue, spline = cut_section(7000)
    np.testing.assert_allclose(
        spline.map_tissue(tissue), np.indices(tissue.mask.shape) * 1.07 * block.unit_um, atol=1e-6
    )
    assert spline.is_fold_free and spline.mirror(block.midline_um).is_fold_free
    assert not deform(spline, 20 * block.unit_um).is_fold_free


def test_a_deformation_is_undone(cut_section, template, error_um):
    tissue, true = cut_section(7000)
    matcher, start = make_coarse_matcher(tissue, template), deform(replace(true, knots=true.knots + 80), 100)
    found = matcher.fit_from_start(start, (3, 6), None)
    assert error_um(tissue, start, true) > 100 and error_um(tissue, found, true) < 25
    assert matcher.compute_quality(found) > max(0.8, matcher.compute_quality(start))


def test_a_free_fit_finds_the_depth_and_the_tilt(cut_section, template):
    tissue, true = cut_section(7000)
    start = replace(true, depth_um=7120, slopes=np.array([0.06, -0.06]))
    found = make_coarse_matcher(tissue, template).fit_with_tilt(start, STIFF_UNITS, 16)
    assert abs(found.depth_um - 7000) < 40 and np.abs(found.slopes).max() < 0.03


def test_a_transform_survives_being_saved_as_a_matrix_and_a_warp(cut_section, block, error_um):
    tissue, true = cut_section(7000)
    spline = deform(replace(true, slopes=np.array([0.05, -0.02])), 60)
    matrix, automatic = decompose_transform(spline, tissue, block, "coronal")
    warp, pixels = SectionWarp((0, 0, *tissue.mask.shape), automatic, np.zeros((0, 4))), np.argwhere(tissue.mask)
    expected = block.to_stack(7000, spline.slopes, spline.map_tissue(tissue))[tissue.mask]
    np.testing.assert_allclose(affine.apply(matrix, warp.forward(pixels)), expected, atol=3)
    restored = compose_transform(matrix, warp, tissue, block, "coronal")
    assert restored.depth_um == pytest.approx(7000, abs=0.1) and error_um(tissue, restored, spline) < 30


def test_landmark_pairs_are_met_and_crossed_ones_fold():
    pairs = np.array([[50.0, 40, 55, 42], [50, 60, 50, 63]])
    warp = SectionWarp((0, 0, 100, 100), None, pairs)
    np.testing.assert_allclose(warp.forward(pairs[:, :2]), pairs[:, 2:], atol=1e-3)
    assert not warp.has_folds and replace(warp, pairs=np.c_[pairs[:, :2], pairs[::-1, 2:]]).has_folds


def test_the_nearest_rotation_keeps_a_mirror():
    for matrix in np.random.default_rng(0).normal(size=(20, 2, 2)):
        left, _, right = np.linalg.svd(matrix)
        np.testing.assert_allclose(_find_nearest_rotation(matrix), left @ right, atol=1e-9)
