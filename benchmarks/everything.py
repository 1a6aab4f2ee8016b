"""Every figure of docs/accuracy.md: python benchmarks/everything.py [SCRIPT ...]

It installs the peers in environments of their own. Memory is read from Linux's /proc.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

RUNS = """
    whole_run.py
    atlas_speed.py
    volumes_speed.py
    sections_speed.py
    recordings_speed.py
    channel_maps.py
    cohorts.py
    checks_speed.py
    viewer_speed.py
    ct.py
    cases.py twophoton lightsheet
    cases.py lightsheet --landmarks
    hard_brains.py
    real_brain.py
    bent_brains.py
    brain_parts.py
    cases.py sections
    cases.py real-sections --seeds 0
    hard_series.py
    real_labs.py
    real_fields.py
    depth_mishaps.py
    depth_own_model.py
    depth_accuracy.py
"""

if __name__ == "__main__":
    display = ["xvfb-run", "-a"] if "DISPLAY" not in os.environ and shutil.which("xvfb-run") else []
    failed = []
    for run in map(str.split, RUNS.strip().splitlines()):
        if run[0] in sys.argv or len(sys.argv) == 1:
            print("\n==", *run, flush=True)
            start = time.perf_counter()
            if subprocess.call([*display, sys.executable, "-u", *run], cwd=Path(__file__).parent):
                failed.append(" ".join(run))
            print(f"({(time.perf_counter() - start) / 60:.1f} minutes)", flush=True)
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
