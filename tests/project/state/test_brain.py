import numpy as np
import pytest
from helpers.common import LEFT_TRACK

from napari_probeloc import Anchor, ProbelocError
from napari_probeloc.geometry import affine
from napari_probeloc.project.state.histology import Histology, ImageBlock


def place(project, name="p"):
    return project._brain.placements(project._brain.insertion(name))


def test_depth_comes_from_the_best_evidence(project):
    assert place(project)[0].depth_from == "track end"
    np.testing.assert_allclose(place(project)[0].tip, LEFT_TRACK[1], atol=0.01)
    project.set_probe("p", manipulator_depth_um=3000)
    assert place(project)[0].depth_from == "manipulator" and place(project)[0].depth_um == pytest.approx(3000)
    project.set_anchors("p", [Anchor(0, 500)])
    assert place(project)[0].depth_from == "one anchor" and place(project)[0].positions(0)[1] == pytest.approx(4500)


def test_a_single_anchor_takes_the_stretch_of_the_other_probes(project):
    project.set_probe("q", "NP1000")
    project.set_track("q", np.add(LEFT_TRACK, [500, 0, 0]), space="atlas")
    project.set_anchors("q", [Anchor(0, 200), Anchor(1000, 1400)])
    project.set_anchors("p", [Anchor(0, 200)])
    assert place(project)[0].stretch(2000) == pytest.approx(1.2)


def test_only_a_roll_places_the_shanks_that_have_no_track(project):
    project.set_probe("q", "NP2013")
    project.set_track("q", LEFT_TRACK, space="atlas", shank=1)
    assert list(place(project, "q")) == [1]
    project.set_probe("q", roll_deg=0)
    assert [shank.tip[2] for shank in place(project, "q").values()] == pytest.approx([3750, 4000, 4250, 4500])


def test_a_track_on_unregistered_images_has_no_place(scanned):
    scanned.set_probe("p", "NP1000")
    scanned.set_track("p", [[30, 5, 20], [30, 25, 20]], space="volume")
    assert list(scanned._brain.image_maps) == ["volume", "atlas"] and scanned._brain.shown_map.space == "atlas"
    assert place(scanned) == {}


def test_mistaken_arguments_are_explained(project):
    with pytest.raises(ProbelocError, match=r'(?s)has no probe "pp".*Did you mean "p"'):
        project.insertion("pp")
    with pytest.raises(ProbelocError, match="manipulator_depth_um = -1 is not valid"):
        project.set_probe("p", manipulator_depth_um=-1)
    with pytest.raises(ProbelocError, match="has no volume"):
        project.set_track("p", LEFT_TRACK, space="volume")


def test_histology_is_cut_at_atlas_positions():
    values = np.broadcast_to(np.arange(10, dtype=np.float32), (10, 10, 10)).copy()
    histology = Histology({"dye": ImageBlock(values, affine.scaling([0.5] * 3), (0, 9))}, lambda um: um / 100)
    [(name, picture, limits)] = histology.cut(np.full((2, 2, 3), [400.0, 400.0, 700.0]), (2, 2))
    assert (name, limits) == ("dye", (0, 9)) and picture == pytest.approx(3.5) and not Histology()
