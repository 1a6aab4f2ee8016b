"""Fits a depth model to finished alignments.

An ensemble of networks is trained by maximum likelihood under Student t errors. Four-fold cross-validation then
calibrates it: the bands' weights temper the likelihood (a power posterior), and the errors are widened until the radius
covers nine held-out sites in ten. The procedure is our own.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..atlas.atlas import Atlas
from ..atlas.tissue import classify_tissue
from ..support import Floats, Floats32, Integers, ProbelocError, Report
from ..tracks.trajectory import Trajectory
from .anchors import DepthMap
from .depth_model import OUTPUT_SHAPE, STUDENT_DOF, Calibration, DepthModel, Settings, get_atlas_family, split_outputs
from .filter_bank import BAND_COUNT
from .network import Network, train_network
from .posterior import DRAW_COUNT, Posterior
from .search_grid import DYE_SD_UM, SearchGrid, compute_stretch_prior
from .signals import SIGNAL_NAMES, Signals
from .tissue_profile import Classes, TissueProfile
from .uncertainty import draw_quasi_normal

# The counts and the distance below were chosen by hand. Eight examples leave two in each fold.
_MIN_EXAMPLES = 8
_SEARCH_RADIUS_UM = 1300.0  # how far from the true depth a held-out example is searched
_FOLDS, _ENSEMBLE_SIZE, _MIN_CROSSINGS, _MAX_CLASSES, _DYE_DRAWS = 4, 6, 3, 48, 3
# The classes of the Allen mouse atlas, by acronym: its major divisions, and finer parts. "+" joins regions into one.
_ALLEN_DIVISIONS = "Isocortex HPF OLF CTXsp STR PAL TH HY MB P MY CBX CBN"
_ALLEN_PARTS = (
    "CA1 CA2+CA3 DG-mo DG-sg DG-po RHP cc+scwm+cing alv+dhc VENT GENd LAT SCs SCm PRT MRN+RN SNr+ZI IB+MB RSP+ACA "
    "MO+ORB+PL+ILA+FRP"
)


@dataclass(frozen=True, eq=False)
class Example:
    """One aligned shank. `along_um` is the true position on the track of each row of `signals`.

    A rough example has region labels but no real track. It trains the networks at half weight, and is never scored.
    """

    signals: Signals
    tissue: TissueProfile
    along_um: Floats
    is_rough: bool = False

    @property
    def indices(self) -> Integers:
        """The index in `tissue` of each row of `signals`."""
        return self.tissue.find_indices(self.along_um)


def make_example(trajectory: Trajectory, atlas: Atlas, signals: Signals, depths: DepthMap) -> Example:
    """Pair a shank's signals with the tissue along its trajectory, with room to search either way."""
    along_um, margin_um = depths.along_track_um(signals.y_um), _SEARCH_RADIUS_UM + 0.3 * np.ptp(signals.y_um) + 800
    tissue = TissueProfile.sample(trajectory, atlas, along_um[0] - margin_um, along_um[-1] + margin_um)
    return Example(signals, tissue, along_um)


def fit_model(
    examples: Sequence[Example],
    atlas: Atlas,
    name: str,
    credit: str,
    start: DepthModel | None = None,
    report: Report = lambda _: None,
) -> DepthModel:
    """Fit and calibrate a model.

    If `start` is given, its calibration counts as 20 examples, and its networks are refined if it supports the atlas.
    """
    scored = [example for example in examples if not example.is_rough]
    if len(scored) < _MIN_EXAMPLES:
        raise ProbelocError(
            f"Only {len(scored)} shanks have a recording and two anchors or more that were set by hand.\n"
            f"A model needs at least {_MIN_EXAMPLES}: align more probes, or add more projects."
        )
    base = start if start is not None and start.supports_atlas(atlas) else None
    uncalibrated = Calibration(weights=(0.02,) * 4)
    classes, divisions = _choose_classes(examples, atlas)
    crossings = sum(own.tissue.compute_class_shares(divisions)[own.indices].sum(axis=0) > 5 for own in examples)
    familiar = [division for division, count in zip(divisions, np.ravel(crossings)) if count >= _MIN_CROSSINGS]
    familiar += [division for division in (base.settings.familiar if base else []) if division not in familiar]
    usual = [base.settings.stretch if base else 1.0] * 5  # the prior counts as five more examples
    stretches = np.log([np.ptp(own.along_um) / np.ptp(own.signals.y_um) for own in scored] + usual)
    settings = Settings(
        name=name,
        credit=credit,
        atlas=get_atlas_family(atlas),
        classes=base.settings.classes if base else classes,
        familiar=familiar,
        stretch=float(np.exp(stretches.mean())),
        stretch_spread=max(float(stretches.std()), 0.05),
        learned=uncalibrated,
        untrained=uncalibrated,
    )
    models = []  # each fold's model, which has not seen that fold
    for fold in range(_FOLDS):
        report(fold / (_FOLDS + 3))
        models.append(_fit_ensemble([own for own in examples if own not in scored[fold::_FOLDS]], settings, base, 2))
    own_weight, calibrations = (1.0 if start is None else len(scored) / (len(scored) + 20)), {}
    for step, (key, known) in enumerate({"learned": familiar, "untrained": []}.items()):
        report((_FOLDS + step) / (_FOLDS + 3))
        calibration = _fit_calibration([_HeldOutTrial(own, models[n % _FOLDS], known) for n, own in enumerate(scored)])
        calibrations[key] = calibration.blend(getattr(start.settings, key), own_weight) if start else calibration
    return _fit_ensemble(examples, settings.model_copy(update=calibrations), base, _ENSEMBLE_SIZE)


