"""Every figure of docs/accuracy.md. It takes about two hours, and installs the peers in environments of their own.

python benchmarks/everything.py
"""

import subprocess
import sys
from pathlib import Path

RUNS = """
    cases.py twophoton lightsheet
    cases.py lightsheet --landmarks
    hard_brains.py
    real_brain.py
    cases.py sections --seeds 0 1 8 9
    cases.py real-sections --seeds 0
    hard_series.py
    depth_accuracy.py
    ct.py
    channel_maps.py
    atlas_speed.py
    volumes_speed.py
    sections_speed.py
    recordings_speed.py
    cohorts.py
"""

if __name__ == "__main__":
    failed = []
    for run in map(str.strip, RUNS.strip().splitlines()):
        print(f"\n== {run}", flush=True)
        failed += [run] * bool(subprocess.call([sys.executable, *run.split()], cwd=Path(__file__).parent))
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
