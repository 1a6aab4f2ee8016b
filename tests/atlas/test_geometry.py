import numpy as np
import pytest

from napari_probeloc import Atlas, Region, Regions
from napari_probeloc.atlas.borders import measure_border_distances
from napari_probeloc.atlas.contrast import get_numbered_labels, make_brain_image
from napari_probeloc.atlas.in_vivo import InVivoSpace
from napari_probeloc.atlas.targets import make_target_shape
from napari_probeloc.atlas.working import find_mirror_plane_um, make_working_atlas, unit_um
from napari_probeloc.geometry import affine


@pytest.fixture
def boxes():
    """A box of grey matter with a ventricle of 7 voxels a side in each hemisphere, and no reference image."""
    labels = np.pad(np.full((15, 15, 29), 600_000_000), 2)
    labels[6:13, 6:13, 5:12] = labels[6:13, 6:13, 21:28] = -4
    regions = [Region(i, name, name, (0, 0, 0), (i,)) for i, name in ((600_000_000, "grey"), (-4, "ventricle"))]
    return Atlas("boxes", "1", labels, np.array([10.0, 20.0, 30.0]), Regions(regions), 480.0)


def test_numbered_labels_give_back_large_and_negative_ids(boxes):
    ids, numbers = get_numbered_labels(boxes)
    assert ids.tolist() == [0, -4, 600_000_000] and numbers.dtype == np.uint16
    np.testing.assert_array_equal(ids[numbers], boxes.labels)


def test_a_synthesised_image_has_dark_ventricles_and_no_holes(boxes):
    boxes.labels[9, 9, 16] = 0
    image = make_brain_image(boxes)
    assert image[0, 0, 0] == 0 < image[9, 9, 8] < 50 and min(image[3, 3, 3], image[9, 9, 16]) > 100


def test_border_distances_equal_a_search_of_every_voxel(boxes):
    positions = np.random.default_rng(0).uniform(0, boxes.size_um - boxes.voxel_um, (20, 3))
    for position, distance_um in zip(positions, measure_border_distances(boxes, positions)):
        others = np.argwhere(boxes.labels != boxes.region_ids(position)) * boxes.voxel_um
        gaps = np.maximum(np.abs(others - position) - boxes.voxel_um / 2, 0)
        assert distance_um == pytest.approx(np.linalg.norm(gaps, axis=1).min())
    assert np.isnan(measure_border_distances(boxes, np.array([[-50.0, 0, 0]]))).all()


def test_a_target_lies_in_its_own_hemisphere(boxes):
    left, right = np.array([[90.0, 180, 240], [90, 180, 720]])
    shape = make_target_shape(boxes, "ventricle", "left")
    assert shape.signed_distance_um(np.array([left, right])).tolist() == [-35, 375]
    assert shape.signed_distance_um(shape.find_interior_point(right, 30)[None]) <= -30


def test_the_working_image_keeps_its_place_in_the_atlas(atlas):
    working = make_working_atlas(atlas)
    assert unit_um(atlas) == 50 and find_mirror_plane_um(atlas) == atlas.midline_um
    assert affine.apply(working.to_source, [1, 2, 3]).tolist() == [80, 160, 240]
    np.testing.assert_array_equal(working.values, atlas.reference())


def test_an_in_vivo_space_scales_and_raises_the_nose(atlas):
    space = InVivoSpace.from_scales("test", (1.1, 0.9, 0.8), 5)
    position, pitch = atlas.bregma_um + np.array([-1000, 0, -500]), np.radians(5)
    np.testing.assert_allclose(space.from_bregma(atlas, position), [1100 * np.cos(pitch), -1100 * np.sin(pitch), -400])
    np.testing.assert_allclose(space.to_atlas(space.from_atlas(position)), position)
    moved = space.move_positions(position, np.array([0, 0, 80.0]))
    np.testing.assert_allclose(moved - position, [0, 0, 100], atol=1e-9)
    np.testing.assert_allclose(space.direction_between(position, moved), [0, 0, 1], atol=1e-9)
