import numpy as np
import pytest
from pydantic import ValidationError

from napari_probeloc import Anchor, Landmark, open_project, read_probe
from napari_probeloc.project.saved import assets
from napari_probeloc.project.saved.probe_records import DepthFit, Insertion, Shank, Solution, Tracing, Track
from napari_probeloc.project.saved.volume_records import CtSettings

ASSET = f"assets/probe-{'0' * 20}.npz"


def test_a_changed_copy_is_validated():
    with pytest.raises(ValidationError):
        Track(name="t", space="atlas", points=()).but(color="red")


def test_only_an_unsure_proposal_is_a_suggestion():
    track = Track(name="t", space="atlas", points=(), tracing=Tracing(confidence=0.4, end_spread_um=0))
    assert not track.is_suggestion and track.but(origin="automatic").is_suggestion
    assert not track.but(origin="automatic", tracing=track.tracing.but(confidence=0.9)).is_suggestion


def test_anchors_that_were_given_or_moved_count_as_manual():
    given, found, moved = Anchor(0, 200), Anchor(1000, 1200), Anchor(1000, 1300)
    solution = Solution(anchors=(given, found), probability=1)
    fit = DepthFit(model="m", given=(given,), track_ends=((0, 0, 0), (0, 1, 0)), solutions=(solution,))
    shank = Shank(index=0, track="t", anchors=(found, given), fit=fit)
    assert shank.is_automatic and shank.manual_anchors == (given,)
    edited = shank.but(anchors=(given, moved))
    assert not edited.is_automatic and edited.manual_anchors == (given, moved)


def test_a_lone_recording_becomes_a_list():
    insertion = Insertion.model_validate({"name": "p", "model": "wire", "probe": ASSET, "recording": ASSET})
    assert [(saved.name, saved.measured) for saved in insertion.recordings] == [("recording", ASSET)]


def test_a_landmark_holds_plain_floats_and_counts_only_when_whole():
    pair = Landmark("a", np.arange(3), (1, 2, 3))
    assert pair.is_used and {type(number) for number in pair.voxel} == {float}
    assert not Landmark("a", None, (1, 2, 3)).is_used


def test_a_skull_fit_depends_on_the_paint_and_not_on_who_chose_the_settings():
    plain = CtSettings()
    assert plain.fit_settings == {"route": "cavity", "parameters": 9, "bone": None, "metal": None, "painted": ""}
    assert plain.but(origin="manual").fit_settings == plain.fit_settings
    assert plain.but(painted=[(1, 2, 3, 100)]).fit_settings != plain.fit_settings


def test_an_asset_is_named_by_its_contents_and_is_removed_once_unused(project):
    probe = read_probe("NP2013")
    asset = assets.put_probe(project._store, probe)
    assert asset == assets.put_probe(project._store, read_probe("NP2013"))
    loaded = assets.get_probe(project._store, asset)
    assert (loaded.shank_x_um, loaded.y_um.tolist()) == (probe.shank_x_um, probe.y_um.tolist())
    project.close()
    assert not (project.path / asset).exists() and len(project.results().sites) == 384


def test_the_atlas_copy_equals_the_atlas(project, atlas):
    copy, name = open_project(project.path).atlas, atlas.reference_names[0]
    assert list(copy.regions) == list(atlas.regions) and copy.midline_um == atlas.midline_um
    assert np.array_equal(copy.labels, atlas.labels) and np.array_equal(copy.reference(name), atlas.reference(name))
