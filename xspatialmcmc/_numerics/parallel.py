"""Threads inside one chain, for when cores outnumber chains.

Work is cut into parts by its size alone, so that the number of threads changes no rounding.
"""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

_Result = TypeVar("_Result")

_Item = TypeVar("_Item")
_PAIRS_IN_A_PART, _MOST_PARTS = 100_000, 8  # a part takes about a millisecond or more
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def kernel_threads(count: int) -> Iterator[None]:
    """Let `in_parts` use this many threads, when called from the present one."""
    with ThreadPoolExecutor(min(count, _MOST_PARTS)) as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def in_parts(function: Callable[[int, int], _Result], rows: int, pairs: int) -> list[_Result]:
    """function(first, stop) for ranges that share out `rows`, which hold so many `pairs` between them."""
    if pairs < 2 * _PAIRS_IN_A_PART:
        return [function(0, rows)]
    parts = min(1 << (pairs // _PAIRS_IN_A_PART).bit_length() - 1, _MOST_PARTS)
    pool = _pool.get()
    ranges = itertools.pairwise(rows * k // parts for k in range(parts + 1))
    return list((map if pool is None else pool.map)(lambda ends: function(*ends), ranges))


def side_by_side(
    function: Callable[[_Item], _Result], items: Sequence[_Item], stop: threading.Event | None = None
) -> list[_Result]:
    """function(item) for each, two at a time if there are threads to spare. A failure or Ctrl-C sets `stop`.

    That fills the time in which a task does what `in_parts` cannot share out.
    """
    if _pool.get() is None or len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(2) as pool:
        try:
            futures = [pool.submit(copy_context().run, function, item) for item in items]
            return [future.result() for future in futures]
        except BaseException:
            if stop:
                stop.set()
            raise
