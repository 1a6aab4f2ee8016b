"""Doubts, hints and reslicing, on three sections that are placed by hand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.series_maker import cut_series

from napari_probeloc.project.routes.sections import editing, quality, reslicing
from napari_probeloc.project.routes.sections.depth_hints import compute_depth_hints_um
from napari_probeloc.project.routes.sections.section_map import get_section_map
from napari_probeloc.sections.evidence import Evidence
from napari_probeloc.sections.placement import SectionPlacement


@pytest.fixture
def brain(project, tmp_path):
    depths_um = [6000, 6400, 6800]
    pixel_um, _ = cut_series(tmp_path / "s", project.atlas, depths_um)
    project.set_sections(tmp_path / "s", plane="coronal", pixel_um=pixel_um, image_right="right")
    placed = [
        section.but(placement=SectionPlacement((depth_um, 4000, 5700)), quality=0.6, evidence=Evidence(50))
        for section, depth_um in zip(get_section_map(project._brain).included, depths_um)
    ]
    return editing.with_sections(project._brain, placed)


def test_a_poor_section_comes_first_with_a_wider_radius_until_it_is_pinned(brain):
    poor = get_section_map(brain).placed[2].but(quality=0.1)
    table = quality.make_section_table(get_section_map(editing.with_sections(brain, [poor])))
    assert table["section"].tolist() == ["a_s2.tif", "a_s0.tif", "a_s1.tif"]
    assert table["needs_review"].tolist() == [True, False, False] and table["radius90_um"][0] > 4 * 50
    pinned = get_section_map(editing.with_sections(brain, [poor.but(pinned=True)]))
    assert list(quality.find_series_warnings(pinned)) == []


def test_the_radius_on_a_face_down_section_reaches_the_mirror_image(brain):
    section = get_section_map(brain).placed[0]
    section = section.but(evidence=replace(section.evidence, face_down=("dye",)))
    section_map = get_section_map(editing.with_sections(brain, [section]))
    positions = np.array([[6000, 4000, brain.atlas.midline_um + 1000]] * 2)
    assert quality.estimate_point_radii90_um(section_map, np.array([0, 1]), positions).tolist() == [2050, 50]
    assert any("face down: a_s0.tif" in warning for warning in quality.find_series_warnings(section_map))


def test_a_rough_position_gives_one_range_of_depths_around_it(brain):
    assert compute_depth_hints_um(brain, []) == ()
    series = brain.state.series
    hinted = brain.but(series=series.but(settings=series.settings.but(ap_um=(6000, 6800))))
    ((front_um, back_um),) = compute_depth_hints_um(hinted, [])
    assert 0 < 6000 - front_um < 600 and back_um - 6800 == pytest.approx(6000 - front_um)


def test_the_images_show_only_near_their_planes(brain):
    section_map = get_section_map(brain)
    positions = np.array([[[6400.0, 3000, 4000]], [[9000.0, 3000, 4000]]])
    on_section, far_away = reslicing.sample_nearest_sections(section_map, positions)["channel 0"]
    assert on_section > 20 and np.isnan(far_away)
    stacks, step_um = reslicing.stack_sections(section_map)
    assert stacks["anatomy"][round(6400 / step_um)].any() and not stacks["anatomy"][round(9000 / step_um)].any()
    for name, export in reslicing.plan_image_exports(section_map).items():
        assert export()[0].any(), name