def _choose_classes(examples: Sequence[Example], atlas: Atlas) -> tuple[list[list[int]], list[list[int]]]:
    """Return all classes of regions, and those of them that are divisions of the grey matter.

    In an atlas other than Allen's mouse, the classes are the regions that the examples cross most often.
    """
    regions = atlas.regions
    if get_atlas_family(atlas) == "allen_mouse":
        divisions, parts = (
            [[regions[acronym].id for acronym in group.split("+")] for group in listed.split()]
            for listed in (_ALLEN_DIVISIONS, _ALLEN_PARTS)
        )
        cortex = regions.descendants("Isocortex")
        layers = [[region.id for region in cortex if re.search(f"layer {n}", region.name.casefold())] for n in "12456"]
        return divisions + parts + layers, divisions
    crossed = [set(example.tissue.ids[example.indices, 0].tolist()) - {0} for example in examples]
    counts = Counter(ancestor for ids in crossed for ancestor in sorted({a for i in ids for a in regions[i].path}))
    common = [region_id for region_id, count in counts.most_common(_MAX_CLASSES) if count >= _MIN_CROSSINGS]
    seen = set().union(*crossed)
    return [[i] for i in common], [[i] for i in common if i in seen and classify_tissue(regions, i) == "grey"]


def _fit_ensemble(examples: Sequence[Example], settings: Settings, base: DepthModel | None, count: int) -> DepthModel:
    """Train `count` networks on what the untrained expectation leaves unexplained."""
    examples = [example for example in examples for _ in range(1 if example.is_rough else 2)]
    context = np.vstack([example.tissue.build_context(settings.classes)[example.indices] for example in examples])
    residuals = np.vstack([own.signals.bands - own.tissue.untrained_bands[own.indices] for own in examples])
    is_known, untrained = np.isfinite(residuals), _estimate_covariances(residuals)
    precision, targets = np.linalg.inv(untrained).astype(np.float32), np.nan_to_num(residuals)

    def compute_gradient(rows: Integers, outputs: Floats32) -> Floats32:
        """Return the gradient by the outputs of the Student t's negative log density."""
        corrections, scales = split_outputs(outputs)
        errors, known = (corrections - targets[rows]) * is_known[rows], is_known[rows].sum(axis=2, dtype=np.float32)
        weighted = (errors.swapaxes(0, 1) @ precision).swapaxes(0, 1) * is_known[rows] / scales[..., None] ** 2
        distance_sq = (weighted * errors).sum(axis=2)
        weight = (STUDENT_DOF + known) / (STUDENT_DOF + distance_sq)
        return np.dstack([weighted * weight[..., None], known - weight * distance_sq]).reshape(len(rows), -1)

    networks, steps = [], int(np.clip(len(context) / 60, 100, 800))
    for seed in range(count):
        rng = np.random.default_rng(seed)
        start = base.networks[seed % len(base.networks)] if base else Network.initialize(context, OUTPUT_SHAPE, rng)
        networks.append(train_network(start, context, compute_gradient, steps, rng))
    corrections, scales = split_outputs(np.mean([network(context) for network in networks], axis=0))
    learned = _estimate_covariances((residuals - corrections) / scales[..., None])
    return DepthModel(settings, tuple(networks), np.array([learned, untrained]))


