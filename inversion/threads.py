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
    if len(items) == 1 or thread_count() == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))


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
