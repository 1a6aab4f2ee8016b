"""This module aligns a brain's probes to their recordings, by Bayesian inference on a grid of shifts and stretches.

It automates the manual alignment to electrophysiological landmarks of Liu et al. 2021 (eNeuro 8:0241-21). The method is
our own, and its parts are in the package `alignment`. Here they are joined across the shanks of a probe and the probes
of a brain. The result is ordinary anchors, with a record of how they were found.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...alignment import evidence
from ...alignment.anchors import Anchor, DepthMap, sort_anchors
from ...alignment.depth_model import DepthModel
from ...alignment.evidence import RecordingLikelihood
from ...alignment.filter_bank import smooth_profile
from ...alignment.placement import Placement
from ...alignment.posterior import LinearAlignment, Posterior
from ...alignment.search_grid import (
    SEARCH_RADIUS_SDS,
    SearchGrid,
    compute_stretch_prior,
    couple_shanks,
    pool_stretch_priors,
)
from ...geometry import polyline
from ...support import Floats, Floats32, Progress, problem
from ..saved import DepthFit, Insertion, Shank, Solution
from ..state.brain import Brain
from . import edits, fine_tuning
from .pinned_anchors import find_followed_solution, list_pinned_anchors
from .recordings import load_recording_tables

# A recording says too little if its posterior is closer than this to the one without it, by the Kullback-Leibler
# divergence. The value was chosen by hand.
_MIN_INFORMATION_NATS = 0.04
# Anchors are compared with the recording at the middle of each fifth of the sites.
COMPARED_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_Detail = dict[str, Floats | Floats32]  # the arrays of `DepthFit.detail`


@dataclass(frozen=True, eq=False)
class _TrackSearch:
    """The evidence on the depth along one track, as log-likelihoods on `grid`.

    `recordings` has an entry for each recorded shank that the track guides, with its own shank first. `heights_um` are
    the heights of their sites. `depth_cues` is what the dye's end and the manipulator say. `pinned` are the anchors
    that a person put on landmarks.
    """

    shank: Shank
    placement: Placement
    grid: SearchGrid
    heights_um: Floats
    recordings: list[RecordingLikelihood]
    depth_cues: Floats
    pinned: tuple[Anchor, ...]

    @property
    def likelihood(self) -> Floats:
        return self.unaided_likelihood + evidence.score_anchors(self.grid, self.pinned)

    @property
    def unaided_likelihood(self) -> Floats:
        """All but the anchors. Neighbouring shanks see the same tissue, so n of them count as √n independent ones."""
        recorded = sum(one.likelihood for one in self.recordings) / np.sqrt(max(len(self.recordings), 1))
        return np.asarray(recorded + self.depth_cues)

    @property
    def recording(self) -> RecordingLikelihood:
        return next(iter(self.recordings), RecordingLikelihood(np.zeros(0)))

    def make_posterior(self, log_posterior: Floats) -> Posterior:
        return Posterior(self.grid, special.softmax(log_posterior), max(float(self.heights_um.std()), 100.0))

    def is_informed(self, log_posterior: Floats, log_prior: Floats) -> bool:
        gain = special.log_softmax(log_posterior) - special.log_softmax(log_prior)
        return float(np.sum(special.softmax(log_posterior) * gain)) >= _MIN_INFORMATION_NATS


def with_automatic_depths(brain: Brain, names: Collection[str], model: DepthModel, progress: Progress) -> Brain:
    """Align the named probes. Pinned anchors stay and guide the rest, and the other probes inform the stretch."""
    probes: dict[str, list[_TrackSearch]] = {}
    for number, insertion in enumerate(brain.state.insertions if names else ()):
        progress("Aligning the probes", number / len(brain.state.insertions))
        if can_be_aligned(brain, insertion):
            probes[insertion.name] = _score_tracks(brain, insertion, model)
    if not probes:
        return brain
    coupled = {name: couple_shanks([track.likelihood for track in tracks]) for name, tracks in probes.items()}
    by_stretch = np.array([special.logsumexp(likelihoods[0], axis=0) for likelihoods in coupled.values()])
    priors = pool_stretch_priors(by_stretch, _get_usual_stretch(brain, model), model.settings.stretch_spread)
    for (name, tracks), prior in zip(probes.items(), priors):
        if name in names:
            kinds = [kind for track in tracks for recording in track.recordings for kind in recording.kinds]
            kinds += ["the other shanks"] if kinds and len(tracks) > 1 else []
            unaided = couple_shanks([track.unaided_likelihood for track in tracks])
            for track, likelihood, without_anchors in zip(tracks, coupled[name], unaided):
                shank, detail = _align_shank(track, likelihood + prior, prior, kinds, model)
                if shank.fit and shank.fit is not track.shank.fit:
                    detail |= _draw_unaided_offsets(track, shank.fit, without_anchors + prior, prior, model)
                    shank = shank.but(fit=shank.fit.but(detail=_save_detail(brain, detail)))
                brain = edits.with_shank(brain, name, shank)
    return brain


def with_compared_anchors(brain: Brain, name: str, model: DepthModel) -> Brain:
    """Save what the recording says beside the pinned anchors of a probe that was never aligned. No site moves."""
    insertion = brain.insertion(name)
    if not can_be_aligned(brain, insertion) or all(shank.fit or not shank.anchors for shank in insertion.shanks):
        return brain
    tracks, usual = _score_tracks(brain, insertion, model), _get_usual_stretch(brain, model)
    prior = compute_stretch_prior(usual, model.settings.stretch_spread)
    for track, likelihood in zip(tracks, couple_shanks([track.unaided_likelihood for track in tracks])):
        if track.pinned and track.shank.fit is None:
            fit = _start_fit(track, model)
            detail = _save_detail(brain, _draw_unaided_offsets(track, fit, likelihood + prior, prior, model))
            brain = edits.with_shank(brain, name, track.shank.but(fit=fit.but(detail=detail)))
    return brain


def _get_usual_stretch(brain: Brain, model: DepthModel) -> float:
    return model.settings.stretch if model.supports_atlas(brain.atlas) else 1.0


def _start_fit(track: _TrackSearch, model: DepthModel) -> DepthFit:
    ends = track.placement.trajectory.vertices[[0, -1]].round(1).tolist()
    return DepthFit(model=model.settings.name, given=track.pinned, track_ends=ends)


def can_be_aligned(brain: Brain, insertion: Insertion) -> bool:
    """Whether a probe has a recording, and a track in the atlas that does not already show its tip."""
    shanks = brain.list_mapped_shanks(insertion) if insertion.recordings else []
    return any(not brain.tip_evidence(brain.track(shank.track)) for shank in shanks)


def with_solution(brain: Brain, name: str, number: int) -> Brain:
    """Use one of the first shank's solutions, where 0 is the best. Each shank takes its own that is shifted alike."""
    fits = {shank.index: shank.fit for shank in brain.insertion(name).shanks if shank.fit and shank.fit.solutions}
    along_um = [np.array([solution.anchors[0].along_track_um for solution in fit.solutions]) for fit in fits.values()]
    shifts_um = [along - along[0] for along in along_um]
    if not fits or number not in range(len(shifts_um[0])):
        raise problem(f'Probe "{name}"', f"has no automatic solution {number}.", "Align it first; they count from 0.")
    for (index, fit), shifts in zip(fits.items(), shifts_um):
        nearest = fit.solutions[np.abs(shifts - shifts_um[0][number]).argmin()]
        brain = edits.with_anchors(brain, name, index, nearest.anchors)
    return brain


