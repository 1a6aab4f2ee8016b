"""What the benchmarks share. They read the real data and the acceptance scripts in ../shared."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from napari_probeloc import run_study

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
ATLAS_DIR = DATA / "brainglobe"
# Code that gives the peak memory of its process, on Linux.
PEAK_GB = "round(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e6, 2)"


def acceptance(script: str, *arguments: object) -> str:
    command = [sys.executable, "-B", str(SHARED / "acceptance" / script), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def make_case(kind: str, seed: int, folder: Path) -> Path:
    case = folder / f"{kind}{seed}"
    if not case.exists():
        acceptance("make_case.py", kind, case, "--seed", seed)
    return case


def run_and_score(case: Path, out: Path) -> dict[str, float]:
    run_study(case / "input" / "study.toml", out, atlas_dir=ATLAS_DIR)
    return json.loads(acceptance("score.py", case, out))


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peer_python(variable: str, folder: Path, requirement: str) -> Path:
    """A peer gets an environment of its own, which `variable` may name so that it is kept."""
    environment = Path(os.environ.get(variable, folder / "environment"))
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True)
    return python
