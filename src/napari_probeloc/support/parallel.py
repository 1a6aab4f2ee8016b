"""This module spreads work over a few threads."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import pairwise
from threading import Event
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .cores import count_cores
from .errors import Cancelled
from .progress import Progress, Report

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREADS = min(count_cores(), 8)  # the cap was chosen by hand; each thread holds its own working arrays
_SLABS_PER_THREAD = 3  # chosen by hand; the slabs of a brain differ in their work
_SLAB_POOL = ThreadPoolExecutor(max(_THREADS - 1, 1), "probeloc")  # its threads start on first use
_MIN_THREADED_VOXELS = 300_000  # chosen by hand; less work is not worth handing to another thread


def map_parallel(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    report: Report = lambda _: None,
    max_threads: int = _THREADS,
) -> list[Result]:
    """Return `work(item)` for each item, in order. If `report` or the work raises, waiting items are dropped."""
    results = []
    # The matrices are small, so BLAS's own threads would only compete with ours.
    with _find_thread_pools(len(sys.modules)).limit(limits=1):
        pool = ThreadPoolExecutor(max(1, min(max_threads, _THREADS)))
        try:
            for result in pool.map(work, items):
                results.append(result)
                report(len(results) / len(items))
        finally:
            pool.shutdown(cancel_futures=True)
    return results


@contextmanager
def work_ahead(work: Callable[[Progress], object]) -> Iterator[None]:
    """Do some work on another core while the block runs, and wait for it at the end. With one core, nothing is done.

    The work must only fill a cache, so that whoever needs its result would otherwise do it, and meet its errors. If the
    block raises, the work is stopped at its next report of progress.
    """
    has_failed = Event()

    def stop_if_failed(step: str, fraction: float) -> None:
        if has_failed.is_set():
            raise Cancelled

    with _find_thread_pools(len(sys.modules)).limit(limits=1), ThreadPoolExecutor(1) as pool:
        if _THREADS > 1:
            pool.submit(work, stop_if_failed)
        try:
            yield
        except BaseException:
            has_failed.set()
            raise


@lru_cache(maxsize=1)
def _find_thread_pools(module_count: int) -> ThreadpoolController:
    """Searching the loaded libraries is slow, so it is done again only once more modules have been imported."""
    return ThreadpoolController()


def map_slabs(work: Callable[[int, int], Result], length: int, voxels: int = _MIN_THREADED_VOXELS) -> list[Result]:
    """Call `work(start, stop)` on slabs of `range(length)`, side by side. It suits compiled loops that free the GIL.

    If the work covers only a few `voxels`, it is done at once, without threads.
    """
    if _THREADS == 1 or length <= 1 or voxels < _MIN_THREADED_VOXELS:
        return [work(0, length)]
    count = min(_SLABS_PER_THREAD * _THREADS, length)
    edges = [length * part // count for part in range(count + 1)]
    slabs = [partial(work, start, stop) for start, stop in pairwise(edges)]
    pending = [_SLAB_POOL.submit(slab) for slab in slabs]
    # The caller takes slabs from the far end. It never waits for one that has not begun, so calls may be nested.
    try:
        own = {number: slabs[number]() for number in reversed(range(count)) if pending[number].cancel()}
    except BaseException:
        wait([future for future in pending if not future.cancel()])
        raise
    return [own[number] if number in own else future.result() for number, future in enumerate(pending)]
