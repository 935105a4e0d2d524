"""Clear the market for capital."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin._progress import show_progress
from hark_pin.distribution.ladder import ROUGH_COUNT, Ladder
from hark_pin.distribution.members import Member
from hark_pin.distribution.population import Population
from hark_pin.errors import (
    ConvergenceError,
    NoEquilibriumError,
    NoSolutionError,
    NoSteadyStateError,
    UnsupportedModelError,
    _warn,
)
from hark_pin.household.limits import UnboundedDebtError
from hark_pin.markets.firm import Firm
from hark_pin.markets.roots import Root, compare, find_root
from hark_pin.markets.savers import Saver
from hark_pin.markets.supply import Adder, Totals, add_by_neutral_law

_PRODUCT_BOUNDS = (1e-7, 1e3)  # on the marginal product of capital
_ROUGH = 1e-4
# HARK's solver stops at a tolerance, so the supply that it gives has small jumps.
_JUMPY_TOLERANCE, _WORST_JUMP = 1e-6, 2e-3


@dataclass(frozen=True, eq=False)
class Trial:
    """What the households do at one return."""

    gross_return: float
    ladders: list[Ladder]
    totals: list[Totals]

    @property
    def populations(self) -> list[Population]:
        return [ladder.population for ladder in self.ladders]


@dataclass(frozen=True, eq=False)
class Clearing:
    trial: Trial
    evaluations: int
    elasticity: float  # of excess supply, relative to demand, in log capital


class Economy:
    """The types of a market, as one supplier of capital."""

    def __init__(self, savers: Sequence[Saver], adders: Sequence[Adder] | None = None) -> None:
        self.savers = savers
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

    def search(
        self,
        make_trial: Callable[[float], Trial],
        demand: Callable[[float], float],
        *options: object,
    ) -> tuple[Root, Trial | None]:
        """Find where supply meets ``demand``. Infinite assets only say that the root is lower."""
        trials: dict[float, Trial] = {}

        def excess(x: float) -> float:
            try:
                trial = make_trial(x)
            except (NoSolutionError, NoSteadyStateError, ConvergenceError) as error:
                self.obstacle = f" The last obstacle was: {error}"
                return -1.0 if isinstance(error, UnboundedDebtError) else 1.0
            trials[x] = trial
            return compare(self.sum_over(trial, "assets"), demand(x))

        root = find_root(excess, *options)  # type: ignore[arg-type]
        return root, trials.get(root.x)

    def clear(
        self, firm: Firm, unknown: str, tolerance: float, progress: bool, noisy: bool = False
    ) -> Clearing:
        """Search roughly on coarse grids, then on the full ones, and last with the adders."""
        by_capital, lowest = unknown == "K", 1.0 - firm.depreciation
        to_product, from_product = (math.exp, math.log) if by_capital else (float, float)
        bounds = (from_product(_PRODUCT_BOUNDS[0]), from_product(_PRODUCT_BOUNDS[1]))
        product = max(min(saver.guess_return() for saver in self.savers) - lowest, 0.005)
        per_log = 1.0 if by_capital else product
        root, evaluations = Root(from_product(product), 1.0, 10.0 / per_log, False, 0), 0

        def demand(x: float) -> float:
            capital = firm.calc_capital_per_worker(lowest + to_product(x))
            return capital * self.labour * self.trend / firm.calc_wage(capital)

        def search(accuracy: float, width: float, exact: bool, worst: float) -> Trial:
            nonlocal root, evaluations

            def make_trial(x: float) -> Trial:
                bar.update()
                return self.try_return(lowest + to_product(x), exact)

            options = (root.x, root.slope, accuracy, bounds, width * per_log)
            root, trial = self.search(make_trial, demand, *options)
            evaluations += root.evaluations
            if trial is None or not root.bracketed or abs(root.value) > worst:
                raise NoEquilibriumError(self._explain(root, lowest + to_product(root.x)))
            for saver, ladder in zip(self.savers, trial.ladders):
                saver.rest_at(trial.gross_return, 1.0, ladder)
            return trial

        compiled = all(saver.compiled for saver in self.savers)
        tolerance = tolerance if compiled else max(tolerance, _JUMPY_TOLERANCE)
        accuracy, width = tolerance / 2.0, 0.0 if compiled else 1e-8
        with show_progress("Clearing the market", progress, unit="prices") as bar:
            for saver in self.savers:
                saver.coarsen(ROUGH_COUNT, 1e-5)
            search(_ROUGH, 1e-9, True, 0.5)
            self.refit()
            trial = search(accuracy, width, True, _WORST_JUMP)
            while self.refine():
                trial = search(accuracy, width, True, _WORST_JUMP)
            slope = root.slope
            if self.adders[0] is not add_by_neutral_law:
                accuracy = max(tolerance, 2e-6 if noisy else 1e-8)
                trial = search(accuracy, 1e-7 if noisy else 0.0, False, _WORST_JUMP)
        if abs(root.value) > max(10.0 * accuracy, 1e-4 if noisy or not compiled else 0.0):
            _warn(
                f"The capital market clears only to {2 * abs(root.value):.2g} of capital, because "
                "supply jumps there. Tighten the agents' tolerance, or simulate more households."
            )
        per_log = 1.0 if by_capital else to_product(root.x)
        elasticity = 2.0 * (slope if noisy else root.slope) * per_log * (1.0 - firm.capital_share)
        return Clearing(trial, evaluations, elasticity)

    def _explain(self, root: Root, gross_return: float) -> str:
        if root.bracketed:
            return (
                f"No return clears the market: households' assets jump past the firm's demand at R "
                f"= {gross_return:.6g}. That happens with no income risk and no deaths, when any "
                f"wealth is stationary there; add some of either.{self.obstacle}"
            )
        side = "exceed" if root.value > 0.0 else "fall short of"
        return (
            f"There is no equilibrium: households' assets {side} the firm's demand for capital "
            f"even at the nearest return, R = {gross_return:.6g}. "
            f"{'Lower' if root.value > 0.0 else 'Raise'} DiscFac, or check BoroCnstArt and the "
            f"newborns' assets.{self.obstacle}"
        )


def combine_errors(economy: Economy, trial: Trial) -> float:
    errors = [saver.weight * x.assets_se for saver, x in zip(economy.savers, trial.totals)]
    return float(np.linalg.norm(errors))
