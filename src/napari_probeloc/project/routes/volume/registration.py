"""This module registers a project's volume to the atlas or to its template, and saves the fit.

The method is in the package `volumes`. A saved fit holds for as long as its inputs stay the same.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ....atlas.atlas import list_fit_tags
from ....atlas.contrast import is_allen_space
from ....atlas.working import WorkingImage, get_working_voxel_um
from ....geometry.orientation import Orientation
from ....geometry.warp import Warp
from ....support import Progress, problem
from ....support.fingerprint import digest
from ....volumes import landmarks, registration
from ....volumes.preprocessing import Sample, read_working_image
from ....volumes.quality import ErrorMap, Quality
from ....volumes.reference import LEVELS, Reference, choose_template_step
from ....volumes.reference_cache import recall_reference
from ...saved import PACKAGE_VERSION, Channel, ImportedQuality, SkullQuality, Volume, VolumeFit, assets
from ...state.brain import Brain
from .volume_map import get_volume, get_volume_map, open_levels


def read_working_channel(brain: Brain, channel: Channel, wanted_um: float, progress: Progress) -> WorkingImage:
    """Read a channel upright, with voxels of about `wanted_um`."""
    voxel_um, orientation = np.array(get_volume(brain).voxel_um), Orientation(get_volume(brain).orientation)
    return read_working_image(open_levels(brain, channel), voxel_um, orientation, wanted_um, progress)


def read_sample(brain: Brain, progress: Progress) -> Sample:
    image = read_working_channel(brain, get_volume(brain).anatomy, get_working_voxel_um(brain.atlas), progress)
    return Sample.from_image(image)


def with_registration(brain: Brain, progress: Progress) -> Brain:
    """Register the volume. If the landmarks make a map on their own, the fit starts from that."""
    volume, pairs = get_volume(brain), get_volume_map(brain).pairs
    brain.store.start_writing()
    guide = None
    if pairs.dimensions == 3 and len(pairs) > 3:
        if pairs.are_mirrored:
            raise problem(brain.store.folder, "cannot be registered.", get_volume_map(brain).obstacle or "")
        trusted = pairs.select(~landmarks.find_outliers(pairs, "spline", None, None))
        guide = landmarks.fit_landmarks(trusted, "spline", 2 * pairs.unit_um, None).warp
    with ThreadPoolExecutor(1) as background:
        pending = background.submit(_build_reference, brain)
        sample = read_sample(brain, progress)
        progress("Reading the atlas", 0.0)
        for level in range(2, LEVELS):  # those of the pose, while a core is free
            sample.downsample(2**level * choose_template_step(brain.atlas) * brain.atlas.voxel_um)
        reference = pending.result()
    # Allen's template was itself imaged by two-photon tomography.
    is_same = volume.modality == "twophoton" and volume.template is None and is_allen_space(brain.atlas)
    orientation = Orientation(volume.orientation)
    fit = registration.register(sample, orientation, reference, guide, progress, is_same_contrast=is_same)
    return with_new_fit(brain, fit.warp, fit.errors, registration.METHOD, fit.settings, fit.quality)


def _build_reference(brain: Brain) -> Reference:
    if (template := get_volume(brain).template) is None:
        return recall_reference(brain.atlas)
    return Reference.from_template(brain.store.get_arrays(template.image)["image"], brain.atlas)


def with_valid_fit(brain: Brain, volume: Volume, fit: VolumeFit | None) -> Volume:
    """Give a volume the fit if that was made for it and for this atlas, and otherwise no fit."""
    return volume.but(fit=fit if fit is not None and fit.inputs == digest_fit_inputs(brain, volume) else None)


def digest_landmarks(volume: Volume) -> str:
    used = [(pair.voxel, pair.position_um) for pair in volume.landmarks.pairs if pair.is_used]
    return digest(used) if used else ""


def digest_fit_inputs(brain: Brain, volume: Volume) -> str:
    """Digest all that a fit depends on, apart from the landmarks that it started from."""
    anatomy, atlas = volume.anatomy, brain.atlas
    image = anatomy.pyramid or (anatomy.source.fingerprint, anatomy.index, volume.voxel_um)
    template = [volume.template.image] if volume.template else []
    tags = [*volume.fit_tags, *list_fit_tags(atlas)]
    return digest(image, volume.orientation, atlas.name, atlas.version, atlas.reference_names, *template, *tags)


def with_new_fit(
    brain: Brain,
    warp: Warp,
    errors: ErrorMap,
    method: str,
    settings: list[dict[str, object]],
    quality: Quality | SkullQuality | ImportedQuality,
) -> Brain:
    fit = VolumeFit(
        warp=assets.put_warp(brain.store, warp),
        errors=assets.put_errors(brain.store, errors),
        start=digest_landmarks(get_volume(brain)),
        inputs=digest_fit_inputs(brain, get_volume(brain)),
        method=method,
        settings=settings,
        quality=quality,
        package_version=PACKAGE_VERSION,
    )
    return brain.but(volume=get_volume(brain).but(fit=fit))


def needs_registration(volume: Volume) -> bool:
    return (volume.fit is None or volume.stale_fit_note is not None) and not volume.landmarks.alone