def _score_tracks(brain: Brain, insertion: Insertion, model: DepthModel) -> list[_TrackSearch]:
    """Score each of a probe's tracks. Their grids are offset, so that one cell is one depth of the whole probe."""
    atlas, probe, placements = brain.atlas, brain.probe(insertion), brain.placements(insertion)
    channels, clusters = load_recording_tables(brain.store, insertion)
    guides = {index: fine_tuning.find_guide_shank(brain, insertion, index) for index in placements}
    tracked = {shank: brain.place(insertion, probe, shank) for shank in dict.fromkeys(guides.values())}
    middle_um, depth_um = float(channels["y_um"].mean()), insertion.manipulator_depth_um
    down = polyline.normalize(np.mean([placement.trajectory.direction for placement in tracked.values()], axis=0))
    ends = np.array([placement.trajectory.vertices[-1] @ down for placement in tracked.values()])
    # The search covers every shift that the dye's end, an anchor or the manipulator suggests.
    offsets_um, expected = ends - ends.mean(), [middle_um + probe.tip_um]
    pinned = {shank: list_pinned_anchors(insertion, probe, shank, placed) for shank, placed in tracked.items()}
    for (shank, placed), offset in zip(tracked.items(), offsets_um):
        expected += [anchor.along_track_um - anchor.y_um + middle_um - offset for anchor in pinned[shank]]
        if depth_um and placed.surface_um is not None:
            expected.append(placed.surface_um - depth_um + probe.tip_um + middle_um - offset)
    end_sds_um = {shank: brain.track(shank.track).end_spread_um for shank in tracked}
    dye_sd_um = evidence.estimate_dye_sd_um(atlas, max(end_sds_um.values()))
    reach_um = SEARCH_RADIUS_SDS * dye_sd_um + 0.1 * np.ptp(channels["y_um"].to_numpy())
    common, tracks = SearchGrid.between(middle_um, min(expected) - reach_um, max(expected) + reach_um), []
    for (shank, placed), offset in zip(tracked.items(), offsets_um):
        grid = SearchGrid(middle_um, common.shifts_um + offset)
        cues = evidence.score_dye_end(grid, probe.tip_um, atlas, end_sds_um[shank])
        if depth_um and placed.surface_um is not None:
            cues = cues + evidence.score_manipulator_depth(grid, probe.tip_um, depth_um, placed.surface_um)
        guided = sorted((i for i in guides if guides[i] == shank), key=lambda i: i != shank.index)
        scores = [
            evidence.score_recording(
                grid, sites, clusters[clusters["shank"] == i], placements[i].trajectory, atlas, model
            )
            for i in guided
            if len(sites := channels[channels["shank"] == i])
        ]
        heights_um = np.unique(channels["y_um"][channels["shank"].isin(guided)] if scores else channels["y_um"])
        tracks.append(_TrackSearch(shank, placed, grid, heights_um, scores, cues / len(tracked), pinned[shank]))
    return tracks


