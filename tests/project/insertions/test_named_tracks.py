import numpy as np
import pytest
from helpers.common import LEFT_TRACK

from napari_probeloc import Anchor, ProbelocError
from napari_probeloc.project.insertions import named_tracks
from napari_probeloc.project.insertions.named_tracks import Proposal, find_track_owner, with_proposals
from napari_probeloc.project.insertions.track_matching import with_matched_probes
from napari_probeloc.tracks.dye_end import DyeEnd


def propose(brain, offsets_um, confidence=1.0):
    """Propose vertical tracks at some distances to the right of the probe p."""
    lines = [np.linspace(*LEFT_TRACK, 8) + np.array([0, 0, offset]) for offset in offsets_um]
    return with_proposals(brain, "atlas", [Proposal(line, confidence, DyeEnd(0.0, 50.0, False)) for line in lines])


def list_offsets_um(brain):
    return [track.points[0][2] - 4000 for track in brain.state.tracks]


def test_proposals_replace_earlier_ones_and_avoid_drawn_and_rejected_tracks(project):
    brain = propose(project._brain, [20, 1000, 2500])
    assert list_offsets_um(brain) == [0, 1000, 2500]
    brain = named_tracks.without_named_track(brain, "track 1")
    assert list_offsets_um(propose(brain, [1000, 3000])) == [0, 3000]


def test_a_track_has_one_owner_and_keeps_it_when_renamed(project):
    project.set_probe("q", "wire")
    brain = named_tracks.with_assigned_track(project._brain, "p", "q", 0)
    brain = named_tracks.with_renamed_track(brain, "p", "red")
    assert find_track_owner(brain, "red") == ("q", 0) and not brain.insertion("p").shanks
    assert find_track_owner(named_tracks.with_assigned_track(brain, "red", None, None), "red") is None
    with pytest.raises(ProbelocError, match="empty or taken"):
        named_tracks.with_renamed_track(brain, "red", " ")


def test_anchors_stay_in_place_when_a_track_is_redrawn(project):
    project.set_anchors("p", [Anchor(0, 500)])
    project.set_track("p", np.add(LEFT_TRACK, [0, 300, 0]), space="atlas")
    assert project.insertion("p").anchors()[0].along_track_um == pytest.approx(800)


def test_probes_take_the_tracks_at_their_planned_entries_but_no_suggestion(project, atlas):
    for name, ml_um in {"far": 7500, "near": 5000}.items():
        entry = {"anterior": atlas.bregma_um[0] - 7040, "right": ml_um - atlas.bregma_um[2]}
        project.set_probe(name, "NP1000", planned_entry_um=entry)
    brain = with_matched_probes(propose(project._brain, [1000, 3500]))
    assert [find_track_owner(brain, f"track {n}") for n in (1, 2)] == [("near", 0), ("far", 0)]
    assert with_matched_probes(propose(project._brain, [1000], 0.4)).state.followed_tracks == {"p"}


@pytest.mark.parametrize(("roll_deg", "order"), [(0, [2, 4, 1, 3]), (180, [3, 1, 4, 2])])
def test_the_roll_says_which_parallel_track_is_which_shank(project, roll_deg, order):
    project.set_probe("q", "NP2013", roll_deg=roll_deg)
    shanks = with_matched_probes(propose(project._brain, [3000, 2500, 3250, 2750])).insertion("q").shanks
    assert [shank.track for shank in shanks] == [f"track {n}" for n in order]
    assert not any(shank.match_is_doubtful for shank in shanks)
