"""Whether a line of dye is a probe's track, by what a person would look at.

A track is far brighter than the rest of its colour, sharp, long and unbroken. It comes down from the surface, ignores
the anatomy and has no twin in the other hemisphere. Each sign adds to the log-odds. The weights were set by hand, so
the result ranks lines, and is no calibrated probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..atlas.atlas import Atlas
from ..atlas.tissue import kind_of
from ..atlas.working import mirror_line_um, unit_um
from ..geometry import polyline
from .line_search import STEP
from .linking import Line
from .spots import DyeImage

SURE, WORTH_SHOWING = 0.7, 0.2
_MOST_ALIKE = 24
_AROUND = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


@dataclass(frozen=True)
class Signs:
    """Lengths are in units, which are 50 µm in the mouse. The others are ratios, or shares of the line's length."""

    contrast: float  # its amount against that of the brightest of what belongs to no such line
    clarity: float  # its amount against the faintest that counts as dye
    rank: float  # its amount against that of the brightest long line
    length: float  # of the dye that is its own
    own: float
    slenderness: float  # its length against its width
    bend: float  # how far it leaves a straight line, against its length
    dyed: float  # where it was imaged
    sheet: float  # the amount that goes on beside it, against its own
    twin: float  # the amount at its mirror image, against its own
    on_edge: float  # at the brain's surface or its midline
    shallow: float  # just under the surface, as layers and the dura are
    in_fibres: float  # in white matter or a ventricle
    blank: float  # the length of imaged tissue with no dye between its top and the surface
    from_surface: float  # from the surface to its top
    steepness: float  # the cosine of its angle from the vertical


def signs_of(line: Line, others: list[Line], dye: DyeImage, atlas: Atlas) -> Signs:
    """The line's curve runs from its entry. `others` are all of that dye's lines."""
    unit, members, has_dye = unit_um(atlas), dye.spots.only(line.members), line.amounts > 0
    places, direction = line.curve[has_dye], polyline.unit(line.curve[-1] - line.curve[0])
    width_um = max(float(np.median(members.widths_um)), unit)
    mirrored = places * [1, 1, -1] + [0, 0, 2 * mirror_line_um(atlas)]
    twins = np.fmax.reduce(dye.amount_at(mirrored[:, None] + 2 * unit * _AROUND), axis=1) / line.amounts[has_dye]
    is_central = np.abs(places[:, 2] - mirror_line_um(atlas)) < 2 * unit
    ids = atlas.region_ids(places[:, None] + 2.5 * unit * _AROUND)
    fibres = [own for own in np.unique(ids[:, 0]).tolist() if kind_of(atlas.regions, own) in ("white", "ventricle")]
    above = line.curve[0] - np.outer(np.arange(1, 120, 2) * unit, direction)
    above = above[atlas.region_ids(above) != 0]
    is_amid_images = dye.is_imaged(above[:, None] + 2 * unit * _AROUND).all(axis=1)  # or it may just leave their plane
    return Signs(
        contrast=line.level / _rest_of_colour(line, others, dye),
        clarity=line.level / dye.faintest,
        rank=line.level / max(own.level for own in others if own is line or own.own_um > 15 * unit),
        length=line.own_um / unit,
        own=line.own_um / (STEP * unit * has_dye.sum()),
        slenderness=line.length_um / width_um,
        bend=float(np.linalg.norm(np.cross(line.curve - line.curve[0], direction), axis=1).max() / line.length_um),
        dyed=float(np.sum(line.amounts > 0.15 * line.level) / np.isfinite(line.amounts).sum()),
        sheet=_sheet_share(places, direction, width_um, dye, unit),
        twin=float(np.median(np.nan_to_num(twins * ~is_central))),
        on_edge=float(np.mean((ids == 0).any(axis=1) | is_central)),
        shallow=float((atlas.region_ids(places[:, None] + 7 * unit * _AROUND) == 0).any(axis=1).mean()),
        in_fibres=float(np.isin(ids[:, 0], fibres).mean()),
        blank=2.0 * float(np.sum(is_amid_images & (dye.amount_at(above) < max(0.1 * line.level, dye.faintest)))),
        from_surface=2.0 * len(above),
        steepness=float(abs(direction[1])),
    )


