"""Predicts how the Allen mouse atlas looks in a nuclear or Nissl stain, from its template and its labels alone.

Such stains show cell layers, which the two-photon template shows faintly or not at all. Within each region, a linear
model of the template's local pattern predicts them. The model is our own. `scripts/fit_nuclear_reference.py` fits its
weights by ridge regression to the Allen Institute's Nissl volume (Dong 2008; Wang et al. 2020).
"""

import csv
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.contrast import get_numbered_labels
from ...atlas.tissue import classify_tissue
from ...support import Floats, Floats32, Integers
from ...support.array_cache import Arrays, recall_arrays
from ...support.compiling import compile_kernel
from ..features import BACKGROUND
from ..filtering import blur_volume
from .atlas_block import AtlasBlock

WEIGHTS_FILE = Path(__file__).with_name("nuclear_weights.csv")
PREDICTORS = (
    "constant",
    "broad",
    "middle",
    "fine",
    "fine_size",
    "near_surface",
    "under_surface",
    "near_fibres",
    "beside_fibres",
)
_MIN_KNOWN_SHARE = 0.9  # The share of an atlas's regions that must have weights. Chosen by hand.


def build_nuclear_reference(atlas: Atlas, block: AtlasBlock) -> Floats32 | None:
    """Return the predicted stain on the block's grid, or None unless the atlas has the Allen mouse atlas's regions."""
    known, ids = _read_weights(), get_numbered_labels(atlas)[0][1:].tolist()
    rows = [known.get((region_id, atlas.regions[region_id].acronym)) for region_id in ids]
    if np.mean([row is not None for row in rows]) < _MIN_KNOWN_SHARE:
        return None
    constant = np.eye(len(PREDICTORS))[0]
    weights = np.array([0 * constant, *(constant if row is None else row for row in rows)])

    def list_inputs() -> list[object]:
        volumes = [block.values, block.brain, *block.regions]
        return [*volumes, block.voxel_um, block.unit_um, weights, ids, list(atlas.regions)]

    def predict() -> Arrays:
        return {"stain": predict_stain(atlas, block, weights)}

    return recall_arrays("nuclear", atlas.labels.size, list_inputs, predict)["stain"]


def predict_stain(atlas: Atlas, block: AtlasBlock, weights: Floats) -> Floats32:
    """Apply the model. `weights` has a row for each region number of the block, and a column for each predictor."""
    halves = (weights / 2).astype(np.float32)
    halves[0] = np.eye(len(PREDICTORS))[0] * BACKGROUND / 2
    stain = np.zeros(block.values.shape, np.float32)
    for column, predictor in zip(halves.T, generate_predictors(atlas, block)):
        _add_term(stain.ravel(), predictor.ravel(), column.copy(), *(numbers.ravel() for numbers in block.regions))
    return np.clip(stain, BACKGROUND, 2, out=stain)


def generate_predictors(atlas: Atlas, block: AtlasBlock) -> Iterator[Floats32]:
    """Yield the volumes that `PREDICTORS` names, each scaled to vary by about 1. They come singly, to save memory."""

    def smooth(volume: Floats32, units: float) -> Floats32:
        return blur_volume(volume, units * block.unit_um / block.voxel_um)

    yield np.ones(block.values.shape, np.float32)
    near, far = smooth(block.values, 1.2), smooth(block.values, 3.0)
    yield far - 1
    yield 4 * (near - far)
    yield (fine := 8 * (block.values - near))
    yield np.abs(fine)
    del near, far, fine
    for units in (1.5, 3.5):
        yield 3 * (1 - smooth(block.brain, units))
    kinds = [classify_tissue(atlas.regions, region_id) for region_id in get_numbered_labels(atlas)[0].tolist()]
    fibres = np.isin(kinds, ["white", "ventricle"]).astype(np.float32)
    fibres = fibres[block.regions[0]] + fibres[block.regions[1]]
    for units in (1.5, 3.5):
        yield smooth(fibres, units)


@compile_kernel(fastmath=True)
def _add_term(stain: Floats32, predictor: Floats32, weights: Floats32, first: Integers, second: Integers) -> None:
    for i in range(len(stain)):
        stain[i] += predictor[i] * (weights[first[i]] + weights[second[i]])


@cache
def _read_weights() -> dict[tuple[int, str], Floats]:
    with WEIGHTS_FILE.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(line for line in file if not line.startswith("#")))[1:]
    return {(int(row[0]), row[1]): np.array(row[2:], float) for row in rows}
