"""How a steady state takes each statistic on a grid that is fine enough for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hark_pin._progress import show_progress
from hark_pin.distribution.convergence import SolvedType, Value, converge, require_variable
from hark_pin.distribution.refinement import LEAST_ASSETS, MOST_POINTS
from hark_pin.errors import InfiniteMomentWarning, _warn
from hark_pin.statistics import mpc
from hark_pin.statistics.inequality import Ranking
from hark_pin.statistics.levels import count_affordable_points, rank_households


class ConvergingStatistics:
    """The private half of `SteadyState`, which has these fields."""

    P: float
    wage: float
    _members: tuple[SolvedType, ...]
    _progress: bool
    _rankings: dict[tuple[object, ...], Ranking]

    def _get_unit(self, variable: str) -> float:
        """What turns a variable of the households' into the users'."""
        return self.wage if str(variable).endswith("Lvl") and variable != "pLvl" else 1.0

    def _get_least(self, variable: str) -> float:
        """The size against which values of a variable that are near zero are judged."""
        income = max(member.refinement.household.income_scale for member in self._members)
        return LEAST_ASSETS * income * (self.P if str(variable).endswith("Lvl") else 1.0)

    def _converge(
        self,
        name: str,
        statistic: Callable[[Sequence[SolvedType]], Value],
        measure_gap: Callable[[Value, Value], float],
        most_points: int = MOST_POINTS,
        is_smooth: bool = False,
    ) -> Value:
        with show_progress("Adding up", self._progress):
            found = converge(self._members, name, statistic, measure_gap, most_points, is_smooth)
        return found.value

    def _converge_mpcs(
        self,
        tabulate: Callable[[Sequence[SolvedType]], pd.DataFrame],
        most_points: int = MOST_POINTS,
    ) -> pd.DataFrame:
        with show_progress("Adding up", self._progress):
            found = converge(self._members, "An MPC", tabulate, mpc.measure_gap, most_points)
        found.value.attrs["error"] = (float(found.error) * found.value.max()).to_dict()
        return found.value

    def _converge_number(
        self, name: str, statistic: Callable[[Sequence[SolvedType]], float], least: float
    ) -> float:
        return self._converge(
            name, statistic, lambda fine, rough: abs(fine - rough) / max(abs(fine), least, 1e-300)
        )

    def _converge_shares(
        self, variable: str, shares: Callable[[Ranking], Any], is_smooth: bool = False
    ) -> Ranking:
        def measure_gap(fine: Ranking, rough: Ranking) -> float:
            values = shares(fine)
            return float(np.max(np.abs(values - shares(rough)) / np.maximum(np.abs(values), 1.0)))

        ranking = self._converge(
            f"A share of {variable}",
            lambda members: self._rank(members, variable),
            measure_gap,
            count_affordable_points(self._members, variable),
            is_smooth,
        )
        if ranking.mean == math.inf:
            _warn(
                f"The mean of {variable} is infinite, so the very top holds all of it. Use "
                "calc_quantiles, or the variable's level.",
                InfiniteMomentWarning,
            )
        return ranking

    def _calc_shares(self, variable: str, shares: Callable[[Ranking], Value]) -> Value:
        return shares(self._converge_shares(variable, shares))

    def _rank(self, members: Sequence[SolvedType], variable: str) -> Ranking:
        require_variable(members, variable)
        key = (variable, *(member.count for member in members))
        if key not in self._rankings:
            self._rankings[key] = rank_households(members, variable)
        return self._rankings[key]
