"""Run an agent's own solver over an infinite horizon, from a nearby solution.

HARK's test of convergence is of absolute changes, which the top of a wide grid would dominate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hark_pin._hark import Agent
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, NoSolutionError
from hark_pin.hark_io.checks.records import sample_choices
from hark_pin.hark_io.checks.validation import unchecked

_MOST_CYCLES = 40_000
_NO_CONSUMPTION = 1e-7  # in periods' incomes, at any cash


def iterate(twin: Agent, last: Any, scale: float, allowed: float, share: float) -> Any:
    """Solve a copy, and give what a nearby problem may start from.

    It stops when the steps to come add less than ``allowed``, and less than a ``share`` of those
    taken. ``scale`` is a period's income.
    """
    tolerance, twin.tolerance = twin.tolerance, math.inf  # HARK then stops after two cycles.
    first = before = None
    steps = [math.inf]
    with np.errstate(all="ignore"), unchecked():
        twin.pre_solve()
        for _ in range(_MOST_CYCLES // 2):
            twin.solve(presolve=False, postsolve=False, from_solution=last)
            last, now = twin.solution[0], sample_choices(twin.solution[:1], scale)
            _require_consumption(twin, now / scale)
            if before is not None:
                steps.append(_measure_change(now, before) if now.size else twin.solution_distance)
                moved = _measure_change(now, first) if now.size else 1.0
                if not _sum_steps_to_come(steps) > max(min(allowed, share * moved), 1e-11):
                    break
            first, before = now if first is None else first, now
            tick()
        else:
            raise ConvergenceError(
                f"The solver of this {type(twin).__name__} still moves consumption by "
                f"{steps[-1]:.2g} after {_MOST_CYCLES:,} cycles. Lower DiscFac."
            )
        twin.tolerance = tolerance
        twin.post_solve()
    return last


def _require_consumption(twin: Agent, sample: Array) -> None:
    """Where it always pays to wait, each cycle takes consumption nearer to zero."""
    if (known := sample[np.isfinite(sample)]).size and known.max() < _NO_CONSUMPTION:
        raise NoSolutionError(
            f"The problem of this {type(twin).__name__} has no solution: with "
            f"DiscFac={twin.DiscFac}, its solver takes consumption to zero. Lower DiscFac."
        )


def _measure_change(now: Array, before: Any) -> float:
    """The mean relative change in consumption, at the cash where it has any."""
    changes = np.abs(now / before - 1.0)[(now > 0.0) & (before > 0.0)]
    return float(changes.mean()) if changes.size else 0.0


def _sum_steps_to_come(steps: list[float]) -> float:
    """As a geometric series, at the slower of the last two rates."""
    if steps[-1] < 1e-14:
        return 0.0
    if len(steps) < 4:
        return math.inf
    rate = max(steps[-1] / steps[-2], steps[-2] / steps[-3])
    return steps[-1] / max(1.0 - rate, 1e-3)
