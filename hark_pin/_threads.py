"""Share independent work among threads, with the same outcome on any number of them.

The threads last for one call, so a process that forks later inherits none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from threading import Event
from typing import Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from hark_pin._progress import stop_at_ticks, tick
from hark_pin.errors import _collect_warnings, _warn

Item = TypeVar("Item")
Result = TypeVar("Result")
# On fewer outcomes (points times shocks), threads lose more in waiting for Python than they gain.
LEAST_FOR_A_THREAD = 5e4
_POLL = 0.05  # in seconds
_SHARES = 4
_is_shared = ContextVar("is_shared", default=False)


def count_threads() -> int:
    """As many as numba may use, and one within work that is already shared."""
    return 1 if _is_shared.get() else int(numba.get_num_threads())


@contextmanager
def with_one_blas_thread() -> Iterator[None]:
    """For many small products. Their threads would wait for cores that others are using."""
    with _find_libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _find_libraries() -> ThreadpoolController:
    return ThreadpoolController()


def map_on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True
) -> list[Result]:
    """The function of each item. Threads are ``worthwhile`` if it is mostly in long kernels.

    Every item is then tried even if one fails, and warnings and the first error come in the items'
    order. So nothing depends on which thread took which item.
    """
    items = list(items)
    if not worthwhile or len(items) < 2:
        return list(map(function, items))
    results = []
    for result, messages, error in _share(function, items):
        for message in messages:
            _warn(*message)
        if error is not None:
            raise error
        results.append(result)
    return results


def map_in_shares(
    function: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool
) -> list[Result]:
    """The same for many small items, which a few tasks share."""
    shares = [items[n::_SHARES] for n in range(_SHARES)]
    found = map_on_threads(lambda share: list(map(function, share)), shares, worthwhile)
    return [found[n % _SHARES][n // _SHARES] for n in range(len(items))]


def _share(function: Callable[[Any], Any], items: list[Any]) -> list[tuple[Any, Any, Any]]:
    """Each item's result, warnings and error."""
    threads, stop, float_errors = count_threads(), Event(), np.geterr()

    def attempt(item: Any) -> tuple[Any, Any, Any]:
        _is_shared.set(True)
        if threads > 1:
            stop_at_ticks(stop.is_set)
        with _collect_warnings() as messages, np.errstate(**float_errors):
            try:
                return function(item), messages, None
            except Exception as error:
                return None, messages, error

    if threads == 1:
        return [copy_context().run(attempt, item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, attempt, item) for item in items]
        while wait(futures, _POLL).not_done:
            tick()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]
