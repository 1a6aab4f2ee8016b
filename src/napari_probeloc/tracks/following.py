"""Links the spots of a whole brain into lines, by following their ridges.

Sections show a line only roughly, so `linking` gathers all the dye in a wide tube. A whole brain shows the ridge itself,
and there such a tube would stray between close shanks. So the straight run that `line_search` finds only says where to
look, and `ridge_path` follows the ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support import Floats, Integers, Mask, Report
from .line_search import STEP_UNITS, TUBE_UNITS, LineSearch
from .linking import MAX_LINES, MAX_MISSES, MIN_LINE_UNITS, DyeLine, find_spot_at, is_promising
from .ridge_path import find_best_path, group_points
from .spots import DyeImage

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The radius of the tube in which a ridge is sought, and the slope with which it widens beyond the straight run.
_SEARCH_UNITS, _CONE_SLOPE = 8.0, 0.2
# A station's dye scores from the first of these at the threshold to the second at eight times that.
_REWARDS = (1.2, 2.2)
_GAP_COST, _UNSEEN_COST = 0.6, 0.15  # for a station without dye, where that would show and where not
# Where close shanks merge, one has no ridge of its own. A station still scores this if it has this share of the dye at
# the last spot, and this multiple of the threshold. Otherwise a path would swerve to the ridge that the shanks share.
_MERGED_REWARD, _MERGED_SHARE, _MERGED_THRESHOLDS = 1.5, 0.75, 8.0
_SCATTER_UNITS, _SCATTER_SHARE = 0.2, 0.08  # A spot lies off its ridge by this length and this share of its width.
_CLAIM_SHARE = 0.6  # A line claims the spots within this share of its width.
# Within this distance, a line is another's flank unless the dye between them sinks to a share of its own. The second
# row has that share, and the first its dye over the other's. A much brighter neighbour's halo nearly fills the valley.
_FLANK_UNITS, _VALLEY_SHARES = 12.0, ((0.25, 0.6), (0.95, 0.75))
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

    def follow_all(self, report: Report) -> list[DyeLine]:
        """Return every line of dye, the clearest first. Most are not tracks, and `confidence` tells which are."""
        spots, lines, misses = self.dye.spots, list[DyeLine](), 0.0
        if len(spots) < 3:
            return []
        search, free = LineSearch(self.dye, self.unit_um), np.ones(len(spots), bool)
        while len(lines) < MAX_LINES and misses < MAX_MISSES and free.sum() > 2:
            report(max(misses / MAX_MISSES, 1 - free.mean()))
            if (ends := search.find_best_run(spots.select(free))) is None:
                break
            run = self._find_run_spots(ends, free)
            line = self._follow(run, free)
            if line is not None and line.unique_um >= MIN_LINE_UNITS * self.unit_um and self._is_distinct(line, lines):
                lines.append(line)
                free[line.claimed] = False
                misses += not is_promising(line, lines, spots.amounts[free], self.unit_um)
            else:
                free[run], misses = False, misses + 0.5
        return lines

    def follow_through(self, position: Floats) -> DyeLine | None:
        """Return the one line that passes an atlas position, however short or faint, or None if no dye is near."""
        spots, free = self.dye.spots, np.ones(len(self.dye.spots), bool)
        if (start := find_spot_at(spots, position, self.unit_um)) is None:
            return None
        ends = LineSearch(self.dye, self.unit_um).find_best_run(spots, spots.positions[start])
        return None if ends is None else self._follow(self._find_run_spots(ends, free), free, start)

    def find_specks(self) -> Mask:
        """Find the spots of debris and of single cells, which are part of no ridge."""
        positions = self.dye.spots.positions
        pairs = KDTree(positions).query_pairs(self.step_um, output_type="ndarray")
        _, low, high = group_points(positions, pairs)
        return np.asarray(np.linalg.norm(high - low, axis=1) < _SPECK_UNITS * self.unit_um)

    def is_parted(self, line: DyeLine, curve: Floats) -> bool:
        """Return whether a third of a line, at least, is far from a dense curve or has a valley on the way to it."""
        own = self.dye.spots.select(line.inliers)
        apart_um, nearest = KDTree(curve).query(own.positions)
        is_near = apart_um < _FLANK_UNITS * self.unit_um
        across = self.dye.amount_at(np.linspace(own.positions[is_near], curve[nearest][is_near], 9))
        deepest = np.interp(across[0] / np.maximum(across[-1], 1), *_VALLEY_SHARES) * across[0]
        return bool(np.sum(across.min(axis=0) > deepest) < 2 / 3 * len(own))

    def _is_distinct(self, line: DyeLine, others: list[DyeLine]) -> bool:
        """Thick dye has lesser ridges on its flanks, where the tissue has taken it up unevenly."""
        return not others or self.is_parted(line, np.vstack([polyline.densify(o.curve, self.unit_um) for o in others]))

    def _find_run_spots(self, ends: Floats, free: Mask) -> Integers:
        apart_um = KDTree(polyline.densify(ends, self.unit_um)).query(
            self.dye.spots.positions, distance_upper_bound=TUBE_UNITS * self.unit_um
        )[0]
        return np.flatnonzero(free & np.isfinite(apart_um))

    def _follow(self, run: Integers, free: Mask, through: int | None = None) -> DyeLine | None:
        """Follow the best ridge near the spots of a straight run. With `through`, it must pass that spot."""
        if len(run) < 2 or not np.ptp(self.dye.spots.positions[run], axis=0).any():
            return None
        spots, unit = self.dye.spots, self.unit_um
        centre, direction = polyline.fit_line(spots.positions[run])
        axes = np.vstack([direction, np.linalg.svd(direction[None])[2][1:]])
        points = (spots.positions - centre) @ axes.T / unit
        beyond = np.abs(points[:, 0] - np.clip(points[:, 0], points[run, 0].min(), points[run, 0].max()))
        is_near = np.hypot(points[:, 1], points[:, 2]) < _SEARCH_UNITS + _CONE_SLOPE * np.minimum(beyond, 60)
        near, step = np.flatnonzero(free & is_near), self.step_um / unit
        origin_um = centre + points[near, 0].min() * unit * direction
        points[:, 0] -= points[near, 0].min()
        straight = origin_um + np.outer(np.arange(0.5 * step, points[near, 0].max() + step, step) * unit, direction)
        # The warp is slow to invert, and nearly linear across the tube.
        middles, *aside_um = self.to_scan(straight + np.r_[[0 * direction], axes[1:]][:, None] * 4 * unit)
        sideways = np.swapaxes((aside_um - middles) / 4, 0, 1)
        rewards = np.interp(np.log2(spots.amounts[near] / self.dye.threshold), [0, 3], _REWARDS)
        rewards[near == through] = 1e6
        scatters = _SCATTER_UNITS + _SCATTER_SHARE * spots.widths_um[near] / unit
        gap_costs = np.where(self.dye.is_imaged(straight), _GAP_COST, _UNSEEN_COST)
        merged_amounts = np.maximum(_MERGED_SHARE * spots.amounts[near], _MERGED_THRESHOLDS * self.dye.threshold)

        def score_gap(station: int, aside: Floats, last_spots: Integers) -> Floats:
            amounts = self.amount_in_scan(middles[station] + aside @ sideways[station])
            return np.where(amounts > merged_amounts[last_spots], _MERGED_REWARD, -gap_costs[station])

        path = near[find_best_path(points[near], rewards, scatters, step, score_gap)]
        if through is None:
            path = self._drop_specks_at_ends(path, points[path, 0] // step)
        return self._build_line(path, points[path, 0] * unit, free) if len(path) > 1 else None

    def _drop_specks_at_ends(self, path: Integers, stations: Floats) -> Integers:
        """Drop a short last piece that lies beyond a longer, dark gap. Debris may lie in line with a track by chance."""
        spots, kept = self.dye.spots, np.ones(len(path), bool)
        for order in (slice(None), slice(None, None, -1)):
            gaps = np.abs(np.diff(stations[order])) - 1
            if gaps.any() and (piece := int(np.flatnonzero(gaps)[0]) + 1) <= min(gaps[piece - 1], 3):
                pair = path[order][piece - 1 : piece + 1]
                between = self.dye.amount_at(np.linspace(*spots.positions[pair], 7))
                kept[order][:piece] = between.min() > self.dye.threshold
        return path[kept]

    def _build_line(self, path: Integers, along_um: Floats, free: Mask) -> DyeLine:
        spots, unit = self.dye.spots, self.unit_um

        def sample(values: Floats, at_um: Floats) -> Floats:
            return np.column_stack([np.interp(at_um, along_um, column) for column in values[path].T])

        dense_um = np.linspace(along_um[0], along_um[-1], int(2 * np.ptp(along_um) / unit) + 2)
        apart_um, nearest = map(np.asarray, KDTree(sample(spots.positions, dense_um)).query(spots.positions[free]))
        widths_um = np.interp(dense_um, along_um, ndimage.median_filter(spots.widths_um[path], 5))[nearest]
        inliers = np.flatnonzero(free)[apart_um < np.maximum(unit, 0.25 * widths_um)]
        claimed = np.flatnonzero(free)[apart_um < np.maximum(TUBE_UNITS * unit, _CLAIM_SHARE * widths_um)]

        # The confidence measures lengths in the atlas, by stations of a fixed length.
        chord_um = float(np.linalg.norm(spots.positions[path[-1]] - spots.positions[path[0]]))
        stations_um = np.linspace(along_um[0], along_um[-1], max(round(chord_um / (STEP_UNITS * unit)), 1) + 1)
        curve = sample(spots.positions, stations_um)
        has_spot = np.abs(stations_um[:, None] - along_um).min(axis=1) < 0.75 * self.step_um
        # Where its dye merges with a neighbour's, a line has no ridge, and yet no gap.
        usual, seen = np.interp(stations_um, along_um, spots.amounts[path]), self.dye.amount_at(curve)
        amounts = np.where(has_spot, usual, seen * (seen > 0.5 * usual))
        amounts[(amounts == 0) & ~self.dye.is_imaged(curve)] = np.nan
        return DyeLine(curve, amounts, inliers, claimed, STEP_UNITS * unit * float(has_spot.sum()))
