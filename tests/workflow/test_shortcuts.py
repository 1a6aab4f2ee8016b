"""What makes a whole run quick must give the same answers as the long way round."""

import gc
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers.common import LEFT_TRACK, SYNTHETIC, probe_table, write_points, write_study
from scipy import signal

import napari_probeloc as probeloc
from napari_probeloc.alignment.filter_bank import find_prominent_peaks
from napari_probeloc.images.downsampling import block_mean, downsample
from napari_probeloc.images.kept_levels import keep_small_levels, open_kept_pyramid
from napari_probeloc.images.pyramid_writing import write_level
from napari_probeloc.project.state.histology import _find_percentiles
from napari_probeloc.support import Cancelled, cores, parallel

RNG = np.random.default_rng(0)


@pytest.mark.slow
def test_a_ready_track_gets_its_whole_report_without_the_slowest_imports(tmp_path):
    write_points(tmp_path / "track.csv", LEFT_TRACK, ["ap_um", "dv_um", "ml_um"])
    study = write_study(tmp_path, probe_table(track="track.csv"), SYNTHETIC)
    code = "import atexit, sys, napari_probeloc.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    printed = subprocess.check_output([sys.executable, "-c", code, "run", study, "--out", tmp_path / "out"])
    slow = {"matplotlib", "scipy.signal", "scipy.stats", "scipy.optimize", "scipy.interpolate", "h5py", "dask"}
    assert b"numpy" in printed.split() and not slow & set(printed.decode(errors="replace").split())
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count('src="data:image/jpeg') == 2


def test_importing_leaves_the_garbage_collector_on():
    gc.enable()  # dask, in an earlier test, may have left it off
    assert probeloc.__getattr__("run_study") and gc.isenabled()


def test_peaks_are_those_of_scipy():
    for values in (*RNG.integers(0, 6, (60, 30)).astype(float), *RNG.random((20, 50)) * 5, np.zeros(4)):
        for prominence in (0.1, 2, 4):
            expected = signal.find_peaks(values, prominence=prominence)[0]
            np.testing.assert_array_equal(find_prominent_peaks(values, prominence), expected)


@pytest.mark.parametrize("count", [1, 2, 7, 5000])
def test_percentiles_are_those_of_numpy(count):
    values = RNG.integers(0, 2**16, count, np.uint16)
    for percentiles in ((0, 100), (1, 99.97)):
        np.testing.assert_allclose(_find_percentiles(values, percentiles), np.percentile(values, percentiles))


def test_an_incomplete_block_repeats_its_edge():
    values, factors = RNG.integers(0, 999, (67, 7, 5), np.uint16), np.array([2, 3, 4])
    expected = np.pad(values, [(0, 1), (0, 2), (0, 3)], mode="edge").reshape(34, 2, 3, 3, 2, 4).mean(axis=(1, 3, 5))
    np.testing.assert_allclose([block_mean(values, factors), downsample(values, factors)], [expected] * 2, rtol=1e-6)


def test_a_kept_level_is_read_once_in_a_run_and_anew_after_it(tmp_path):
    def save(value):
        write_level(tmp_path / "image", np.full((4, 4, 4), value, np.uint8), np.ones(3), np.zeros(3))

    def read():
        return open_kept_pyramid(tmp_path, "image")[0].array[1:3]

    save(1)
    with keep_small_levels(tmp_path):
        read()[:] = 9
        save(2)
        assert (read() == 1).all()
    assert (read() == 2).all()


def test_work_ahead_is_awaited_or_stopped_and_keeps_its_errors_to_itself(monkeypatch):
    monkeypatch.setattr(parallel, "_THREADS", 2)
    threads = []
    with parallel.work_ahead(lambda progress: (threads.append(threading.current_thread()), 1 / 0)):
        pass
    assert len(threads) == 1 and threads[0] is not threading.current_thread()

    def work_until_stopped(progress):
        while True:
            progress("Working", 0.5)

    before = set(threading.enumerate())
    with pytest.raises(Cancelled), parallel.work_ahead(work_until_stopped):
        raise Cancelled
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("allotted", "quota", "expected"), [("", "max 100000", 6), ("3", "max 100000", 3), ("64", "150000 100000", 2)]
)
def test_cores_are_counted_within_every_limit(tmp_path, monkeypatch, allotted, quota, expected):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(cores, "_CONTAINER_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_PER_TASK": allotted})
    assert cores.count_cores.__wrapped__() == expected
