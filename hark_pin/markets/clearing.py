"""The types of a market, as one supplier of assets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin.distribution.ladder import Ladder
from hark_pin.distribution.members import Member
from hark_pin.distribution.population import Population
from hark_pin.errors import (
    ConvergenceError,
    NoEquilibriumError,
    NoSolutionError,
    NoSteadyStateError,
    UnsupportedModelError,
)
from hark_pin.household.limits import UnboundedDebtError
from hark_pin.markets.roots import compare
from hark_pin.markets.savers import Saver
from hark_pin.markets.supply import Adder, Totals, add_by_neutral_law


@dataclass(frozen=True, eq=False)
class Trial:
    """What the households do at one return."""

    gross_return: float
    ladders: list[Ladder]
    totals: list[Totals]
    patience: tuple[float, ...] | None = None  # what multiplied each type's discount factor

    @property
    def populations(self) -> list[Population]:
        return [ladder.population for ladder in self.ladders]


class Economy:
    """The types of a market, as one supplier of capital."""

    def __init__(self, savers: Sequence[Saver], adders: Sequence[Adder] | None = None) -> None:
        self.savers = savers
        self.is_exact = adders is None
        self.adders = adders or [add_by_neutral_law] * len(savers)
        trends = sorted(saver.trend for saver in savers)
        if trends[-1] - trends[0] > 1e-10:
            raise UnsupportedModelError(
                f"The types' total incomes grow at different rates, from {trends[0]:.6g} to "
                f"{trends[-1]:.6g}, so their shares are not stationary. Give them one "
                "PermGroFacAgg and PopGroFac, and one PermGroFac if nobody dies."
            )
        self.trend = trends[0]
        self.labour = sum(saver.weight * saver.earnings for saver in savers)
        if not self.labour > 0.0:
            raise NoEquilibriumError(f"Mean labour income is {self.labour:g}; it must be positive.")
        self.obstacle = ""

    def try_return(self, gross_return: float, exact: bool = False) -> Trial:
        return self.add_up(gross_return, [s.respond(gross_return) for s in self.savers], exact)

    def add_up(self, gross_return: float, ladders: list[Ladder], exact: bool = True) -> Trial:
        adders = [add_by_neutral_law] * len(ladders) if exact else self.adders
        totals = [
            add(ladder.population) if saver.weight > 0.0 else Totals(0.0, 0.0)
            for add, ladder, saver in zip(adders, ladders, self.savers)
        ]
        return Trial(gross_return, ladders, totals)

    def list_members(self, trial: Trial) -> list[Member]:
        pairs = zip(self.savers, trial.ladders)
        return [Member.of(saver.weight, ladder) for saver, ladder in pairs if saver.weight > 0.0]

    def guess_return(self) -> float:
        return min(saver.guess_return() for saver in self.savers)

    def coarsen(self, points: int, tolerance: float) -> None:
        for saver in self.savers:
            saver.coarsen(points, tolerance)

    def rest_at(self, trial: Trial) -> None:
        """Make a trial the latest, at which grids are fitted and refined."""
        patience = trial.patience or (1.0,) * len(self.savers)
        for saver, ratio, ladder in zip(self.savers, patience, trial.ladders):
            saver.rest_at(trial.gross_return, ratio, ladder)

    def refit(self) -> None:
        for saver in self.savers:
            saver.refit()
        self.refine()

    def refine(self) -> bool:
        """Add points wherever the latest price needs them, and say whether any did."""
        typical = sum(
            saver.weight * saver.latest.calc_size() * saver.latest.population.aggregates.income
            for saver in self.savers
            if saver.weight > 0.0
        )
        refined = [saver.refine(typical) for saver in self.savers]
        return any(refined)

    def sum_over(self, trial: Trial, name: str) -> float:
        return sum(saver.weight * getattr(x, name) for saver, x in zip(self.savers, trial.totals))

    def measure_excess(
        self, make_trial: Callable[[], Trial], demand: float
    ) -> tuple[float, Trial | None]:
        """Excess supply between minus one and one. Infinite assets or debts give its sign alone."""
        try:
            trial = make_trial()
        except (NoSolutionError, NoSteadyStateError, ConvergenceError) as error:
            self.obstacle = f" The last obstacle was: {error}"
            return (-1.0 if isinstance(error, UnboundedDebtError) else 1.0), None
        return compare(self.sum_over(trial, "assets"), demand), trial


def combine_errors(economy: Economy, trial: Trial) -> float:
    errors = [saver.weight * x.assets_se for saver, x in zip(economy.savers, trial.totals)]
    return float(np.linalg.norm(errors))
