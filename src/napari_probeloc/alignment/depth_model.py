"""How well each row of a recording fits each place on a track, and the file that holds the fitted parameters."""

import io
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from ..atlas.atlas import Atlas
from ..atlas.contrast import is_allen_space
from ..support.errors import problem
from .bands import BAND_COUNT
from .network import Network
from .signals import SIGNALS, Signals
from .tissue_along import TissueAlong

SHIPPED = Path(__file__).with_name("allen_mouse.npz")
TAILS = 6.0  # degrees of freedom of the Student t: real recordings are full of surprises
OUTPUTS = (BAND_COUNT, len(SIGNALS) + 1)  # for each band: a correction of each signal, and the log of their spread
_MOST_BYTES = 50e6


class Calibration(BaseModel):
    """`weights` temper each band's evidence. The posterior's errors are widened by `widening`, plus `misfit_um`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    weights: tuple[float, float, float, float]
    widening: PositiveFloat = 1.0
    misfit_um: PositiveFloat = 30.0

    def blended(self, other: "Calibration", own_share: float) -> "Calibration":
        mine, theirs = (np.r_[one.weights, one.widening, one.misfit_um] for one in (self, other))
        *weights, widening, misfit_um = (own_share * mine + (1 - own_share) * theirs).tolist()
        return Calibration(weights=tuple(weights), widening=widening, misfit_um=misfit_um)


class Settings(BaseModel):
    """`familiar` are the classes that enough of the training insertions crossed."""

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
class Match:
    """`scores` is bands by rows by places, in log likelihood before tempering."""

    scores: np.ndarray
    expected: np.ndarray
    familiarity: np.ndarray


@dataclass(frozen=True, eq=False)
class DepthModel:
    """The networks correct the untrained expectation, and say where recordings stray from it more or less.

    `covariances` are of what is left, with and without them.
    """

    settings: Settings
    networks: tuple[Network, ...]
    covariances: np.ndarray

    def knows(self, atlas: Atlas) -> bool:
        return self.settings.atlas == atlas_family(atlas)

    def expected(self, tissue: TissueAlong, familiarity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places by bands by signals, and their relative spread as places by bands."""
        if not familiarity.any():
            return tissue.untrained_bands, np.ones(tissue.untrained_bands.shape[:2])
        context = tissue.context(self.settings.classes)
        learned = np.mean([network(context) for network in self.networks], axis=0)
        corrections, spreads = read_outputs(familiarity[:, None] * learned)
        return tissue.untrained_bands + corrections, spreads

    def match(self, signals: Signals, tissue: TissueAlong, *, trained: bool) -> Match:
        familiarity = tissue.familiarity(self.settings.familiar) if trained else np.zeros(len(tissue.along_um))
        (expected, spreads), known, share = self.expected(tissue, familiarity), signals.known, familiarity.mean()
        scores = []
        for band, covariance in enumerate(share * self.covariances[0] + (1 - share) * self.covariances[1]):
            whiten = np.linalg.cholesky(np.linalg.inv(covariance[np.ix_(known, known)]))
            seen, meant = (bands[:, band, known] @ whiten for bands in (signals.bands, expected))
            spread = spreads[:, band]
            noisier = max(1.0, float(np.mean(seen**2) * np.mean(spread**-2)) / 1.3)  # as with few units
            apart = (seen**2).sum(axis=1)[:, None] + (meant**2).sum(axis=1) - 2 * seen @ meant.T
            surprise = np.log1p(np.maximum(apart, 0) / (noisier * spread**2 * TAILS))
            scores.append(-(TAILS + len(known)) / 2 * surprise - len(known) * np.log(spread))
        return Match(np.array(scores, np.float32), expected, familiarity)

    def calibration(self, familiar_share: float) -> Calibration:
        return self.settings.learned.blended(self.settings.untrained, familiar_share)

    def as_arrays(self) -> dict[str, np.ndarray]:
        layers = {name: np.array([getattr(network, name) for network in self.networks]) for name in ("first", "second")}
        return layers | {"covariances": self.covariances, "settings": np.array(self.settings.model_dump_json())}

    def as_bytes(self) -> bytes:
        np.savez_compressed(buffer := io.BytesIO(), allow_pickle=False, **self.as_arrays())
        return buffer.getvalue()


def read_outputs(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corrections and the spreads in a network's answer."""
    by_band = outputs.reshape(-1, *OUTPUTS)
    return by_band[..., :-1], np.exp(by_band[..., -1].clip(-3, 3))


def atlas_family(atlas: Atlas) -> str:
    """Atlases of one family share their region ids."""
    has_allen_regions = is_allen_space(atlas) and all(
        atlas.regions[i].acronym == a for i, a in ((382, "CA1"), (549, "TH"))
    )
    return "allen_mouse" if has_allen_regions else atlas.name


def read_depth_model(file: Path) -> DepthModel:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is too large")
        with np.load(file, allow_pickle=False) as saved:
            settings = Settings.model_validate_json(str(saved["settings"]))
            model = DepthModel(settings, tuple(map(Network, saved["first"], saved["second"])), saved["covariances"])
        answers = [network(np.ones((1, 4, len(settings.classes) + 4), np.float32)) for network in model.networks]
        is_whole = np.shape(answers)[1:] == (1, np.prod(OUTPUTS)) and np.isfinite(answers).all()
        if not is_whole or np.linalg.cholesky(model.covariances).shape != (2, BAND_COUNT, len(SIGNALS), len(SIGNALS)):
            raise ValueError("its arrays do not fit together")
    except FileNotFoundError:
        raise problem(file, "does not exist.", "Check the path.") from None
    except Exception as error:
        cause = f"is no depth model that this version reads ({str(error).splitlines()[0]})."
        raise problem(file, cause, "Make one with: probeloc train PROJECTS --out MODEL.npz") from None
    return model


def checked_model(file: Path, atlas: Atlas) -> DepthModel:
    model = read_depth_model(file)
    if not model.knows(atlas):
        raise problem(file, f"was fitted in {model.settings.atlas}, not in {atlas.name}.", "Leave it out, or refit it.")
    return model


@cache
def shipped_model() -> DepthModel:
    return read_depth_model(SHIPPED)
