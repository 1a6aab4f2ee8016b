"""Install from a wheel and from this repository's git URL, each in a new environment with no Qt, and use it there.

python scripts/check_install.py
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LISTED = """
import importlib.util, npe2
assert not any(map(importlib.util.find_spec, ["PyQt5", "PyQt6", "PySide6"]))
plugins = npe2.PluginManager.instance()
plugins.discover()
print("napari lists", len(plugins.get_manifest("napari-probeloc").contributions.widgets), "widgets")
"""


def check(requirement: str, folder: Path) -> None:
    venv.create(folder, symlinks=os.name != "nt")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    subprocess.run([sys.executable, "-m", "pip", "--python", python, "install", "--quiet", requirement], check=True)
    for command in (
        [python.with_name("probeloc"), "demo", "demo"],
        [python.with_name("probeloc"), "export", "demo/demo.probeloc", "--to", "nwb", "--out", "demo.nwb"],
        [python, "-c", LISTED],
        [python.with_name("npe2"), "validate", "napari-probeloc"],
    ):
        subprocess.run(command, cwd=folder, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", scratch, ROOT], check=True)
        check(str(next(Path(scratch).glob("*.whl"))), Path(scratch, "wheel"))
        check(f"git+{ROOT.as_uri()}", Path(scratch, "git"))
