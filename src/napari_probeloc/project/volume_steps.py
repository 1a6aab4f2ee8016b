"""The long steps of a volume: convert it, and register it. Each is reused while its inputs stay the same."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.working import WorkingImage, working_voxel_um
from ..geometry.orientation import Orientation
from ..images.pyramid import write_pyramid
from ..images.stack import Stack, stack_in_memory
from ..images.stacks import checked, open_stack
from ..images.zarr_stacks import is_zarr
from ..support.atomic import PARTIAL
from ..support.errors import Problems, problem
from ..support.fingerprint import digest
from ..support.progress import Progress
from ..volumes import landmarks, registration
from ..volumes.reference import LEVELS, Reference, template_step
from ..volumes.working import Sample, working_sample
from . import assets
from .brain import Brain
from .model import PACKAGE_VERSION, Channel, Modality, Origin, Source, Triple, Volume, VolumeFit


@dataclass(frozen=True)
class VolumeFiles:
    """A volume whose files have been checked."""

    anatomy: Stack
    dye: Stack | None
    modality: Modality
    voxel_um: Triple
    orientation: Orientation

    @property
    def size_um(self) -> np.ndarray:
        return self.orientation.reorder(np.multiply(self.anatomy.shape, self.voxel_um))

    def check(self, atlas: Atlas) -> None:
        registration.check_size(self.anatomy.path, self.size_um, atlas, is_head=self.modality == "ct")
        if self.modality == "ct" and self.dye is not None:
            raise problem(self.dye.path, "is given as the dye of a CT, which shows none.", "Leave the dye out.")


def header_orientation(stack: Stack, modality: Modality) -> str | None:
    """Only a CT is fitted from any pose, so only there is a header's handedness enough."""
    return stack.stated_orientation if modality == "ct" else None


def open_channels(
    anatomy: Any, dye: Any = None, anatomy_channel: int | None = None, dye_channel: int | None = None
) -> tuple[Stack, Stack | None]:
    """Each is a path, an array or an image layer. A dye channel with no file of its own is in the anatomy's."""
    problems, stacks = Problems(), []
    dye = anatomy if dye is None and dye_channel is not None else dye
    for role, given, channel in (("anatomy", anatomy, anatomy_channel), ("dye", dye, dye_channel)):
        if given is not None:
            with problems.gathered():
                stacks.append(_opened(role, given, channel))
    problems.raise_any()
    if stacks[0].shape != stacks[-1].shape:
        cause = f"has the shape {stacks[-1].shape}, but {stacks[0].path.name} has {stacks[0].shape}."
        raise problem(stacks[-1].path, cause, "Save both channels with the same size and the same order of axes.")
    return stacks[0], None if dye is None else stacks[1]


def _opened(role: str, given: Any, channel: int | None) -> Stack:
    if isinstance(given, str | PathLike):
        return open_stack(Path(given), channel)
    if channel is not None:
        raise problem(f"The {role}", "is not a file, so no channel can be chosen.", "Give each channel on its own.")
    if hasattr(given, "multiscale"):  # a napari layer
        return checked(stack_in_memory(given.name, given.data[0] if given.multiscale else given.data))
    return checked(stack_in_memory(role, given))


def with_volume(brain: Brain, files: VolumeFiles, origin: Origin, progress: Progress) -> Brain:
    """Landmarks stay while the shape does, and so does the template."""
    files.check(brain.atlas)
    before = brain.state.volume
    drawn = [t.name for t in brain.state.tracks if t.space == "volume" and t.origin == "manual"]
    if before is not None and before.landmarks.pairs and before.landmarks.origin == "manual":
        drawn.append("the set of landmarks")
    if before is not None and drawn and before.shape != files.anatomy.shape:
        cause = f"has another shape than the volume on which {', '.join(drawn)} was drawn, so that would move."
        raise problem(files.anatomy.path, cause, "Use a new project for the new image, or remove those first.")
    volume = Volume(
        anatomy=_converted(brain, files.anatomy, files.voxel_um, progress),
        dye=_converted(brain, files.dye, files.voxel_um, progress) if files.dye else None,
        modality=files.modality,
        shape=files.anatomy.shape,
        voxel_um=files.voxel_um,
        orientation=files.orientation.letters,
        stated_orientation=files.anatomy.stated_orientation if files.modality == "ct" else None,
        template=before.template if before and (before.modality == "ct") == (files.modality == "ct") else None,
        origin=origin,
    )
    for abandoned in (brain.store.folder / "assets").glob(f"image-*{PARTIAL}"):
        shutil.rmtree(abandoned, ignore_errors=True)
    if before is not None and before.shape == volume.shape:
        volume = volume.but(landmarks=before.landmarks, others=before.others, ct=before.ct, imported=before.imported)
    return brain.but(volume=with_valid_fit(brain, volume, before.fit if before else None))


def with_channel(brain: Brain, name: str, stack: Stack, progress: Progress) -> Brain:
    volume = brain.volume
    if stack.shape != volume.shape:
        cause = f"has the shape {stack.shape}, but the brain has {volume.shape}."
        raise problem(stack.path, cause, "Save every channel with the same size and the same order of axes.")
    if name.strip() in ("", "anatomy", "dye"):
        raise problem(stack.path, f'cannot be named "{name}".', "Choose another name, such as target.")
    others = dict(volume.others) | {name: _converted(brain, stack, volume.voxel_um, progress)}
    return brain.but(volume=volume.but(others=tuple(others.items())))


