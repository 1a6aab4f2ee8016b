"""These checks ask whether the tracks of several shanks can belong to one rigid probe."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ....alignment.placement import Placement
from ....alignment.rigid_probe import LEVEL_UNITS, find_level_um, measure_angle_deg
from ....atlas.working import unit_um
from ....geometry import polyline
from ....support import Floats
from ....tracks.angles import compute_shank_axis
from ...state.brain import Brain
from .finding import Check, Disagreement, PlacedProbe, check

# All were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_MARKING_UNITS = 2.0  # Two tracks may be misplaced by this much against each other.
_PITCH_SHARE = 0.15  # Shrinkage and the registration may change a distance by this share.
_REPEATED_SHARE = 0.25  # Tracks that are closer than this share of their shanks' distance are the same track.
_MAX_ROLL_DEG, _MAX_SPLAY_DEG = 40.0, 10.0


@dataclass(frozen=True, eq=False)
class _Row:
    """Where the tracked shanks cross a plane square to the probe, in vivo and in the order of their `x_um`."""

    indices: list[int]
    x_um: Floats
    crossings: Floats
    direction: Floats
    slack_um: float

    def list_pairs(self) -> list[tuple[int, int, float, float]]:
        """List each two shanks, with their distance on the probe and that of their tracks."""
        return [
            (one, other, float(x_other - x_one), float(np.linalg.norm(at_other - at_one)))
            for (one, x_one, at_one), (other, x_other, at_other) in combinations(
                zip(self.indices, self.x_um, self.crossings), 2
            )
        ]

    def list_repeated(self) -> list[tuple[int, int, float, float]]:
        """List the pairs on one track. Shanks too close to be told apart count only if their tracks are identical."""
        return [
            (one, other, model_um, found_um)
            for one, other, model_um, found_um in self.list_pairs()
            if found_um < (_REPEATED_SHARE * model_um if model_um > self.slack_um else min(model_um, 1))
        ]

    def order_as_found(self) -> list[int]:
        """Order the shanks as their tracks lie. Those that are out of order by less than a mark's error stay."""
        centre, axis = polyline.fit_line(self.crossings)
        along_um = (self.crossings - centre) @ axis
        along_um *= 1 if along_um @ self.x_um >= 0 else -1
        is_ordered = (np.maximum.accumulate(along_um) - along_um).max() < self.slack_um
        return self.indices if is_ordered else [self.indices[place] for place in np.argsort(along_um)]


def _list_own_tracks(placed: PlacedProbe) -> dict[int, Placement]:
    """Lay the numbered shanks on their tracks as those were marked, in the order in which they lie on the probe."""
    own = [
        (shank.index, replace(placement, trajectory=placed.brain.trajectory(track)))
        for shank, track, placement in placed.tracked_shanks
        if shank.index is not None
    ]
    return dict(sorted(own, key=lambda pair: pair[1].x_um))


def _measure_row(placed: PlacedProbe) -> _Row | None:
    """Cut the tracks halfway along the shortest, where all are marked. Fewer than two make no row."""
    if len(own := _list_own_tracks(placed)) < 2:
        return None
    space, lines = placed.brain.in_vivo, [placement.trajectory for placement in own.values()]
    shortest = min(lines, key=lambda line: line.length_um)
    middle = shortest.at(shortest.length_um / 2)
    direction = space.direction_between(shortest.vertices[0], shortest.vertices[-1])
    crossings = space.from_atlas([line.at(line.along_track_um(middle)) for line in lines])
    crossings = crossings - np.outer(crossings @ direction, direction)
    x_um = np.array([placement.x_um for placement in own.values()])
    return _Row(list(own), x_um, crossings, direction, _MARKING_UNITS * unit_um(placed.brain.atlas))


