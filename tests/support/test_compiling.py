"""Kernels are compiled once, are kept wherever that is possible, and the wait is explained."""

import os
import runpy
import sys
import tempfile
import types

import numba
import pytest
from numba.misc.appdirs import AppDirs

from napari_probeloc.cli import _show_progress
from napari_probeloc.support.progress import COMPILING, announce_compiling, listen_for_compiling

SOURCE = """
from napari_probeloc.support.compiling import compile_kernel

@compile_kernel()
def double(value):
    return 2 * value
"""
MODULE = "napari_probeloc.installed_kernel"


@pytest.fixture
def count_compilations(tmp_path, monkeypatch):
    """A function that imports a kernel anew, as a new process would, and calls it. Its own folder is not writable."""
    for folder in ("installed", "home", "temporary"):
        (tmp_path / folder).mkdir()
    (tmp_path / "installed" / "kernel.py").write_text(SOURCE)
    (tmp_path / "installed" / "__pycache__").touch()  # a file in the way stops even an administrator
    monkeypatch.setitem(sys.modules, MODULE, types.ModuleType(MODULE))
    monkeypatch.setattr(AppDirs, "user_cache_dir", str(tmp_path / "home" / "numba"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))

    def count():
        monkeypatch.setattr(numba.config, "CACHE_DIR", "")
        heard = []
        with listen_for_compiling(lambda: heard.append(True)):
            assert runpy.run_path(tmp_path / "installed" / "kernel.py", run_name=MODULE)["double"](4) == 8
        return len(heard)

    return count


@pytest.mark.parametrize("keeper", ["home", "temporary"])
def test_an_unwritable_installation_still_compiles_only_once(count_compilations, tmp_path, keeper):
    if keeper == "temporary":
        (tmp_path / "home" / "numba").touch()
    assert [count_compilations(), count_compilations()] == [1, 0]
    assert len(list((tmp_path / keeper).rglob("*.nbc"))) == 1


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows gives each user a temporary folder.")
def test_code_is_not_kept_where_others_could_change_it(count_compilations, tmp_path):
    (tmp_path / "home" / "numba").touch()
    (shared := tmp_path / "temporary" / f"probeloc-compiled-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert [count_compilations(), count_compilations()] == [1, 1] and not any(shared.iterdir())


def test_a_command_explains_the_wait_once(capsys):
    with _show_progress() as progress:
        for fraction in (0.0, 0.5):
            progress("Finding the tissue", fraction)
            announce_compiling()
    announce_compiling()
    assert capsys.readouterr().err.splitlines() == ["Finding the tissue...", f"{COMPILING}..."]
