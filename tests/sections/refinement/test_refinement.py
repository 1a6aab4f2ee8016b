from dataclasses import replace

import numpy as np

from napari_probeloc.sections.deformation.matching import STIFF_UNITS, make_coarse_matcher
from napari_probeloc.sections.plane_search.ordering import Spacing
from napari_probeloc.sections.refinement.contrast_synthesis import synthesise_contrast
from napari_probeloc.sections.refinement.joint_fit import Stack, refine_jointly


def test_a_stain_that_is_learnt_on_some_sections_predicts_another(cut_section, template, block):
    offsets = np.random.default_rng(0).uniform(-0.3, 0.3, block.regions[0].max() + 1)
    stain = (0.2 + block.brain * (1.6 - 0.7 * block.values + offsets[block.regions[0]])).astype(np.float32)
    tissues, splines = zip(*(cut_section(depth_um, stain) for depth_um in (6400, 6800, 7200)))
    volumes = stain, synthesise_contrast([template], tissues, splines), block.values
    true, synthesised, plain = (cut_section(7000, volume)[0] for volume in volumes)
    errors = [np.median(np.abs(other.values - true.values)[true.mask]) for other in (synthesised, plain)]
    assert errors[0] < 0.3 * errors[1]


def test_depths_tilt_and_spacing_are_refined_together_and_a_pinned_section_stays(cut_section, template):
    depths_um = [6200, 6600, 7000, 7400]
    tissues, true = zip(*map(cut_section, depths_um))
    wrong = [replace(spline, depth_um=spline.depth_um + 90, slopes=np.array([0.02, 0])) for spline in true[1:]]
    pinned = np.arange(4) == 0
    stack = Stack([true[0], *wrong], 430, Spacing(np.arange(4), None, True), pinned, np.ones(4, bool))
    matchers = [make_coarse_matcher(tissue, template) for tissue in tissues]
    found = refine_jointly(stack, matchers, [STIFF_UNITS] * 6, lambda _: None)
    assert found.splines[0] is true[0] and abs(found.step_um - 400) < 15 and abs(found.splines[1].slopes[0]) < 0.01
    np.testing.assert_allclose([spline.depth_um for spline in found.splines], depths_um, atol=40)