@check(
    "shanks_repeated",
    cause="One track, or one file, was given to two shanks.",
    fix="Give each shank its own track, or remove the copy and give the probe its roll (roll_deg).",
)
def check_distinct(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The tracks of two shanks are less than a quarter as far apart as the shanks are."""
    for one, other, model_um, found_um in row.list_repeated()[:1] if (row := _measure_row(placed)) else []:
        message = f"shanks {one} and {other} follow the same track: {found_um:.0f} µm apart, not {model_um:.0f}"
        yield Disagreement(message, shank=other)


@check(
    "shanks_out_of_order",
    cause="The tracks of two shanks were exchanged, or their files were listed in another order.",
    fix="Give each track to the shank that made it.",
)
def check_order(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The tracks do not lie side by side in the order of their shanks."""
    if (row := _measure_row(placed)) and (found := row.order_as_found()) != row.indices:
        first = next(index for index, expected in zip(found, row.indices) if index != expected)
        yield Disagreement(f"its shanks' tracks lie in the order {', '.join(map(str, found))}", shank=first)


@check(
    "shank_spacing",
    cause="A track belongs to another shank or probe, the model is wrong, or the images' scale is.",
    fix="Check the probe's model, and which track each shank has.",
)
def check_spacing(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Two tracks' distance differs from their shanks' by over 15% plus 100 µm (in the mouse), or one leaves the row."""
    row = _measure_row(placed)
    if row is None or row.list_repeated() or row.order_as_found() != row.indices:
        return
    one, other, model_um, found_um = max(row.list_pairs(), key=lambda p: abs(p[3] - p[2]) - _PITCH_SHARE * p[2])
    off_um = polyline.measure_offsets(row.crossings, *polyline.fit_line(row.crossings))
    if abs(found_um - model_um) > row.slack_um + _PITCH_SHARE * model_um:
        message = f"shanks {one} and {other} are {found_um:.0f} µm apart, but {model_um:.0f} µm on the probe"
        yield Disagreement(message, shank=other)
    elif off_um.max() > 1.25 * row.slack_um:
        index = row.indices[off_um.argmax()]
        yield Disagreement(f"shank {index} lies {off_um.max():.0f} µm out of the row of its shanks", shank=index)


@check(
    "shanks_against_roll",
    cause="The shanks were numbered from the other end, the roll is wrong, or the images are mirrored.",
    fix="Check the probe's roll (roll_deg), which says the way that shank numbers grow, and which track each shank "
    "has.",
)
def check_roll(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The row of tracks is turned by more than 40° from the probe's roll."""
    row, roll_deg = _measure_row(placed), placed.insertion.roll_deg
    if row is None or roll_deg is None or row.order_as_found() != row.indices:
        return
    found, expected = row.crossings[-1] - row.crossings[0], compute_shank_axis(row.direction, roll_deg)
    swing_um = np.linalg.norm(found - np.linalg.norm(found) * expected)  # A narrow row has no sure direction.
    if swing_um > 1.5 * row.slack_um and (turn_deg := measure_angle_deg(found, expected)) > _MAX_ROLL_DEG:
        yield Disagreement(f"its row of shanks is turned by {turn_deg:.0f}° from its roll of {roll_deg:g}°")


@check(
    "shanks_not_parallel",
    cause="A track crosses over to a neighbour's dye, or belongs to another probe.",
    fix="Look at the tracks, and correct the one that does not run beside the others.",
)
def check_parallel(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Two shanks' tracks differ in direction by over 10°, and by over 200 µm (in the mouse) along their length."""
    lines, splays = {index: own.trajectory for index, own in _list_own_tracks(placed).items()}, []
    for one, other in combinations(lines, 2):
        short, long = sorted((lines[one], lines[other]), key=lambda line: line.length_um)
        beside = long.at([long.along_track_um(end) for end in short.vertices[[0, -1]]])
        chord = short.vertices[-1] - short.vertices[0]
        drift_um = float(np.linalg.norm(beside[1] - beside[0] - chord))
        angle_deg = measure_angle_deg(short.direction, long.direction)
        if angle_deg > 90 or (
            angle_deg > _MAX_SPLAY_DEG and drift_um > 2 * _MARKING_UNITS * unit_um(placed.brain.atlas)
        ):
            splays.append((angle_deg, one, other))
    for angle_deg, one, other in sorted(splays)[-1:]:
        yield Disagreement(f"the tracks of shanks {one} and {other} differ by {angle_deg:.0f}°", shank=other)


@check(
    "shank_depths",
    cause="An anchor on one shank is wrong, or the dye fades early on several shanks.",
    fix="Compare the shanks in Fine-tune, and correct the anchors or the ends of the tracks.",
)
def check_level(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The shanks' depths differ by over 300 µm in the mouse, and nothing says which is right.

    Dye that ends early on a minority of the shanks is no finding, because the others then give the depth.
    """
    own, limit_um = _list_own_tracks(placed), LEVEL_UNITS * unit_um(placed.brain.atlas)
    if len(own) < 2:
        return
    shanks, first = list(own.values()), next(iter(own.values()))
    is_fixed = any(shank.anchors or placed.brain.tip_evidence(track) for shank, track, _ in placed.tracked_shanks)
    if not is_fixed and placed.insertion.manipulator_depth_um is None:
        levels_um = np.array([find_level_um(first, shank.trajectory.vertices[-1]) for shank in shanks])
        # Dye may stop short of the tip, but cannot go far beyond it. So the deepest majority must agree.
        what, is_doubtful = "the tracks of", np.sort(levels_um)[len(shanks) // 2] - levels_um.min() > limit_um
    else:
        heights_um = placed.probe.y_um.min(), placed.probe.y_um.max()
        at_ends = [[find_level_um(first, shank.positions(y_um)) for shank in shanks] for y_um in heights_um]
        levels_um = np.array(max(at_ends, key=np.ptp))
        what, is_doubtful = "the sites of", np.ptp(levels_um) > limit_um
    if is_doubtful:
        deep, shallow = (list(own)[place] for place in (levels_um.argmin(), levels_um.argmax()))
        message = f"{what} shanks {deep} and {shallow} differ in depth by {np.ptp(levels_um):.0f} µm"
        yield Disagreement(message, shank=shallow)


PROBE_CHECKS = [check_distinct, check_order, check_spacing, check_roll, check_parallel, check_level]
BRAIN_CHECKS: list[Check[Brain]] = []
