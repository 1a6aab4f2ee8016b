"""This module tells the materials of a project's CT apart, and fits its skull to the atlas.

The methods are in the package `ct`. Here they get their inputs from the project, and their result is saved in it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.working import WorkingImage, unit_um
from ....ct.envelope import build_envelope
from ....ct.materials import GreyLevels, Head, estimate_grey_levels
from ....ct.mutual_information import SkullImage
from ....ct.pose import Pose
from ....ct.registration import fit_skull
from ....geometry import affine
from ....geometry.orientation import Orientation
from ....geometry.warp import Warp
from ....support import Floats, LastValueCache, Mask, Progress, prefix_errors, problem
from ....volumes.quality import ErrorMap
from ...saved import CtSettings, CtVolume, SkullQuality, Template
from ...state.brain import Brain
from ..volume.reference_project import check_template
from ..volume.registration import read_working_channel, with_new_fit
from ..volume.volume_map import compute_voxel_matrix, get_volume, get_volume_warp, make_landmark_pairs

_VOXELS_ALONG_BRAIN = 64  # the resolution at which the skull is fitted, chosen by hand
_MAX_ROTATION_DEG = 75.0  # chosen by hand: a head that lies further from its stated orientation may be mirrored
_METHODS = {
    "cavity": "the inner face of the skull against the brain's surface",
    "mr": "mutual information with the atlas's MR image (Borg et al. 2015)",
    "reference": "mutual information with a reference CT",
}


@dataclass(frozen=True, eq=False)
class SegmentedScan:
    """A CT with its materials told apart.

    `to_voxels` takes micrometres in `head` to the scan's voxels. `automatic_levels` are the thresholds that were found
    from the scan, whether or not the user overruled them.
    """

    head: Head
    to_voxels: Floats
    automatic_levels: GreyLevels


# With this, a new threshold does not need the scan to be read again.
_LAST: LastValueCache[tuple[WorkingImage, GreyLevels]] = LastValueCache()


def get_ct_settings(brain: Brain) -> CtSettings:
    if not isinstance(volume := brain.state.volume, CtVolume):
        raise problem(brain.store.folder, "has no CT.", 'Add a volume with the modality "ct".')
    return volume.ct


def read_segmented_scan(brain: Brain, progress: Progress) -> SegmentedScan:
    """Read the scan at the working resolution, and apply the thresholds and the brush strokes."""
    volume, settings, size_um = get_volume(brain), get_ct_settings(brain), build_envelope(brain.atlas).size_um

    path = volume.anatomy.source.path

    def read() -> tuple[WorkingImage, GreyLevels]:
        image = read_working_channel(brain, volume.anatomy, size_um / _VOXELS_ALONG_BRAIN, progress)
        with prefix_errors(path):
            return image, estimate_grey_levels(image.values, image.voxel_um, size_um)

    image, automatic_levels = _LAST.get((volume.anatomy, volume.orientation, volume.voxel_um, size_um), read)
    bone = automatic_levels.bone if settings.bone is None else settings.bone
    levels = GreyLevels(
        automatic_levels.soft, bone, automatic_levels.metal if settings.metal is None else settings.metal
    )
    if not levels.soft < levels.bone < levels.metal:
        cause = f"has soft tissue at {levels.soft:g}, a bone threshold of {bone:g} and a metal one of {levels.metal:g}."
        raise problem(path, cause, "They must rise in that order. Leave one out to have it found.")
    head = Head(levels.normalize(image.values), image.voxel_um, levels, size_um, _rasterize_strokes(image, settings))
    return SegmentedScan(head, image.to_source @ affine.scaling(1 / image.voxel_um), automatic_levels)


def _rasterize_strokes(image: WorkingImage, settings: CtSettings) -> Mask:
    """Return the voxels that the user painted out. Each stroke is a ball, and a negative radius erases."""
    mask = np.zeros(image.values.shape, bool)
    for *voxel, radius_um in settings.painted:
        centre, reach = affine.apply(np.linalg.inv(image.to_source), voxel), abs(radius_um) / image.voxel_um
        low, high = (np.clip(corner, 0, mask.shape).astype(int) for corner in (centre - reach, centre + reach + 2))
        ball = np.linalg.norm((affine.grid_points(high - low) + low - centre) / reach, axis=-1) <= 1
        mask[tuple(map(slice, low, high))][ball] = radius_um > 0
    return mask


def find_skull_image_name(atlas: Atlas) -> str:
    """Return the name of the atlas's reference image that shows the skull."""
    if not atlas._with_skull:
        cause = "has no image that shows the skull, which the MR route needs."
        raise problem(atlas.name, cause, "Describe one with skull = true, or use the cavity route.")
    return min(atlas._with_skull)