def moved_images(brain: Brain) -> list[Channel]:
    """Those that are read where they lie, and no longer lie there."""
    volume = brain.state.volume
    channels = [volume.anatomy, volume.dye, *dict(volume.others).values()] if volume else []
    return [own for own in channels if own and not own.pyramid and not (brain.store.folder / own.source.path).exists()]


def with_images_at(brain: Brain, place: Path) -> Brain:
    """`place` is a moved image, or its folder. Another image would move every track, so it is refused."""
    found: dict[Channel, Channel] = {}
    for channel in moved_images(brain):
        inside = place / PurePosixPath(channel.source.path).name
        if is_zarr(path := inside if inside.exists() else place):
            source = brain.store.source(path, open_stack(path, channel.index).files)
            found |= {channel: channel.but(source=source)} if source.fingerprint == channel.source.fingerprint else {}
    if not found:
        missing = ", ".join(PurePosixPath(own.source.path).name for own in moved_images(brain))
        raise problem(place, "is not an image that this project has lost.", f"It lacks: {missing or 'none'}.")
    volume = brain.volume
    others = tuple((name, found.get(own, own)) for name, own in volume.others)
    dye = volume.dye and found.get(volume.dye, volume.dye)
    return brain.but(volume=volume.but(anatomy=found.get(volume.anatomy, volume.anatomy), dye=dye, others=others))


def with_valid_fit(brain: Brain, volume: Volume, fit: VolumeFit | None) -> Volume:
    """The volume with the fit if that was made for it and for this atlas, and otherwise with none."""
    return volume.but(fit=fit if fit is not None and fit.inputs == fit_inputs(brain, volume) else None)


def _converted(brain: Brain, stack: Stack, voxel_um: Triple, progress: Progress) -> Channel:
    progress(f"Converting {stack.path.name}", 0.0)
    brain.store.start_writing()
    source = Source(path=stack.path.name, fingerprint=stack.contents)
    if stack.files:
        source = brain.store.source(stack.path, stack.files)
    if stack.is_pyramid:
        return Channel(source=source, index=stack.channel)
    pyramid = f"assets/image-{digest(source.fingerprint, voxel_um, *[stack.channel] * bool(stack.channel))}.ome.zarr"
    if not (brain.store.folder / pyramid).exists():
        write_pyramid(stack, voxel_um, brain.store.folder / pyramid, progress)
    return Channel(source=source, pyramid=pyramid, index=stack.channel)


def working_channel(brain: Brain, channel: Channel, wanted_um: float, progress: Progress) -> WorkingImage:
    voxel_um, orientation = np.array(brain.volume.voxel_um), Orientation(brain.volume.orientation)
    return working_sample(brain.levels(channel), voxel_um, orientation, wanted_um, progress)


def sample_of(brain: Brain, progress: Progress) -> Sample:
    return Sample.of(working_channel(brain, brain.volume.anatomy, working_voxel_um(brain.atlas), progress))


def with_registration(brain: Brain, progress: Progress) -> Brain:
    """Landmarks that make a map on their own are its start."""
    volume, pairs = brain.volume, brain.map.pairs
    brain.store.start_writing()
    guide = None
    if pairs.dimensions == 3 and len(pairs) > 3:
        if pairs.are_mirrored:
            raise problem(brain.store.folder, "cannot be registered.", brain.map.obstacle or "")
        trusted = pairs.only(~landmarks.suspects(pairs, "spline", None, None))
        guide = landmarks.solve(trusted, "spline", 2 * pairs.unit_um, None).warp
    with ThreadPoolExecutor(1) as beside:
        coming = beside.submit(_reference_of, brain)
        sample = sample_of(brain, progress)
        progress("Reading the atlas", 0.0)
        for level in range(LEVELS):  # now, while a core is free
            sample.matching(2**level * template_step(brain.atlas) * brain.atlas.voxel_um)
        reference = coming.result()
    found = registration.register(sample, Orientation(volume.orientation), reference, guide, progress)
    fit = VolumeFit(
        warp=assets.put_warp(brain.store, found.warp),
        errors=assets.put_errors(brain.store, found.errors),
        start=landmark_digest(volume),
        inputs=fit_inputs(brain, volume),
        method=registration.METHOD,
        settings=registration.SETTINGS,
        quality=found.quality,
        package_version=PACKAGE_VERSION,
    )
    return brain.but(volume=volume.but(fit=fit))


def _reference_of(brain: Brain) -> Reference:
    if (template := brain.volume.template) is None:
        return Reference.of_atlas(brain.atlas)
    return Reference.of_template(brain.store.arrays(template.image)["image"], brain.atlas)


def landmark_digest(volume: Volume) -> str:
    used = [(pair.voxel, pair.position_um) for pair in volume.landmarks.pairs if pair.is_used]
    return digest(used) if used else ""


def fit_inputs(brain: Brain, volume: Volume) -> str:
    anatomy, atlas = volume.anatomy, brain.atlas
    image = anatomy.pyramid or (anatomy.source.fingerprint, anatomy.index, volume.voxel_um)
    template = ([volume.template.image] if volume.template else []) + ["ct"] * (volume.modality == "ct")
    return digest(image, volume.orientation, atlas.name, atlas.version, atlas.reference_names, *template)
