"""Sharing the cores among pieces of work that do not depend on each other."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
FEWEST = 8
"""With fewer items, threads cost more than they save."""
MOST_THREADS = 4


def for_each(
    function: Callable[[Item], Result], items: Sequence[Item], *, light: bool = False
) -> list[Result]:
    """The results in order. Threads help because NumPy does the work outside Python's lock.

    `light` says that each item has too little such work to be worth a thread.
    """
    threads = min(os.cpu_count() or 1, MOST_THREADS)
    if light or len(items) < FEWEST or threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
