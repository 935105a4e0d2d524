"""Find how many dates a path needs, and a first grid on which it comes to rest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import lu_solve

from hark_pin._checks import require_memory
from hark_pin.distribution.convergence import SolvedType
from hark_pin.economy.interface import Economy
from hark_pin.economy.transition.clearing import Factors, Scenario, factor_jacobian
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.errors import ConvergenceError, NoEquilibriumError

_MOST_CUT = 1e-3  # as a share of the largest gap from the final equilibrium
_LEAST_LONGER, _MOST_DATES = 64, 9600
_EXPLOSIVE, _MOST_DOUBLINGS = 5.0, 4


class PathSolver(Protocol):
    tolerance: float

    def solve(self, members: Sequence[SolvedType]) -> pd.DataFrame: ...


AnySolver = TypeVar("AnySolver", bound=PathSolver)


class Grounds(NamedTuple):
    """The grids that a path is first solved on, and the market's Jacobian on those."""

    members: Sequence[SolvedType]
    factors: Factors


def require_room(economy: Economy, horizon: int) -> None:
    unknowns = horizon * (2 if economy.extra_dates or economy.government.is_given else 1)
    what = f"A transition of {horizon:,} dates"
    require_memory(120.0 * unknowns**2, what, "lower T, or use longer periods")


def find_horizon(
    make_solver: Callable[[Scenario, Grounds], AnySolver],
    market: SolvedMarket,
    scenario: Scenario,
    reported: int | None,
    doubles: bool,
) -> tuple[AnySolver, float]:
    """The solver of a path that is long enough, and the share of its gaps that is cut off.

    The path has come to rest by its last date, or twice the dates no longer move the reported
    ones. If it ``doubles``, it is solved for twice its dates, and rests near the equilibrium only.
    """
    members, shorter = market.members, None
    while True:
        horizon = scenario.horizon
        grounds = _find_grounds(market, members, horizon * (2 if doubles else 1))
        solver, members = make_solver(scenario, grounds), grounds.members
        gaps = market.economy.measure_gaps(solver.solve(members), market.equilibrium)
        size = max(np.abs(gaps).max(), 100.0 * solver.tolerance / _MOST_CUT)
        resting = gaps[:, [max(-2 - horizon // 10, -horizon)]] if doubles else 0.0
        cut = np.abs(gaps[:, -2:] - resting).max() / size
        if doubles and horizon < _LEAST_LONGER:  # Too few dates show no drift.
            cut = np.inf
        if reported and shorter is not None and horizon >= 2 * _LEAST_LONGER:
            cut = min(cut, np.abs(gaps[:, :reported] - shorter[:, :reported]).max() / size)
        if cut <= _MOST_CUT:
            return solver, float(cut)
        if 2 * horizon > _MOST_DATES:
            raise ConvergenceError(
                f"After {horizon:,} dates the economy is still {cut:.1%} of its largest gap from "
                "the final equilibrium. Ask for the first T dates only, or use longer periods."
            )
        scenario, shorter = scenario.lengthen(max(2 * horizon, _LEAST_LONGER)), gaps


def _find_grounds(market: SolvedMarket, members: Sequence[SolvedType], dates: int) -> Grounds:
    """An oscillation that barely dies away can grow on a coarse grid, so finer ones are tried."""
    require_room(market.economy, dates)
    for _ in range(_MOST_DOUBLINGS + 1):
        factors = factor_jacobian(market, members, dates)
        if dates < _LEAST_LONGER or (growth := _measure_growth(factors, dates)) < _EXPLOSIVE:
            return Grounds(members, factors)
        if not any(may_double := [x.refinement.can_refine(x.count) for x in members]):
            break
        members = [
            replace(x, count=2 * x.count) if may else x for x, may in zip(members, may_double)
        ]
    raise NoEquilibriumError(
        f"No path leads to the equilibrium at R = {market.equilibrium.R:.4g}, which is unstable: "
        f"over {dates:,} dates a disturbance grows {growth:.3g} times. Lower BondsToY, or choose "
        "another equilibrium with solve(bracket=...)."
    )


def _measure_growth(factors: Factors, dates: int) -> float:
    """The late effect of an early gap in the market, over its early one."""
    gaps = np.zeros(len(factors[0]))
    gaps[1] = 1.0
    effects = np.abs(lu_solve(factors, gaps)).reshape(-1, dates).max(axis=0)
    return float(effects[-dates // 4 :].max() / effects[: dates // 2].max())
