"""The acceptance cases on real tissue and real dye: python benchmarks/real_labs.py [PART]"""

from pathlib import Path

from common import acceptance, run_parts


def dye(_: Path) -> None:
    print(acceptance("real_dye.py"), flush=True)


def dapi(_: Path) -> None:
    print(acceptance("real_dapi.py"), flush=True)


def flawed_series(_: Path) -> None:
    print(acceptance("lab_series.py", "--seeds", 0, 1, 2), flush=True)


def flaws_combined(_: Path) -> None:
    print(acceptance("lab_series.py", "--with", "padded", "jpeg"), flush=True)


def bent_brain(_: Path) -> None:
    for seed in range(3):
        print(acceptance("lab_volume.py", "--seed", seed), flush=True)


if __name__ == "__main__":
    run_parts(dye, dapi, flawed_series, flaws_combined, bent_brain)
