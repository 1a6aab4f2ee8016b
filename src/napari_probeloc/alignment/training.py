"""Fit a depth model to finished alignments. Every setting comes from cross-validation among them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..atlas.atlas import Atlas
from ..atlas.tissue import kind_of
from ..support.errors import ProbelocError
from ..support.progress import Report
from ..tracks.course import Course
from .anchors import Depths
from .bands import BAND_COUNT
from .depth_model import OUTPUTS, TAILS, Calibration, DepthModel, Settings, atlas_family, read_outputs
from .network import Network, trained
from .posterior import DRAWS, Posterior
from .search import DYE_SPREAD_UM, Search, stretch_prior
from .signals import SIGNALS, Signals
from .tissue_along import TissueAlong
from .uncertainty import spread_draws

LEAST_EXAMPLES = 8
SEARCHED_UM = 1300.0
_FOLDS, _NETWORKS, _LEAST_CROSSINGS, _MOST_CLASSES, _DYE_DRAWS = 4, 6, 3, 48, 3
_ALLEN_DIVISIONS = "Isocortex HPF OLF CTXsp STR PAL TH HY MB P MY CBX CBN"
_ALLEN_PARTS = (
    "CA1 CA2+CA3 DG-mo DG-sg DG-po RHP cc+scwm+cing alv+dhc VENT GENd LAT SCs SCm PRT MRN+RN SNr+ZI IB+MB RSP+ACA "
    "MO+ORB+PL+ILA+FRP"
)


@dataclass(frozen=True, eq=False)
class Example:
    """`along_um` is the place of each row of `signals`. A rough one has no real track, so it only teaches."""

    signals: Signals
    tissue: TissueAlong
    along_um: np.ndarray
    is_rough: bool = False

    @property
    def stretch(self) -> float:
        return float(np.ptp(self.along_um) / np.ptp(self.signals.y_um))


def example_on(course: Course, atlas: Atlas, signals: Signals, depths: Depths) -> Example:
    along_um, margin_um = depths.along_track_um(signals.y_um), SEARCHED_UM + 0.3 * np.ptp(signals.y_um) + 800
    return Example(signals, TissueAlong.of(course, atlas, along_um[0] - margin_um, along_um[-1] + margin_um), along_um)


def fit_model(
    examples: Sequence[Example],
    atlas: Atlas,
    name: str,
    credit: str,
    start: DepthModel | None = None,
    report: Report = lambda _: None,
) -> DepthModel:
    """With `start`, its networks are refined if it knows the atlas, and its settings count as 20 examples."""
    scored = [example for example in examples if not example.is_rough]
    if len(scored) < LEAST_EXAMPLES:
        raise ProbelocError(
            f"Only {len(scored)} shanks have a recording and two anchors or more that were set by hand.\n"
            f"A model needs at least {LEAST_EXAMPLES}: align more probes, or add more projects."
        )
    base = start if start is not None and start.knows(atlas) else None
    blank = Calibration(weights=(0.02,) * 4)
    classes, divisions = _classes(examples, atlas)
    crossings = sum(
        example.tissue.shares(divisions)[example.tissue.places(example.along_um)].sum(axis=0) > 5
        for example in examples
    )
    familiar = [division for division, count in zip(divisions, np.ravel(crossings)) if count >= _LEAST_CROSSINGS]
    stretches = np.log([example.stretch for example in scored] + [base.settings.stretch if base else 1.0] * 5)
    settings = Settings(
        name=name,
        credit=credit,
        atlas=atlas_family(atlas),
        classes=base.settings.classes if base else classes,
        familiar=familiar
        + [division for division in (base.settings.familiar if base else []) if division not in familiar],
        stretch=float(np.exp(stretches.mean())),
        stretch_spread=max(float(stretches.std()), 0.05),
        learned=blank,
        untrained=blank,
    )
    held_out: dict[int, DepthModel] = {}
    for fold in range(_FOLDS):
        report(fold / (_FOLDS + 3))
        left_out = scored[fold::_FOLDS]
        model = _fitted([example for example in examples if example not in left_out], settings, base, 2)
        held_out |= {id(example): model for example in left_out}
    trust, found = (1.0 if start is None else len(scored) / (len(scored) + 20)), {}
    for key, is_trained in (("learned", True), ("untrained", False)):
        report((_FOLDS + (not is_trained)) / (_FOLDS + 3))
        calibration = _calibrated([_Trial(example, held_out[id(example)], trained=is_trained) for example in scored])
        found[key] = calibration.blended(getattr(start.settings, key), trust) if start else calibration
    return replace(_fitted(examples, settings, base, _NETWORKS), settings=settings.model_copy(update=found))


def _classes(examples: Sequence[Example], atlas: Atlas) -> tuple[list[list[int]], list[list[int]]]:
    """All classes, and those of them that are divisions of the grey matter."""
    regions = atlas.regions
    if atlas_family(atlas) == "allen_mouse":
        divisions, parts = (
            [[regions[acronym].id for acronym in group.split("+")] for group in listed.split()]
            for listed in (_ALLEN_DIVISIONS, _ALLEN_PARTS)
        )
        cortex = regions.descendants("Isocortex")
        layers = [[region.id for region in cortex if re.search(f"layer {n}", region.name.casefold())] for n in "12456"]
        return divisions + parts + layers, divisions
    crossed = [
        set(example.tissue.ids[example.tissue.places(example.along_um), 0].tolist()) - {0} for example in examples
    ]
    counts = Counter(
        step for ids in crossed for step in sorted({s for region_id in ids for s in regions[region_id].path})
    )
    common = [region_id for region_id, count in counts.most_common(_MOST_CLASSES) if count >= _LEAST_CROSSINGS]
    seen = set().union(*crossed)
    return [[region_id] for region_id in common], [
        [region_id] for region_id in common if region_id in seen and kind_of(regions, region_id) == "grey"
    ]


def _fitted(examples: Sequence[Example], settings: Settings, base: DepthModel | None, count: int) -> DepthModel:
    examples = [example for example in examples for _ in range(1 if example.is_rough else 2)]
    places = [example.tissue.places(example.along_um) for example in examples]
    context = np.vstack([example.tissue.context(settings.classes)[at] for example, at in zip(examples, places)])
    left = np.vstack(
        [example.signals.bands - example.tissue.untrained_bands[at] for example, at in zip(examples, places)]
    )
    is_known, untrained = np.isfinite(left), _covariances(left)
    precision, targets = np.linalg.inv(untrained).astype(np.float32), np.nan_to_num(left)

    def slope_of_loss(rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """The loss is minus the log density of a Student t."""
        corrections, spreads = read_outputs(outputs)
        errors, known = (corrections - targets[rows]) * is_known[rows], is_known[rows].sum(axis=2, dtype=np.float32)
        pulls = (errors.swapaxes(0, 1) @ precision).swapaxes(0, 1) * is_known[rows] / spreads[..., None] ** 2
        apart = (pulls * errors).sum(axis=2)
        say = (TAILS + known) / (TAILS + apart)
        return np.dstack([pulls * say[..., None], known - say * apart]).reshape(len(rows), -1)

    networks, steps = [], int(np.clip(len(context) / 60, 100, 800))
    for seed in range(count):
        rng = np.random.default_rng(seed)
        first = base.networks[seed % len(base.networks)] if base else Network.blank(context, math.prod(OUTPUTS), rng)
        networks.append(trained(first, context, slope_of_loss, steps, rng))
    corrections, spreads = read_outputs(np.mean([network(context) for network in networks], axis=0))
    learned = _covariances((left - corrections) / spreads[..., None])
    return DepthModel(settings, tuple(networks), np.array([learned, untrained]))


def _covariances(residuals: np.ndarray) -> np.ndarray:
    """By band. A signal that no example has gets a variance so large that it never counts."""
    values, counts = np.nan_to_num(residuals).astype(float), np.isfinite(residuals).sum(axis=0)
    values /= np.sqrt(np.maximum(counts, 1))
    found = np.einsum("rbi,rbj->bij", values, values, optimize=True)
    return found + np.eye(len(SIGNALS)) * (0.03 * found + np.where(counts, 1e-4, 1e3)[..., None])


class _Trial:
    """An example as a model that has not seen it finds it, with the dye's end drawn a few times."""

    def __init__(self, example: Example, model: DepthModel, *, trained: bool) -> None:
        self.y_um, self.truth_um, tissue = example.signals.y_um, example.along_um, example.tissue
        level_um = float(np.interp(self.y_um.mean(), self.y_um, self.truth_um))
        self.search = Search.between(float(self.y_um.mean()), level_um - SEARCHED_UM, level_um + SEARCHED_UM)
        scores = model.match(example.signals, tissue, trained=trained).scores
        bands = np.array([self.search.summed(score, self.y_um, tissue) for score in scores])
        self.bands = (bands - bands.max(axis=(1, 2), keepdims=True)).astype(np.float32)
        misses = np.mean([abs(self.search.along_um(y) - t) for y, t in zip(self.y_um[::8], self.truth_um[::8])], axis=0)
        self.is_right = np.exp(-0.5 * ((misses - misses.min()) / 35) ** 2).astype(np.float32)
        rng = np.random.default_rng(round(abs(float(example.signals.bands[:, :, example.signals.known].sum())) * 100))
        ends = self.truth_um[0] + rng.normal(0, DYE_SPREAD_UM, _DYE_DRAWS)
        dye = np.array([self.search.near(self.y_um[0], end, DYE_SPREAD_UM) for end in ends])
        self.priors = (dye + stretch_prior(model.settings.stretch, model.settings.stretch_spread)).astype(np.float32)

    def probabilities(self, weights: np.ndarray) -> np.ndarray:
        logs = np.tensordot(weights.astype(np.float32), self.bands, 1) + self.priors
        return special.softmax(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -40), axis=(1, 2))


