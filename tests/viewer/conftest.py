import gc
import os
import subprocess
import sys

import pytest
from helpers import unavailable


@pytest.fixture(scope="session")
def screen():
    """Qt aborts the whole process when a system library is missing, so try it in another first."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        unavailable("There is no display, and no Xvfb. scripts/quickstart.py test installs it.")
    trial = (
        "from qtpy import QtGui; app = QtGui.QGuiApplication([]); assert QtGui.QOpenGLContext().create(), 'no OpenGL'"
    )
    done = subprocess.run([sys.executable, "-c", trial], capture_output=True, text=True)
    if done.returncode:
        unavailable(f"Qt cannot open a window: {done.stderr[-300:]}")


@pytest.fixture
def window(screen, request, monkeypatch, tmp_path):
    from window_driver import Window

    monkeypatch.setenv("PROBELOC_DRAFTS", str(tmp_path / "drafts"))
    driver = Window(request.getfixturevalue("qtbot"))
    gc.freeze()  # napari collects after every layer, and earlier tests have left a large heap
    yield driver
    driver.close()
    gc.unfreeze()
