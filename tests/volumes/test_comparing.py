"""The sums, filters and comparisons from which each step of a whole-brain registration is made."""

import numpy as np
import pytest
from scipy import ndimage

from napari_probeloc.atlas.contrast import get_numbered_labels
from napari_probeloc.volumes.blurring import blur_binomial, blur_slightly
from napari_probeloc.volumes.cell_sums import sum_by_cell
from napari_probeloc.volumes.intensities import IntensityModel
from napari_probeloc.volumes.reference import BINS, ReferenceLevel, group_by_layer
from napari_probeloc.volumes.similarity import OUTSIDE_IMAGE, compare_details, compare_images

VOXEL_UM = np.full(3, 50.0)


@pytest.mark.parametrize("shape", [(1, 5, 2), (9, 7, 13), (70, 70, 70)])
def test_the_narrow_filters_equal_scipy_s(shape):
    values, sigmas = np.random.default_rng(0).random(shape, np.float32), np.array([0.4, 0.8, 1.3])
    wanted = ndimage.gaussian_filter(values, sigmas, truncate=3, mode="nearest")
    np.testing.assert_allclose(blur_slightly(values, sigmas), wanted, atol=1e-5)
    kernel = np.einsum("i,j,k", *[np.array([1, 2, 1]) / 4] * 3)
    np.testing.assert_allclose(blur_binomial(values), ndimage.correlate(values, kernel, mode="nearest"), atol=1e-5)


@pytest.mark.parametrize("cell", [2, 4])
def test_cell_sums_leave_out_unmarked_cells_and_what_the_image_does_not_show(cell):
    rng = np.random.default_rng(cell)
    warped, synthetic = rng.random((2, 8, 12, 16), np.float32)
    warped[rng.random(warped.shape) < 0.2] = OUTSIDE_IMAGE
    cells = rng.random(np.array(warped.shape) // cell) < 0.7
    is_shown = np.pad(warped[1:-1, 1:-1, 1:-1] > -1, 1)

    def add_up(values):
        return (values * is_shown).reshape(8 // cell, cell, 12 // cell, cell, -1, cell).sum(axis=(1, 3, 5)) * cells

    sums, gradient = sum_by_cell(warped, synthetic, cells), np.gradient(synthetic)
    found = [sums.voxels, sums.sp, sums.gs[0], sums.gp[1], sums.g[2], sums.gg[2, 0]]
    terms = [
        1,
        warped * synthetic,
        gradient[0] * warped,
        gradient[1] * synthetic,
        gradient[2],
        gradient[2] * gradient[0],
    ]
    np.testing.assert_allclose(found, [add_up(term) for term in terms], atol=1e-4)


def test_the_comparison_of_details_finds_a_shift_through_seams():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 48, 48)), 1.5)
    synthetic = (0.5 + 0.05 * texture / texture.std()).astype(np.float32)
    seams = 1 + 0.3 * np.sin(np.arange(48) / 4)
    warped = (ndimage.shift(synthetic, [0.3, 0, 0], mode="nearest") * seams).astype(np.float32)
    sums = sum_by_cell(warped, synthetic, np.ones((12, 12, 12), bool))
    broad = compare_images(sums, 4, VOXEL_UM, 50)
    details = compare_details(sums, broad, VOXEL_UM, 0.5)
    shift_um = np.linalg.solve(details.hessian.sum(axis=(2, 3, 4)), details.descent.sum(axis=(1, 2, 3)))
    np.testing.assert_allclose(shift_um, [15, 0, 0], atol=3)
    assert np.corrcoef(details.shading[6, 6], seams.reshape(-1, 4).mean(axis=1))[0, 1] > 0.98


@pytest.mark.parametrize(("misfit", "share"), [(0.02, 1), (0.15, 0)])
def test_areas_of_one_layer_differ_only_in_a_clean_image(misfit, share):
    regions = np.repeat(np.arange(1, 4, dtype=np.uint16), 8)[:, None, None] * np.ones((1, 8, 8), np.uint16)
    bins = np.zeros((*regions.shape, BINS), np.uint8)
    bins[..., 3] = 255
    level, ones = ReferenceLevel(bins, regions, np.zeros(3), VOXEL_UM), np.ones((6, 2, 2), np.float32)
    warped = np.array([0, 0.4, 0.6, 0.9], np.float32)[regions]
    model = IntensityModel(level, families=np.array([0, 1, 1, 3]))
    model.weigh(warped, ones)
    model.refit(warped, ones, 0.1, misfit)
    np.testing.assert_allclose(model.table[1:, 3], [0.5 - 0.1 * share, 0.5 + 0.1 * share, 0.9], atol=0.02)


def test_allen_s_cortical_areas_are_grouped_by_their_layer(allen):
    families = dict(zip(allen.regions.acronyms(get_numbered_labels(allen)[0]), group_by_layer(allen)))
    assert families["MOp5"] == families["VISp5"] != families["VISp4"]
    assert families["ACAv6a"] == families["SSp-bfd6a"] != families["SSp-bfd6b"]
    assert len({families[acronym] for acronym in ("MOp5", "ENTl5", "CA1", "CA3")}) == 4
