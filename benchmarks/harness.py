"""Timing, memory, and the rows that a benchmark reports."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

_FINER, _MOST_POINTS = 1.5, 2500


@dataclass(frozen=True)
class Row:
    """One measured figure. A ``target`` is a floor, or a ceiling if ``at_most``."""

    label: str
    value: float
    unit: str
    detail: str
    target: float | None = None
    at_most: bool = False

    def __str__(self) -> str:
        verdict = ""
        if self.target is not None:
            met = self.value <= self.target if self.at_most else self.value >= self.target
            bound = "at most" if self.at_most else "at least"
            verdict = f"  [target {bound} {self.target:g}: {'met' if met else 'MISSED'}]"
        shown = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"  {self.label}: {shown} {self.unit}{verdict}\n      {self.detail}"


@dataclass(frozen=True)
class Race:
    """One case of a job, done by us and by a peer. Times are in seconds."""

    case: str
    peer: str
    peer_time: float
    our_time: float
    errors: tuple[str, str] = ("", "")  # Ours, then the peer's.
    target: float | None = None

    @property
    def ratio(self) -> float:
        return self.peer_time / self.our_time

    def __str__(self) -> str:
        detail = f"{show(self.our_time)} against {show(self.peer_time)}"
        if all(self.errors):
            detail += "; error {} against {}".format(*self.errors)
        label = f"{self.case}, against {self.peer}"
        return str(Row(label, self.ratio, "times faster", detail, self.target))


def measure(job: Callable[[], Any], repeats: int = 5, warm_up: bool = True) -> tuple[float, Any]:
    """The best time of some runs, and the result. Peers and we are timed alike."""
    if warm_up:
        job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(
    *makers: Callable[[], Callable[[], Any]], rounds: int, runs: int = 1
) -> list[tuple[float, Any]]:
    """The best time and the result of some jobs that take turns, so a busy machine slows all alike.

    Each run is of fresh objects. The first job has ``runs`` in a round, and one more to compile.
    """
    makers[0]()()
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(makers)
    for _ in range(rounds):
        for side in [0] * runs + list(range(1, len(makers))):
            found = measure(makers[side](), 1, warm_up=False)
            best[side] = min(best[side], found, key=lambda pair: pair[0])
    return best


def race_on_grids(
    case: str,
    ours: Callable[[], Callable[[], Any]],
    peers: Callable[[int], Callable[[], Any]],
    measure_error: Callable[[Any], float],
    target: float,
    points: int = 300,
) -> Iterator[Race]:
    """Against sequence-jacobian on its usual points, and then on enough to reach our error.

    It stops at a few thousand, whatever the error. The peer is prepared once for each grid, since
    it keeps nothing from one run to the next.
    """
    error, finer = measure_error(ours()()), points
    usual = accurate = peers(points)
    while measure_error(accurate()) > error and finer < _MOST_POINTS:
        accurate = peers(finer := 10 * round(_FINER * finer / 10))
    grids = {points: usual, finer: accurate}
    sides = (lambda job=job: job for job in grids.values())
    (our_time, _), *others = race(ours, *sides, rounds=5, runs=3)
    for count, (peer_time, theirs) in zip(grids, others):
        errors = show_errors(error, measure_error(theirs))
        wanted = target if count == points else None
        label = f"{case}; peer on {count:,} points"
        yield Race(label, "sequence-jacobian", peer_time, our_time, errors, wanted)


def measure_memory(job: Callable[[], Any]) -> float:
    """The peak of the memory that a job allocates, in MiB."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def measure_error(found: Any, truth: Any) -> float:
    """The worst of some outputs, each as a share of its largest entry."""
    return max(float(np.abs(x - y).max() / np.abs(y).max()) for x, y in zip(found, truth))


def show_number(value: float) -> str:
    """Two significant digits. Repeated runs agree on no more."""
    rounded = float(f"{value:.1e}")
    decimals = 1 - math.floor(math.log10(abs(rounded))) if rounded else 0
    return f"{rounded:,.{max(decimals, 0)}f}"


def show(seconds: float) -> str:
    return f"{show_number(seconds)} s" if seconds >= 0.995 else f"{show_number(1e3 * seconds)} ms"


def show_errors(ours: float, theirs: float, unit: str = "%") -> tuple[str, str]:
    """Two fractions as percentages, or as percentage points if ``unit`` says so."""
    mine, peer = (f"{show_number(100.0 * abs(x))}{unit}" for x in (ours, theirs))
    return mine, peer
