"""Align a brain's probes to their recordings. The result is ordinary anchors, with a record of how they were found."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...alignment import evidence
from ...alignment.anchors import Anchor, sort_anchors
from ...alignment.depth_model import DepthModel
from ...alignment.evidence import RecordingLikelihood
from ...alignment.filter_bank import smooth_profile
from ...alignment.placement import Placement
from ...alignment.posterior import LinearAlignment, Posterior
from ...alignment.search_grid import SEARCH_RADIUS_SDS, SearchGrid, couple_shanks, pool_stretch_priors
from ...geometry import polyline
from ...support.errors import problem
from ...support.progress import Progress
from ..saved.probe_records import DepthFit, Insertion, Shank, Solution
from ..state.brain import Brain
from . import edits, fine_tuning
from .recordings import tables_of

_LEAST_INFORMATION = 0.04  # nats that a recording must add to the dye, or it says too little


@dataclass(frozen=True, eq=False)
class _Track:
    """A track with every shank that follows it. `heard` has its own shank first."""

    shank: Shank
    placement: Placement
    search: SearchGrid
    heights_um: np.ndarray
    heard: list[RecordingLikelihood]
    witnessed: np.ndarray

    @cached_property
    def likelihood(self) -> np.ndarray:
        """Neighbouring shanks see the same tissue, with the same surprises."""
        recorded = sum(heard.likelihood for heard in self.heard) / np.sqrt(max(len(self.heard), 1))
        return recorded + self.witnessed + evidence.score_anchors(self.search, self.shank.own_anchors)


def with_automatic_depths(brain: Brain, names: Collection[str], model: DepthModel, progress: Progress) -> Brain:
    """Anchors that were set by hand stay, and guide the rest. The probes that are not named lend their stretch."""
    probes: dict[str, list[_Track]] = {}
    for number, insertion in enumerate(brain.state.insertions if names else ()):
        progress("Aligning the probes", number / len(brain.state.insertions))
        if can_be_aligned(brain, insertion):
            probes[insertion.name] = _tracks_of(brain, insertion, model)
    if not probes:
        return brain
    joined = {name: couple_shanks([track.likelihood for track in tracks]) for name, tracks in probes.items()}
    by_stretch = np.array([special.logsumexp(likelihoods[0], axis=0) for likelihoods in joined.values()])
    usual = model.settings.stretch if model.supports_atlas(brain.atlas) else 1.0
    priors = pool_stretch_priors(by_stretch, usual, model.settings.stretch_spread)
    changed: dict[tuple[str, int | None], Shank] = {}
    for (name, tracks), prior in zip(probes.items(), priors):
        if name in names:
            kinds = [kind for track in tracks for heard in track.heard for kind in heard.kinds]
            if kinds and len(tracks) > 1:
                kinds.append("the other shanks")
            changed |= {
                (name, track.shank.index): _aligned(brain, track, likelihood + prior, prior, kinds, model)
                for track, likelihood in zip(tracks, joined[name])
            }
    return brain.but(
        insertions=tuple(
            insertion.but(shanks=tuple(changed.get((insertion.name, shank.index), shank) for shank in insertion.shanks))
            for insertion in brain.state.insertions
        )
    )


def can_be_aligned(brain: Brain, insertion: Insertion) -> bool:
    tracks = [brain.track(shank.track) for shank in insertion.shanks]
    return bool(insertion.recordings) and any(
        brain.can_place(track) and not brain.tip_evidence(track) for track in tracks
    )


def with_solution(brain: Brain, name: str, number: int) -> Brain:
    """0 is the best, and its rivals follow."""
    fitted = [shank for shank in brain.insertion(name).shanks if shank.fit and shank.fit.solutions]
    if not fitted or fitted[0].fit is None or number not in range(len(fitted[0].fit.solutions)):
        raise problem(f'Probe "{name}"', f"has no automatic solution {number}.", "Align it first; they count from 0.")
    first, *rivals = (solution.anchors[0] for solution in fitted[0].fit.solutions)
    shift_um = [first, *rivals][number].along_track_um - first.along_track_um
    for shank in fitted:
        solutions = shank.fit.solutions if shank.fit else ()
        nearest = min(
            solutions,
            key=lambda s: abs(s.anchors[0].along_track_um - solutions[0].anchors[0].along_track_um - shift_um),
        )
        brain = edits.with_anchors(brain, name, shank.index, nearest.anchors)
    return brain


def _tracks_of(brain: Brain, insertion: Insertion, model: DepthModel) -> list[_Track]:
    """Their searches lie side by side: one step of the grid is the same depth of the whole probe on each."""
    atlas, probe, placements = brain.atlas, brain.probe(insertion), brain.placements(insertion)
    channels, clusters = tables_of(brain.store, insertion)
    guides = {index: fine_tuning.guide_of(brain, insertion, index) for index in placements}
    tracked = {shank: brain.place(insertion, probe, shank) for shank in dict.fromkeys(guides.values())}
    middle_um, depth_um = float(channels["y_um"].mean()), insertion.manipulator_depth_um
    down = polyline.normalize(np.mean([placement.trajectory.direction for placement in tracked.values()], axis=0))
    ends = np.array([placement.trajectory.vertices[-1] @ down for placement in tracked.values()])
    level_with_mean, expected = ends - ends.mean(), [middle_um + probe.tip_um]
    for (shank, placed), offset in zip(tracked.items(), level_with_mean):
        expected += [a.along_track_um - a.y_um + middle_um - offset for a in shank.own_anchors]
        if depth_um and placed.surface_um is not None:
            expected.append(placed.surface_um - depth_um + probe.tip_um + middle_um - offset)
    traced_um = {shank: brain.track(shank.track).end_spread_um for shank in tracked}
    reach_um = SEARCH_RADIUS_SDS * evidence.estimate_dye_sd_um(atlas, max(traced_um.values())) + 0.1 * np.ptp(
        channels["y_um"].to_numpy()
    )
    common, tracks = SearchGrid.between(middle_um, min(expected) - reach_um, max(expected) + reach_um), []
    for (shank, placed), offset in zip(tracked.items(), level_with_mean):
        search = SearchGrid(middle_um, common.shifts_um + offset)
        witnessed = evidence.score_dye_end(search, probe.tip_um, atlas, traced_um[shank])
        if depth_um and placed.surface_um is not None:
            witnessed = witnessed + evidence.score_manipulator_depth(search, probe.tip_um, depth_um, placed.surface_um)
        followers = sorted((i for i in guides if guides[i] == shank), key=lambda i: i != shank.index)
        heard = [
            evidence.score_recording(
                search, sites, clusters[clusters["shank"] == i], placements[i].trajectory, atlas, model
            )
            for i in followers
            if len(sites := channels[channels["shank"] == i])
        ]
        heights_um = np.unique(channels["y_um"][channels["shank"].isin(followers)] if heard else channels["y_um"])
        tracks.append(_Track(shank, placed, search, heights_um, heard, witnessed / len(tracked)))
    return tracks


def _aligned(
    brain: Brain, track: _Track, belief: np.ndarray, stretch_prior: np.ndarray, kinds: list[str], model: DepthModel
) -> Shank:
    shank, given, probability = track.shank, track.shank.own_anchors, special.softmax(belief)
    if len(given) > 1:
        return shank.but(anchors=given, fit=None)
    unheard = track.witnessed + stretch_prior + evidence.score_anchors(track.search, given)
    information = float(np.sum(probability * (special.log_softmax(belief) - special.log_softmax(unheard))))
    ends = track.placement.trajectory.vertices[[0, -1]].round(1).tolist()
    fit = DepthFit(model=model.settings.name, given=given, track_ends=ends)
    shank = shank.but(anchors_origin="manual" if given else "automatic", anchors_source=None, anchors_key=None)
    if not kinds or information < _LEAST_INFORMATION:
        return shank.but(anchors=given, fit=fit)
    posterior = Posterior(track.search, probability, max(float(track.heights_um.std()), 100.0))
    solutions, heard = posterior.find_solutions(), track.heard[0] if track.heard else RecordingLikelihood(np.zeros(0))
    best, calibration = solutions[0][0], model.blend_calibration(heard.familiar_share)
    profiles = heard.compute_profiles(best)
    detail = profiles | {
        "errors": calibration.widening * posterior.draw_errors(best),
        "middle_and_misfit_um": np.array([best.middle_um, calibration.misfit_um]),
        "deeper_um": best.shift_um - track.search.shifts_um,
        "probability": probability.sum(axis=1),
    }
    heights = _anchor_heights(track.heights_um, profiles, best, given)
    found = [
        Solution(anchors=sort_anchors([*given, *_on_line(line, heights)]), probability=round(share, 3))
        for line, share in solutions
        if all(abs(line.along_um(anchor.y_um) - anchor.along_track_um) < 150 for anchor in given) or line is best
    ]
    asset = brain.store.put_arrays(
        "depth", {key: np.round(values, 4).astype(np.float32) for key, values in detail.items()}
    )
    fit = fit.but(evidence=tuple(dict.fromkeys(kinds)), solutions=tuple(found), detail=asset)
    return shank.but(anchors=found[0].anchors, fit=fit)


def _on_line(line: LinearAlignment, heights_um: Sequence[float]) -> list[Anchor]:
    return [Anchor(y_um, round(float(line.along_um(y_um)), 1)) for y_um in heights_um]


def _anchor_heights(
    sites_um: np.ndarray, profiles: dict[str, np.ndarray], line: LinearAlignment, given: Sequence[Anchor]
) -> list[float]:
    """Where a user would put them: at the clearest change in the lower and in the upper part."""
    low, high = float(sites_um[0]), max(float(sites_um[-1]), float(sites_um[0]) + 600)
    y_um, heights = np.arange(low, high + 1, 20.0), [low, high]
    if profiles:
        change = np.abs(
            smooth_profile(np.interp(line.along_um(y_um), profiles["along_um"], profiles["expected"]), 40, 1)
        )
        part = max(int(0.35 * len(y_um)), 1)
        heights = [float(y_um[change[:part].argmax()]), float(y_um[-part:][change[-part:].argmax()])]
    if not given:
        return heights
    furthest = max(heights, key=lambda height: abs(height - given[0].y_um))
    return [furthest if abs(furthest - given[0].y_um) > 400 else given[0].y_um + 400]
