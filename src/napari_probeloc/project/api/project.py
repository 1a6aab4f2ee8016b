"""The public face of a project."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ...alignment.anchors import Anchor
from ...alignment.depth_model import load_shipped_model, read_model_for_atlas
from ...atlas.atlas import Atlas
from ...atlas.loading import load_atlas
from ...geometry.orientation import ORIENTATION_HELP, Orientation
from ...geometry.planes import Plane
from ...sections.preprocessing.collection import ImageCollection, collect_images, list_image_files
from ...support.errors import ProbelocError, problem
from ...support.progress import Progress, silent
from ...tracks.trajectory import Side, check_track_points
from ..insertions import edits
from ..insertions.automatic_depth import can_be_aligned, with_automatic_depths
from ..results.tables import Results, derive_results
from ..results.target_check import target_check
from ..results.verdicts import checked_target
from ..routes.registry import open_volume_route, volume_route_for
from ..routes.sections.depth_hints import ap_range_um
from ..routes.sections.importing import with_series
from ..routes.volume.importing import open_channels, with_volume
from ..routes.volume.reference_project import in_vivo_space
from ..routes.volume.volume_map import volume_warp
from ..saved.atlas_copy import record_atlas
from ..saved.fields import LeftRight, Space
from ..saved.model import PointSet, State
from ..saved.probe_records import Track
from ..saved.section_records import SeriesSettings
from ..saved.store import SUFFIX, Store
from ..saved.volume_records import Modality
from ..state.arguments import AnyPath, ShankChoice, as_points, checked_arguments
from .brain_volume import BrainVolume
from .core import ProjectCore, open_store
from .ct_scan import CtScan
from .probe_insertion import ProbeInsertion
from .sections import Sections


class Project(ProjectCore):
    """One brain: its images, its map to the atlas, its probes and their tracks.

    Get one from `create_project` or `open_project`. Every change is saved at once and can be undone.
    The first change locks the project against other writers until `close`, or the end of a `with` block.
    """

    def __repr__(self) -> str:
        return f"<Project {self.name!r} at {self.path}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Let others write to the project. It can still be read, and a further change locks it again."""
        self._store.close()

    @property
    def path(self) -> Path:
        return self._store.folder

    @property
    def name(self) -> str:
        return self._store.state.name

    @property
    def atlas(self) -> Atlas:
        return self._brain.atlas

    @property
    def probe_names(self) -> tuple[str, ...]:
        return tuple(insertion.name for insertion in self._store.state.insertions)

    def results(self) -> Results:
        """The result tables, computed from the project as it is now."""
        return derive_results(self._brain, self._derived)

    def undo(self) -> str:
        """Take back the last change, also one made before the project was last closed, and name it."""
        return self._store.undo()

    def redo(self) -> str:
        return self._store.redo()

    def set_volume(
        self,
        anatomy: Any,
        *,
        orientation: str | None = None,
        voxel_um: Sequence[float] | None = None,
        dye: Any = None,
        modality: Modality = "twophoton",
        anatomy_channel: int | None = None,
        dye_channel: int | None = None,
        progress: Progress = silent,
    ) -> None:
        """Convert a whole-brain image into the project. `voxel_um` and `orientation` follow the array's axes.

        `anatomy` and `dye` are each a path, an array or a napari image layer. A CT's header can give the orientation.
        """
        stack, dye_stack = open_channels(anatomy, dye, anatomy_channel, dye_channel)
        files_type = volume_route_for(modality).files_type
        if (orientation := orientation or files_type.header_orientation(stack)) is None:
            raise problem(stack.path, "needs an orientation.", ORIENTATION_HELP)
        letters = Orientation(orientation.casefold())
        sizes = np.asarray(stack.voxel_um or () if voxel_um is None else voxel_um, float)
        if sizes.shape != (3,) or not (sizes > 0).all():
            raise problem(
                stack.path, "needs a voxel size.", "Give three sizes in µm, in the order of the image's axes."
            )
        files = files_type(stack, dye_stack, modality, tuple(sizes.tolist()), letters)
        with checked_arguments():
            self._commit(with_volume(self._brain, files, "manual", progress), "set the volume")

    def register_volume(self, *, progress: Progress = silent) -> None:
        """Fit the volume to the atlas. Tracks that were marked on it move with the fit."""
        self._commit(open_volume_route(self._brain).register(progress), "register the volume")

    def volume_to_atlas(self, voxels: ArrayLike) -> np.ndarray:
        """The atlas positions of voxel indices of the volume, which may be fractional."""
        return volume_warp(self._brain).forward(as_points(voxels))

    def atlas_to_volume(self, positions_um: ArrayLike) -> np.ndarray:
        return volume_warp(self._brain).inverse(as_points(positions_um))

    @property
    def volume(self) -> BrainVolume:
        """The whole-brain image, once `set_volume` has added one."""
        return BrainVolume(self)

    @property
    def ct(self) -> CtScan:
        """The skull's fit and the electrodes, once `set_volume` has added a CT."""
        return CtScan(self)

    def set_in_vivo(self, space: "Project | AnyPath | Sequence[float] | None") -> None:
        """Measure lengths, angles and stereotaxic coordinates in a living brain; with None, in the atlas.

        Give "qiu2018" or "dorr2008", three factors for (ap, dv, ml), or the project of a registered MRI.
        """
        given: Any = space
        if isinstance(space, Project | PathLike) or (isinstance(space, str) and set(space) & set("./\\")):
            given = self._other(given)
        chosen = None if space is None else in_vivo_space(self._brain, given, "manual")
        self._commit(self._brain.but(in_vivo=chosen), "choose the in-vivo space")

    @property
    def sections(self) -> Sections:
        """The series of sections, once `set_sections` has added one."""
        return Sections(self)

    def set_sections(
        self,
        images: AnyPath | Sequence[AnyPath],
        *,
        plane: Plane,
        image_right: LeftRight | None = None,
        first_section: LeftRight | None = None,
        pixel_um: float | None = None,
        spacing_um: float | None = None,
        evenly_spaced: bool = True,
        anatomy_channel: int | None = None,
        dye_channel: int | Sequence[int] | None = None,
        channel_files: Sequence[str] = (),
        split_slides: bool = False,
        ordered: bool = True,
        ap_um: float | Sequence[float] | None = None,
        progress: Progress = silent,
    ) -> Sections:
        """Import a folder of sections, or a list of files in their order. The arguments are the study file's keys.

        Sections that the project has already keep what was done to them.
        """
        listed = not isinstance(images, str | PathLike)
        files = (
            list_image_files(Path(images)) if isinstance(images, str | PathLike) else [Path(file) for file in images]
        )
        with checked_arguments():
            settings = SeriesSettings(
                plane=plane,
                image_right=image_right,
                first_section=first_section,
                pixel_um=pixel_um,
                spacing_um=spacing_um,
                evenly_spaced=evenly_spaced,
                anatomy_channel=anatomy_channel,
                dye_channels=() if dye_channel is None else np.atleast_1d(dye_channel).tolist(),
                split_slides=split_slides,
                ordered=ordered,
                ap_um=ap_range_um(ap_um),
            )
        return self._set_series(collect_images(files, channel_files, as_listed=listed), settings, progress)

    def _set_series(self, found: ImageCollection, settings: SeriesSettings, progress: Progress) -> Sections:
        self._commit(with_series(self._brain, found, settings, "manual", progress), "import the sections")
        return self.sections

    def set_probe(
        self,
        name: str,
        model: AnyPath | None = None,
        *,
        stream: str | None = None,
        tip_um: float | None = None,
        ephys: AnyPath | None = None,
        roll_deg: float | None = None,
        manipulator_depth_um: float | None = None,
        planned_entry_um: Mapping[str, float] | None = None,
        track_radius90_um: float | None = None,
        progress: Progress = silent,
    ) -> None:
        """Add a probe, or describe one anew while keeping its tracks.

        `model`, `stream` and `tip_um` are as for `read_probe`. With no model, the probe keeps its sites and recording.
        `planned_entry_um` is {"anterior": ..., "right": ...} from bregma. `track_radius90_um` is how far off the track
        may lie, in place of our own estimate.
        """
        brain = self._brain
        before = brain.insertion(name) if name in self.probe_names else None
        if not name.strip() or (model is None and before is None):
            raise ProbelocError("A new probe needs a name and a model.\nGive both, such as probe00 and NP1000.")
        with checked_arguments():
            insertion = edits.described(brain, name, before, model, stream, tip_um, ephys, progress)
            insertion = insertion.but(roll_deg=roll_deg, manipulator_depth_um=manipulator_depth_um, origin="manual")
            insertion = insertion.but(planned_entry_um=planned_entry_um or insertion.planned_entry_um)
            insertion = insertion.but(track_radius90_um=track_radius90_um or insertion.track_radius90_um)
        self._commit(brain.but(insertions=edits.put(brain.state.insertions, insertion)), f"set the probe {name}")

    def insertion(self, probe: str) -> ProbeInsertion:
        """A probe's recordings, features, fine-tuning and plan."""
        return ProbeInsertion(self, probe)

    def remove_probe(self, name: str) -> None:
        self._commit(edits.without_probe(self._brain, name), f"remove the probe {name}")

    def set_track(
        self,
        probe: str,
        points: ArrayLike,
        *,
        space: Space,
        shank: ShankChoice = None,
        shape: Literal["polyline", "line", "curve"] = "polyline",
        enters_from: Side | None = None,
    ) -> None:
        """Give a probe its track, from points in any order.

        They are voxels of the "volume", (section name, row, column) on "sections", or positions in the "atlas".
        A probe with several shanks needs `shank`: the one that made the track, or "middle". The higher end
        is the entry unless `enters_from` says otherwise. Anchors keep their places in the brain.
        """
        brain, index, marked = self._brain, self._shank_index(probe, shank), self._marked(probe, space, points)
        check_track_points(marked)
        with checked_arguments():
            name = edits.track_name(probe, brain.probe(brain.insertion(probe)), index, brain.state.tracks)
            track = Track(name=name, space=space, points=marked.tolist(), shape=shape, enters_from=enters_from)
        self._commit(edits.with_track(brain, probe, index, track), f"set the track of {probe}")

    def remove_track(self, probe: str, *, shank: ShankChoice = None) -> None:
        changed = edits.without_track(self._brain, probe, self._shank_index(probe, shank))
        self._commit(changed, f"remove the track of {probe}")

    def set_anchors(self, probe: str, anchors: Iterable[Anchor], *, shank: ShankChoice = None) -> None:
        """Replace a track's anchors. With none, depth is counted from the manipulator's depth or the track's end."""
        changed = edits.with_anchors(self._brain, probe, self._shank_index(probe, shank), anchors)
        self._commit(changed, f"set the anchors of {probe}")

    def align(
        self, probes: str | Iterable[str] | None = None, *, model: AnyPath | None = None, progress: Progress = silent
    ) -> None:
        """Find the depth of some probes, by default all that have a recording and a track, and set their anchors.

        Anchors that were set or moved by hand stay, and constrain it. `model` is a file from `train_depth_model`.
        """
        brain = self._brain
        able = [insertion.name for insertion in brain.state.insertions if can_be_aligned(brain, insertion)]
        names = able if probes is None else [probes] if isinstance(probes, str) else list(probes)
        lacking = [f'Probe "{brain.insertion(name).name}"' for name in names if name not in able]
        for where in lacking if names else ["Every probe"]:
            raise problem(where, "lacks a recording or a dyed track, so it cannot be aligned.", "Add both first.")
        chosen = load_shipped_model() if model is None else read_model_for_atlas(Path(model), self.atlas)
        label = f"align {names[0] if len(names) == 1 else 'the probes'}"
        self._commit(with_automatic_depths(brain, names, chosen, progress), label)

    def check_accuracy(self, channel: str | None, peaks: int | Mapping[str, int] = 1) -> None:
        """Compare a labelled target's fluorescence with the activity that events evoke: see `Results.accuracy`.

        `peaks` is the number of Gaussians, or that number for each probe to check. A channel of None ends the check.
        """
        with checked_arguments():
            check = None if channel is None else target_check(self._brain, channel, peaks, "manual")
        self._commit(self._brain.but(target_check=check), "set the accuracy check")

    def set_target(self, region: str | None, *, side: LeftRight | None = None, probe: str | None = None) -> None:
        """Name the region that one probe, or every other, was aimed at: see `Results.targets`. None removes it."""
        brain = self._brain
        with checked_arguments():
            target = None if region is None else checked_target(brain.atlas, region, side, "manual")
        if probe is None:
            self._commit(brain.but(target=target), "set the target")
        else:
            self._commit(edits.with_insertion(brain, brain.insertion(probe).but(target=target)), f"aim {probe}")

    def set_points(self, name: str, points: ArrayLike, *, space: Space) -> None:
        """Other marks to carry into the atlas, such as lesions or cells."""
        brain = self._brain
        with checked_arguments():
            asset = self._store.put_arrays("points", {"points": self._marked(name, space, points)})
            marks = PointSet(name=name, space=space, points=asset)
        self._commit(brain.but(point_sets=edits.put(brain.state.point_sets, marks)), f"set the points {name}")


