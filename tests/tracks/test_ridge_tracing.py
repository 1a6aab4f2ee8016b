"""The tracer of whole brains, on small images that lie in the atlas as they are."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from napari_probeloc.geometry import polyline
from napari_probeloc.tracks.confidence import SURE_CONFIDENCE
from napari_probeloc.tracks.ridge_tracing import trace_ridge_through, trace_ridges
from napari_probeloc.tracks.ridges import Ridges
from napari_probeloc.tracks.spots import Spots
from napari_probeloc.tracks.tracing import ExpectedTracks
from napari_probeloc.volumes.dye import MIN_CONTRAST, DyeVolume

CORNER_UM, SHAPE, VOXEL_UM = np.array([6000, 0, 3000]), (44, 120, 56), np.full(3, 40.0)
DEPTHS_UM = np.arange(0, 3500, 10.0)


class Scan:
    """A box of tissue. A stain is a track, its brightness and its standard deviation. The camera saturates at 1."""

    threshold = MIN_CONTRAST

    def __init__(self, *stains):
        rng, places = np.random.default_rng(0), CORNER_UM + np.moveaxis(np.indices(SHAPE), 0, -1) * VOXEL_UM
        tissue = 0.3 + ndimage.gaussian_filter(rng.normal(size=SHAPE), 2)
        dye = 0.1 * tissue + rng.normal(0, 0.005, SHAPE)
        for track, brightness, sigma_um in stains:
            apart, nearest = KDTree(track).query(places, distance_upper_bound=4 * np.max(sigma_um))
            brightness, sigma_um = (
                np.broadcast_to(v, len(track))[nearest % len(track)] for v in (brightness, sigma_um)
            )
            dye += brightness * np.exp(-0.5 * (apart / sigma_um) ** 2)
        self.image = DyeVolume.from_channels(np.minimum(dye, 1).astype("f4"), tissue.astype("f4"), VOXEL_UM, 50)
        points, amounts = self.image.find_spots()
        widths_um = self.image.measure_widths_um(points)
        self.spots = Spots(CORNER_UM + points, amounts, widths_um, 0 * points, np.zeros(len(points), bool))
        self.ridges = Ridges(self, lambda positions: positions - CORNER_UM, self.image.at, 40, 50)

    def is_imaged(self, positions):
        return np.ones(positions.shape[:-1], bool)

    def amount_at(self, positions):
        return self.image.at(positions.reshape(-1, 3) - CORNER_UM).reshape(positions.shape[:-1])

    brightness_at = amount_at

    def fit(self, track):
        line = CORNER_UM + self.image.fit_centreline(self.spots.positions[track.line.inliers] - CORNER_UM)
        return line if line[0, 1] < line[-1, 1] else line[::-1]

    def trace(self, atlas):
        """Return the sure tracks, from left to right."""
        tracks = trace_ridges(self.ridges, atlas, ExpectedTracks(np.zeros((0, 2)), [250.0]), lambda _: None)
        return sorted((self.fit(t) for t in tracks if t.confidence >= SURE_CONFIDENCE), key=lambda line: line[-1, 2])


def make_track(atlas, ml_um, aside_um=0.0):
    column = np.linspace([6800, 0, 4100], [6800, 3000, 4100], 301)
    entry = column[np.argmax(atlas.region_ids(column) != 0)]
    return np.column_stack([entry[0] + 0.03 * DEPTHS_UM, entry[1] + DEPTHS_UM, ml_um + aside_um + 0 * DEPTHS_UM])


def assert_follows(line, true, within_um, end_um=100):
    assert KDTree(true).query(line[line[:, 1] > true[0, 1]][:-1])[0].max() < within_um
    assert np.linalg.norm(line[-1] - true[-1]) < end_um
    assert polyline.arc_lengths(line)[-1] > 0.9 * DEPTHS_UM[-1]


def test_thick_saturated_dye_is_one_track_along_its_axis(atlas):
    true = make_track(atlas, 4100)
    (line,) = Scan((true, np.geomspace(30, 2, len(true)), np.linspace(150, 60, len(true)))).trace(atlas)
    assert_follows(line, true, 30, end_um=130)


def test_a_long_faint_track_is_sure_beside_a_far_brighter_one(atlas):
    bright, faint = make_track(atlas, 3600), make_track(atlas, 4700)
    _, line = Scan((bright, 10, 100), (faint, 0.15, 35)).trace(atlas)
    assert_follows(line, faint, 30)


def test_a_faint_shank_is_found_between_saturated_ones(atlas):
    shanks = [make_track(atlas, 3700 + 250 * n, 150 * np.sin(DEPTHS_UM / 900)) for n in range(4)]
    lines = Scan(*((true, brightness, 40) for true, brightness in zip(shanks, [6, 0.15, 4, 1]))).trace(atlas)
    assert len(lines) == 4
    for line, true in zip(lines, shanks):
        assert_follows(line, true, 40)


def test_shanks_that_are_bright_in_turn_and_merge_are_not_exchanged(atlas):
    left, right = make_track(atlas, 3900), make_track(atlas, 4150)
    fading, sigma_um = np.geomspace(5, 0.2, len(left)), 40 + 45 * np.exp(-(((DEPTHS_UM - 1750) / 350) ** 2))
    pool = 6 * np.exp(-(((DEPTHS_UM - 1750) / 300) ** 2))
    scan = Scan((left, fading + pool, sigma_um), (right, fading[::-1] + pool, sigma_um))
    lines = scan.trace(atlas)
    assert len(lines) == 2
    assert_follows(lines[0], left, 70)
    assert_follows(lines[1], right, 70)
    assert_follows(scan.fit(trace_ridge_through(scan.ridges, atlas, left[-30])), left, 70)


@pytest.mark.parametrize(
    "aside_um",
    [110.0 * (DEPTHS_UM > 2000), 0.5 * np.maximum(DEPTHS_UM - 2400, 0), 250 * np.sin(DEPTHS_UM / 500)],
    ids=["seam", "kink", "bends"],
)
def test_a_track_stays_whole_where_the_tissue_is_shifted_or_bent(atlas, aside_um):
    true = make_track(atlas, 4000, aside_um)
    scan = Scan((true, 0.8, 45))
    (line,) = scan.trace(atlas)
    assert_follows(line, true, 90)  # The line is smooth, and cuts a corner.
    assert_follows(scan.fit(trace_ridge_through(scan.ridges, atlas, true[50])), true, 90)


def test_a_track_ends_after_its_faint_tail_and_before_a_speck_in_line_with_it(atlas):
    true = make_track(atlas, 4100)
    speck = true[-1:] + np.array([12, 400, 0])
    (line,) = Scan((true, np.where(DEPTHS_UM < 2900, 3, 0.06), 40), (speck, 2, 40)).trace(atlas)
    assert_follows(line, true, 30)
