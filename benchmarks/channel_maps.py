"""One strict map against NeuroCarto's 100 draws, in efficiency and time."""

import subprocess
from functools import partial
from pathlib import Path

import pandas as pd
from common import DATA, peer_python, run_parts, seconds

from napari_probeloc import assess_channel_map, read_blueprint, select_channels

MODELS = {0: "NP1000", 21: "NP2000", 24: "NP2010"}
PEER = """
import sys, time
from neurocarto.probe_npx import NpxProbeDesp
probe = NpxProbeDesp()
empty = probe.new_channelmap(int(sys.argv[2]))
blueprint = probe.load_blueprint(sys.argv[1], empty)
start = time.perf_counter()
for _ in range(100):
    probe.select_electrodes(empty, blueprint)
print(time.perf_counter() - start)
"""


def compare(folder: Path) -> None:
    python = peer_python(folder, "neurocarto==0.2.2")
    for row in pd.read_csv(DATA / "channel_maps" / "results.csv").itertuples():
        file = next((DATA / "channel_maps").glob(f"*/{row.name}.blueprint.npy"))
        blueprint = read_blueprint(file, MODELS[row.imro_type])
        efficiency = assess_channel_map(select_channels(blueprint), blueprint).channel_efficiency
        ours = seconds(partial(select_channels, blueprint), 3)
        theirs = float(subprocess.check_output([python, "-c", PEER, file, str(row.imro_type)]))
        print(
            f"{row.name}: {efficiency:.4f} against {row.neurocarto_best_of_200}, in {ours / theirs:.3f} of the time",
            flush=True,
        )


if __name__ == "__main__":
    run_parts(compare)
