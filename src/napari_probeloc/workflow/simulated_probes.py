"""Simulated insertions with known site positions, and the study file of a simulated brain."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..atlas.atlas import Atlas
from ..atlas.tissue import classify_tissue
from ..geometry import polyline
from ..probes.reading import read_probe
from ..project.results.tables import POSITION

STUDY_HEADING = "# A brain simulated by probeloc demo, which overwrites this folder."
_MODEL = "NP1000"
_STRETCH = 1.04
# Entry as shares of the brain's length and width, then degrees about the ap and ml axes.
AIMS = {"probe00": (0.53, 0.3, 12, 4), "probe01": (0.38, 0.66, -6, -8)}


@dataclass(frozen=True)
class Simulation:
    study: Path
    true_sites: pd.DataFrame


def start_study(folder: Path, atlas_source: str) -> str:
    """Written first, to mark the folder as the demo's should it be stopped."""
    head = f'{STUDY_HEADING}\nname = "demo"\natlas = {json.dumps(atlas_source)}\n'
    for name in AIMS:
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "study.toml").write_text(head, encoding="utf-8")
    return head


def probe_table(name: str) -> str:
    return f'\n[[probe]]\nname = "{name}"\nmodel = "{_MODEL}"\nephys = "{name}"\n'


def insert_probe(
    atlas: Atlas, aim: tuple[float, ...], folder: Path, rng: np.random.Generator, dye_error_um: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Write one probe's recording and anchors. Return the stained line and the true sites."""
    probe = read_probe(_MODEL)
    labelled = np.argwhere(atlas.labels[::4, ::4, ::4]) * 4 * atlas.voxel_um
    low, high = np.percentile(labelled, [0.5, 99.5], axis=0)
    inside = low + (high - low) * [aim[0], 0.35, aim[1]]
    down = Rotation.from_rotvec([aim[2], 0, aim[3]], degrees=True).apply([0.0, 1.0, 0.0])
    line = inside + np.outer(np.arange(-atlas.size_um[1], 0, 5.0), down)
    entry = line[np.argmax(atlas.region_ids(line) != 0)]
    depth_um = rng.uniform(4300, 4600)
    dye_um = depth_um + rng.normal(0.45, 1) * dye_error_um  # dye misses the tip, which is why anchors matter

    def below_surface_um(y_um: np.ndarray) -> np.ndarray:
        return depth_um - _STRETCH * (y_um + probe.tip_um)

    positions = entry + np.outer(below_surface_um(probe.y_um), down)
    ids = atlas.region_ids(positions)
    activity = np.array(
        [{"grey": 1, "white": 0.15}.get(classify_tissue(atlas.regions, region_id), 0) for region_id in ids.tolist()]
    )
    landmarks = np.array([600.0, 3200.0])  # as a user would find them in the recording, a little off
    anchors = {
        "y_um": landmarks,
        "along_track_um": (dye_um - below_surface_um(landmarks) + rng.normal(0, 15, 2)).round(),
    }
    pd.DataFrame(anchors).to_csv(folder / "anchors.csv", index=False)
    channels = pd.DataFrame({"channel": probe.channel, "x_um": probe.x_um, "y_um": probe.y_um})
    channels.assign(rms_ap_uv=rng.normal(7 + 7 * activity, 0.7).round(1)).to_csv(folder / "channels.csv", index=False)
    units = channels.iloc[np.sort(rng.choice(len(ids), 600, p=activity / activity.sum()))][["channel", "y_um"]]
    units.assign(
        cluster_id=np.arange(len(units)),
        firing_rate_hz=rng.lognormal(1, 1, len(units)).round(2),
        amplitude_uv=rng.lognormal(4.5, 0.4, len(units)).round(),
        good=rng.random(len(units)) < 0.4,
    ).to_csv(folder / "clusters.csv", index=False)
    stained = polyline.densify(np.array([entry, entry + dye_um * down]), 10)
    return stained, pd.DataFrame(positions, columns=POSITION).assign(channel=probe.channel, region_id=ids)