def _calibrated(trials: list[_Trial]) -> Calibration:
    """The weights that make the true alignments most probable; then the widening that covers nine sites in ten."""

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        total, slope = 0.0, np.zeros(BAND_COUNT)
        for trial in trials:
            everywhere = trial.probabilities(weights)
            right = everywhere * trial.is_right
            mass = right.sum(axis=(1, 2), keepdims=True)
            total -= np.log(mass + 1e-3).sum()
            slope -= np.tensordot(trial.bands, ((right - everywhere * mass) / (mass + 1e-3)).sum(axis=0), 2)
        return total / len(trials), slope / len(trials)

    limits = [(0, 0.3)] * BAND_COUNT
    weights = optimize.minimize(loss, np.full(BAND_COUNT, 0.02), jac=True, bounds=limits, options={"maxiter": 25}).x
    misses, draws = [], []
    for trial in trials:
        y_um = trial.y_um[::12]
        for probability in trial.probabilities(weights):
            posterior = Posterior(trial.search, probability, float(trial.y_um.std()))
            line = posterior.best()
            misses.append(np.abs(line.along_um(y_um) - trial.truth_um[::12]))
            draws.append(posterior.errors(line) @ np.array([np.ones(len(y_um)), y_um - line.middle_um]))
    missed, drawn, misfit_um = np.concatenate(misses), np.hstack(draws).T, Calibration(weights=(0, 0, 0, 0)).misfit_um
    radii = np.percentile(np.abs(drawn + misfit_um * spread_draws(DRAWS)[:, 0]), 90, axis=1)
    widening = float(np.percentile(missed / radii, 90))
    return Calibration(weights=tuple(weights.tolist()), widening=widening, misfit_um=misfit_um * widening)
