"""The steps of a whole-brain registration, on a small textured phantom."""

import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc import ProbelocError
from napari_probeloc.atlas.working import WorkingImage
from napari_probeloc.geometry import affine
from napari_probeloc.geometry.orientation import Orientation
from napari_probeloc.geometry.warp import Warp
from napari_probeloc.support.progress import silent
from napari_probeloc.volumes.averaging import average_brains
from napari_probeloc.volumes.cell_sums import sum_by_cell
from napari_probeloc.volumes.deformation import Basis, Posterior, expand_field
from napari_probeloc.volumes.initialization import approximate_map, fit_outlines
from napari_probeloc.volumes.intensities import IntensityModel
from napari_probeloc.volumes.optimization import Deformation
from napari_probeloc.volumes.pose_search import infer_orientation
from napari_probeloc.volumes.preprocessing import Sample, normalize_tissue
from napari_probeloc.volumes.quality import Quality
from napari_probeloc.volumes.reference import Reference
from napari_probeloc.volumes.registration import register
from napari_probeloc.volumes.similarity import compare_images

SHAPE, VOXEL_UM = np.array([76, 56, 64]), 100.0
GRID = affine.grid_points(SHAPE)
INSIDE = np.linalg.norm((GRID - SHAPE / 2) / (0.4 * SHAPE), axis=-1) < 1
TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 2.5)
PHANTOM = (INSIDE * (0.7 + 0.1 * TEXTURE / TEXTURE.std())).astype(np.float32)
# For each voxel of a deformed brain, the voxel of the phantom that it shows.
TRUTH = GRID + np.array([2, -1, 0]) + 1.5 * np.sin(np.roll(GRID, 1, axis=-1) / 12)
DEFORMED = ndimage.map_coordinates(PHANTOM, np.moveaxis(TRUTH, -1, 0), order=1)
POINTS = np.argwhere(DEFORMED > 0.4)[::97]


def make_sample(values):
    return Sample.from_image(WorkingImage(values, np.full(3, VOXEL_UM), np.eye(4)))


@pytest.fixture(scope="module")
def reference():
    return Reference.from_brain(WorkingImage(PHANTOM, np.full(3, VOXEL_UM), np.eye(4)), INSIDE, VOXEL_UM)


def test_tissue_is_masked_and_normalised_and_a_blank_image_is_refused():
    values, tissue = normalize_tissue(100 + 900 * PHANTOM)
    assert tissue[INSIDE].mean() > 0.99 and tissue.sum() < 1.4 * INSIDE.sum()
    assert np.median(values[~tissue]) == pytest.approx(0, abs=0.01) and values.max() == 1
    with pytest.raises(ProbelocError, match="blank"):
        normalize_tissue(0 * PHANTOM)


def test_a_posterior_follows_firm_data_and_is_wider_without_them():
    basis = Basis.from_box(np.zeros(3), np.full(3, 4000.0), 800, 50)
    bases, rng = basis.evaluate([np.linspace(0, 4000, 12)] * 3), np.random.default_rng(0)
    wanted = expand_field((rng.normal(size=(3, *basis.counts)) * basis.variances**0.5).astype("f4"), bases)
    identity = np.eye(3, dtype="f4")[..., None, None, None] * np.ones((12, 12, 12), "f4")
    firm, loose = (Posterior(weight * identity, bases, basis.variances) for weight in (1e-2, 1e-7))
    found = expand_field(firm.solve_step(np.zeros((3, *basis.counts), "f4"), 1e-2 * wanted), bases)
    assert (found - wanted).std() < 0.05 * wanted.std()
    assert loose.draw_sample(rng).std() > 10 * firm.draw_sample(rng).std()


