"""Detects the sections that were mounted face down.

A brain is nearly symmetric, so a flipped section fits the atlas as well as before. But what is *not* symmetric in it
then lies on the other side than in its neighbours: its dye, a notch, the sideways tilt of the cut, and the brain's
individual anatomy. Each pair of neighbours votes on whether the two face the same way.

The method is our own. Choosing the flips that agree best with the votes amounts to finding the ground state of an Ising
model, which is done here by spectral relaxation and greedy local search.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry import affine
from ...geometry.masks import erode_mask, open_mask
from ...support import Floats, Floats32, Mask
from ..deformation.bspline import BSplineTransform
from ..filtering import blur
from ..preprocessing.tissue import Tissue
from ..reference.atlas_block import AtlasBlock

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_NEIGHBOURS = 3  # A section is compared with this many on either side.
_SIMILAR_UNITS = 10.0  # Dye and anatomy change over this depth, whereas a notch and the tilt stay.
_SLOPE_NOISE = 0.028  # The standard deviation of one section's own sideways slope, which is 1.6°.
_FLIP_COST = 2.0  # The log-likelihood ratio that it takes to call a section face down.
_MAX_NOTCH_SHARE = 0.15  # A notch takes at most this share of the brain's area in the plane.
CUES = ("dye", "notch", "sideways tilt", "pattern")


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """A section's sideways slope, and maps of it in the atlas's plane from which their mirror images are subtracted."""

    dye: Floats32
    missing: Floats32
    pattern: Floats32
    missing_share: float
    slope: float
    depth_um: float

    @classmethod
    def from_tissue(cls, tissue: Tissue, spline: BSplineTransform, block: AtlasBlock) -> "Asymmetry":
        """Measure a section's asymmetry. `spline` must have the section's own best tilt, and not the series'."""
        step_um = 2 * block.unit_um
        shape = int(block.size_um[1] / step_um), 2 * int(block.midline_um / step_um) + 1
        origin = np.array([0, block.midline_um - shape[1] // 2 * step_um])[:, None, None]
        index = np.rint((spline.map_tissue(tissue) - origin) / step_um).astype(int)
        cells = np.ravel_multi_index(tuple(index), shape, mode="clip").ravel()

        def accumulate(image: np.ndarray) -> Floats32:
            return np.bincount(cells, image.ravel(), shape[0] * shape[1]).reshape(shape).astype(np.float32)

        counts = accumulate(tissue.mask)
        covered, values = blur(counts, 0.7) > 1, blur(accumulate(tissue.values * tissue.mask), 0.7)
        values /= np.maximum(blur(counts, 0.7), 1)
        both = erode_mask(covered & covered[:, ::-1], 2)
        detail = np.tanh(10 * (values - blur(values * covered, 3) / np.maximum(blur(covered, 3), 0.1))) * both
        in_plane = origin + np.moveaxis(affine.grid_points(shape), -1, 0) * step_um
        brain = block.cut(block.brain, spline.depth_um, spline.slopes * [1, 0], in_plane) > 0.5
        lost = open_mask(brain & ~covered, 1)
        missing, share = blur(lost, 2), float(1 - covered[brain].mean()) if brain.any() else 0.0
        dye = blur(accumulate(tissue.dye), 2)
        dye, missing, detail = ((image - image[:, ::-1]).ravel() for image in (dye, missing, detail))
        return cls(dye, missing, detail, share, float(spline.slopes[1]), spline.depth_um)


def find_face_down_cues(sections: list[Asymmetry], fixed: Mask, unit_um: float) -> list[tuple[str, ...]]:
    """Return, for each section, those of `CUES` that show it to be face down. `fixed` sections count as face up."""
    votes = _compute_votes(sections, unit_um)
    signs = _optimise_signs(votes.sum(axis=0), fixed)
    against = np.einsum("cij,j->ic", votes, signs) * signs[:, None]
    return [
        tuple(cue for cue, vote in zip(CUES, cue_votes) if vote >= 0.25 * cue_votes.max()) if sign < 0 else ()
        for sign, cue_votes in zip(signs, against)
    ]


def _compute_votes(sections: list[Asymmetry], unit_um: float) -> Floats:
    """Return, for each cue and each pair of sections, the log-likelihood ratio that the two face the same way."""
    depths_um, slopes = np.array([(section.depth_um, section.slope) for section in sections]).T
    ranks = np.argsort(np.argsort(depths_um))
    near = (np.abs(ranks[:, None] - ranks) <= _NEIGHBOURS) & (ranks[:, None] != ranks)
    similar = np.exp(-0.5 * ((depths_um[:, None] - depths_um) / (_SIMILAR_UNITS * unit_um)) ** 2)

    def correlate(maps: list[Floats32], damping: float) -> Floats32:
        scaled = np.array([image / np.sqrt(image @ image + damping) for image in maps])
        return scaled @ scaled.T

    # Tears lie anywhere. A notch is small and in most sections; and if large parts are missing, it is the same in all.
    missing, areas = correlate([section.missing for section in sections], 8.0), [s.missing_share for s in sections]
    is_notched = np.median(np.abs(missing[near])) > (0.3 if np.median(areas) < _MAX_NOTCH_SHARE else 0.75)
    brightest = max(np.abs(section.dye).max() for section in sections) + 1e-9
    tilt = np.outer(slopes, slopes) / _SLOPE_NOISE**2
    votes = [
        3 * correlate([section.dye / brightest for section in sections], 2.0) * similar,
        5 * missing * is_notched,
        np.clip(0.4 * tilt, -1.2, 1.2),
        6 * correlate([section.pattern for section in sections], 1.0) * similar,
    ]
    shares = near / np.sqrt(np.maximum(np.sqrt(np.outer(near.sum(axis=0), near.sum(axis=0))), 1))
    return np.asarray(np.array(votes) * shares)  # A section's votes are not independent, so each counts less.


def _optimise_signs(votes: Floats, fixed: Mask) -> Floats:
    """Return -1 for face-down sections and 1 for others, starting from no flips and from the leading eigenvector."""

    def measure_agreement(signs: Floats) -> float:
        return float(signs @ votes @ signs / 4 - _FLIP_COST * np.sum(signs < 0))

    leading = np.where(np.linalg.eigh(votes)[1][:, -1] < 0, -1.0, 1.0)
    found = []
    for signs in (np.ones(len(votes)), leading * leading[0], -leading * leading[0]):
        signs[fixed] = 1
        while (improvements := np.where(fixed, -1, -signs * (votes @ signs + _FLIP_COST))).max() > 1e-9:
            signs[improvements.argmax()] *= -1
        found.append(signs)
    return max(found, key=lambda signs: round(measure_agreement(signs), 6))
