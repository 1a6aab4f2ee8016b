"""Trajectories from marked points, from IBL's picks and from numbers."""

import numpy as np
import pytest
from helpers.common import LEFT_TRACK

from napari_probeloc import ProbelocError
from napari_probeloc.atlas.in_vivo import InVivoSpace
from napari_probeloc.tracks.aiming import (
    adjust_trajectory,
    build_straight_trajectory,
    find_brain_entry,
    find_region_centre,
)
from napari_probeloc.tracks.angles import angles_to_direction, compute_shank_axis, direction_to_angles
from napari_probeloc.tracks.ibl import build_ibl_trajectory
from napari_probeloc.tracks.matching import match_entries
from napari_probeloc.tracks.trajectory import argsort_along_line, build_trajectory, fit_line_ends

TRACK, DOWN = np.array(LEFT_TRACK), np.array([0.0, 1, 0])
UNSCALED = InVivoSpace("atlas", np.eye(4))


@pytest.mark.parametrize("points", [TRACK, TRACK[::-1]], ids=["entry first", "tip first"])
def test_a_trajectory_runs_from_its_entry_and_continues_past_its_ends(atlas, points):
    trajectory = build_trajectory(points, atlas)
    np.testing.assert_allclose(trajectory.at([-500, 0, 4000])[:, 1], [5500, 5000, 1000])
    assert trajectory.along_track_um(np.array([7000, 3000, 4100])) == pytest.approx(2000) and not trajectory.doubts
    inside, outside = atlas.region_ids(trajectory.at(trajectory.surface_um(atlas) + np.array([-5, 5])))
    assert inside and not outside


def test_doubtful_points_are_named_and_a_single_point_is_refused(atlas):
    level = build_trajectory(np.array([[7040.0, 4000, 5000], [7040, 4000, 1800]]), atlas)
    assert level.vertices[0, 2] == 1800 and "nearer the surface" in level.doubts[0]
    assert "zigzags" in build_trajectory(np.insert(TRACK, 1, [7040, 3000, 2000], axis=0), atlas).doubts[0]
    with pytest.raises(ProbelocError, match="two points or more"):
        build_trajectory(TRACK[[0, 0]], atlas)


def test_scattered_points_are_ordered_along_their_best_fit_line():
    points = np.array([[0.0, 100, 5], [0, 0, -5], [0, 300, -5], [0, 200, 5]])
    assert argsort_along_line(points).tolist() in ([1, 0, 3, 2], [2, 3, 0, 1])
    np.testing.assert_allclose(np.sort(fit_line_ends(points), axis=0), [[0, 0, 0], [0, 300, 0]], atol=1e-9)


def test_ibls_trajectory_reaches_from_the_atlas_top_to_below_the_brain(atlas):
    trajectory = build_ibl_trajectory(np.linspace(*TRACK, 9)[::-1], atlas)
    np.testing.assert_allclose([*trajectory.vertices[[0, -1]], trajectory.above], [*TRACK, [7040, 0, 4000]], atol=1e-6)
    assert atlas.region_ids(trajectory.below - 205 * DOWN) and not atlas.region_ids(trajectory.below - 190 * DOWN)


def test_positive_angles_send_the_tip_anterior_and_right():
    direction = angles_to_direction(10, 20)
    assert np.sign(direction).tolist() == [-1, 1, 1] and direction_to_angles(3 * direction) == pytest.approx((10, 20))
    np.testing.assert_allclose([compute_shank_axis(DOWN, roll) for roll in (0, 90)], [[0, 0, 1], [-1, 0, 0]], atol=1e-9)
    assert compute_shank_axis(direction, 30) @ direction == pytest.approx(0, abs=1e-9)


def test_a_planned_track_starts_at_the_surface_and_can_be_moved_and_tilted(atlas):
    entry = find_brain_entry(atlas, UNSCALED, TRACK[1], DOWN)
    planned = build_straight_trajectory(atlas, UNSCALED, entry, DOWN, 3000)
    assert planned.surface_um(atlas) == pytest.approx(3000, abs=5)
    moved = adjust_trajectory(planned, atlas, UNSCALED, (100, 200), (10, -5))
    assert moved.vertices[0] - entry == pytest.approx([-100, 0, 200], abs=2)
    assert direction_to_angles(moved.direction) == pytest.approx((10, -5))
    assert find_brain_entry(atlas, UNSCALED, np.zeros(3), DOWN) is None


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_regions_centre_lies_in_it_on_the_given_side(atlas, side):
    region = int(atlas.region_ids(TRACK.mean(axis=0)))
    centre = find_region_centre(atlas, [region], side)
    assert atlas.region_ids(centre) == region and (centre[2] < atlas.midline_um) == (side == "left")


def test_plans_are_matched_within_reach_and_a_tie_is_marked():
    planned = np.array([[0.0, -2000], [0, 2000], [5000, 0]])
    found = np.array([[100.0, 2000], [0, -2100], [-100, 2000]])
    assert [(plan, is_tied) for plan, _, is_tied in match_entries(planned, found, 1000)] == [(0, False), (1, True)]
