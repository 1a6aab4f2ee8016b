"""Whole `probeloc run` commands, from start to exit, against the release's: python benchmarks/whole_run.py [PART ...]

Each version first runs a study with empty caches, and then the two take turns. Each run has a new folder of results.
"""

import compileall
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from common import ATLAS_DIR, CHECKOUT, fetch_release, make_case, run_parts

TURNS = 3  # of which the quickest counts


@dataclass(frozen=True)
class Cost:
    clock_s: float
    processor_s: float
    peak_gb: float


def run_command(source: Path, caches: Path, study: Path) -> Cost:
    """Run one version, with its compiled loops and its derived arrays in the folder `caches`."""
    out, log = study.parents[1] / "out", study.parents[1] / "log.txt"
    shutil.rmtree(out, ignore_errors=True)
    settings = {"PYTHONPATH": source, "NUMBA_CACHE_DIR": caches / "numba", "PROBELOC_CACHE": caches / "arrays"}
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    command = [sys.executable, "-m", "napari_probeloc", "run", study, "--out", out, "--atlas-dir", ATLAS_DIR]
    with log.open("wb") as printed:
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=printed, stderr=printed)
        _, status, used = os.wait4(process.pid, 0)
        clock_s, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(log.read_text())
    return Cost(clock_s, used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20)


def choose_quickest(costs: list[Cost]) -> Cost:
    return min(costs, key=lambda cost: cost.clock_s)


def compare_with_release(name: str, study: Path, folder: Path) -> None:
    versions = [(CHECKOUT, folder / "our caches"), (fetch_release(folder), folder / "its caches")]
    for source, _ in versions:
        compileall.compile_dir(source, quiet=1)  # as installing does
    cold, *warm = ([run_command(*version, study) for version in versions] for _ in range(1 + TURNS))
    for caches, (now, before) in {"warm": map(choose_quickest, zip(*warm)), "cold": cold}.items():
        print(
            f"{name}, {caches}: {now.clock_s:.1f} s against {before.clock_s:.1f}, "
            f"a ratio of {now.clock_s / before.clock_s:.2f}; "
            f"processor time {now.processor_s:.1f} s against {before.processor_s:.1f}, "
            f"a ratio of {now.processor_s / before.processor_s:.2f}; "
            f"peak {now.peak_gb:.2f} GB against {before.peak_gb:.2f}"
        )


def write_first_probes(folder: Path, count: int) -> Path:
    """Write a study of some of IBL's probes, each with its ready track and its recording."""
    whole = make_case("picks", 0, folder) / "input" / "study.toml"
    study = whole.with_name(f"first{count}.toml")
    study.write_text("[[probe]]".join(whole.read_text().split("[[probe]]")[: count + 1]))
    return study


def one_probe(folder: Path) -> None:
    compare_with_release("one probe", write_first_probes(folder, 1), folder)


def twophoton(folder: Path) -> None:
    compare_with_release("twophoton", make_case("twophoton", 0, folder) / "input" / "study.toml", folder)


def sections(folder: Path) -> None:
    compare_with_release("sections", make_case("sections", 0, folder) / "input" / "study.toml", folder)


def many_probes(folder: Path) -> None:
    """Ten times the probes must take at most ten times as long, and less than 2 GB."""
    studies = {count: write_first_probes(folder, count) for count in (1, 10, 100)}
    run_command(CHECKOUT, folder, studies[10])  # to fill the caches
    costs = {count: run_command(CHECKOUT, folder, study) for count, study in studies.items()}
    for count in (10, 100):
        cost, tenth = costs[count], costs[count // 10]
        print(
            f"{count} probes: {cost.clock_s:.1f} s, {cost.clock_s / tenth.clock_s:.1f} times as long as {count // 10} "
            f"({cost.processor_s / tenth.processor_s:.1f} times the processor time); peak {cost.peak_gb:.2f} GB"
        )


if __name__ == "__main__":
    run_parts(one_probe, twophoton, sections, many_probes)
