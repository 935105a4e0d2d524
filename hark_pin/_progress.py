"""Progress bars, which appear only once the work has lasted a second."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY = 1.0
_running: ContextVar[Progress | None] = ContextVar("progress", default=None)


class Progress:
    """Counts work. The bar is made late, since making one costs more than a small solve."""

    def __init__(self, label: str, show: bool, total: int | None, unit: str) -> None:
        self.show, self.counts_steps = show, unit == "steps" and total is None
        self._options = {"desc": label, "total": total, "unit": f" {unit}", "leave": False}
        self._done, self._due = 0, time.monotonic() + _DELAY
        self._bar: Any = None

    def update(self, amount: int = 1) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self.show and time.monotonic() > self._due:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._done, **self._options)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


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


def tick() -> None:
    """Tell the running bar, if there is one, that an inner loop has taken a step."""
    if (progress := _running.get()) is not None:
        progress.update(int(progress.counts_steps))
