"""This module spreads work over a few threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from .progress import Report

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREADS = min(os.cpu_count() or 1, 8)  # the cap was chosen by hand; each thread holds its own working arrays
_MIN_THREADED_VOXELS = 300_000  # chosen by hand; starting threads takes about as long as a loop over this many


def map_parallel(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    report: Report = lambda _: None,
    max_threads: int = _THREADS,
) -> list[Result]:
    """Return `work(item)` for each item, in order. If `report` or the work raises, waiting items are dropped."""
    results = []
    with threadpool_limits(1):  # the matrices are small, so BLAS's own threads would only compete with ours
        pool = ThreadPoolExecutor(max(1, min(max_threads, _THREADS)))
        try:
            for result in pool.map(work, items):
                results.append(result)
                report(len(results) / len(items))
        finally:
            pool.shutdown(cancel_futures=True)
    return results


def map_slabs(work: Callable[[int, int], Result], length: int, voxels: int = _MIN_THREADED_VOXELS) -> list[Result]:
    """Call `work(start, stop)` on one slab of `range(length)` per thread. It suits compiled loops that free the GIL.

    If the work covers only a few `voxels`, it is done without threads.
    """
    count = min(_THREADS, length) if voxels >= _MIN_THREADED_VOXELS else 1
    if count <= 1:
        return [work(0, length)]
    edges = [length * part // count for part in range(count + 1)]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, edges, edges[1:]))
