from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_probeloc.geometry import affine
from napari_probeloc.geometry.splines import make_affine_warp
from napari_probeloc.volumes.landmarks import LandmarkPairs, explain_shortage, find_folds, find_outliers, fit_landmarks

VOXELS, TO_UM = np.random.default_rng(0).uniform(0, 200, (16, 3)), affine.scaling([40] * 3)
PAIRS = LandmarkPairs(VOXELS, Rotation.from_rotvec([0.1, 0.2, 0]).apply(40 * VOXELS) + 300, TO_UM, 50)


@pytest.mark.parametrize("transform", ["rigid", "similarity", "affine", "spline"])
def test_every_transform_recovers_a_rigid_motion(transform):
    fit = fit_landmarks(PAIRS, transform, None, None)
    np.testing.assert_allclose(fit.warp.forward(VOXELS), PAIRS.positions, atol=1e-3)
    assert fit.leave_one_out_um.max() < 1e-3 and len(find_folds(fit.warp, PAIRS, VOXELS)) == 0


def test_a_misplaced_pair_is_the_only_outlier():
    positions = PAIRS.positions.copy()
    positions[5] += 1500
    assert np.flatnonzero(find_outliers(replace(PAIRS, positions=positions), "affine", None, None)).tolist() == [5]


def test_a_correction_acts_only_near_its_pair():
    pair = LandmarkPairs(np.zeros((1, 3)), np.array([[240.0, 0, 0]]), TO_UM, 50)
    warp = fit_landmarks(pair, "spline", 40, make_affine_warp(TO_UM)).warp
    np.testing.assert_allclose(warp.forward([[0, 0, 0], [0, 250, 0]]), [[200, 0, 0], [0, 10_000, 0]], atol=0.1)


def test_too_few_flat_and_mirrored_pairs_are_recognised():
    assert explain_shortage(PAIRS, "spline") is None and not PAIRS.are_mirrored
    assert "Add 2 more" in explain_shortage(PAIRS.select(np.arange(16) < 2), "spline")
    assert "above or below" in explain_shortage(replace(PAIRS, positions=PAIRS.positions * [1, 0, 1]), "spline")
    assert replace(PAIRS, positions=PAIRS.positions * [1, 1, -1]).are_mirrored
