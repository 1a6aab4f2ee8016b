"""Links the spots of a whole brain into lines, by following their ridges.

Sections show a line only roughly, so `linking` gathers all the dye in a wide tube. A whole brain shows the ridge itself,
and there such a tube would stray between close shanks. So the straight run that `line_search` finds only says where to
look, and `ridge_path` follows the ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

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
_GAP_COST, _UNSEEN_COST = 0.6, 0.15  # for a station that lacks dye, and for one where a ridge may be hidden
# Where close shanks merge, one has no ridge of its own. A station still scores this if it has this share of the dye at
# the last spot, and this multiple of the threshold. Otherwise a path would swerve to the ridge that the shanks share.
_MERGED_REWARD, _MERGED_SHARE, _MERGED_THRESHOLDS = 1.5, 0.75, 8.0
_SCATTER_UNITS, _SCATTER_SHARE = 0.2, 0.08  # A spot lies off its ridge by this length and this share of its width.
# A line claims the spots within this share of its width that have this share of its dye. Others may be a faint shank.
_CLAIM_SHARE, _BODY_SHARE = 0.6, 0.4
# Within this distance, a line is another's flank unless the dye between them sinks to a share of its own. The second
# row has that share, and the first its dye over the other's. A much brighter neighbour's halo nearly fills the valley.
_FLANK_UNITS, _VALLEY_SHARES = 12.0, ((0.25, 0.6), (0.95, 0.75))
# A line continues another if it starts this near its end, this little to the side, turns no further than this, and has
# this share of its dye.
_MAX_JOIN_UNITS, _MAX_JOIN_ASIDE_UNITS, _MIN_JOIN_COSINE, _MIN_JOINED_SHARE = 8.0, 3.0, np.cos(np.radians(35)), 0.2
_MAX_VALLEYS = 40  # for one line; it bounds the time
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
            path = self._find_path(run, free)
            line = self._build_line(path, free) if len(path) > 1 else None
            if line is not None and line.unique_um >= MIN_LINE_UNITS * self.unit_um:
                free[line.claimed] = False
                if (extended := self._add_to_earlier(line, lines)) is not None:
                    lines, misses = extended, misses + 0.25
                else:
                    lines.append(line)
                    misses += not is_promising(line, lines, spots.amounts[free], self.unit_um)
            else:
                # A poor path beside the run says nothing against the run itself, which may be a faint shank.
                is_beside = len(path) > 0 and np.isin(path, run).mean() < 0.5
                free[path if is_beside else np.r_[path, run]], misses = False, misses + 0.5
        return lines

    def follow_through(self, position: Floats) -> DyeLine | None:
        """Return the one line that passes an atlas position, however short or faint, or None if no dye is near."""
        spots, free = self.dye.spots, np.ones(len(self.dye.spots), bool)
        if (start := find_spot_at(spots, position, self.unit_um)) is None:
            return None
        ends = LineSearch(self.dye, self.unit_um).find_best_run(spots, spots.positions[start])
        if ends is None or len(path := self._find_path(self._find_run_spots(ends, free), free, start)) < 2:
            return None
        return self._build_line(path, free)

    def find_specks(self) -> Mask:
        """Find the spots of debris and of single cells, which are part of no ridge."""
        positions = self.dye.spots.positions
        pairs = KDTree(positions).query_pairs(self.step_um, output_type="ndarray")
        _, low, high = group_points(positions, pairs)
        return np.asarray(np.linalg.norm(high - low, axis=1) < _SPECK_UNITS * self.unit_um)

    def is_parted(self, line: DyeLine, curve: Floats) -> bool:
        """Return whether a third of a line, at least, is far from a dense curve or has a valley on the way to it."""
        own = self.dye.spots.select(line.inliers[:: len(line.inliers) // _MAX_VALLEYS + 1])
        apart_um, nearest = KDTree(curve).query(own.positions)
        is_near = apart_um < _FLANK_UNITS * self.unit_um
        starts, steps = own.positions[is_near], (curve[nearest] - own.positions)[is_near]
        # Dye round a hole has a valley too. So the way may be straight, or bow to either side.
        angles = np.linspace(0, np.pi, 9)[:, None, None]
        bows = np.multiply.outer([0, -0.5, -0.25, 0.25, 0.5], np.sin(angles) * np.cross(steps, line.direction))
        ways = self.dye.amount_at(starts + (1 - np.cos(angles)) / 2 * steps + bows)
        here, there = ways[0, 0], np.maximum(ways[0, -1], 1)
        deepest = np.interp(here / there, *_VALLEY_SHARES) * np.minimum(here, there)
        return bool(np.sum(ways.min(axis=1).max(axis=0) > deepest) < 2 / 3 * len(own))

    def _add_to_earlier(self, line: DyeLine, lines: list[DyeLine]) -> list[DyeLine] | None:
        """Return the lines with this one made part of another, or None if it is a line of its own.

        It may continue another past a kink. Or it may be one of the lesser ridges on the flank of thick dye.
        """
        for i, other in enumerate(lines):
            if (joined := _join_ends(other, line, self.unit_um)) is not None:
                return [*lines[:i], joined, *lines[i + 1 :]]
        curves = [polyline.densify(other.curve, self.unit_um) for other in lines]
        if not lines or self.is_parted(line, np.vstack(curves)):
            return None
        i = int(np.argmin([np.median(KDTree(curve).query(line.curve)[0]) for curve in curves]))
        return [*lines[:i], replace(lines[i], claimed=np.union1d(lines[i].claimed, line.claimed)), *lines[i + 1 :]]

    def _find_run_spots(self, ends: Floats, free: Mask) -> Integers:
        apart_um = KDTree(polyline.densify(ends, self.unit_um)).query(
            self.dye.spots.positions, distance_upper_bound=TUBE_UNITS * self.unit_um
        )[0]
        return np.flatnonzero(free & np.isfinite(apart_um))

    def _find_path(self, run: Integers, free: Mask, through: int | None = None) -> Integers:
        """Return the spots along the best ridge near those of a straight run. With `through`, it passes that spot."""
        if len(run) < 2 or not np.ptp(self.dye.spots.positions[run], axis=0).any():
            return run[:0]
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
            costs = np.where(amounts > 2 * self.dye.threshold, _UNSEEN_COST, gap_costs[station])
            return np.where(amounts > merged_amounts[last_spots], _MERGED_REWARD, -costs)

        path = near[find_best_path(points[near], rewards, scatters, step, score_gap)]
        trimmed = self._drop_specks_at_ends(path, points[path, 0] // step)
        return trimmed if len(trimmed) > 1 and (through is None or through in trimmed) else path

    def _drop_specks_at_ends(self, path: Integers, stations: Floats) -> Integers:
        """Drop a short last piece that lies beyond a dark or a far longer gap. It may lie in line by chance."""
        spots, kept = self.dye.spots, np.ones(len(path), bool)
        for order in (slice(None), slice(None, None, -1)):
            gaps = np.abs(np.diff(stations[order])) - 1
            if gaps.any() and (piece := int(np.flatnonzero(gaps)[0]) + 1) <= min(gaps[piece - 1], 3):
                pair = path[order][piece - 1 : piece + 1]
                between = self.dye.amount_at(np.linspace(*spots.positions[pair], 7))
                kept[order][:piece] = between.min() > self.dye.threshold and gaps[piece - 1] < 4 * piece
        return path[kept]

    def _build_line(self, path: Integers, free: Mask) -> DyeLine:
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


def _join_ends(first: DyeLine, second: DyeLine, unit_um: float) -> DyeLine | None:
    """Return the two lines as one, or None unless the second starts at an end of the first and goes on from it."""
    if second.median_amount < _MIN_JOINED_SHARE * first.median_amount:
        return None
    for own, other in product((slice(None), slice(None, None, -1)), repeat=2):
        before, after = first.curve[own], second.curve[other]
        step = after[0] - before[-1]
        if not 0 < np.linalg.norm(step) < _MAX_JOIN_UNITS * unit_um:
            continue
        heading, onward = polyline.normalize(before[-1] - before[-6:][0]), polyline.normalize(after[-1] - after[0])
        is_in_line = step @ heading > 0 and np.linalg.norm(np.cross(step, heading)) < _MAX_JOIN_ASIDE_UNITS * unit_um
        if is_in_line and heading @ onward > _MIN_JOIN_COSINE:
            inliers, claimed = np.union1d(first.inliers, second.inliers), np.union1d(first.claimed, second.claimed)
            amounts, unique_um = np.r_[first.amounts[own], second.amounts[other]], first.unique_um + second.unique_um
            return DyeLine(np.vstack([before, after]), amounts, inliers, claimed, unique_um)
    return None
