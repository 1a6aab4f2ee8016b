from dataclasses import replace

import numpy as np
import pytest
from helpers.common import XYZ
from helpers.series_maker import cut_series
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_probeloc import ProbelocError, SectionPlacement, open_project, run_study
from napari_probeloc.geometry import affine
from napari_probeloc.geometry.plane_cuts import STRIDE, cut_plane, node_shape
from napari_probeloc.project.routes.sections.section_map import get_section_map
from napari_probeloc.sections.placement import (
    interpolate_placements,
    matrix_to_placement,
    placement_to_matrix,
    placement_to_rotation,
)

PIXELS = np.array([[100.0, 120], [200, 300], [150, 180]])
NAME = "demo_s010.tif"


@pytest.fixture
def fitted(sections_demo):
    with open_project(sections_demo / "demo.probeloc") as project:
        yield project


@pytest.fixture
def sections(project, tmp_path):
    pixel_um, _ = cut_series(tmp_path / "s", project.atlas, [6000] * 5, turn=lambda rng: 25)
    for old, new in {4: 10, 3: 8, 2: 6}.items():
        (tmp_path / "s" / f"a_s{old}.tif").rename(tmp_path / "s" / f"a_s{new}.tif")
    return project.set_sections(tmp_path / "s", plane="coronal", pixel_um=pixel_um, image_right="right")


angles = st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-179, 179))


@given(angles, st.floats(0.5, 2), st.floats(-0.2, 0.2), st.sampled_from(["coronal", "sagittal", "horizontal"]))
def test_a_placement_is_recovered_from_its_matrix(turned, scale, shear, plane):
    placement = SectionPlacement((1.0, 2.0, 3.0), turned, (scale, 1.1), shear)
    found = matrix_to_placement(placement_to_matrix(placement, plane), plane)
    np.testing.assert_allclose([*found.angles_deg, *found.scale, found.shear], [*turned, scale, 1.1, shear], atol=1e-6)


@given(angles, angles, st.floats(0, 1))
def test_rotations_are_interpolated_as_rotations(first, second, share):
    start, stop = SectionPlacement((0, 0, 0), first), SectionPlacement((0, 0, 0), second)
    whole = (placement_to_rotation(start).inv() * placement_to_rotation(stop)).magnitude()
    assert (
        placement_to_rotation(start).inv() * placement_to_rotation(interpolate_placements(start, stop, share))
    ).magnitude() == pytest.approx(share * whole, abs=1e-6)


@pytest.mark.parametrize(("side", "sign"), [("right", 1), ("left", -1)])
def test_the_images_right_is_the_side_that_was_given(project, tmp_path, side, sign):
    pixel_um, _ = cut_series(tmp_path / "s", project.atlas, [6000])
    sections = project.set_sections(tmp_path / "s", plane="coronal", pixel_um=pixel_um, image_right=side)
    sections.place("a_s0.tif", SectionPlacement((6000, 4000, 5680)))
    step = np.diff(sections.to_atlas("a_s0.tif", [[100, 100], [110, 120]]), axis=0)[0]
    np.testing.assert_allclose(step, np.array([0, 10, 20 * sign]) * pixel_um, atol=1e-6)


@pytest.mark.slow
def test_levelling_by_two_points_and_automatically(project, sections):
    sections.level("a_s0.tif", [50, 200], [250, 260])
    sections.place("a_s0.tif", SectionPlacement((6000, 4000, 5680)))
    top, below = sections.to_atlas("a_s0.tif", [[50, 200], [250, 260]])
    assert top[2] == pytest.approx(5680) and below[2] == pytest.approx(5680) and top[1] < below[1]
    sections.level_automatically()
    found = [section.levelling.angle_deg for section in get_section_map(project._brain).included]
    assert found[0] == pytest.approx(-16.7, abs=0.1) and all(13 < angle < 37 for angle in found[1:])


def test_interpolation_goes_by_number_and_through_keyframes(project, sections):
    sections.place("a_s0.tif", SectionPlacement((5000, 4000, 5680), (0, 0, 170)))
    sections.place("a_s10.tif", SectionPlacement((7000, 4000, 5680), (0, 0, -170), (1.2, 1)))
    sections.interpolate("a_s10.tif", "a_s0.tif")
    middle = sections.placement("a_s6.tif")
    assert (middle.centre_um[0], middle.angles_deg[2], middle.scale[0]) == pytest.approx((6200, -178, 1.12))
    sections.place("a_s6.tif", replace(middle, centre_um=(6800, 4000, 5680)))
    sections.interpolate("a_s0.tif", "a_s10.tif")
    assert [sections.placement(name).centre_um[0] for name in sections.names] == pytest.approx(
        [5000, 5300, 6800, 6900, 7000]
    )


def test_turning_or_cropping_a_placed_section_does_not_move_it(fitted):
    before = fitted.sections.to_atlas(NAME, PIXELS)
    fitted.sections.rotate(NAME, 77)
    fitted.sections.crop(NAME, (20, 20, 300, 400))
    np.testing.assert_allclose(fitted.sections.to_atlas(NAME, PIXELS), before, atol=1e-6)


