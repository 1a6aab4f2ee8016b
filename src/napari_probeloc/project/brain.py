"""One state of a project with its assets at hand: everything that results are derived from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..alignment.anchors import Anchor, shared_stretch
from ..alignment.placement import Placement, choose_depths
from ..alignment.ruler import Ruler
from ..atlas.atlas import Atlas
from ..atlas.living import ATLAS_SPACE, LivingSpace
from ..atlas.working import unit_um
from ..geometry import polyline
from ..geometry.warp import Warp
from ..images.pyramid import Level, open_pyramid
from ..images.zarr_stacks import zarr_levels
from ..probes.probe import Probe
from ..support.errors import problem, suggestion
from ..tracks.aiming import adjusted
from ..tracks.angles import across_shanks
from ..tracks.course import Course, best_fit_ends, course_through, order_along
from ..tracks.ibl import ibl_course
from . import assets
from .model import Channel, CtSettings, Insertion, Shank, Space, State, Track, Volume
from .slides import Slides
from .store import Store
from .volume_map import VolumeMap, volume_map

_TRACK_STEP_UM = 50.0


@dataclass(frozen=True, eq=False)
class Brain:
    store: Store
    state: State
    atlas: Atlas

    def but(self, **changes: object) -> "Brain":
        return replace(self, state=self.state.but(**changes))

    @property
    def volume(self) -> Volume:
        if self.state.volume is None:
            raise problem(self.store.folder, "has no volume.", "Add one, or give positions in the atlas.")
        return self.state.volume

    @property
    def has_ct(self) -> bool:
        return self.state.volume is not None and self.state.volume.modality == "ct"

    @property
    def ct(self) -> CtSettings:
        if not self.has_ct:
            raise problem(self.store.folder, "has no CT.", 'Add a volume with the modality "ct".')
        return self.volume.ct

    def is_metal(self, track: Track) -> bool:
        """Such a track ends at the electrode's very tip, which dye does not."""
        return self.has_ct and track.space == "volume"

    @cached_property
    def map(self) -> VolumeMap:
        return volume_map(self.store, self.volume, unit_um(self.atlas))

    @property
    def warp(self) -> Warp:
        """From the volume's voxels to the atlas."""
        if self.map.warp is None:
            fix = self.map.obstacle or "Register it to the atlas."
            raise problem(self.store.folder, "has a volume that is not registered yet.", fix)
        return self.map.warp

    @cached_property
    def living(self) -> LivingSpace:
        """Where lengths and angles are measured."""
        if (saved := self.state.in_vivo) is None:
            return ATLAS_SPACE
        scan = None if saved.scan is None else assets.get_warp(self.store, saved.scan)
        return LivingSpace(saved.name, np.reshape(saved.matrix, (4, 4)), scan)

    def levels(self, channel: Channel) -> list[Level]:
        if channel.pyramid is None:
            return zarr_levels(self.store.folder / channel.source.path, channel.index)
        return open_pyramid(self.store.folder / channel.pyramid)

    def is_mapped(self, space: Space) -> bool:
        if space == "sections":
            return self.state.series is not None and any(section.placement for section in self.state.series.sections)
        return space == "atlas" or (self.state.volume is not None and self.map.warp is not None)

    def carries(self, track: Track) -> bool:
        """Whether enough of a track's points have a place in the atlas."""
        if not self.is_mapped(track.space) or len(track.points) < 2:
            return False
        return track.space != "sections" or len(np.unique(self._carried(track).round(3), axis=0)) > 1

    def _carried(self, track: Track) -> np.ndarray:
        positions = self.to_atlas(track.space, np.array(track.points))
        return positions[~np.isnan(positions[:, 0])]

    @cached_property
    def slides(self) -> Slides:
        if self.state.series is None:
            raise problem(self.store.folder, "has no sections.", "Add them first.")
        return Slides(self.store, self.state.series, self.atlas)

    def to_atlas(self, space: Space, points: np.ndarray) -> np.ndarray:
        """NaN for a point on a section that is excluded or not placed."""
        if space == "sections":
            return self.slides.to_atlas(points)
        return points if space == "atlas" else self.warp.forward(points)

    def insertion(self, name: str) -> Insertion:
        names = [insertion.name for insertion in self.state.insertions]
        if name not in names:
            raise problem(self.store.folder, f'has no probe "{name}".', f"Add it first.{suggestion(name, names)}")
        return self.state.insertions[names.index(name)]

    def track(self, name: str) -> Track:
        for track in self.state.tracks:
            if track.name == name:
                return track
        raise problem(
            self.store.file, f'refers to the track "{name}", which it does not hold.', "Draw the track again."
        )

    def probe(self, insertion: Insertion) -> Probe:
        return assets.get_probe(self.store, insertion.probe)

    def course(self, track: Track) -> Course:
        course, by = self._marked_course(track), track.adjustment
        if by is None:
            return course
        return adjusted(course, self.atlas, self.living, (by.anterior_um, by.right_um), (by.ap_deg, by.ml_deg))

    def _marked_course(self, track: Track) -> Course:
        points = np.array(track.points)
        if track.shape == "ibl":
            return ibl_course(points, self.atlas)
        if track.shape == "line":
            vertices = self.living.line_in_atlas(best_fit_ends(self.living.from_atlas(self._carried(track))))
        elif track.shape == "curve":
            vertices = polyline.gentle_curve(self._carried(track), unit_um(self.atlas))
        elif track.space == "volume":  # straight between the points in the image, so curved in the atlas
            in_um = points * self.volume.voxel_um
            vertices = self.warp.forward(
                polyline.densify(in_um[order_along(in_um)], _TRACK_STEP_UM) / self.volume.voxel_um
            )
        else:
            positions = self._carried(track)
            vertices = self.living.line_in_atlas(self.living.from_atlas(positions[order_along(positions)]))
        return course_through(vertices, self.atlas, track.enters_from)

    def placements(self, insertion: Insertion) -> dict[int, Placement]:
        """By shank. With a roll angle, a shank that has no track of its own runs beside the nearest that has."""
        probe = self.probe(insertion)
        mapped = [shank for shank in insertion.shanks if self.carries(self.track(shank.track))]
        tracked = {shank.index: self.place(insertion, probe, shank) for shank in mapped}
        placed = {}
        for index, x_um in enumerate(probe.shank_x_um):
            if index in tracked:
                placed[index] = tracked[index]
            elif tracked and insertion.roll_deg is not None:
                guide = min(tracked.values(), key=lambda placement: abs(placement.x_um - x_um))
                placed[index] = guide.beside(x_um, self.atlas)
        return placed

    def place(self, insertion: Insertion, probe: Probe, shank: Shank) -> Placement:
        course, is_metal = self.course(track := self.track(shank.track)), self.is_metal(track)
        from_ibl = shank.anchors_source is not None and shank.anchors_source.path.casefold().endswith(".json")
        spacing = ATLAS_SPACE if from_ibl else self.living  # IBL spaced its sites in the atlas, and they stay there
        ruler, surface_um = Ruler.along(course, spacing), course.surface_um(self.atlas)
        depths, evidence = choose_depths(
            ruler.living_anchors(shank.anchors),
            probe.tip_um,
            self._stretch_in(ATLAS_SPACE) if from_ibl else self.stretch,
            None if surface_um is None else float(ruler.living(surface_um)),
            None if is_metal else insertion.manipulator_depth_um,
        )
        evidence = (
            "automatic" if shank.is_automatic else "tip in the CT" if is_metal and not shank.anchors else evidence
        )
        x_um = float(np.mean(probe.shank_x_um)) if shank.index is None else probe.shank_x_um[shank.index]
        across = np.zeros(3)
        if insertion.roll_deg is not None:
            across = across_shanks(spacing.direction(course.marked[0], course.marked[-1]), insertion.roll_deg)
        return Placement(course, depths, evidence, probe.tip_um, surface_um, x_um, across, spacing, self.living)

    @cached_property
    def stretch(self) -> float:
        return self._stretch_in(self.living)

    def _stretch_in(self, space: LivingSpace) -> float:
        def anchors(shank: Shank) -> list[Anchor]:
            if space is ATLAS_SPACE or len(shank.anchors) < 2 or not self.carries(self.track(shank.track)):
                return list(shank.anchors)
            return Ruler.along(self.course(self.track(shank.track)), space).living_anchors(shank.anchors)

        return shared_stretch(anchors(shank) for insertion in self.state.insertions for shank in insertion.shanks)
