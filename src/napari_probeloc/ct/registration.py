"""This module registers a CT to the atlas by its skull, and assesses the result.

`cavity` proposes poses, and `surface_fit` or `mutual_information` refines the best one. A pose's support is the
fraction of the brain's visible surface that has bone close by.
"""

from dataclasses import dataclass

import numpy as np

from ..support import ProbelocError, Report
from .cavity import find_cavities, propose_poses
from .envelope import Envelope
from .materials import Head
from .mutual_information import SkullImage, fit_by_mutual_information
from .pose import Pose
from .surface_fit import BoneEdges, find_bone_edges, fit_to_bone

# Chosen by hand: the support that ends the search, that below which a fit is doubtful, and that below which it is
# refused; and the fraction of the brain's surface that must lie in the scan.
_GOOD_SUPPORT, _MIN_SUPPORT, _NO_SKULL_SUPPORT, _MIN_IN_SCAN = 0.65, 0.55, 0.3, 0.6
# Chosen by hand: a fit is doubtful beyond these scales, or if another pose has this fraction of its support.
_PLAUSIBLE_SCALES, _RIVAL_RATIO = (0.75, 1.25), 0.95
_TOO_LITTLE_SKULL = (
    "holds too little skull to place the brain: {}.\n"
    "Scan the whole braincase. If it is there, check the voxel size, the atlas and the bone threshold."
)


@dataclass(frozen=True)
class SkullFit:
    """A pose with its support, its error radius, and the reasons to review it."""

    pose: Pose
    support: float
    radius90_um: float
    doubts: tuple[str, ...]


def fit_skull(
    head: Head, envelope: Envelope, *, parameters: int, image: SkullImage | None, start: Pose | None, report: Report
) -> SkullFit:
    """Fit a pose of 6, 7 or 9 `parameters`: by mutual information with `image`, or else to the skull's inner face.

    Further starts, and then further cavities, are tried until one fits well. If `start` fits well, no other is tried.
    """
    tried = [] if start is None else [_fit_coarsely(head, envelope, start)]
    for centre in [] if tried and tried[0][0] > _GOOD_SUPPORT else find_cavities(head):
        for number, pose in enumerate(propose_poses(head, envelope, centre, lambda done: report(0.3 * done))):
            report(0.4)
            if number < 3 or max(score for score, _ in tried) < _GOOD_SUPPORT:
                tried.append(_fit_coarsely(head, envelope, pose))
        if tried and max(score for score, _ in tried) > _GOOD_SUPPORT:
            break
    if not tried:
        raise ProbelocError(_TOO_LITTLE_SKULL.format("no hollow of a brain's size is enclosed by bone"))
    (best, pose), *others = sorted(tried, key=lambda scored: -scored[0])
    has_rival = any(score > _RIVAL_RATIO * best and other.degrees_from(pose.rotation) > 30 for score, other in others)
    if parameters == 6:
        pose = Pose(pose.centre, pose.centre_in_scan, pose.rotation, np.ones(3))
    if image is not None:
        pose = fit_by_mutual_information(head, image, envelope, pose, parameters, lambda done: report(0.5 + done / 2))
    for step in range(6 if image is None else 0):
        report(0.5 + step / 12)
        pose = fit_to_bone(head, envelope, pose, parameters, 1)
    return _assess_fit(pose, find_bone_edges(head, envelope, pose), envelope, has_rival=has_rival)


def _fit_coarsely(head: Head, envelope: Envelope, pose: Pose) -> tuple[float, Pose]:
    """Fit to a few points of the surface. Return the pose after its score, which is 0 for implausible scales."""
    pose = fit_to_bone(head, envelope, fit_to_bone(head, envelope, pose, 6, 2, stride=6), 9, 4, stride=6)
    edges = find_bone_edges(head, envelope, pose, stride=3)
    is_plausible = pose.scales.min() > 0.6 and pose.scales.max() < 1.5
    return edges.measure_support(envelope.size_um) * min(edges.is_visible.mean() / _MIN_IN_SCAN, 1) * is_plausible, pose


def _assess_fit(pose: Pose, edges: BoneEdges, envelope: Envelope, *, has_rival: bool) -> SkullFit:
    """Refuse a fit with too little skull, and otherwise list its doubts and estimate its error."""
    support, in_scan = edges.measure_support(envelope.size_um), float(edges.is_in_scan.mean())
    if in_scan < _MIN_IN_SCAN or support < _NO_SKULL_SUPPORT:
        raise ProbelocError(_TOO_LITTLE_SKULL.format(f"at best, bone lines {support * in_scan:.0%} of the brain"))
    doubts = [f"bone lines only {support:.0%} of the brain's surface"] if support < _MIN_SUPPORT else []
    if in_scan < 0.85:
        doubts.append(f"only {in_scan:.0%} of the brain's surface lies in the scan")
    if has_rival:
        doubts.append("the head fits nearly as well in another pose")
    if not (_PLAUSIBLE_SCALES[0] < pose.scales.min() and pose.scales.max() < _PLAUSIBLE_SCALES[1]):
        doubts.append("the atlas had to be scaled by {:.2f}, {:.2f} and {:.2f}".format(*pose.scales))
    # Inside, the brain is taken to lie as far from the atlas as its surface does.
    radius_um = np.hypot(1.6 * edges.spread_um, envelope.size_um / 80) * (2 if doubts else 1)
    return SkullFit(pose, round(support, 3), round(float(radius_um), 1), tuple(doubts))
