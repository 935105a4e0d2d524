"""Progress bars, for work that lasts a second and is watched; and the notice of compiling."""

from __future__ import annotations

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from threading import Lock
from typing import Any

_DELAY = 1.0
_NOTICE = "hark_pin is compiling, which takes some seconds. This happens once for each kind of job."
_running: ContextVar[Progress | None] = ContextVar("progress", default=None)


class Progress:
    """Counts work. The bar is made late, since making one costs more than a small solve."""

    def __init__(self, label: str, show: bool, total: int | None, unit: str) -> None:
        self.show, self.counts_steps = show, unit == "steps" and total is None
        self._options = {"desc": label, "total": total, "unit": f" {unit}", "leave": False}
        if total is None:
            self._options["bar_format"] = "{desc}: {n}{unit} [{elapsed}]"
        self._done, self.due = 0, time.monotonic() + _DELAY
        self._bar: Any = None
        self._lock = Lock()

    def update(self, amount: int = 1) -> None:
        if not self.show:
            return
        with self._lock:  # Threads that share the work count on one bar.
            self._done += amount
            if self._bar is not None:
                self._bar.update(amount)
            elif time.monotonic() > self.due:
                self._bar = _make_bar(initial=self._done, **self._options)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # There is none under pythonw, and it may be closed.
        return False


def _make_bar(**options: Any) -> Any:
    from tqdm import tqdm

    if not _is_in_notebook():
        return tqdm(disable=not _is_terminal(sys.stderr), **options)
    if find_spec("ipywidgets") is None:
        return tqdm(file=sys.stdout, **options)  # A notebook shows stderr in red.
    from tqdm.notebook import tqdm_notebook

    return tqdm_notebook(**options)


@contextmanager
def compiling() -> Iterator[None]:
    """Say why the work waits, unless progress is off. The wait does not make a bar due."""
    progress = _running.get()
    if (progress is None or progress.show) and multiprocessing.parent_process() is None:
        _announce_compiling()
    yield
    if progress is not None:
        progress.due = time.monotonic() + _DELAY


@cache
def _announce_compiling() -> None:
    from tqdm import tqdm

    stream = sys.stdout if _is_in_notebook() else sys.stderr
    if stream is not None and not getattr(stream, "closed", False):
        tqdm.write(_NOTICE, stream)
        stream.flush()


@contextmanager
def show_progress(
    label: str, show: bool, total: int | None = None, unit: str = "steps"
) -> Iterator[Progress]:
    """Count the work inside. Within another bar's work, only that one shows."""
    outer = _running.get()
    progress = Progress(label, bool(show) and outer is None, total, unit)
    token = _running.set(outer or progress)
    try:
        yield progress
    finally:
        _running.reset(token)
        progress.close()


class Stopped(BaseException):
    """Ends the work of a thread whose result is no longer wanted."""


class _Stoppable(Progress):
    def __init__(self, is_stopped: Callable[[], bool]) -> None:
        outer = _running.get()
        super().__init__("", outer is None or outer.show, None, "")
        self._is_stopped = is_stopped

    def update(self, amount: int = 1) -> None:
        if self._is_stopped():
            raise Stopped


def stop_at_ticks(is_stopped: Callable[[], bool]) -> None:
    """For a helping thread, which hears no Ctrl-C and leaves the bar to the one it helps."""
    _running.set(_Stoppable(is_stopped))


def tick() -> None:
    """Tell the running bar, if there is one, that an inner loop has taken a step."""
    if (progress := _running.get()) is not None:
        progress.update(int(progress.counts_steps))
