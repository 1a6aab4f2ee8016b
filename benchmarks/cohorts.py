"""The cost of many studies, and of running them again.

python benchmarks/cohorts.py
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import seconds

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, probeloc = Path(scratch), [sys.executable, "-m", "napari_probeloc"]
        subprocess.run([*probeloc, "demo", folder / "demo"], check=True, capture_output=True)
        study, studies = next(folder.glob("demo/**/study.toml")), []
        for number in range(20):
            studies.append(shutil.copytree(study.parent, folder / f"m{number}") / study.name)
            studies[-1].write_text(study.read_text().replace('name = "demo"', f'name = "m{number}"'))

        def run(count: int) -> None:
            command = [*probeloc, "run", *studies[:count], "--out", folder / f"out{count}"]
            subprocess.run(command, check=True, capture_output=True)

        two, twenty, again = (seconds(lambda count=count: run(count)) for count in (2, 20, 20))
    print(f"Each of twenty demo brains costs {twenty / 20 / (two / 2):.2f} of each of two ({twenty:.0f} s in all).")
    print(f"An unchanged rerun takes {again / twenty:.3f} of the first.")
