"""A CT's own steps: its materials, and the fit of its skull to the atlas."""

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
from ....support.errors import prefix_errors, problem
from ....support.memory import LastValueCache
from ....support.progress import Progress
from ....volumes.quality import ErrorMap
from ...saved.volume_records import CtSettings, CtVolume, SkullQuality, Template
from ...state.brain import Brain
from ..volume.reference_project import check_template
from ..volume.registration import working_channel
from ..volume.saved_fit import with_new_fit
from ..volume.volume_map import landmark_pairs, saved_volume, upright_um, volume_warp

_VOXELS_ALONG_BRAIN = 64
_TURNED_DEG = 75.0
_METHODS = {
    "cavity": "the inner face of the skull against the brain's surface",
    "mr": "mutual information with the atlas's MR image (Borg et al. 2015)",
    "reference": "mutual information with a reference CT",
}


@dataclass(frozen=True, eq=False)
class Scan:
    """`to_voxels` takes the head's places to the scan's voxels. `found` are the thresholds that we would choose."""

    head: Head
    to_voxels: np.ndarray
    found: GreyLevels


_LAST: LastValueCache[tuple[WorkingImage, GreyLevels]] = (
    LastValueCache()
)  # so that a new threshold need not read the scan again


def ct_settings(brain: Brain) -> CtSettings:
    if not isinstance(volume := brain.state.volume, CtVolume):
        raise problem(brain.store.folder, "has no CT.", 'Add a volume with the modality "ct".')
    return volume.ct


def scan_of(brain: Brain, progress: Progress) -> Scan:
    volume, settings, size_um = saved_volume(brain), ct_settings(brain), build_envelope(brain.atlas).size_um

    def read() -> tuple[WorkingImage, GreyLevels]:
        image = working_channel(brain, volume.anatomy, size_um / _VOXELS_ALONG_BRAIN, progress)
        with prefix_errors(volume.anatomy.source.path):
            return image, estimate_grey_levels(image.values, image.voxel_um, size_um)

    image, found = _LAST.get((volume.anatomy, volume.orientation, volume.voxel_um, size_um), read)
    bone = found.bone if settings.bone is None else settings.bone
    greys = GreyLevels(found.soft, bone, found.metal if settings.metal is None else settings.metal)
    if not greys.soft < greys.bone < greys.metal:
        cause = f"has soft tissue at {greys.soft:g}, a bone threshold of {bone:g} and a metal one of {greys.metal:g}."
        raise problem(
            volume.anatomy.source.path, cause, "They must rise in that order. Leave one out to have it found."
        )
    head = Head(greys.normalize(image.values), image.voxel_um, greys, size_um, _painted(image, settings))
    return Scan(head, image.to_source @ affine.scaling(1 / image.voxel_um), found)


def _painted(image: WorkingImage, settings: CtSettings) -> np.ndarray:
    mask = np.zeros(image.values.shape, bool)
    for *voxel, radius_um in settings.painted:
        centre, reach = affine.apply(np.linalg.inv(image.to_source), voxel), abs(radius_um) / image.voxel_um
        low, high = (np.clip(corner, 0, mask.shape).astype(int) for corner in (centre - reach, centre + reach + 2))
        ball = np.linalg.norm((affine.grid_points(high - low) + low - centre) / reach, axis=-1) <= 1
        mask[tuple(map(slice, low, high))][ball] = radius_um > 0
    return mask


def skull_image_name(atlas: Atlas) -> str:
    if not atlas._with_skull:
        cause = "has no image that shows the skull, which the MR route needs."
        raise problem(atlas.name, cause, "Describe one with skull = true, or use the cavity route.")
    return min(atlas._with_skull)


def with_skull_fit(brain: Brain, progress: Progress) -> Brain:
    volume, settings, atlas = saved_volume(brain), ct_settings(brain), brain.atlas
    brain.store.start_writing()
    route, image = "reference" if volume.template else settings.route, None
    progress("Reading the atlas", 0.0)
    envelope, scan = build_envelope(atlas), scan_of(brain, progress)
    if volume.template:
        image = SkullImage(**brain.store.arrays(volume.template.image))
    elif route == "mr":
        image = SkullImage.from_mr(atlas, skull_image_name(atlas), envelope)
    start, report = _start_of(brain, scan, envelope.centre), partial(progress, "Fitting the skull")
    with prefix_errors(volume.anatomy.source.path):
        found = fit_skull(scan.head, envelope, parameters=settings.parameters, image=image, start=start, report=report)
    doubts, orientation = found.doubts, Orientation(volume.orientation)
    is_confirmed = volume.stated_orientation and not orientation.mirrors(Orientation(volume.stated_orientation))
    if not is_confirmed and start is None and (degrees := found.pose.degrees_from(np.eye(3))) > _TURNED_DEG:
        doubts += (f'the head lies {degrees:.0f}° from the orientation "{orientation.letters}", so it may be mirrored',)
    matrix = np.linalg.inv(scan.to_voxels @ found.pose.matrix)
    warp = Warp(matrix, np.zeros((2, 2, 2, 3), np.float32), np.zeros(3), np.array(volume.shape, float))
    quality = SkullQuality(support=found.support, scales=found.pose.scales.round(3).tolist(), doubts=doubts)
    errors = ErrorMap.uniform(found.radius90_um)
    return with_new_fit(brain, warp, errors, _METHODS[route], [settings.for_the_fit], quality)


def _start_of(brain: Brain, scan: Scan, centre: np.ndarray) -> Pose | None:
    pairs = landmark_pairs(saved_volume(brain).landmarks.pairs, upright_um(saved_volume(brain)), unit_um(brain.atlas))
    if len(pairs) < 3 or pairs.dimensions < 2:
        return None
    if pairs.are_mirrored:
        cause = "has landmarks that show the mirror image of the scan."
        raise problem(brain.store.folder, cause, "Check left and right, in the landmarks and in the orientation.")
    return Pose.from_point_pairs(pairs.positions, affine.apply(np.linalg.inv(scan.to_voxels), pairs.voxels), centre)


def copy_reference_ct(lender: Brain, brain: Brain, progress: Progress) -> Template:
    """Save a reference project's skull, as it lies in the atlas, in this project as its template."""
    check_template(lender, brain)
    scan, envelope = scan_of(lender, progress), build_envelope(lender.atlas)
    places = affine.apply(np.linalg.inv(scan.to_voxels), volume_warp(lender).inverse(envelope.surface))
    image = SkullImage.from_ct(scan.head, affine.fit_affine(envelope.surface, places), envelope)
    return Template(name=lender.state.name, image=brain.store.put_arrays("template", vars(image)))