def with_skull_fit(brain: Brain, progress: Progress) -> Brain:
    """Fit the skull to the atlas, or to a reference CT, and save the result as the volume's fit."""
    volume, settings, atlas = get_volume(brain), get_ct_settings(brain), brain.atlas
    brain.store.start_writing()
    route, image = "reference" if volume.template else settings.route, None
    progress("Reading the atlas", 0.0)
    envelope, scan = build_envelope(atlas), read_segmented_scan(brain, progress)
    if volume.template:
        image = SkullImage(**brain.store.get_arrays(volume.template.image))
    elif route == "mr":
        image = SkullImage.from_mr(atlas, find_skull_image_name(atlas), envelope)
    start, report = _fit_start_to_landmarks(brain, scan, envelope.centre), partial(progress, "Fitting the skull")
    with prefix_errors(volume.anatomy.source.path):
        fit = fit_skull(scan.head, envelope, parameters=settings.parameters, image=image, start=start, report=report)
    doubts, orientation = fit.doubts, Orientation(volume.orientation)
    is_confirmed = volume.stated_orientation and not orientation.mirrors(Orientation(volume.stated_orientation))
    if not is_confirmed and start is None and (degrees := fit.pose.degrees_from(np.eye(3))) > _MAX_ROTATION_DEG:
        doubts += (f'the head lies {degrees:.0f}° from the orientation "{orientation.letters}", so it may be mirrored',)
    matrix = np.asarray(np.linalg.inv(scan.to_voxels @ fit.pose.matrix), float)
    warp = Warp(matrix, np.zeros((2, 2, 2, 3), np.float32), np.zeros(3), np.array(volume.shape, float))
    quality = SkullQuality(support=fit.support, scales=fit.pose.scales.round(3).tolist(), doubts=doubts)
    errors = ErrorMap.uniform(fit.radius90_um)
    return with_new_fit(brain, warp, errors, _METHODS[route], [settings.fit_settings], quality)


def _fit_start_to_landmarks(brain: Brain, scan: SegmentedScan, centre: Floats) -> Pose | None:
    """Return the pose that the landmarks give, or None if they are too few or lie on a line."""
    volume = get_volume(brain)
    pairs = make_landmark_pairs(volume.landmarks.pairs, compute_voxel_matrix(volume), unit_um(brain.atlas))
    if len(pairs) < 3 or pairs.dimensions < 2:
        return None
    if pairs.are_mirrored:
        cause = "has landmarks that show the mirror image of the scan."
        raise problem(brain.store.folder, cause, "Check left and right, in the landmarks and in the orientation.")
    return Pose.from_point_pairs(pairs.positions, affine.apply(np.linalg.inv(scan.to_voxels), pairs.voxels), centre)


def copy_reference_ct(reference: Brain, brain: Brain, progress: Progress) -> Template:
    """Save a reference project's skull, as it lies in the atlas, in this project as its template."""
    check_template(reference, brain)
    scan, envelope = read_segmented_scan(reference, progress), build_envelope(reference.atlas)
    points_um = affine.apply(np.linalg.inv(scan.to_voxels), get_volume_warp(reference).inverse(envelope.surface))
    image = SkullImage.from_ct(scan.head, affine.fit_affine(envelope.surface, points_um), envelope)
    return Template(name=reference.state.name, image=brain.store.put_arrays("template", vars(image)))
