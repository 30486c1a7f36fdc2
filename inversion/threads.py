"""Array work spread over the cores in slabs that fit the cache. NumPy releases the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from numpy.typing import NDArray

Item = TypeVar("Item")
Result = TypeVar("Result")

SLAB_ELEMENTS = 2**17


def thread_count() -> int:
    """Return the cores at hand, or NUMBA_NUM_THREADS, which limits the other stages too."""
    if limit := os.environ.get("NUMBA_NUM_THREADS"):
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return `work` of each item. Threads help themselves: a future for each is slower."""
    helpers = min(thread_count(), len(items)) - 1
    if helpers < 1:
        return [work(item) for item in items]
    waiting, results = iter(range(len(items))), dict[int, Result]()

    def take_turns() -> None:
        for index in waiting:
            results[index] = work(items[index])

    with ThreadPoolExecutor(helpers) as pool:
        others = [pool.submit(take_turns) for _ in range(helpers)]
        take_turns()
        for other in others:
            other.result()
    return [results[index] for index in range(len(items))]


def in_slabs(work: Callable[[slice], Result], length: int, elements: int) -> list[Result]:
    """Call `work` on slices that tile `length`, the long side of an array of `elements`.

    The slices do not depend on the number of threads, so neither does any sum over them.
    """
    step = max(1, SLAB_ELEMENTS * length // elements)
    slabs = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    return in_threads(work, slabs)


def over_slabs(work: Callable[[slice], Result], array: NDArray[Any]) -> list[Result]:
    """Call `work` on slices that tile the array's first axis."""
    return in_slabs(work, len(array), array.size)
