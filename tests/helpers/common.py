import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from napari_probeloc import run_study

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
SYNTHETIC = "synthetic_mouse_80um"
XYZ = ["ap_um", "dv_um", "ml_um"]
# In the synthetic atlas: straight down, 1.68 mm left of the midline, from just under the surface.
LEFT_TRACK = [[7040.0, 1000.0, 4000.0], [7040.0, 5000.0, 4000.0]]


def unavailable(reason):
    """Skip on a user's machine; in CI everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def write_points(path, points, columns=XYZ):
    pd.DataFrame(np.asarray(points), columns=columns).to_csv(path, index=False)
    return path


def write_study(folder, body, atlas=SYNTHETIC):
    (folder / "study.toml").write_text(f'name = "brain"\natlas = "{atlas}"\n{body}', encoding="utf-8")
    return folder / "study.toml"


def probe_table(name="p", model="NP1000", **keys):
    lines = [f"{key} = {value!r}" for key, value in {"name": name, "model": model, **keys}.items()]
    return "\n[[probe]]\n" + "\n".join(lines) + "\n"


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def acceptance(script, *arguments):
    command = [sys.executable, "-B", SHARED / "acceptance" / script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def scored_case(data, folder, kind, seed):
    acceptance("make_case.py", kind, folder / "case", "--seed", seed)
    run_study(folder / "case" / "input" / "study.toml", folder / "out", atlas_dir=data / "brainglobe")
    return json.loads(acceptance("score.py", folder / "case", folder / "out"))
