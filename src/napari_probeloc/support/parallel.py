"""Work on many items with a few threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from .progress import Report

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREADS = min(os.cpu_count() or 1, 8)


def each(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    report: Report = lambda _: None,
    at_once: int = _THREADS,
) -> list[Result]:
    """The results in order. If `report` or the work raises, the items that have not started are dropped."""
    results = []
    with threadpool_limits(1):  # many small matrices: BLAS's own threads would only fight ours
        pool = ThreadPoolExecutor(max(1, min(at_once, _THREADS)))
        try:
            for result in pool.map(work, items):
                results.append(result)
                report(len(results) / len(items))
        finally:
            pool.shutdown(cancel_futures=True)
    return results


def in_slabs(work: Callable[[int, int], Result], length: int) -> list[Result]:
    """Share a range among the cores, for compiled loops that release the interpreter's lock."""
    count = min(_THREADS, length)
    if count <= 1:
        return [work(0, length)]
    edges = [length * part // count for part in range(count + 1)]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, edges, edges[1:]))