def _align_shank(
    track: _TrackSearch, log_posterior: Floats, stretch_prior: Floats, kinds: list[str], model: DepthModel
) -> tuple[Shank, _Detail]:
    """Turn a track's posterior into anchors. Two pinned anchors, or a recording that says too little, add none."""
    shank, given, fit = track.shank, track.pinned, _start_fit(track, model)
    if len(given) > 1:
        return shank.but(anchors=shank.manual_anchors, fit=fit.but(given=shank.manual_anchors)), {}
    # An alignment that was only moved by hand stays there. The new fit gives it its radius and its marks.
    moved = find_followed_solution(shank) if not given and len(shank.anchors) > 1 and shank.manual_anchors else None
    origin = "manual" if given or moved else "automatic"
    shank = shank.but(anchors_origin=origin, anchors_source=None, anchors_key=None)
    log_prior = track.depth_cues + stretch_prior + evidence.score_anchors(track.grid, given)
    if not kinds or not track.is_informed(log_posterior, log_prior):
        return track.shank if moved else shank.but(anchors=given, fit=fit), {}
    posterior = track.make_posterior(log_posterior)
    solutions = posterior.find_solutions()
    for anchor in given:
        solutions = [
            (line.turn_through(anchor, track.heights_um), share)
            for number, (line, share) in enumerate(solutions)
            if not number or abs(line.along_um(anchor.y_um) - anchor.along_track_um) < 150
        ]
    best, calibration = solutions[0][0], model.blend_calibration(track.recording.familiar_share)
    profiles = track.recording.compute_profiles(best)
    detail = profiles | {
        "errors": calibration.widening * posterior.draw_errors(best),
        "middle_and_misfit_um": np.array([best.middle_um, calibration.misfit_um]),
        "deeper_um": best.shift_um - track.grid.shifts_um,
        "probability": posterior.probability.sum(axis=1),
    }
    if moved:
        heights = [anchor.y_um for anchor in moved.anchors]
    else:
        heights = _choose_anchor_heights(track.heights_um, profiles, best, given)
    found = tuple(
        Solution(anchors=sort_anchors([*given, *_make_anchors(line, heights)]), probability=round(share, 3))
        for line, share in solutions
    )
    fit = fit.but(evidence=tuple(dict.fromkeys(kinds)), solutions=found)
    return shank.but(anchors=shank.anchors if moved else found[0].anchors, fit=fit), detail


