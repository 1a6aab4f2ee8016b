"""This module saves probes, warps and error maps as assets. `put_x` returns the asset's name, which `get_x` takes."""

import numpy as np

from ...geometry.warp import Warp
from ...probes.probe import Probe
from ...volumes.quality import ErrorMap
from .store import Store


def put_probe(store: Store, probe: Probe) -> str:
    return store.put_arrays("probe", {name: np.asarray(value) for name, value in vars(probe).items()})


def get_probe(store: Store, asset: str) -> Probe:
    saved = store.get_arrays(asset)
    channel, shank, x_um, y_um = (saved[name] for name in ("channel", "shank", "x_um", "y_um"))
    shank_x_um, notes = tuple(saved["shank_x_um"].tolist()), tuple(saved["notes"].tolist())
    return Probe(str(saved["model"]), channel, shank, x_um, y_um, float(saved["tip_um"]), shank_x_um, notes)


def put_warp(store: Store, warp: Warp) -> str:
    arrays = {name: getattr(warp, name) for name in ("matrix", "displacement", "origin", "step")}
    return store.put_arrays("warp", arrays)


def get_warp(store: Store, asset: str) -> Warp:
    return Warp(**store.get_arrays(asset))


def put_errors(store: Store, errors: ErrorMap) -> str:
    return store.put_arrays("errors", vars(errors))


def get_errors(store: Store, asset: str) -> ErrorMap:
    return ErrorMap(**store.get_arrays(asset))
