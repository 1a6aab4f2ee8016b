"""This module gives a volume's map to the atlas: the automatic fit, the landmarks, or the one corrected by the other.

The error of a map through landmarks alone is our own estimate, from the leave-one-out errors of the nearest landmarks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.orientation import Orientation
from ....geometry.warp import Warp
from ....images.kept_levels import open_kept_pyramid
from ....images.pyramid import Level
from ....images.zarr_stacks import open_zarr_levels
from ....support import Floats, LastValueCache, format_count, problem
from ....volumes import landmarks as fitting
from ....volumes.landmarks import LandmarkFit, LandmarkPairs
from ....volumes.quality import Quality
from ...saved import Channel, Landmark, Store, Volume, assets
from ...state.brain import Brain

# These were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_NEIGHBOURS = 8  # how many landmarks the local error is averaged over
_MAX_MISS_UNITS = 10.0  # landmarks that a fit misses by this much do not describe the same map
_MEAN_TO_RADIUS = 1.6  # from the mean length of a 3D error to its 90th percentile, which is 1.57 for a Gaussian
# A brain's size as a share of the atlas's. Clearing shrinks or swells a brain by up to about 30%, but an MRI scan shows
# it nearly as it was. A rat's brain is 1.6 times a mouse's.
_PLAUSIBLE_SIZES, _PLAUSIBLE_MRI_SIZES = (0.67, 1.4), (0.75, 1.3)
_MAX_SIZE_RATIO = 1.6  # between two directions of one brain; sound fits of test brains stay under 1.2
_MAX_PART_SIZE_RATIO = 2.0  # a part keeps its local shape: the back quarter of the test MRI has 1.65


@dataclass(frozen=True, eq=False)
class VolumeMap:
    """A volume's saved fit and landmarks, with what follows from them computed once."""

    store: Store
    volume: Volume
    unit_um: float

    @cached_property
    def used(self) -> list[int]:
        """The indices of the landmarks that are in `pairs`."""
        rough = self.volume.rough_landmarks if self.automatic_warp else frozenset()
        return [n for n, pair in enumerate(self.volume.landmarks.pairs) if pair.is_used and pair.name not in rough]

    @cached_property
    def pairs(self) -> LandmarkPairs:
        landmarks = (self.volume.landmarks.pairs[index] for index in self.used)
        return make_landmark_pairs(landmarks, compute_voxel_matrix(self.volume), self.unit_um)

    @cached_property
    def automatic_warp(self) -> Warp | None:
        """The automatic fit, if it is in use."""
        fit = self.volume.fit
        return None if fit is None or self.volume.landmarks.alone else _load_warp(self.store, fit.warp)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the landmarks make no map on their own."""
        if not len(self.pairs) and not self.volume.landmarks.alone:
            return None
        return explain_missing_map(self.pairs, self.volume.landmarks.transform, self.volume.orientation)

    @cached_property
    def landmark_fit(self) -> LandmarkFit | None:
        if not len(self.pairs) or (self.automatic_warp is None and self.obstacle):
            return None
        settings = self.volume.landmarks
        return fitting.fit_landmarks(self.pairs, settings.transform, settings.smoothing_um, self.automatic_warp)

    @property
    def warp(self) -> Warp | None:
        return self.landmark_fit.warp if self.landmark_fit else self.automatic_warp

    def guess_warp(self, atlas_size_um: Floats) -> Warp:
        """Return the map, or else a rough one through which the images can at least be shown."""
        centre = affine.apply(self.pairs.to_um, np.array(self.volume.shape) / 2)
        return self.warp or fitting.guess_warp(self.pairs, atlas_size_um / 2 - centre)

    @cached_property
    def outliers(self) -> list[int]:
        """The indices of the landmarks that the others contradict."""
        if self.landmark_fit is None:
            return []
        settings = self.volume.landmarks
        is_outlier = fitting.find_outliers(self.pairs, settings.transform, settings.smoothing_um, self.automatic_warp)
        return [index for index, flag in zip(self.used, is_outlier) if flag]

    @cached_property
    def folds(self) -> Floats:
        """Voxels among the landmarks at which the map turns inside out."""
        if self.landmark_fit is None:
            return np.zeros((0, 3))
        shares = np.random.default_rng(0).uniform(size=(2000, 3))
        among = self.pairs.voxels.min(axis=0) + shares * np.ptp(self.pairs.voxels, axis=0)
        near = KDTree(self.pairs.points_um).query(affine.apply(self.pairs.to_um, among))[0] < 25 * self.unit_um
        return fitting.find_folds(self.landmark_fit.warp, self.pairs, np.vstack([among[near], self.pairs.voxels]))

    @cached_property
    def doubts(self) -> list[str]:
        found = list(self.volume.fit.quality.doubts) if self.volume.fit and self.automatic_warp else []
        if self.automatic_warp and len(self.pairs) > 3:
            missed = np.median(
                np.linalg.norm(self.automatic_warp.forward(self.pairs.voxels) - self.pairs.positions, axis=1)
            )
            if self.pairs.are_mirrored:
                found.append("the landmarks show the mirror image of the orientation that was given")
            elif missed > _MAX_MISS_UNITS * self.unit_um:
                found.append(f"the automatic fit misses the landmarks by {missed:.0f} µm (register it again)")
        stated = self.volume.stated_orientation
        if stated and Orientation(stated).mirrors(Orientation(self.volume.orientation)):
            found.append(f'the orientation "{self.volume.orientation}" is the mirror image of the header\'s "{stated}"')
        return found + (["the landmarks fold the map"] if len(self.folds) else []) + self._doubt_size()

    def _doubt_size(self) -> list[str]:
        """Compare the size that the voxels give the brain with the atlas's. A skull's fit does so itself."""
        if self.warp is None or self.volume.modality == "ct":
            return []
        sizes = 1 / np.maximum(np.linalg.svd(self.warp.matrix[:3, :3] / self.volume.voxel_um, compute_uv=False), 1e-9)
        low, high = _PLAUSIBLE_MRI_SIZES if self.volume.modality == "mri" else _PLAUSIBLE_SIZES
        if not low < (size := float(np.cbrt(sizes.prod()))) < high:
            return [f"the brain is {size:.3g} times the size of the atlas's (check the species and the voxel size)"]
        quality = self.volume.fit.quality if self.volume.fit and self.automatic_warp else None
        is_part = isinstance(quality, Quality) and quality.is_part
        if (ratio := sizes.max() / sizes.min()) > (_MAX_PART_SIZE_RATIO if is_part else _MAX_SIZE_RATIO):
            return [f"the brain is drawn out {ratio:.1f} times in one direction (check the order of the voxel's sizes)"]
        return []

    @property
    def notes(self) -> list[str]:
        if self.warp is None:
            return [self.obstacle] if self.obstacle else []
        names = ", ".join(self.volume.landmarks.pairs[index].name for index in self.outliers)
        stale = [note] if (note := self.volume.stale_fit_note) else []
        return ([f"These landmarks disagree with the others, so check them: {names}."] if names else []) + stale

    @property
    def summary(self) -> str:
        count = len(self.pairs)
        if self.automatic_warp and self.volume.fit:
            through = f" through the template {self.volume.template.name}" if self.volume.template else ""
            fit = f"automatic fit{through}, {self.volume.fit.quality.summary}"
            return fit + (f", corrected by {format_count(count, 'landmark')}" if count else "")
        return f"{self.volume.landmarks.transform} map through {count} landmarks" if self.warp else "not registered"

    def radius90_um(self, positions: Floats) -> Floats:
        """Return the map's 90% error radius at atlas positions, or NaN where nothing tells."""
        if self.automatic_warp and self.volume.fit and self.volume.fit.errors:
            return assets.get_errors(self.store, self.volume.fit.errors).at(positions)
        errors_um = self.landmark_fit.leave_one_out_um if self.landmark_fit else np.zeros(0)
        if len(known := np.flatnonzero(np.isfinite(errors_um))) < 2:
            return np.full(positions.shape[:-1], np.nan)
        tree = KDTree(self.pairs.positions[known])
        apart, nearest = map(np.asarray, tree.query(positions, min(_NEIGHBOURS, len(known))))
        spacing = np.asarray(tree.query(tree.data, 2)[0])[:, 1]
        extrapolation = np.sqrt(np.maximum(apart[..., 0] / (spacing[nearest].mean(axis=-1) + 1e-9), 1))
        return np.asarray(_MEAN_TO_RADIUS * errors_um[known][nearest].mean(axis=-1) * extrapolation)


