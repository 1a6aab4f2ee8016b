"""Probes, recordings and maps as a project's assets."""

import numpy as np

from ...geometry.warp import Warp
from ...probes.probe import Probe
from ...volumes.quality import ErrorMap
from .store import Store


def put_probe(store: Store, probe: Probe) -> str:
    return store.put_arrays("probe", {name: np.asarray(value) for name, value in vars(probe).items()})


def get_probe(store: Store, asset: str) -> Probe:
    saved = store.arrays(asset)
    channel, shank, x_um, y_um = (saved[name] for name in ("channel", "shank", "x_um", "y_um"))
    shank_x_um, notes = tuple(saved["shank_x_um"].tolist()), tuple(saved["notes"].tolist())
    return Probe(str(saved["model"]), channel, shank, x_um, y_um, float(saved["tip_um"]), shank_x_um, notes)


def put_warp(store: Store, warp: Warp) -> str:
    return store.put_arrays(
        "warp", {name: getattr(warp, name) for name in ("matrix", "displacement", "origin", "step")}
    )


def get_warp(store: Store, asset: str) -> Warp:
    return Warp(**store.arrays(asset))


def put_errors(store: Store, errors: ErrorMap) -> str:
    return store.put_arrays("errors", vars(errors))


def get_errors(store: Store, asset: str) -> ErrorMap:
    return ErrorMap(**store.arrays(asset))