def _draw_unaided_offsets(
    track: _TrackSearch, fit: DepthFit, log_posterior: Floats, stretch_prior: Floats, model: DepthModel
) -> _Detail:
    """Draw where the sites would lie without the pinned anchors, so that those can be checked against the recording.

    The draws are measured from the fit's anchors, as (heights, draws), so they outlast a track that is drawn again.
    """
    if not fit.given or not track.is_informed(log_posterior, track.depth_cues + stretch_prior):
        return {}
    posterior, y_um = track.make_posterior(log_posterior), np.quantile(track.heights_um, COMPARED_QUANTILES)
    best, widening = posterior.find_best(), model.blend_calibration(track.recording.familiar_share).widening
    shifts, stretches = widening * posterior.draw_errors(best).T
    fitted = DepthMap.from_anchors(fit.solutions[0].anchors if fit.solutions else fit.given)
    offsets_um = (best.along_um(y_um) - fitted.along_track_um(y_um))[:, None]
    return {"unaided_y_um": y_um, "unaided_um": offsets_um + shifts + stretches * (y_um[:, None] - best.middle_um)}


def _save_detail(brain: Brain, detail: _Detail) -> str | None:
    arrays = {key: np.round(part, 4).astype(np.float32) for key, part in detail.items()}
    return brain.store.put_arrays("depth", arrays) if arrays else None


def _make_anchors(line: LinearAlignment, heights_um: Sequence[float]) -> list[Anchor]:
    return [Anchor(y_um, round(float(line.along_um(y_um)), 1)) for y_um in heights_um]


def _choose_anchor_heights(
    sites_um: Floats, profiles: dict[str, Floats | Floats32], line: LinearAlignment, given: Sequence[Anchor]
) -> list[float]:
    """Choose heights as a user would: at the clearest change of activity in the lower and in the upper part.

    Beside a manual anchor, only the one that lies further from it is needed.
    """
    low, high = float(sites_um[0]), max(float(sites_um[-1]), float(sites_um[0]) + 600)
    y_um, heights = np.arange(low, high + 1, 20.0), [low, high]
    if profiles:
        expected = np.interp(line.along_um(y_um), profiles["along_um"], profiles["expected"])
        change, part = np.abs(smooth_profile(expected, 40, 1)), max(int(0.35 * len(y_um)), 1)
        heights = [float(y_um[change[:part].argmax()]), float(y_um[-part:][change[-part:].argmax()])]
    if not given:
        return heights
    furthest = max(heights, key=lambda height: abs(height - given[0].y_um))
    return [furthest if abs(furthest - given[0].y_um) > 400 else given[0].y_um + 400]
