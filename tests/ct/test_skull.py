"""The steps of a skull fit, on a coarse simulated head around the synthetic atlas."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import head_maker

from napari_probeloc import ProbelocError
from napari_probeloc.ct.cavity import find_cavities
from napari_probeloc.ct.envelope import build_envelope
from napari_probeloc.ct.materials import Head, estimate_grey_levels
from napari_probeloc.ct.mutual_information import SkullImage, fit_by_mutual_information
from napari_probeloc.ct.pose import Pose
from napari_probeloc.ct.registration import fit_skull
from napari_probeloc.ct.skull_landmarks import SKULL_LANDMARKS, locate_skull_landmarks
from napari_probeloc.ct.surface_fit import find_bone_edges, fit_to_bone
from napari_probeloc.geometry import affine

NUDGE = np.array([250, -200, 150, 0.04, -0.03, 0.03])


def ignore(fraction):
    pass


@pytest.fixture(scope="module")
def made(atlas):
    return head_maker.Head(atlas, side=96, scales=(1, 1, 1), voxels_in_brain=42)


@pytest.fixture(scope="module")
def head(made):
    values, voxel_um = made.scan(), np.full(3, made.voxel_um)
    greys = estimate_grey_levels(values, voxel_um, made.size_um)
    return Head(greys.normalize(values), voxel_um, greys, made.size_um, np.zeros(values.shape, bool))


@pytest.fixture(scope="module")
def truth(made):
    surface = made.envelope.surface
    return Pose.from_point_pairs(surface, made.voxels(surface) * made.voxel_um, made.envelope.centre)


def error_um(pose, truth, made):
    return np.median(np.linalg.norm(affine.apply(pose.matrix - truth.matrix, made.envelope.surface), axis=1))


@pytest.mark.slow
def test_the_envelope_holds_the_brain_and_its_normals_point_out(atlas):
    envelope = build_envelope(atlas)
    brain = np.argwhere(atlas.labels[::4, ::4, ::4]) * 4 * atlas.voxel_um
    assert np.percentile(envelope.outside_um(brain), 99) < 50
    beyond = envelope.surface + 300 * envelope.normals(envelope.surface)
    assert np.median(envelope.outside_um(beyond)) == pytest.approx(300, abs=30)


def test_grey_levels_follow_the_scans_unit(made, head):
    assert abs(head.greys.soft - 30) < 100 < head.greys.bone < 2200 < head.greys.metal
    values = made.scan()
    first, second = (estimate_grey_levels(v, head.voxel_um, made.size_um) for v in (values, 4 * values + 5000))
    assert second.bone == pytest.approx(4 * first.bone + 5000, rel=0.01)
    with pytest.raises(ProbelocError, match="no bone"):
        estimate_grey_levels(0 * values, head.voxel_um, made.size_um)


def test_metal_cement_and_excluded_voxels_are_labelled(head):
    values, excluded = head.values.copy(), head.excluded.copy()
    values[48, 48, 48], values[:16, :16, :16], excluded[-1] = 10, 0.7, True
    labels = replace(head, values=values, excluded=excluded).label_materials()
    assert [labels[48, 48, 48], labels[8, 8, 8], labels[-1, 0, 0], labels[40, 48, 48]] == [3, 2, 4, 0]


def test_the_cavity_is_found(made, head, truth):
    assert np.linalg.norm(find_cavities(head)[0] - truth.centre_in_scan) < 0.1 * made.size_um


def test_the_surface_is_pulled_onto_the_bone(made, head, truth):
    pose = fit_to_bone(head, made.envelope, truth.apply_step(NUDGE), 6, 4, stride=6)
    assert error_um(pose, truth, made) < made.voxel_um / 2
    assert find_bone_edges(head, made.envelope, pose, 6).measure_support(made.size_um) > 0.8


def test_mutual_information_recovers_the_pose_of_a_reference_ct(made, head, truth):
    image = SkullImage.from_ct(head, truth.matrix, made.envelope)
    pose = fit_by_mutual_information(head, image, made.envelope, truth.apply_step(NUDGE), 6, ignore)
    assert error_um(pose, truth, made) < made.voxel_um / 2


def test_a_skull_is_fitted_with_no_start_and_a_scan_without_one_is_refused(made, head, truth):
    options = {"parameters": 6, "image": None, "start": None, "report": ignore}
    fit = fit_skull(head, made.envelope, **options)
    assert error_um(fit.pose, truth, made) < min(made.voxel_um / 2, fit.radius90_um) and fit.support > 0.8
    with pytest.raises(ProbelocError, match="too little skull"):
        fit_skull(replace(head, values=0 * head.values), made.envelope, **options)


def test_every_skull_landmark_is_offered(atlas):
    landmarks = locate_skull_landmarks(atlas)
    assert list(landmarks) == list(SKULL_LANDMARKS)
    np.testing.assert_array_equal(landmarks["bregma"], atlas.bregma_um)
