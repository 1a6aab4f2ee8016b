"""Maps from pairs of landmarks, alone or as corrections of another map, and how far each pair can be trusted."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.splines import add_spline, kernel_matrix, make_affine_warp
from ..geometry.warp import Warp

Transform = Literal["rigid", "similarity", "affine", "spline"]
# In units, which are 50 µm in the mouse.
_CORRECTION_UNITS, _CLICK_ERROR_UNITS, _HARMLESS_UNITS = 14.0, 0.8, 3.0
_MIN_PAIRS_TO_SMOOTH = 20
_PENALTIES_UNITS = np.r_[0, 2.0 ** np.arange(-1, 9)]
_MIN_EXTENT_RATIO = 0.04  # the least extent of the landmarks, as a share of their greatest


@dataclass(frozen=True, eq=False)
class LandmarkPairs:
    """`to_um` takes the scan's voxels to micrometres in the upright brain, which has the atlas's handedness."""

    voxels: np.ndarray
    positions: np.ndarray
    to_um: np.ndarray
    unit_um: float

    def __len__(self) -> int:
        return len(self.voxels)

    @property
    def places(self) -> np.ndarray:
        return affine.apply(self.to_um, self.voxels)

    def only(self, kept: np.ndarray) -> "LandmarkPairs":
        return replace(self, voxels=self.voxels[kept], positions=self.positions[kept])

    @property
    def dimensions(self) -> int:
        """How many they span on both sides: 1 on a line, 2 in a plane."""
        if len(self) < 2:
            return 0
        extents = [np.linalg.svd(side - side.mean(axis=0), compute_uv=False) for side in (self.places, self.positions)]
        return min(int((extent > _MIN_EXTENT_RATIO * extent[0] + 1e-6).sum()) for extent in extents)

    @property
    def are_mirrored(self) -> bool:
        return self.dimensions == 3 and np.linalg.det(affine.fit_affine(self.places, self.positions)) < 0


@dataclass(frozen=True, eq=False)
class LandmarkFit:
    """`left_out` is how far each pair is missed by the map without it, and `spreads` how far that is to be expected."""

    warp: Warp
    left_out: np.ndarray
    spreads: np.ndarray


def explain_shortage(pairs: LandmarkPairs, transform: Transform) -> str | None:
    """What must be added before the landmarks make a map on their own."""
    needed = 2 if transform in ("rigid", "similarity") else 3
    if len(pairs) <= needed:
        return (
            f"The {transform} map needs {needed + 1} pairs of landmarks, and there are {len(pairs)}. "
            f"Add {needed + 1 - len(pairs)} more, spread from front to back, top to bottom and side to side."
        )
    if pairs.dimensions >= needed:
        return None
    if pairs.dimensions < 2:
        return "The landmarks lie on one line. Add a pair well away from that line."
    normal = np.linalg.svd(pairs.positions - pairs.positions.mean(axis=0))[2][-1]
    way = ("in front of or behind", "above or below", "to the left or right of")[int(np.abs(normal).argmax())]
    return f"The landmarks lie in one plane. Add a pair well {way} them."


def fit_landmarks(
    pairs: LandmarkPairs, transform: Transform, smoothing_um: float | None, base: Warp | None
) -> LandmarkFit:
    """With a base, the pairs correct it near themselves and `transform` is not used."""
    if base is not None:
        return _fit_correction(
            pairs, base, _CLICK_ERROR_UNITS * pairs.unit_um if smoothing_um is None else smoothing_um
        )
    if transform == "spline":
        return _fit_thin_plate_spline(pairs, smoothing_um)
    left_out, everyone = np.full(len(pairs), np.nan), np.arange(len(pairs))
    for index in everyone:
        others = pairs.only(everyone != index)
        if len(pairs) > 12 or explain_shortage(others, transform) is None:
            guess = affine.apply(_fit_linear(others, transform), pairs.voxels[index])
            left_out[index] = np.linalg.norm(guess - pairs.positions[index])
    return LandmarkFit(make_affine_warp(_fit_linear(pairs, transform)), left_out, np.ones(len(pairs)))


def guess_warp(pairs: LandmarkPairs, centre_to_centre: np.ndarray) -> Warp:
    """The best that too few pairs can say. `centre_to_centre` is the shift to use when there are none."""
    if pairs.dimensions >= 2:
        return make_affine_warp(_fit_linear(pairs, "similarity"))
    shift = (pairs.positions - pairs.places).mean(axis=0) if len(pairs) else centre_to_centre
    return make_affine_warp(affine.scaling(np.ones(3), shift) @ pairs.to_um)


def find_outliers(
    pairs: LandmarkPairs, transform: Transform, smoothing_um: float | None, base: Warp | None
) -> np.ndarray:
    """Pairs that the others contradict. The worst is set aside first, since it makes its neighbours look wrong too."""
    kept = np.ones(len(pairs), bool)
    while kept.sum() >= 6 and (~kept).sum() <= min(0.2 * len(pairs), 20):
        if base is None and explain_shortage(pairs.only(kept), transform):
            break
        solved = fit_landmarks(pairs.only(kept), transform, smoothing_um, base)
        surprise = np.nan_to_num(solved.left_out / solved.spreads)
        worst = int(np.argmax(surprise * (solved.left_out > _HARMLESS_UNITS * pairs.unit_um)))
        if not (surprise[worst] > 4 * np.median(surprise) and solved.left_out[worst] > _HARMLESS_UNITS * pairs.unit_um):
            break
        kept[np.flatnonzero(kept)[worst]] = False
    return ~kept


def find_folds(warp: Warp, pairs: LandmarkPairs, voxels: np.ndarray) -> np.ndarray:
    """Those of the voxels, and of places between neighbouring landmarks, at which the map turns inside out."""
    if len(pairs) > 1:
        neighbours = pairs.voxels[KDTree(pairs.places).query(pairs.places, min(4, len(pairs)))[1][:, 1:]]
        voxels = np.vstack([voxels, ((neighbours + pairs.voxels[:, None]) / 2).reshape(-1, 3)])
    return voxels[warp.volume_change(voxels) <= 0]


def suggest_next_position(pairs: LandmarkPairs, candidates: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """The atlas position that is furthest from any landmark, weighted by how doubtful the map is there."""
    apart = KDTree(pairs.positions).query(candidates)[0] if len(pairs) else np.ones(len(candidates))
    return candidates[np.argmax(np.sqrt(apart) * doubts)]


def _fit_linear(pairs: LandmarkPairs, transform: Transform) -> np.ndarray:
    places, positions = pairs.places, pairs.positions
    if transform == "affine":
        return affine.fit_affine(places, positions) @ pairs.to_um
    ours, theirs = places - places.mean(axis=0), positions - positions.mean(axis=0)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.align_vectors(theirs, ours)[0].as_matrix()
    if transform == "similarity":
        matrix[:3, :3] *= np.sqrt((theirs**2).sum() / (ours**2).sum())
    matrix[:3, 3] = positions.mean(axis=0) - matrix[:3, :3] @ places.mean(axis=0)
    return matrix @ pairs.to_um


def _fit_thin_plate_spline(pairs: LandmarkPairs, smoothing_um: float | None) -> LandmarkFit:
    """Smoothing is by the rms miss that is allowed; with None, by the least leave-one-out error."""
    places, count = pairs.places, len(pairs)
    kernel, design = kernel_matrix(places, 0), np.c_[places - places.mean(axis=0), np.ones(count)]
    bends = np.linalg.qr(design, "complete")[0][:, 4:]
    energies, modes = np.linalg.eigh(bends.T @ kernel @ bends)
    modes = bends @ modes
    loads, is_spare = modes.T @ pairs.positions, (modes**2).sum(axis=1) > 1e-9
    for index in np.flatnonzero((modes**2).sum(axis=1) < 0.05):  # the others alone may make no map
        is_spare[index] &= explain_shortage(pairs.only(np.arange(count) != index), "spline") is None

    def at(softness: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        give = 1 / (energies + (softness + 1e-6) * pairs.unit_um)
        weights, firmness = modes @ (give[:, None] * loads), modes**2 @ give
        firmness = np.where(is_spare, firmness, np.nan)
        return weights, np.linalg.norm(weights, axis=1) / firmness, firmness**-0.5

    softness = 0.0
    if smoothing_um is None and count >= _MIN_PAIRS_TO_SMOOTH:
        softness = min(_PENALTIES_UNITS, key=lambda tried: np.nanmean(at(tried)[1]))
    elif smoothing_um and count > 4:
        tried = 2.0 ** np.linspace(-6, 16, 89)
        misses = [np.sqrt((at(soft)[0] ** 2).sum() / count) * soft * pairs.unit_um for soft in tried]
        softness = float(np.interp(smoothing_um, misses, tried))
    weights, left_out, spreads = at(softness)
    rest = pairs.positions - kernel @ weights - softness * pairs.unit_um * weights
    straight = make_affine_warp(affine.fit_affine(places, rest) @ pairs.to_um)
    return LandmarkFit(add_spline(straight, pairs.to_um, places, weights, 0.0), left_out, spreads)


def _fit_correction(pairs: LandmarkPairs, base: Warp, tolerance_um: float) -> LandmarkFit:
    """The map is moved only as far as is needed to come within the tolerance of each pair."""
    misses, reach_um = pairs.positions - base.forward(pairs.voxels), _CORRECTION_UNITS * pairs.unit_um
    wanted = misses * np.maximum(1 - tolerance_um / (np.linalg.norm(misses, axis=1, keepdims=True) + 1e-9), 0)
    inverse = np.linalg.inv(kernel_matrix(pairs.places, reach_um) + 1e-4 * np.eye(len(pairs)))
    weights, firmness = inverse @ wanted, np.diag(inverse)
    left_out = np.linalg.norm(misses - wanted + weights / firmness[:, None], axis=1)
    return LandmarkFit(
        add_spline(base, pairs.to_um, pairs.places, weights, reach_um), left_out, np.sqrt(0.3 + 1 / firmness)
    )
