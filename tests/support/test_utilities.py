import shutil

import numpy as np
import pytest
from scipy.io import savemat

from napari_probeloc import Cancelled, ProbelocError
from napari_probeloc.support.array_files import load_array, read_mat
from napari_probeloc.support.atomic import write_together
from napari_probeloc.support.errors import Problems, WriteError, prefix_errors, reading
from napari_probeloc.support.fingerprint import fingerprint
from napari_probeloc.support.memory import LastValueCache, RecentValuesCache
from napari_probeloc.support.parallel import map_parallel, map_slabs
from napari_probeloc.support.words import format_count, format_list, format_offset


def test_problems_are_collected_once_each_and_name_their_file():
    problems = Problems()
    for name in "aab":
        with problems.collect(), prefix_errors("study.toml"), reading(name, "a number", "Fix it."):
            raise ValueError("bad")
    with pytest.raises(ProbelocError) as caught:
        problems.raise_any()
    assert caught.value.problems == tuple(f"study.toml: {n}: cannot be read as a number (bad).\nFix it." for n in "ab")


def test_cancelling_is_not_taken_for_a_bad_file():
    with pytest.raises(Cancelled), reading("a", "a number"):
        raise Cancelled


def test_one_failed_write_leaves_every_file_as_it_was(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "b").mkdir()
    with pytest.raises(WriteError):
        write_together({tmp_path / "a": b"new", tmp_path / "b": b"new"})
    assert (tmp_path / "a").read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 2


def test_a_fingerprint_follows_the_contents_and_not_the_name(tmp_path):
    (tmp_path / "a").write_bytes(b"12")
    (tmp_path / "c").write_bytes(b"13")
    shutil.copy(tmp_path / "a", tmp_path / "b")
    a, b, c = (fingerprint([tmp_path / name]) for name in "abc")
    assert a == b != c


def test_array_files_give_numbers_and_never_objects(tmp_path):
    savemat(tmp_path / "a.mat", {"depths": [1.0, 2.0]}, do_compression=True)
    np.save(tmp_path / "a.npy", [[1], [2]])
    assert read_mat(tmp_path / "a.mat")["depths"].tolist() == load_array(tmp_path / "a.npy").tolist() == [1, 2]
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(ProbelocError, match="array of numbers"):
        load_array(tmp_path / "a.npy")


def test_the_cache_holds_only_the_last_value():
    cache, calls = LastValueCache(), iter(range(9))
    assert [cache.get(key, lambda: next(calls)) for key in "aaba"] == [0, 0, 1, 2]


def test_parallel_work_keeps_its_order_and_reports_progress():
    reports = []
    assert map_parallel(lambda n: n * n, range(4), reports.append) == [0, 1, 4, 9]
    assert reports == [0.25, 0.5, 0.75, 1]
    assert np.concatenate(map_slabs(np.arange, 11)).tolist() == list(range(11))


def test_phrases():
    assert [format_count(count, "shank") for count in (1, 4)] == ["1 shank", "4 shanks"]
    assert format_list("abcde", 2) == "a, b and 3 more"
    assert format_offset(-120.2, "µm", "anterior", "posterior") == "120 µm posterior"


def test_a_cache_of_recent_values_forgets_the_oldest():
    cache = RecentValuesCache(2)
    assert [cache.get(key, lambda n=n: n) for n, key in enumerate("abacba")] == [0, 1, 0, 3, 1, 5]


def test_slabs_may_be_nested_and_an_error_in_one_is_raised():
    assert sum(map_slabs(lambda start, stop: sum(map_slabs(lambda a, b: (b - a) * (stop - start), 7)), 9)) == 63
    for failing in (0, 8):
        with pytest.raises(ZeroDivisionError):
            map_slabs(lambda start, stop, at=failing: 1 / (at not in range(start, stop)), 9)