_LAST: LastValueCache[VolumeMap] = LastValueCache()  # most changes to a project leave its volume as it is
_BY_BRAIN: WeakKeyDictionary[Brain, VolumeMap] = WeakKeyDictionary()  # a drag works on two states by turns
_load_warp = lru_cache(maxsize=2)(assets.get_warp)


def make_landmark_pairs(landmarks: Iterable[Landmark], to_um: Floats, unit_um: float) -> LandmarkPairs:
    sides = np.array([(pair.voxel, pair.position_um) for pair in landmarks if pair.is_used], float).reshape(-1, 2, 3)
    return LandmarkPairs(sides[:, 0], sides[:, 1], to_um, unit_um)


def explain_missing_map(pairs: LandmarkPairs, transform: fitting.Transform, orientation: str) -> str | None:
    """Say why some landmarks make no map on their own, or return None if they make one."""
    if pairs.are_mirrored:
        return (
            f'The landmarks show the mirror image of the orientation "{orientation}". '
            "Check that left and right are not exchanged, in the landmarks or in the orientation."
        )
    return fitting.explain_shortage(pairs, transform)


def compute_voxel_matrix(volume: Volume) -> Floats:
    """Compute the matrix from a volume's voxels to micrometres along the animal's (ap, dv, ml)."""
    return Orientation(volume.orientation).matrix(volume.shape, np.array(volume.voxel_um))


