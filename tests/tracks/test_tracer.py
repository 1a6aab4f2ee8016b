"""The tracer of sections, on dye that is known exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from napari_probeloc.geometry import polyline
from napari_probeloc.tracks.confidence import SURE_CONFIDENCE
from napari_probeloc.tracks.spots import Spots
from napari_probeloc.tracks.tracing import ExpectedTracks, trace_track_through, trace_tracks

NO_PLAN = ExpectedTracks(np.zeros((0, 2)), [250.0])


class KnownDye:
    """Dye that falls off round some places, with spots a little off them."""

    threshold = 0.02

    def __init__(self, places, rng, *, sigma_um=40, scatter_um=20, seen=None):
        self.is_imaged = seen or (lambda positions: np.ones(positions.shape[:-1], bool))
        self._tree, self._sigma_um = KDTree(places), sigma_um
        spots = places + rng.normal(0, scatter_um, places.shape)
        spots = spots[self.is_imaged(spots)]
        widths_um, doubtful = np.full(len(spots), 2.4 * sigma_um), np.zeros(len(spots), bool)
        self.spots = Spots(spots, self.amount_at(spots), widths_um, 0 * spots, doubtful)

    def amount_at(self, places):
        amounts = np.exp(-0.5 * (self._tree.query(places)[0] / self._sigma_um) ** 2)
        return np.where(self.is_imaged(places), amounts, np.nan)

    brightness_at = amount_at


def from_the_surface(atlas, start, stop):
    line = np.linspace(start, stop, 160)
    return line[np.argmax(atlas.region_ids(line) != 0) :]


def sure_tracks(dye, atlas):
    return [track for track in trace_tracks(dye, atlas, NO_PLAN, lambda _: None) if track.confidence >= SURE_CONFIDENCE]


def gap_um(true, track):
    return np.percentile(KDTree(polyline.densify(track.curve, 10)).query(true)[0], 95)


@pytest.mark.parametrize("seed", range(3))
def test_close_and_broken_tracks_are_found_among_specks_and_a_glowing_wall(atlas, seed):
    rng = np.random.default_rng(seed)
    first, second = (from_the_surface(atlas, [7000, 300, ml], [7400, 5000, ml + 300]) for ml in (4000, 4330))
    first = np.delete(first, slice(60, 77), axis=0)
    specks = np.repeat(rng.uniform([5000, 500, 1000], [9000, 7000, 10000], (120, 3)), 6, axis=0)
    wall = rng.uniform([6000, 2000, 7500], [8000, 4000, 7520], (900, 3))
    found = sure_tracks(KnownDye(np.vstack([first, second, specks, wall]), rng), atlas)
    assert len(found) == 2
    for true in (first, second):
        assert min(gap_um(true, track) for track in found) < 50


@pytest.mark.parametrize(
    ("mls", "sigma_um", "scatter_um"), [((4000, 4250, 4500, 4750), 40, 20), ((4000,), 150, 90)], ids=["four", "broad"]
)
def test_four_shanks_are_four_tracks_and_a_broad_stain_is_one(atlas, mls, sigma_um, scatter_um):
    places = np.vstack([from_the_surface(atlas, [7000, 300, ml], [7400, 5000, ml]) for ml in mls for _ in range(3)])
    dye = KnownDye(places, np.random.default_rng(0), sigma_um=sigma_um, scatter_um=scatter_um)
    assert len(sure_tracks(dye, atlas)) == len(mls)


def test_a_track_is_followed_across_the_gaps_between_thin_sections(atlas):
    true = from_the_surface(atlas, [6000, 300, 4000], [7600, 5000, 4300])
    dye = KnownDye(true, np.random.default_rng(0), seen=lambda positions: positions[..., 0] % 300 < 110)
    (found,) = sure_tracks(dye, atlas)
    assert gap_um(true[dye.is_imaged(true)], found) < 50


@pytest.mark.parametrize("seed", range(3))
def test_a_track_is_followed_past_a_kink(atlas, seed):
    upper = from_the_surface(atlas, [7000, 300, 4000], [7100, 4000, 4100])
    true = np.vstack([upper, np.linspace(upper[-1], upper[-1] + [600, 1900, 0], 70)])
    (found,) = sure_tracks(KnownDye(true, np.random.default_rng(seed)), atlas)
    assert np.linalg.norm(found.curve[-1] - true[-1]) < 150


def test_a_track_that_points_at_another_does_not_end_in_its_dye(atlas):
    long, way = from_the_surface(atlas, [7000, 300, 4200], [7000, 6000, 4200]), ([7000, 300, 2900], [7000, 4900, 4200])
    short = from_the_surface(atlas, *way)[:-28]
    found = sure_tracks(KnownDye(np.vstack([long, long, short]), np.random.default_rng(0), sigma_um=70), atlas)
    assert len(found) == 2 and min(np.linalg.norm(track.curve[-1] - short[-1]) for track in found) < 150


def test_dye_that_leaves_the_last_section_has_an_open_end(atlas):
    true, rng = from_the_surface(atlas, [6000, 300, 4000], [7600, 5000, 4300]), np.random.default_rng(0)
    (whole,) = sure_tracks(KnownDye(true, rng), atlas)
    (cut_off,) = sure_tracks(KnownDye(true, rng, seen=lambda positions: positions[..., 0] < 7100), atlas)
    assert cut_off.end.is_open and cut_off.end.spread_um > 400
    assert not whole.end.is_open and whole.end.spread_um < 100


def test_a_line_that_comes_from_no_surface_is_no_track_until_it_is_pointed_at(atlas):
    true = np.linspace([7000, 4000, 3200], [7000, 4100, 4400], 40)
    dye = KnownDye(true, np.random.default_rng(0))
    assert not sure_tracks(dye, atlas)
    assert gap_um(true, trace_track_through(dye, atlas, true[10] + 60)) < 60
    assert trace_track_through(dye, atlas, true[10] + [0, 1000, 0]) is None


@settings(max_examples=12)
@given(st.floats(-0.3, 0.3), st.floats(-0.3, 0.3), st.floats(2200, 5000), st.integers(0, 99))
def test_any_straight_track_is_found_from_its_entry_to_its_end(atlas, forward, sideways, depth_um, seed):
    top = np.array([7000, 300, 3700])
    true = from_the_surface(atlas, top, top + depth_um * polyline.normalize(np.array([forward, 1, sideways])))
    (found,) = sure_tracks(KnownDye(true, np.random.default_rng(seed)), atlas)
    assert np.linalg.norm(found.curve[[0, -1]] - true[[0, -1]], axis=1).max() < 120
