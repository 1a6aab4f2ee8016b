"""Which sections lie face down.

A brain is nearly symmetric, so a section that was turned over fits the atlas as well as before. But what is *not*
symmetric in it then lies on the other side than in its neighbours: its dye, a notch, the sideways tilt of the cut,
and the brain's own quirks. Each pair of neighbours votes on whether the two face the same way.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..geometry.masks import opened, shrunk_by
from .cutting import AtlasBlock
from .filtering import blur
from .sheet import Sheet
from .tissue import Tissue

_NEIGHBOURS = 3  # on either side
_SIMILAR_UNITS = 10.0  # dye and quirks change over 0.5 mm in the mouse; a notch and the tilt stay
_SLOPE_NOISE = 0.028  # of one section's own sideways tilt: 1.6°
_TURNED_COST = 2.0  # the evidence, as a log-likelihood ratio, that it takes to call a section turned over
_LARGEST_NOTCH = 0.15  # of the plane's area
CUES = ("dye", "notch", "sideways tilt", "pattern")


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """Maps in the atlas's plane, each less its own mirror image; and the section's own sideways slope."""

    dye: np.ndarray
    missing: np.ndarray
    pattern: np.ndarray
    missing_share: float
    slope: float
    depth_um: float

    @classmethod
    def of(cls, tissue: Tissue, sheet: Sheet, block: AtlasBlock) -> "Asymmetry":
        """`sheet` has the section's own best tilt."""
        step_um = 2 * block.unit_um
        shape = int(block.size_um[1] / step_um), 2 * int(block.midline_um / step_um) + 1
        origin = np.array([0, block.midline_um - shape[1] // 2 * step_um])[:, None, None]
        index = np.rint((sheet.at(*map(np.arange, tissue.mask.shape)) - origin) / step_um).astype(int)
        cells = np.ravel_multi_index(tuple(index), shape, mode="clip").ravel()

        def in_plane(image: np.ndarray) -> np.ndarray:
            return np.bincount(cells, image.ravel(), shape[0] * shape[1]).reshape(shape).astype(np.float32)

        counts = in_plane(tissue.mask)
        covered, values = blur(counts, 0.7) > 1, blur(in_plane(tissue.values * tissue.mask), 0.7)
        values /= np.maximum(blur(counts, 0.7), 1)
        both = shrunk_by(covered & covered[:, ::-1], 2)
        detail = np.tanh(10 * (values - blur(values * covered, 3) / np.maximum(blur(covered, 3), 0.1))) * both
        flat = origin + np.moveaxis(affine.grid_points(shape), -1, 0) * step_um
        brain = block.cut(block.brain, sheet.depth_um, sheet.slopes * [1, 0], flat) > 0.5
        lost = opened(brain & ~covered, 1)
        missing, share = blur(lost, 2), float(1 - covered[brain].mean()) if brain.any() else 0.0
        dye = blur(in_plane(tissue.dye), 2)
        dye, missing, detail = ((image - image[:, ::-1]).ravel() for image in (dye, missing, detail))
        return cls(dye, missing, detail, share, float(sheet.slopes[1]), sheet.depth_um)


def face_down_cues(sections: list[Asymmetry], fixed: np.ndarray, unit_um: float) -> list[tuple[str, ...]]:
    """For each section, those of `CUES` that show it to be turned over; none if it is not. `fixed` ones are not."""
    votes = _votes(sections, unit_um)
    signs = _best_signs(votes.sum(axis=0), fixed)
    against = np.einsum("cij,j->ic", votes, signs) * signs[:, None]
    return [
        tuple(cue for cue, vote in zip(CUES, own) if vote >= 0.25 * own.max()) if sign < 0 else ()
        for sign, own in zip(signs, against)
    ]


def _votes(sections: list[Asymmetry], unit_um: float) -> np.ndarray:
    """By cue and pair: the log-likelihood ratio for facing the same way."""
    depths_um, slopes = np.array([(section.depth_um, section.slope) for section in sections]).T
    ranks = np.argsort(np.argsort(depths_um))
    near = (np.abs(ranks[:, None] - ranks) <= _NEIGHBOURS) & (ranks[:, None] != ranks)
    similar = np.exp(-0.5 * ((depths_um[:, None] - depths_um) / (_SIMILAR_UNITS * unit_um)) ** 2)

    def cosines(maps: list[np.ndarray], faintest: float) -> np.ndarray:
        scaled = np.array([own / np.sqrt(own @ own + faintest) for own in maps])
        return scaled @ scaled.T

    # Tears lie anywhere. A notch is small and in most sections; and if large parts are missing, it is the same in all.
    missing, areas = cosines([section.missing for section in sections], 8.0), [s.missing_share for s in sections]
    is_notched = np.median(np.abs(missing[near])) > (0.3 if np.median(areas) < _LARGEST_NOTCH else 0.75)
    brightest = max(np.abs(section.dye).max() for section in sections) + 1e-9
    tilt = np.outer(slopes, slopes) / _SLOPE_NOISE**2
    votes = [
        3 * cosines([section.dye / brightest for section in sections], 2.0) * similar,
        5 * missing * is_notched,
        np.clip(0.4 * tilt, -1.2, 1.2),
        6 * cosines([section.pattern for section in sections], 1.0) * similar,
    ]
    shares = near / np.sqrt(np.maximum(np.sqrt(np.outer(near.sum(axis=0), near.sum(axis=0))), 1))
    return np.array(votes) * shares  # neighbours' votes rest on the same section, so they are not independent


def _best_signs(votes: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """-1 for those that are turned over: a local search, from none turned and from the leading eigenvector."""

    def support(signs: np.ndarray) -> float:
        return float(signs @ votes @ signs / 4 - _TURNED_COST * np.sum(signs < 0))

    leading = np.where(np.linalg.eigh(votes)[1][:, -1] < 0, -1.0, 1.0)
    found = []
    for signs in (np.ones(len(votes)), leading * leading[0], -leading * leading[0]):
        signs[fixed] = 1
        while (gains := np.where(fixed, -1, -signs * (votes @ signs + _TURNED_COST))).max() > 1e-9:
            signs[gains.argmax()] *= -1
        found.append(signs)
    return max(found, key=lambda signs: round(support(signs), 6))