def get_volume(brain: Brain) -> Volume:
    if brain.state.volume is None:
        raise problem(brain.store.folder, "has no volume.", "Add one, or give positions in the atlas.")
    return brain.state.volume


def get_volume_map(brain: Brain) -> VolumeMap:
    if brain not in _BY_BRAIN:
        key = brain.store, get_volume(brain), unit_um(brain.atlas)
        _BY_BRAIN[brain] = _LAST.get(key, lambda: VolumeMap(*key))
    return _BY_BRAIN[brain]


def get_volume_warp(brain: Brain) -> Warp:
    """Return the transform from the volume's voxels to the atlas."""
    if (warp := get_volume_map(brain).warp) is None:
        fix = get_volume_map(brain).obstacle or "Register it to the atlas."
        raise problem(brain.store.folder, "has a volume that is not registered yet.", fix)
    return warp


def open_levels(brain: Brain, channel: Channel) -> list[Level]:
    """Open a channel's pyramid, with the finest level first."""
    if channel.pyramid is None:
        return open_zarr_levels(brain.store.folder / channel.source.path, channel.index)
    return open_kept_pyramid(brain.store.folder, channel.pyramid)


def check_in_volume(where: object, voxels: Floats, shape: tuple[int, ...]) -> None:
    """Catch points in another unit, or with their axes in another order. They may lie a little outside."""
    for voxel in voxels[(np.abs(voxels / shape - 0.5) > 0.6).any(axis=1)]:
        cause = f"has the point {voxel.tolist()}, far outside the volume, whose shape is {shape}."
        raise problem(where, cause, "Give voxel indices, counted from 0, in the order of the image's axes.")
