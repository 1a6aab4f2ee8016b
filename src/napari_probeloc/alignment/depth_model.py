"""Computes the log likelihood of each row of a recording at each position on a track, and reads the model's file.

The model is our own. It is a heteroscedastic regression with multivariate Student t errors (for these, see Lange,
Little and Taylor 1989, "Robust statistical modeling using the t distribution"). An ensemble of small networks predicts
the mean and the scale of the recording's signals from the tissue around each position.

The field names of `Settings`, `Calibration` and `Network` are keys of the model file, and must not change.
"""

import io
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from ..atlas.atlas import Atlas
from ..atlas.contrast import is_allen_space
from ..support import Floats, Floats32, problem
from .filter_bank import BAND_COUNT
from .network import Network
from .signals import SIGNAL_NAMES, Signals
from .tissue_profile import TissueProfile

SHIPPED_MODEL_FILE = Path(__file__).with_name("allen_mouse.npz")
# The degrees of freedom of the Student t. Chosen by hand: heavy tails, since real recordings have many outliers.
STUDENT_DOF = 6.0
# For each band, a network outputs a correction of each signal, and the log of their common scale.
OUTPUT_SHAPE = (BAND_COUNT, len(SIGNAL_NAMES) + 1)
_MAX_FILE_BYTES = 50e6  # unpacked; chosen by hand, far above the shipped model's size


class Calibration(BaseModel):
    """The factors that correct the model's overconfidence, as `training` fits them by cross-validation.

    `weights` temper each band's log likelihood. The posterior's errors are multiplied by `widening`, and `misfit_um` is
    the standard deviation of a further error that no shift and stretch can remove.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    weights: tuple[float, float, float, float]
    widening: PositiveFloat = 1.0
    misfit_um: PositiveFloat = 30.0

    def blend(self, other: "Calibration", own_weight: float) -> "Calibration":
        mine, theirs = (np.r_[one.weights, one.widening, one.misfit_um] for one in (self, other))
        *weights, widening, misfit_um = (own_weight * mine + (1 - own_weight) * theirs).tolist()
        return Calibration(weights=tuple(weights), widening=widening, misfit_um=misfit_um)


class Settings(BaseModel):
    """Everything in a model file apart from its arrays.

    `classes` are the groups of region ids that the networks take as input. `familiar` are the groups that enough of the
    training insertions crossed. `stretch` and `stretch_spread` are the centre of the stretch's prior and its scale in
    log units. `learned` calibrates the model in familiar tissue, and `untrained` elsewhere.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    format_version: int = Field(default=1, le=1)
    name: str
    credit: str
    atlas: str
    classes: list[list[int]]
    familiar: list[list[int]]
    stretch: float = Field(gt=0.5, lt=2)
    stretch_spread: float = Field(gt=0, lt=1)
    learned: Calibration
    untrained: Calibration


