"""Share independent work among threads, with the same outcome on any number of them.

The threads last for one call, so a process that forks later inherits none.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from threading import Event, Thread
from typing import Any, TypeVar

import numba
import numpy as np

from hark_pin._progress import Stopped, stop_at_ticks, tick
from hark_pin.errors import _collect_warnings, _warn

Item = TypeVar("Item")
Result = TypeVar("Result")
# On fewer outcomes (points times shocks), threads lose more in waiting for Python than they gain.
LEAST_FOR_A_THREAD = 5e4
_POLL = 0.05  # in seconds
_is_shared = ContextVar("is_shared", default=False)


def count_threads() -> int:
    """As many as numba may use, and one within work that is already shared."""
    return 1 if _is_shared.get() else int(numba.get_num_threads())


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
    for result, messages, error in _SharedWork(function, items).finish(count_threads()):
        for message in messages:
            _warn(*message)
        if error is not None:
            raise error
        results.append(result)
    return results


class _SharedWork:
    def __init__(self, function: Callable[[Any], Any], items: list[Any]) -> None:
        self.function, self.waiting = function, deque(enumerate(items))
        self.outcomes: list[Any] = [None] * len(items)
        self.is_stopped = False

    def finish(self, threads: int) -> list[tuple[Any, list[Any], Exception | None]]:
        token, helpers = _is_shared.set(True), []
        try:
            for _ in range(min(threads, len(self.outcomes)) - 1):
                done = Event()  # A join that Ctrl-C interrupts may take a live thread for ended.
                helper = Thread(target=copy_context().run, args=(self._help, np.geterr(), done))
                helpers.append((helper, done))
                with suppress(RuntimeError):  # If the system allows no more, fewer do the work.
                    helper.start()
            self._work()
            for helper, done in helpers:
                while helper.ident is not None and not done.wait(_POLL):
                    tick()
        finally:
            self.is_stopped = True
            _is_shared.reset(token)
            for helper, _done in helpers:
                with suppress(RuntimeError):  # It has not begun, and now will do nothing.
                    helper.join()
        return self.outcomes

    def _help(self, float_errors: Any, done: Event) -> None:
        try:
            stop_at_ticks(lambda: self.is_stopped)
            with suppress(Stopped), np.errstate(**float_errors):
                self._work()
        finally:
            done.set()

    def _work(self) -> None:
        while not self.is_stopped:
            try:
                position, item = self.waiting.popleft()
            except IndexError:
                return
            with _collect_warnings() as messages:
                try:
                    self.outcomes[position] = self.function(item), messages, None
                except Exception as error:
                    self.outcomes[position] = None, messages, error
