"""List the Allen ids in the order of the 2017 structure table, whose row numbers Universal Probe Finder uses.

python scripts/list_allen_rows.py
"""

import textwrap
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    table = pd.read_csv(ROOT.parent / "shared/data/atlas_files/allen/allen_structure_tree.csv")
    ids = " ".join(map(str, table.dropna(subset="graph_order").sort_values("graph_order")["id"]))
    credit = "# The ids of the Allen Mouse CCFv3 (Wang et al. 2020) in graph order, by scripts/list_allen_rows.py."
    (ROOT / "src/napari_probeloc/exchange/out/allen_rows.txt").write_text(f"{credit}\n{textwrap.fill(ids, 120)}\n")