def test_the_intensity_model_learns_another_contrast(reference):
    level = reference.levels[0]
    wanted = level.synthesize(np.r_[np.linspace(1, 0.3, 8), 0][None])
    ones = np.ones(level.shape // 4, np.float32)
    model = IntensityModel(level)
    model.weigh(wanted, ones)
    model.refit(wanted, ones, 0.0)
    found = level.synthesize(model.table)
    assert np.abs(found - wanted)[level.inside > 0.9].mean() < 0.01


def test_a_comparison_finds_the_bias_field_and_missing_tissue():
    warped = (PHANTOM * np.linspace(0.7, 1.3, SHAPE[2])).astype(np.float32)
    warped[56:] = 0
    found = compare_images(
        sum_by_cell(warped, PHANTOM, np.ones(SHAPE // 4, bool)), 4, np.full(3, VOXEL_UM), VOXEL_UM / 2
    )
    np.testing.assert_allclose(found.bias[8, 7, [5, 10]], [0.9, 1.1], atol=0.04)
    assert found.present[8, 7, 8] == 1 and found.present[15, 7, 8] == 0


def test_the_outline_gives_an_affine_start(reference):
    start = fit_outlines(make_sample(np.roll(PHANTOM, 4, axis=0)), reference, np.eye(3))[0][1]
    centre = SHAPE / 2 * VOXEL_UM
    np.testing.assert_allclose(affine.apply(start.matrix, centre) - centre, [400, 0, 0], atol=60)


def test_a_start_follows_a_given_map_better_than_its_affine_part(reference):
    arched = GRID + [0, 0.01, 0] * (GRID[..., :1] - SHAPE[0] / 2) ** 2  # broad, since a start has only a coarse grid
    guide, points = Warp.from_targets(arched * VOXEL_UM, 0, VOXEL_UM), POINTS * VOXEL_UM
    start = approximate_map(reference, guide.forward)
    moved = [start.to_warp(400).forward(points), affine.apply(start.matrix, points)]
    deformed, straight = np.median(np.linalg.norm(moved - guide.forward(points), axis=-1), axis=1)
    assert deformed < 0.85 * straight  # the prior smooths much of the arch away


def test_a_half_turn_is_named_as_another_orientation(reference):
    upside_down = Deformation.from_affine(np.diag([1.0, -1, -1, 1]), reference)
    assert infer_orientation(upside_down, Orientation("psl")) == "pir"


def test_a_deformed_brain_in_another_contrast_is_registered(reference):
    sample = make_sample((DEFORMED**2 * np.linspace(0.8, 1.2, SHAPE[2])).astype(np.float32))
    found = register(sample, Orientation("asl"), reference, None, silent)
    positions = found.warp.forward(POINTS)
    errors = np.linalg.norm(positions - TRUTH[tuple(POINTS.T)] * VOXEL_UM, axis=1)
    assert np.median(errors) < VOXEL_UM / 2 and found.quality.doubts == []
    assert np.mean(errors < found.errors.at(positions)) > 0.8


def test_an_average_of_two_shifted_brains_stays_sharp():
    brains = [lambda: make_sample(PHANTOM), lambda: make_sample(np.roll(PHANTOM, 4, axis=0))]
    image, misfits = average_brains(brains, VOXEL_UM, VOXEL_UM, 0, silent)
    inner = ndimage.binary_erosion(INSIDE, iterations=3)
    assert misfits == [] and np.corrcoef(image[8:-8, 8:-8, 8:-8][inner], PHANTOM[inner])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("quality", "words"),
    [
        (Quality(0.3, 0.9, 0, 0.1), "inner detail"),
        (Quality(0.5, 0.9, 0, 0.4), "distortion"),
        (Quality(0.8, 0.7, 0, 0.1), "outline"),
        (Quality(0.8, 0.9, 1, 0.1), "folds"),
        (Quality(0.8, 0.9, 0, 0.1, "psr"), '"psl" or "psr"'),
    ],
)
def test_each_poor_figure_gives_one_doubt(quality, words):
    (doubt,) = quality.doubts
    assert words in doubt