def confidence_of(signs: Signs, expectation: float = 0.0) -> float:
    """From 0 to 1. `expectation` is the log-odds that the probes and their plans add."""

    def ramp(value: float, values: list[float], log_odds: list[float]) -> float:
        return float(np.interp(value, values, log_odds))

    dimness = ramp(signs.length, [20, 60], [1, 0.65])  # chance makes no long line, however dim
    is_sharp_entry = ramp(signs.from_surface, [4, 10], [1, 0]) * ramp(signs.sheet, [0.1, 0.2], [1, 0])
    terms = [
        ramp(np.log2(signs.contrast), [-1, 0, 1, 3], [-5 * dimness, -1.5, 0.5, 3]),
        ramp(np.log2(signs.clarity), [0, 1.5, 3], [-3, -1, 1]),
        ramp(np.log2(signs.rank), [-3.3, -2, -1], [-6, -2, 0]) * dimness,
        ramp(signs.length, [5, 9, 16, 30, 60], [-4, -1.5, 0, 1, 2.5]),
        ramp(signs.own, [0.25, 0.6], [-5, 0]),
        ramp(signs.slenderness, [1.5, 3, 6, 15], [-5, -1, 0, 0.5]),
        ramp(signs.bend, [0.035, 0.09], [0, -3]),
        ramp(signs.dyed, [0.5, 0.8, 0.95], [-4, -0.5, 0.5]),
        ramp(signs.sheet, [0.08, 0.16, 0.3, 0.6], [0.5, -0.5, -3.5, -6]),
        ramp(signs.twin, [0.15, 0.6, 1.5, 2.5], [0.5, -1.5, -1.5, 0]),  # two probes may be put in alike on both sides
        ramp(signs.on_edge, [0.3, 0.8], [0, -6]),
        ramp(signs.shallow, [0.65, 0.95], [0, -4]),
        ramp(signs.in_fibres, [0.35, 0.7], [0, -3.5]),
        ramp(signs.blank, [4, 20, 60], [0, -1.5, -4]),
        ramp(signs.from_surface, [4, 10, 30], [1, 0, -0.7]),
        is_sharp_entry * ramp(np.log2(signs.clarity), [3, 4.3], [0, 1.3]),
        ramp(signs.steepness, [0.3, 0.7, 0.9], [-4, -1, 0]),
        expectation,
    ]
    return float(special.expit(sum(terms)))


def _sheet_share(places: np.ndarray, direction: np.ndarray, width_um: float, dye: DyeImage, unit: float) -> float:
    """A layer, a tract or a ventricle's wall glows on to some side, with no valley as there is between shanks."""
    angles, across = np.linspace(0, 2 * np.pi, 12, endpoint=False), np.linalg.svd(direction[None])[2][1:]
    ways = np.linspace(0, 1.2 * width_um + 4 * unit, 6)[:, None, None] * (
        np.c_[np.cos(angles), np.sin(angles)] @ across
    )
    amounts = dye.brightness_at(places[:: len(places) // 20 + 1, None, None] + ways)
    shares = np.nan_to_num(amounts[:, 1:].min(axis=1) / np.fmax(amounts[:, 0], dye.faintest))
    shares = np.clip(shares, 0, 1)
    return float(np.median((shares + np.roll(shares, len(angles) // 2, axis=1)).max(axis=1)) / 2)


def _rest_of_colour(line: Line, others: list[Line], dye: DyeImage) -> float:
    """The amount that the other spots reach along three times the line's length. Lines much like it do not count."""
    is_rest = np.ones(len(dye.spots), bool)
    for other in [line, *[own for own in others if own.level > 0.4 * line.level][:_MOST_ALIKE]]:
        is_rest[other.claimed] = False
    amounts, rank = np.sort(dye.spots.amounts[is_rest])[::-1], 30 + len(dye.spots) // 50
    return max(float(amounts[rank]) if rank < len(amounts) else 0.0, dye.faintest)
