"""Each step of the search for a section's plane, on sections whose true planes are known."""

from dataclasses import replace

import numpy as np
import pytest

from napari_probeloc.sections.deformation.matching import make_coarse_matcher
from napari_probeloc.sections.plane_search.depth_assignment import assign_depths
from napari_probeloc.sections.plane_search.depth_profile import select_starts
from napari_probeloc.sections.plane_search.field_search import PlaneSpectra, RotationSpectra, scan_field
from napari_probeloc.sections.plane_search.flip_detection import Asymmetry, find_face_down_cues
from napari_probeloc.sections.plane_search.ordering import Spacing
from napari_probeloc.sections.plane_search.outline_search import list_plane_depths, propose_poses, scan_outlines
from napari_probeloc.sections.plane_search.series_search import SeriesEstimate, SeriesSearch, SeriesSection

NO_TILT = np.zeros(2)


def test_the_outline_search_finds_an_upside_down_section(cut_section, template, block):
    tissue, _ = cut_section(7000)
    tissue = replace(tissue, values=tissue.values[::-1, ::-1], mask=tissue.mask[::-1, ::-1])
    scans = scan_outlines(template, [propose_poses(tissue, "coronal", False, None)], NO_TILT)
    (start,) = select_starts(tissue, scans, list_plane_depths(block), 1)
    assert abs(start.depth_um - 7000) < 250
    np.testing.assert_allclose(start.mean_jacobian / block.unit_um, -1.07 * np.eye(2), atol=0.08)


def test_the_field_search_finds_part_of_a_section(cut_section, template, block, error_um):
    tissue, true = cut_section(7000)
    rows, columns = np.indices(tissue.mask.shape)
    imaged = (rows < 0.7 * rows.max()) & (columns < 0.55 * columns.max())
    tissue = replace(tissue, mask=tissue.mask & imaged).restrict_to(imaged)
    rotations = RotationSpectra.from_tissue(tissue, template, 1.07, False, None)
    scan = scan_field(rotations, PlaneSpectra.from_reference(template, NO_TILT, 2))
    (start,) = select_starts(tissue, [scan], list_plane_depths(block), 1)
    assert abs(start.depth_um - 7000) < 350 and error_um(tissue, start, true) < 200


def test_a_section_out_of_order_is_placed_by_its_own_match(cut_section, template, block):
    depths_um = [5000, 5400, 8200, 6200, 6600]
    sections = [SeriesSection(cut_section(depth_um)[0], False) for depth_um in depths_um]
    matchers = [make_coarse_matcher(section.tissue, template) for section in sections]
    estimate = SeriesEstimate(template, NO_TILT, 1.07, {})
    profiles = SeriesSearch(sections, "coronal").build_profiles(estimate, [*range(5)], matchers, {}, lambda _: None)
    found = assign_depths(sections, profiles, Spacing(np.arange(5), None, True), block)
    assert found.orders == ["kept", "kept", "moved", "kept", "kept"] and found.step_um == pytest.approx(400, rel=0.1)
    np.testing.assert_allclose([spline.depth_um for spline in found.splines], depths_um, atol=100)


def test_a_notch_on_the_other_side_shows_a_section_to_be_face_down(cut_section, block):
    asymmetries = []
    for i in range(5):
        tissue, spline = cut_section(6000 + 200 * i)
        down, right = spline.map_tissue(tissue)
        notch = np.hypot(down - 3200, right - block.midline_um - (4000 if i == 2 else -4000)) < 1100
        asymmetries.append(Asymmetry.from_tissue(replace(tissue, mask=tissue.mask & ~notch), spline, block))
    cues = find_face_down_cues(asymmetries, np.zeros(5, bool), block.unit_um)
    assert [bool(own) for own in cues] == [False, False, True, False, False] and "notch" in cues[2]