def test_flipping_mirrors_the_sites_with_no_redrawing(fitted):
    before, pixel = fitted.results().sites[XYZ], fitted.sections.to_atlas(NAME, PIXELS)
    fitted.sections.flip()
    after = fitted.results()
    np.testing.assert_allclose(after.sites[XYZ], before * [1, 1, -1] + [0, 0, 2 * 5680], atol=0.01)
    assert "other hemisphere than planned" in after.insertions["review_reasons"][0]
    fitted.sections.flip(NAME)
    np.testing.assert_allclose(fitted.sections.to_atlas(NAME, PIXELS), pixel, atol=0.01)


def test_a_pair_bends_on_top_of_the_warp_and_may_not_fold(fitted):
    sections, before = fitted.sections, fitted.sections.to_atlas(NAME, PIXELS)
    sections.add_pair(NAME, PIXELS[0] + 8, PIXELS[0])
    np.testing.assert_allclose(sections.to_atlas(NAME, PIXELS[0] + 8), before[0], atol=0.1)
    with pytest.raises(ProbelocError, match="fold"):
        sections.add_pair(NAME, PIXELS[0] + 12, PIXELS[0] - 60)
    sections.remove_pair(NAME, PIXELS[0])
    np.testing.assert_allclose(sections.to_atlas(NAME, PIXELS), before)


def test_a_track_moves_with_its_sections_and_skips_excluded_ones(project, sections):
    for name, ap in (("a_s0.tif", 6000), ("a_s1.tif", 6100)):
        sections.place(name, SectionPlacement((ap, 4000, 5680)))
    project.set_track("p", [("a_s0.tif", 60, 150), ("A_S1", 200, 150)], space="sections", shape="line")
    assert project.results().tracks["ap_um"].tolist() == pytest.approx([6000, 6100])
    sections.place("a_s1.tif", SectionPlacement((6400, 4000, 5680)))
    assert project.results().tracks["ap_um"].tolist() == pytest.approx([6000, 6400])
    sections.exclude("a_s1.tif")
    assert project.results().sites.empty and project.results().insertions["needs_review"][0]
    with pytest.raises(ProbelocError, match="far outside its image"):
        sections.set_track("t", [("a_s0.tif", 6000, 150)])


def test_a_painted_mask_replaces_the_automatic_one(project, sections):
    sections.set_mask("a_s0.tif", [[1, 0], [1, 0]])
    slides = get_section_map(project._brain)
    mask = slides.segment_stain(slides.included[0], slides.read_preview(slides.included[0])).mask
    assert mask[:, :200].all() and not mask[:, 250:].any()


def test_a_new_run_keeps_hand_work_and_a_changed_side_mirrors_it(sections_demo):
    study = sections_demo / "input" / "study.toml"
    with open_project(sections_demo / "demo.probeloc") as project:
        project.sections.set_track("track 1", color="#123456")
        project.sections.exclude("demo_s002.tif")
        before = project.results().sites
    steps = []
    results = run_study(study, sections_demo, progress=lambda step, _: steps.append(step))
    assert "Searching the atlas" not in steps and results.tracks["track"].nunique() == 2
    np.testing.assert_allclose(results.sites[XYZ], before[XYZ], atol=30)
    with open_project(sections_demo / "demo.probeloc") as project:
        assert project._brain.track("track 1").color == "#123456"
        for name in project.sections.names:
            project.sections.pin(name)
    study.write_text(study.read_text().replace('image_right = "right"', 'image_right = "left"'))
    mirrored = run_study(study, sections_demo)
    ml = [table.query("track == 'track 1'")["ml_um"].mean() for table in (results.tracks, mirrored.tracks)]
    assert sum(ml) == pytest.approx(2 * 5680, abs=1) and (mirrored.sections["state"] == "excluded").sum() == 1


def test_a_flip_by_hand_outlasts_other_changes_to_the_study(sections_demo):
    study = sections_demo / "input" / "study.toml"
    for file in sorted((sections_demo / "input" / "sections").iterdir())[3:]:
        file.unlink()
    with open_project(sections_demo / "demo.probeloc") as project:
        project.sections.flip()
    assert "flipped by hand" in run_study(study, sections_demo).warnings[0]
    study.write_text(study.read_text().replace('image_right = "right"', 'image_right = "left"'))
    assert "flipped by hand" not in run_study(study, sections_demo).warnings[0]
    assert all(
        s.levelling.mirrored for s in get_section_map(open_project(sections_demo / "demo.probeloc")._brain).placed
    )


@pytest.mark.parametrize("smooth", [True, False])
def test_a_drawn_plane_matches_scipy(smooth):
    volume, shape = np.random.default_rng(0).integers(0, 999, (30, 40, 50)).astype(np.uint16), (45, 70)
    matrix = np.array([[0.1013, 0.0507, 8.2003], [0.9011, -0.1009, -2.0007], [0.1003, 0.6001, 1.0009], [0, 0, 1]])
    nodes = affine.apply(matrix, affine.grid_points(node_shape(shape)) * STRIDE)
    index = np.moveaxis(affine.apply(matrix, affine.grid_points(shape)), -1, 0)
    expected = ndimage.map_coordinates(volume, index, float, order=int(smooth))
    same = np.isclose(cut_plane(volume, nodes, shape, smooth=smooth), expected, atol=0.1)
    assert same[expected != 0].mean() > 0.999 and same.mean() > 0.98
