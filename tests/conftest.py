import gc
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pytest
from filelock import FileLock
from helpers.common import (
    LEFT_TRACK,
    SHARED,
    SYNTHETIC,
    acceptance,
    probe_table,
    scored_case,
    unavailable,
    write_points,
    write_study,
)
from hypothesis import settings

import napari_probeloc as probeloc
from napari_probeloc.exchange.report import page
from napari_probeloc.exchange.report.page import embed_figure
from napari_probeloc.project.saved.store import Store

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the tests that need no real data, window or long fit")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        return item.get_closest_marker("slow") or {"data", "screen", "made_once"} & set(item.fixturenames)

    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=list(filter(is_slow, items)))
        items[:] = [item for item in items if not is_slow(item)]
    start_longest_first(items, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))


def start_longest_first(items, workers):
    """Each worker begins with one stretch of the list. A very long test that started last would leave cores idle."""
    early = [item for item in items if item.get_closest_marker("early")] if workers > 1 else []
    items[:], start, count = [item for item in items if item not in early], 0, len(items)
    for worker in range(workers):
        items[start:start] = early[worker::workers]
        start += (count - start) // (workers - worker)  # as pytest-xdist divides the list


def pytest_configure(config):
    """Keep the tests away from the user's settings and atlases, and give Linux a virtual screen."""
    gc.set_threshold(50_000)  # the default collects too often for a process that has imported this much
    home = tempfile.TemporaryDirectory()
    config.add_cleanup(home.cleanup)
    os.environ["NAPARI_CONFIG"] = f"{home.name}/napari.yaml"
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # pytest's workers share the cores already
    os.environ["LP_NUM_THREADS"] = "0"  # likewise for Mesa's drawing
    os.environ.update(MALLOC_MMAP_THRESHOLD_="1000000000", MALLOC_TRIM_THRESHOLD_="1000000000")  # reuse freed pages
    if not hasattr(config, "workerinput"):  # the workers inherit one cache, so that each entry is derived once
        os.environ["PROBELOC_CACHE"] = f"{home.name}/cache"
    os.environ["BRAINGLOBE_CONFIG_DIR"] = home.name
    with open(f"{home.name}/bg_config.conf", "w") as file:  # noqa: PTH123
        file.write(f"[default_dirs]\nbrainglobe_dir = {home.name}\n")
    if sys.platform == "linux" and shutil.which("Xvfb"):
        command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1600x1000x24", "-nolisten", "tcp", "-noreset"]
        screen = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        config.add_cleanup(lambda: (screen.terminate(), screen.communicate()))
        if number := screen.stdout.readline().strip():
            os.environ.update(DISPLAY=f":{number}", QT_QPA_PLATFORM="xcb")


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*arguments, **keywords):
        raise AssertionError("A test tried to use the network.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)


@pytest.fixture(scope="session", autouse=True)
def _reports_without_pictures():
    """Drawing them would be a fifth of the time. The demos draw theirs, and so does a test that takes `pictures`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "embed_figure", lambda make: "")
        yield


@pytest.fixture
def pictures(monkeypatch):
    monkeypatch.setattr(page, "embed_figure", embed_figure)


@pytest.fixture(scope="session")
def data():
    if not (SHARED / "data").is_dir():
        unavailable("The real data is not in ../shared/data.")
    return SHARED / "data"


@pytest.fixture(scope="session")
def allen(data):
    return probeloc.load_atlas("allen_mouse_25um", data / "brainglobe")


@pytest.fixture(scope="session")
def atlas():
    return probeloc.load_atlas(SYNTHETIC)


@pytest.fixture
def project(tmp_path):
    """One probe, p, on a vertical track in the left hemisphere of the synthetic atlas."""
    with probeloc.create_project(tmp_path / "brain", SYNTHETIC) as project:
        project.set_probe("p", "NP1000")
        project.set_track("p", LEFT_TRACK, space="atlas")
        yield project


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """A folder that `make` fills once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base

    def folder(name, make):
        with FileLock(base / f"{name}.lock"):
            if not (base / f"{name}.done").exists():
                (base / name).mkdir(exist_ok=True)
                make(base / name)
                (base / f"{name}.done").touch()
        return base / name

    return folder


def run_demo(folder, options=()):
    done = subprocess.run([sys.executable, "-m", "napari_probeloc", "demo", folder, *options], capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    (folder / "printed.txt").write_bytes(done.stdout)


@pytest.fixture(scope="session")
def demo_run(made_once):
    """The folder of a real `probeloc demo`, with what it printed. Tests that change it use `demo`."""
    return made_once("demo", run_demo)


@pytest.fixture
def demo(demo_run, tmp_path):
    return shutil.copytree(demo_run, tmp_path / "demo é [1]")


@pytest.fixture(scope="session")
def real_brain_run(data, made_once):
    """The results of the real two-photon brain, with a track marked in its voxels."""

    def make(folder):
        write_points(folder / "track.csv", [[130, 25, 85], [126, 130, 100]], ["axis0", "axis1", "axis2"])
        planes = data / "volumes" / "twophoton_brain" / "planes"
        volume = f"[volume]\nanatomy = '{planes}'\nvoxel_um = [50, 40, 40]\norientation = 'psl'\n"
        study = write_study(folder, volume + probe_table(track="track.csv"), "allen_mouse_25um")
        probeloc.run_study(study, folder, atlas_dir=data / "brainglobe")

    return made_once("real_brain", make)


@pytest.fixture(scope="session")
def twophoton_run(data, made_once):
    """An acceptance case in `case`, its results in `out`, and its figures."""

    def make(folder):
        (folder / "scores.json").write_text(json.dumps(scored_case(data, folder, "twophoton", 3)))

    return made_once("twophoton", make)


@pytest.fixture(scope="session")
def sections_demo_run(made_once):
    return made_once("sections_demo", partial(run_demo, options=["--sections"]))


@pytest.fixture
def sections_demo(sections_demo_run, tmp_path):
    return shutil.copytree(sections_demo_run, tmp_path / "sections demo")


@pytest.fixture(scope="session")
def ct_run(data, made_once):
    """An acceptance case in `case`, and its results in `out`."""

    def make(folder):
        acceptance("make_case.py", "ct", folder / "case", "--seed", 3)
        probeloc.run_study(folder / "case/input/study.toml", folder / "out", atlas_dir=data / "brainglobe")

    return made_once("ct", make)


@pytest.fixture(scope="session")
def allen_project(data, allen, made_once):
    return made_once("allen", lambda at: probeloc.create_project(at / "b", allen.name, atlas_dir=data / "brainglobe"))


@pytest.fixture
def real(allen_project, allen, data, tmp_path):
    """An empty project in the Allen atlas."""
    folder = shutil.copytree(allen_project / "b.probeloc", tmp_path / "real.probeloc")
    with probeloc.Project(Store(folder), data / "brainglobe", allen) as project:
        yield project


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
    from helpers.window_driver import Window

    monkeypatch.setenv("PROBELOC_DRAFTS", str(tmp_path / "drafts"))
    unforeseen = []  # a widget shows such an error as a message, so Qt's own watch for exceptions misses it
    monkeypatch.setattr("napari_probeloc.widgets.common.jobs.print_exception", unforeseen.append)
    driver = Window(request.getfixturevalue("qtbot"))
    gc.freeze()  # napari collects after every layer, and earlier tests have left a large heap
    yield driver
    driver.close()
    gc.unfreeze()
    for error in unforeseen:
        raise error


@pytest.fixture
def scanned(tmp_path):
    """A blank volume of 200 µm voxels, back to front, with no fit."""
    with probeloc.create_project(tmp_path / "scan", SYNTHETIC) as project:
        project.set_volume(np.zeros((66, 40, 57), np.uint8), orientation="psl", voxel_um=[200] * 3)
        yield project