def _estimate_covariances(residuals: Floats32) -> Floats:
    """Estimate each band's regularised covariance. A signal that no example has gets too large a variance to count."""
    values, counts = np.nan_to_num(residuals).astype(float), np.isfinite(residuals).sum(axis=0)
    values /= np.sqrt(np.maximum(counts, 1))
    covariances: Floats = np.einsum("rbi,rbj->bij", values, values, optimize=True)
    return covariances + np.eye(len(SIGNAL_NAMES)) * (0.03 * covariances + np.where(counts, 1e-4, 1e3)[..., None])


class _HeldOutTrial:
    """One example, scored by a model that has not seen it, with a few simulated ends of the dye as priors."""

    def __init__(self, example: Example, model: DepthModel, familiar: Classes) -> None:
        signals, tissue, settings = example.signals, example.tissue, model.settings
        self.y_um, self.truth_um, middle_um = signals.y_um, example.along_um, float(signals.y_um.mean())
        shift_um = float(np.interp(middle_um, self.y_um, self.truth_um))
        self.grid = SearchGrid.between(middle_um, shift_um - _SEARCH_RADIUS_UM, shift_um + _SEARCH_RADIUS_UM)
        scores, _ = model.score_rows(signals, tissue, tissue.compute_familiarity(familiar))
        bands = np.array([self.grid.sum_scores(score, self.y_um, tissue) for score in scores])
        self.bands = (bands - bands.max(axis=(1, 2), keepdims=True)).astype(np.float32)
        misses = np.mean([abs(self.grid.along_um(y) - t) for y, t in zip(self.y_um[::8], self.truth_um[::8])], axis=0)
        self.is_near_truth = np.exp(-0.5 * ((misses - misses.min()) / 35) ** 2).astype(np.float32)
        rng = np.random.default_rng(round(abs(float(signals.bands[:, :, signals.available].sum())) * 100))
        ends = self.truth_um[0] + rng.normal(0, DYE_SD_UM, _DYE_DRAWS)
        dye = np.array([self.grid.score_observation(self.y_um[0], end, DYE_SD_UM) for end in ends])
        self.priors = (dye + compute_stretch_prior(settings.stretch, settings.stretch_spread)).astype(np.float32)

    def compute_posteriors(self, weights: Floats) -> Floats32:
        """Return the posterior for each simulated end of the dye, under these weights of the bands."""
        logs = np.tensordot(weights.astype(np.float32), self.bands, 1) + self.priors
        return np.asarray(special.softmax(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -40), axis=(1, 2)))


def _fit_calibration(trials: list[_HeldOutTrial]) -> Calibration:
    """Find the weights that make the true alignments most probable, then the widening that covers nine sites in ten."""

    def compute_loss(weights: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros(BAND_COUNT)
        for trial in trials:
            posterior = trial.compute_posteriors(weights)
            right = posterior * trial.is_near_truth
            mass = right.sum(axis=(1, 2), keepdims=True)
            total -= np.log(mass + 1e-3).sum()
            gradient -= np.tensordot(trial.bands, ((right - posterior * mass) / (mass + 1e-3)).sum(axis=0), 2)
        return total / len(trials), gradient / len(trials)

    start, limits = np.full(BAND_COUNT, 0.02), [(0, 0.3)] * BAND_COUNT
    weights: np.ndarray = optimize.minimize(compute_loss, start, jac=True, bounds=limits, options={"maxiter": 25}).x
    misses, draws = [], []
    for trial in trials:
        y_um = trial.y_um[::12]
        for probability in trial.compute_posteriors(weights):
            posterior = Posterior(trial.grid, probability, float(trial.y_um.std()))
            best = posterior.find_best()
            misses.append(np.abs(best.along_um(y_um) - trial.truth_um[::12]))
            draws.append(posterior.draw_errors(best) @ np.array([np.ones(len(y_um)), y_um - best.middle_um]))
    missed, drawn, misfit_um = np.concatenate(misses), np.hstack(draws).T, Calibration(weights=(0, 0, 0, 0)).misfit_um
    radii = np.percentile(np.abs(drawn + misfit_um * draw_quasi_normal(DRAW_COUNT)[:, 0]), 90, axis=1)
    widening = float(np.percentile(missed / radii, 90))
    return Calibration(weights=tuple(weights.tolist()), widening=widening, misfit_um=misfit_um * widening)
