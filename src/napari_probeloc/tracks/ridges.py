"""Follows one ridge of a whole brain's dye, from a straight run that lies roughly along it.

This module scores the dye, and `ridge_path` finds the path with the best score. A "station" is one step along a line.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support import Floats, Integers, Mask
from .line_search import STEP_UNITS, TUBE_UNITS
from .linking import DyeLine
from .ridge_path import GapScore, find_best_path, group_points
from .spots import DyeImage

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The radius of the tube in which a ridge is sought, the slope with which it widens beyond the straight run, and its
# greatest radius.
_SEARCH_UNITS, _CONE_SLOPE, _MAX_SEARCH_UNITS = 8.0, 0.2, 20.0
# A station's dye scores from the first of these at the threshold to the second at eight times that.
_REWARDS = (1.2, 2.2)
_CHOSEN_REWARD = 1e6  # for the spot that the user points at; no other path can make up for it
_GAP_COST, _UNSEEN_COST = 0.6, 0.15  # for a station that lacks dye, and for one where a ridge may be hidden
# Where close shanks merge, one has no ridge of its own. A station still scores this if it has this share of the dye at
# the last spot, and this multiple of the threshold. Otherwise a path would swerve to the ridge that the shanks share.
_MERGED_REWARD, _MERGED_SHARE, _MERGED_THRESHOLDS = 1.5, 0.75, 8.0
_SCATTER_UNITS, _SCATTER_SHARE = 0.2, 0.08  # A spot lies off its ridge by this length and this share of its width.
# A line claims the spots within this share of its width that have this share of its dye. Others may be a faint shank.
_CLAIM_SHARE, _BODY_SHARE = 0.6, 0.4
_SPECK_UNITS = 5.0  # A group of spots that is shorter than this is a speck.


@dataclass(frozen=True, eq=False)
class Ridges:
    """The dye of a whole brain. `voxel_um` is the longest side of its voxels.

    `to_scan` takes atlas positions to the places at which `amount_in_scan` gives the dye.
    """

    dye: DyeImage
    to_scan: Callable[[Floats], Floats]
    amount_in_scan: Callable[[Floats], Floats]
    voxel_um: float
    unit_um: float

    @property
    def step_um(self) -> float:
        """The length of a station. An unbroken ridge has a spot in each."""
        return max(STEP_UNITS * self.unit_um, 1.2 * self.voxel_um)

    def find_specks(self) -> Mask:
        """Find the spots of debris and of single cells, which are part of no ridge."""
        positions = self.dye.spots.positions
        pairs = KDTree(positions).query_pairs(self.step_um, output_type="ndarray")
        _, low, high = group_points(positions, pairs)
        return np.asarray(np.linalg.norm(high - low, axis=1) < _SPECK_UNITS * self.unit_um)

    def find_run_spots(self, ends: Floats, free: Mask) -> Integers:
        """Return the free spots that lie on the straight line between two atlas positions."""
        apart_um = KDTree(polyline.densify(ends, self.unit_um)).query(
            self.dye.spots.positions, distance_upper_bound=TUBE_UNITS * self.unit_um
        )[0]
        return np.flatnonzero(free & np.isfinite(apart_um))

    def find_path(self, run: Integers, free: Mask, through: int | None = None) -> Integers:
        """Return the spots along the best ridge near those of a straight run. With `through`, it passes that spot."""
        spots, unit, step = self.dye.spots, self.unit_um, self.step_um / self.unit_um
        if len(run) < 2 or not np.ptp(spots.positions[run], axis=0).any():
            return run[:0]
        centre, direction = polyline.fit_line(spots.positions[run])
        axes = np.vstack([direction, np.linalg.svd(direction[None])[2][1:]])
        points = (spots.positions - centre) @ axes.T / unit
        beyond = np.abs(points[:, 0] - np.clip(points[:, 0], points[run, 0].min(), points[run, 0].max()))
        radii = np.minimum(_SEARCH_UNITS + _CONE_SLOPE * beyond, _MAX_SEARCH_UNITS)
        near = np.flatnonzero(free & (np.hypot(points[:, 1], points[:, 2]) < radii))
        if not len(near):
            return near
        first, last = points[near, 0].min(), points[near, 0].max()
        points[:, 0] -= first
        middles = centre + np.outer(np.arange(first + step / 2, last + step, step) * unit, direction)
        rewards = np.interp(np.log2(spots.amounts[near] / self.dye.threshold), [0, 3], _REWARDS)
        rewards[near == through] = _CHOSEN_REWARD
        scatters = _SCATTER_UNITS + _SCATTER_SHARE * spots.widths_um[near] / unit
        score_gap = self._make_gap_score(middles, axes[1:], spots.amounts[near])
        path = near[find_best_path(points[near], rewards, scatters, step, score_gap)]
        trimmed = self._drop_specks_at_ends(path, points[path, 0] // step)
        return trimmed if len(trimmed) > 1 and (through is None or through in trimmed) else path

    def _make_gap_score(self, middles: Floats, aside: Floats, spot_amounts: Floats) -> GapScore:
        """Score a station without a spot by the dye that is there. `aside` are the two directions across the line."""
        threshold, costs = self.dye.threshold, np.where(self.dye.is_imaged(middles), _GAP_COST, _UNSEEN_COST)
        merged_amounts = np.maximum(_MERGED_SHARE * spot_amounts, _MERGED_THRESHOLDS * threshold)
        # The warp is slow to invert, and nearly linear across the tube.
        places = self.to_scan(middles)
        sideways = self.to_scan(middles[:, None] + self.unit_um * aside) - places[:, None]

        def score_gap(station: int, offsets: Floats, last_spots: Integers) -> Floats:
            amounts = self.amount_in_scan(places[station] + offsets @ sideways[station])
            scores = np.where(amounts > 2 * threshold, -_UNSEEN_COST, -costs[station])
            return np.where(amounts > merged_amounts[last_spots], _MERGED_REWARD, scores)

        return score_gap

    def _drop_specks_at_ends(self, path: Integers, stations: Floats) -> Integers:
        """Drop a short last piece that lies beyond a dark or a far longer gap. It may lie in line by chance."""
        spots, kept = self.dye.spots, np.ones(len(path), bool)
        for order in (slice(None), slice(None, None, -1)):
            gaps = np.abs(np.diff(stations[order])) - 1
            if gaps.any() and (piece := int(np.flatnonzero(gaps)[0]) + 1) <= min(gaps[piece - 1], 3):
                outer, inner = spots.positions[path[order][piece - 1 : piece + 1]]
                between = self.dye.amount_at(np.linspace(outer, inner, 7))
                kept[order][:piece] = between.min() > self.dye.threshold and gaps[piece - 1] < 4 * piece
        return path[kept]

    def build_line(self, path: Integers, free: Mask) -> DyeLine:
        """Make the line through a path's spots, which takes the free spots around it."""
        spots, unit = self.dye.spots, self.unit_um
        along_um = polyline.arc_lengths(spots.positions[path])

        def sample(values: Floats, at_um: Floats) -> Floats:
            return np.column_stack([np.interp(at_um, along_um, column) for column in values[path].T])

        dense_um = np.linspace(0, along_um[-1], int(2 * along_um[-1] / unit) + 2)
        apart_um, nearest = map(np.asarray, KDTree(sample(spots.positions, dense_um)).query(spots.positions[free]))
        widths_um = np.interp(dense_um, along_um, ndimage.median_filter(spots.widths_um[path], 5))[nearest]
        inliers = np.flatnonzero(free)[apart_um < np.clip(0.25 * widths_um, unit, TUBE_UNITS * unit)]
        is_bright = spots.amounts[free] > _BODY_SHARE * np.interp(dense_um, along_um, spots.amounts[path])[nearest]
        claimed = np.flatnonzero(free)[apart_um < np.maximum(TUBE_UNITS * unit, _CLAIM_SHARE * widths_um * is_bright)]

        stations_um = np.linspace(0, along_um[-1], int(along_um[-1] / (STEP_UNITS * unit)) + 2)
        curve = sample(spots.positions, stations_um)
        has_spot = np.abs(stations_um[:, None] - along_um).min(axis=1) < 0.75 * self.step_um
        # Where its dye merges with a neighbour's, a line has no ridge, and yet no gap.
        usual, seen = np.interp(stations_um, along_um, spots.amounts[path]), self.dye.amount_at(curve)
        amounts = np.where(has_spot, usual, seen * (seen > 0.5 * usual))
        amounts[(amounts == 0) & ~self.dye.is_imaged(curve)] = np.nan
        dyed = min(np.sum(amounts > 0), 2 * has_spot.sum())
        return DyeLine(curve, amounts, inliers, claimed, STEP_UNITS * unit * float(dyed))
