"""A volume's map to the atlas: the automatic fit, the landmarks, or the one corrected by the other."""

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
from ....images.pyramid import Level, open_pyramid
from ....images.zarr_stacks import open_zarr_levels
from ....support.errors import problem
from ....support.memory import LastValueCache
from ....support.words import format_count
from ....volumes import landmarks as fitting
from ....volumes.landmarks import LandmarkFit, LandmarkPairs
from ...saved import assets
from ...saved.store import Store
from ...saved.volume_records import Channel, Landmark, Volume
from ...state.brain import Brain

_NEIGHBOURS = 8
_CONTRADICTED = 10.0  # in units: landmarks that a fit misses by this much do not describe the same map
_MEAN_TO_RADIUS = 1.6  # from the mean of a 3D error to its ninth decile


@dataclass(frozen=True, eq=False)
class VolumeMap:
    store: Store
    volume: Volume
    unit_um: float

    @cached_property
    def used(self) -> list[int]:
        """Which of the landmarks are in `pairs`."""
        rough = self.volume.rough_landmarks if self.base else frozenset()
        return [n for n, pair in enumerate(self.volume.landmarks.pairs) if pair.is_used and pair.name not in rough]

    @cached_property
    def pairs(self) -> LandmarkPairs:
        return landmark_pairs(
            (self.volume.landmarks.pairs[n] for n in self.used), upright_um(self.volume), self.unit_um
        )

    @cached_property
    def base(self) -> Warp | None:
        """The automatic fit, if it is in use."""
        fit = self.volume.fit
        return None if fit is None or self.volume.landmarks.alone else _saved_warp(self.store, fit.warp)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the landmarks make no map on their own."""
        if not len(self.pairs) and not self.volume.landmarks.alone:
            return None
        return why_no_map(self.pairs, self.volume.landmarks.transform, self.volume.orientation)

    @cached_property
    def solved(self) -> LandmarkFit | None:
        if not len(self.pairs) or (self.base is None and self.obstacle):
            return None
        settings = self.volume.landmarks
        return fitting.fit_landmarks(self.pairs, settings.transform, settings.smoothing_um, self.base)

    @property
    def warp(self) -> Warp | None:
        return self.solved.warp if self.solved else self.base

    def best_guess(self, atlas_size_um: np.ndarray) -> Warp:
        """A map to look through even while there is none to rely on."""
        centre = affine.apply(self.pairs.to_um, np.array(self.volume.shape) / 2)
        return self.warp or fitting.guess_warp(self.pairs, atlas_size_um / 2 - centre)

    @cached_property
    def suspects(self) -> list[int]:
        """The landmarks that the others contradict."""
        if self.solved is None:
            return []
        settings = self.volume.landmarks
        return np.array(self.used)[
            fitting.find_outliers(self.pairs, settings.transform, settings.smoothing_um, self.base)
        ].tolist()

    @cached_property
    def folds(self) -> np.ndarray:
        """Voxels among the landmarks at which the map turns inside out."""
        if self.solved is None:
            return np.zeros((0, 3))
        shares = np.random.default_rng(0).uniform(size=(2000, 3))
        among = self.pairs.voxels.min(axis=0) + shares * np.ptp(self.pairs.voxels, axis=0)
        near = KDTree(self.pairs.points_um).query(affine.apply(self.pairs.to_um, among))[0] < 25 * self.unit_um
        return fitting.find_folds(self.solved.warp, self.pairs, np.vstack([among[near], self.pairs.voxels]))

    @cached_property
    def doubts(self) -> list[str]:
        found = list(self.volume.fit.quality.doubts) if self.volume.fit and self.base else []
        if self.base and len(self.pairs) > 3:
            missed = np.median(np.linalg.norm(self.base.forward(self.pairs.voxels) - self.pairs.positions, axis=1))
            if self.pairs.are_mirrored:
                found.append("the landmarks show the mirror image of the orientation that was given")
            elif missed > _CONTRADICTED * self.unit_um:
                found.append(f"the automatic fit misses the landmarks by {missed:.0f} µm (register it again)")
        if (stated := self.volume.stated_orientation) and Orientation(stated).mirrors(
            Orientation(self.volume.orientation)
        ):
            found.append(f'the orientation "{self.volume.orientation}" is the mirror image of the header\'s "{stated}"')
        return found + (["the landmarks fold the map"] if len(self.folds) else [])

    @property
    def notes(self) -> list[str]:
        if self.warp is None:
            return [self.obstacle] if self.obstacle else []
        names = ", ".join(self.volume.landmarks.pairs[index].name for index in self.suspects)
        stale = [note] if (note := self.volume.stale_fit_note) else []
        return ([f"These landmarks disagree with the others, so check them: {names}."] if names else []) + stale

    @property
    def summary(self) -> str:
        count = len(self.pairs)
        if self.base and self.volume.fit:
            through = f" through the template {self.volume.template.name}" if self.volume.template else ""
            fit = f"automatic fit{through}, {self.volume.fit.quality.summary}"
            return fit + (f", corrected by {format_count(count, 'landmark')}" if count else "")
        return f"{self.volume.landmarks.transform} map through {count} landmarks" if self.warp else "not registered"

    def radius90_um(self, positions: np.ndarray) -> np.ndarray:
        """How far off the map may be at atlas positions; NaN where nothing tells."""
        if self.base and self.volume.fit and self.volume.fit.errors:
            return assets.get_errors(self.store, self.volume.fit.errors).at(positions)
        known = np.flatnonzero(np.isfinite(self.solved.leave_one_out_um)) if self.solved else np.zeros(0, int)
        if self.solved is None or len(known) < 2:
            return np.full(positions.shape[:-1], np.nan)
        tree = KDTree(self.pairs.positions[known])
        apart, nearest = tree.query(positions, min(_NEIGHBOURS, len(known)))
        spacing = tree.query(tree.data, 2)[0][:, 1]
        beyond = np.sqrt(np.maximum(apart[..., 0] / (spacing[nearest].mean(axis=-1) + 1e-9), 1))
        return _MEAN_TO_RADIUS * self.solved.leave_one_out_um[known][nearest].mean(axis=-1) * beyond


_LAST: LastValueCache[VolumeMap] = LastValueCache()  # most changes to a project leave its volume as it is
_BY_BRAIN: WeakKeyDictionary[Brain, VolumeMap] = WeakKeyDictionary()  # a drag works on two states by turns


def landmark_pairs(landmarks: Iterable[Landmark], to_um: np.ndarray, unit_um: float) -> LandmarkPairs:
    sides = np.array([(pair.voxel, pair.position_um) for pair in landmarks if pair.is_used], float).reshape(-1, 2, 3)
    return LandmarkPairs(sides[:, 0], sides[:, 1], to_um, unit_um)


def why_no_map(pairs: LandmarkPairs, transform: fitting.Transform, orientation: str) -> str | None:
    if pairs.are_mirrored:
        return (
            f'The landmarks show the mirror image of the orientation "{orientation}". '
            "Check that left and right are not exchanged, in the landmarks or in the orientation."
        )
    return fitting.explain_shortage(pairs, transform)


def upright_um(volume: Volume) -> np.ndarray:
    return Orientation(volume.orientation).matrix(volume.shape, np.array(volume.voxel_um))


def saved_volume(brain: Brain) -> Volume:
    if brain.state.volume is None:
        raise problem(brain.store.folder, "has no volume.", "Add one, or give positions in the atlas.")
    return brain.state.volume


def volume_map(brain: Brain) -> VolumeMap:
    if brain not in _BY_BRAIN:
        key = brain.store, saved_volume(brain), unit_um(brain.atlas)
        _BY_BRAIN[brain] = _LAST.get(key, lambda: VolumeMap(*key))
    return _BY_BRAIN[brain]


def volume_warp(brain: Brain) -> Warp:
    """The transform from the volume's voxels to the atlas."""
    if (warp := volume_map(brain).warp) is None:
        fix = volume_map(brain).obstacle or "Register it to the atlas."
        raise problem(brain.store.folder, "has a volume that is not registered yet.", fix)
    return warp


def open_levels(brain: Brain, channel: Channel) -> list[Level]:
    """A channel's pyramid, finest level first."""
    if channel.pyramid is None:
        return open_zarr_levels(brain.store.folder / channel.source.path, channel.index)
    return open_pyramid(brain.store.folder / channel.pyramid)


@lru_cache(maxsize=2)
def _saved_warp(store: Store, asset: str) -> Warp:
    return assets.get_warp(store, asset)


def check_in_volume(where: object, voxels: np.ndarray, shape: tuple[int, ...]) -> None:
    """Catch points in another unit, or with their axes in another order. They may lie a little outside."""
    for voxel in voxels[(np.abs(voxels / shape - 0.5) > 0.6).any(axis=1)]:
        cause = f"has the point {voxel.tolist()}, far outside the volume, whose shape is {shape}."
        raise problem(where, cause, "Give voxel indices, counted from 0, in the order of the image's axes.")