def create_project(
    path: AnyPath, atlas: AnyPath, *, atlas_dir: AnyPath | None = None, progress: Progress = silent
) -> Project:
    """Start an empty project in a new folder, NAME.probeloc. `atlas` and `atlas_dir` are as for `load_atlas`."""
    folder = new_project_folder(path)
    store = Store(folder)
    directory = None if atlas_dir is None else Path(atlas_dir)
    loaded = load_atlas(atlas, directory, progress=progress)
    store.commit(
        State(name=folder.stem, atlas=record_atlas(store, loaded, str(atlas), directory)), "create the project"
    )
    store.close()
    return Project(store, directory, loaded)


def open_project(path: AnyPath, *, atlas_dir: AnyPath | None = None) -> Project:
    """Open a project. It holds its atlas's labels; `atlas_dir` finds the reference images after a move."""
    return Project(open_store(path), None if atlas_dir is None else Path(atlas_dir))


def as_project(given: Project | AnyPath, atlas_dir: Path | None = None) -> Project:
    return given if isinstance(given, Project) else open_project(given, atlas_dir=atlas_dir)


def new_project_folder(path: AnyPath) -> Path:
    folder = Path(path) if Path(path).suffix.casefold() == SUFFIX else Path(f"{Path(path)}{SUFFIX}")
    if (folder / "project.json").exists():
        raise problem(folder, "is a project already.", "Open it, or choose another name.")
    return folder
