"""Errors on the acceptance cases, whose answers are known: python benchmarks/cases.py twophoton --seeds 0 1 2"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from common import make_case, run_and_score

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="+")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--landmarks", action="store_true", help="give a whole brain its 250 landmarks")
    arguments = parser.parse_args()
    for kind in arguments.kinds:
        figures = {}
        for seed in arguments.seeds:
            with tempfile.TemporaryDirectory() as folder:
                case = make_case(kind, seed, Path(folder))
                if arguments.landmarks:
                    study, pairs = case / "input" / "study.toml", next(case.rglob("bigwarp_landmarks.csv")).as_posix()
                    study.write_text(study.read_text().replace("[volume]", f'[volume]\nlandmarks = "{pairs}"'))
                figures[f"{kind} {seed}"] = run_and_score(case, Path(folder) / "out")
        print(pd.DataFrame(figures).to_string(), flush=True)
