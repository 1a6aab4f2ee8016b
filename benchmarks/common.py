"""What the benchmarks share. They read the real data and the acceptance scripts in ../shared."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from napari_probeloc import run_study

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
ATLAS_DIR = DATA / "brainglobe"
RELEASE, CHECKOUT = "425e14c", Path(__file__).resolve().parents[1] / "src"
# Linux's own count. `ru_maxrss` would start at the size of the parent.
_PRINT_PEAK = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 2**20)"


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


def with_peak_gb(code: str, *arguments: object) -> list[float]:
    """The numbers that `code` prints in a new process, and then that process's peak memory."""
    command = [sys.executable, "-c", f"{code}\n{_PRINT_PEAK}", *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command).split()]


def fetch_release(folder: Path) -> Path:
    """Unpack the release's source from git, and return the folder to put on PYTHONPATH."""
    subprocess.run(["git", "archive", RELEASE, "src", "-o", folder / "release.zip"], cwd=CHECKOUT.parent, check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "release")
    return folder / "release" / "src"


def peer_python(folder: Path, requirement: str) -> Path:
    """A peer gets an environment of its own. It is kept if PROBELOC_PEERS names a folder."""
    environment = Path(os.environ.get("PROBELOC_PEERS", folder), requirement.split("==")[0])
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True)
    return python


def run_parts(*parts: Callable[[Path], object]) -> None:
    """Those that the command line names, or all, each with a scratch folder."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"There is no part {', '.join(sorted(unknown))}. Choose from {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        with tempfile.TemporaryDirectory() as scratch:
            named[name](Path(scratch))
