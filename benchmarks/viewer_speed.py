"""The viewer's speed, as a ratio to the release's in the same run: python benchmarks/viewer_speed.py [PROJECT]

It needs a display. Without a project, the release first runs the two-photon case, which has real recordings.
A project of sections or of a CT, which the release must have made, is timed in its own editors.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ATLAS_DIR, CHECKOUT, fetch_release, make_case

HERE = Path(__file__).resolve().parent


def run_python(source: Path, folder: Path, *arguments: object) -> str:
    """Run one version, away from the user's own settings and layout."""
    settings = {"PYTHONPATH": source, "PROBELOC_DRAFTS": folder / "state", "NAPARI_CONFIG": folder / "napari.yaml"}
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    return subprocess.check_output([sys.executable, *map(str, arguments)], env=environment, text=True)


def work_window(source: Path, folder: Path, project: Path) -> dict:
    copy = shutil.copytree(project, Path(tempfile.mkdtemp(dir=folder), project.name))
    return json.loads(run_python(source, folder, HERE / "viewer_session.py", copy, ATLAS_DIR).splitlines()[-1])


def against_the_release(folder: Path, project: Path | None) -> None:
    release = fetch_release(folder)
    if project is None:
        study = make_case("twophoton", 0, folder) / "input" / "study.toml"
        run_python(release, folder, "-m", "napari_probeloc", "run", study, "--out", folder, "--atlas-dir", ATLAS_DIR)
        project = next(folder.glob("*.probeloc"))
    before, now = (work_window(source, folder, project) for source in (release, CHECKOUT))
    if now["plots"]:
        print(f"{now['plots']} plots are shown, and {before['plots']} in the release")
    for action, (clock_s, processor_s) in now["seconds"].items():
        if not action.startswith("the first"):  # the release, freshly unpacked, compiles its loops then
            clock_before_s, processor_before_s = before["seconds"][action]
            print(
                f"{action}: {1000 * processor_s:.0f} ms of processor time against {1000 * processor_before_s:.0f}, "
                f"a ratio of {processor_s / processor_before_s:.2f}; by the clock, {clock_s / clock_before_s:.2f}"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        against_the_release(Path(scratch), Path(sys.argv[1]) if sys.argv[1:] else None)
