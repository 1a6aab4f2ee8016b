"""Register a project's volume to the atlas, or to its template."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ....atlas.working import WorkingImage, get_working_voxel_um
from ....geometry.orientation import Orientation
from ....support.errors import problem
from ....support.progress import Progress
from ....volumes import landmarks, registration
from ....volumes.preprocessing import Sample, read_working_image
from ....volumes.reference import LEVELS, Reference, choose_template_step
from ...saved.volume_records import Channel
from ...state.brain import Brain
from .saved_fit import with_new_fit
from .volume_map import open_levels, saved_volume, volume_map


def working_channel(brain: Brain, channel: Channel, wanted_um: float, progress: Progress) -> WorkingImage:
    voxel_um, orientation = np.array(saved_volume(brain).voxel_um), Orientation(saved_volume(brain).orientation)
    return read_working_image(open_levels(brain, channel), voxel_um, orientation, wanted_um, progress)


def sample_of(brain: Brain, progress: Progress) -> Sample:
    return Sample.from_image(
        working_channel(brain, saved_volume(brain).anatomy, get_working_voxel_um(brain.atlas), progress)
    )


def with_registration(brain: Brain, progress: Progress) -> Brain:
    """Landmarks that make a map on their own are its start."""
    volume, pairs = saved_volume(brain), volume_map(brain).pairs
    brain.store.start_writing()
    guide = None
    if pairs.dimensions == 3 and len(pairs) > 3:
        if pairs.are_mirrored:
            raise problem(brain.store.folder, "cannot be registered.", volume_map(brain).obstacle or "")
        trusted = pairs.select(~landmarks.find_outliers(pairs, "spline", None, None))
        guide = landmarks.fit_landmarks(trusted, "spline", 2 * pairs.unit_um, None).warp
    with ThreadPoolExecutor(1) as beside:
        coming = beside.submit(_reference_of, brain)
        sample = sample_of(brain, progress)
        progress("Reading the atlas", 0.0)
        for level in range(LEVELS):  # now, while a core is free
            sample.downsample(2**level * choose_template_step(brain.atlas) * brain.atlas.voxel_um)
        reference = coming.result()
    found = registration.register(sample, Orientation(volume.orientation), reference, guide, progress)
    return with_new_fit(brain, found.warp, found.errors, registration.METHOD, registration.SETTINGS, found.quality)


def _reference_of(brain: Brain) -> Reference:
    if (template := saved_volume(brain).template) is None:
        return Reference.from_atlas(brain.atlas)
    return Reference.from_template(brain.store.arrays(template.image)["image"], brain.atlas)