@dataclass(frozen=True, eq=False)
class DepthModel:
    """Predicts a recording from the tissue along a track.

    The networks correct the untrained expectation, and predict how far recordings scatter about it. `covariances` holds
    the residuals' covariance with the networks and then without them, as (2, bands, signals, signals).
    """

    settings: Settings
    networks: tuple[Network, ...]
    covariances: Floats

    def supports_atlas(self, atlas: Atlas) -> bool:
        return self.settings.atlas == get_atlas_family(atlas)

    def predict_bands(self, tissue: TissueProfile, familiarity: Floats) -> tuple[Floats | Floats32, Floats]:
        """Return the expected (positions, bands, signals), and their relative scale as (positions, bands)."""
        if not familiarity.any():
            return tissue.untrained_bands, np.ones(tissue.untrained_bands.shape[:2])
        context = tissue.build_context(self.settings.classes)
        learned = np.mean([network(context) for network in self.networks], axis=0)
        corrections, scales = split_outputs(familiarity[:, None] * learned)
        return tissue.untrained_bands + corrections, scales

    def score_rows(
        self, signals: Signals, tissue: TissueProfile, familiarity: Floats
    ) -> tuple[Floats32, Floats | Floats32]:
        """Score every row of the recording at every position. `familiarity` weighs the networks there, from 0 to 1.

        Return the log likelihoods before tempering, as (bands, rows, positions), and the expected bands.
        """
        expected, scales = self.predict_bands(tissue, familiarity)
        available, share, scores = signals.available, familiarity.mean(), []
        for band, covariance in enumerate(share * self.covariances[0] + (1 - share) * self.covariances[1]):
            whiten = np.linalg.cholesky(np.linalg.inv(covariance[np.ix_(available, available)]))
            observed, predicted = (bands[:, band, available] @ whiten for bands in (signals.bands, expected))
            scale = scales[:, band]
            # A recording with few units is noisier than the training data, so its variance is inflated.
            inflation = max(1.0, float(np.mean(observed**2) * np.mean(scale**-2)) / 1.3)
            distance_sq = (observed**2).sum(axis=1)[:, None] + (predicted**2).sum(axis=1) - 2 * observed @ predicted.T
            penalty = np.log1p(np.maximum(distance_sq, 0) / (inflation * scale**2 * STUDENT_DOF))
            scores.append(-(STUDENT_DOF + len(available)) / 2 * penalty - len(available) * np.log(scale))
        return np.array(scores, np.float32), expected

    def blend_calibration(self, familiar_share: float) -> Calibration:
        """Mix the two calibrations by the share of the shank that lies in familiar tissue."""
        return self.settings.learned.blend(self.settings.untrained, familiar_share)

    def as_bytes(self) -> bytes:
        """Return the contents of a model file."""
        arrays = {name: np.array([getattr(network, name) for network in self.networks]) for name in ("first", "second")}
        arrays |= {"covariances": self.covariances, "settings": np.array(self.settings.model_dump_json())}
        np.savez_compressed(buffer := io.BytesIO(), allow_pickle=False, **arrays)
        return buffer.getvalue()


def split_outputs(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a network's outputs into corrections (rows, bands, signals) and scales (rows, bands), keeping the dtype."""
    by_band = outputs.reshape(-1, *OUTPUT_SHAPE)
    return by_band[..., :-1], np.exp(by_band[..., -1].clip(-3, 3))


def get_atlas_family(atlas: Atlas) -> str:
    """Return a name that is the same for all atlases that share their region ids."""
    is_allen = is_allen_space(atlas) and atlas.regions[382].acronym == "CA1" and atlas.regions[549].acronym == "TH"
    return "allen_mouse" if is_allen else atlas.name


def read_depth_model(file: Path) -> DepthModel:
    """Read a model file, and check that its arrays fit together. No pickle is loaded."""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_FILE_BYTES:
                raise ValueError("it is too large")
        with np.load(file, allow_pickle=False) as saved:
            settings = Settings.model_validate_json(str(saved["settings"]))
            model = DepthModel(settings, tuple(map(Network, saved["first"], saved["second"])), saved["covariances"])
        outputs = [network(np.ones((1, 4, len(settings.classes) + 4), np.float32)) for network in model.networks]
        is_valid = np.shape(outputs)[1:] == (1, np.prod(OUTPUT_SHAPE)) and np.isfinite(outputs).all()
        if not is_valid or np.linalg.cholesky(model.covariances).shape != (2, BAND_COUNT, *[len(SIGNAL_NAMES)] * 2):
            raise ValueError("its arrays do not fit together")
    except FileNotFoundError:
        raise problem(file, "does not exist.", "Check the path.") from None
    except Exception as error:
        cause = f"is no depth model that this version reads ({str(error).splitlines()[0]})."
        raise problem(file, cause, "Make one with: probeloc train PROJECTS --out MODEL.npz") from None
    return model


def read_model_for_atlas(file: Path, atlas: Atlas) -> DepthModel:
    """Read a model file, and refuse it if it was fitted in another family of atlases."""
    model = read_depth_model(file)
    if not model.supports_atlas(atlas):
        raise problem(file, f"was fitted in {model.settings.atlas}, not in {atlas.name}.", "Leave it out, or refit it.")
    return model


@cache
def load_shipped_model() -> DepthModel:
    return read_depth_model(SHIPPED_MODEL_FILE)
