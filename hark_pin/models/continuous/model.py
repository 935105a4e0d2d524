"""A household in continuous time, and its behaviour by the forward equation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.households.behaviour import (
    Arrival,
    Behaviour,
    Inspection,
    WeightedDistribution,
    name_levels,
)
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Rates
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.households.support import CONTINUOUS_TIME
from hark_pin.households.utility import LifeSum, Utility
from hark_pin.models.continuous.hjb import (
    Stencils,
    calc_top_mpc,
    make_gridpoints,
    make_operator,
    solve_consumption,
)
from hark_pin.numerics.densities import Lines
from hark_pin.numerics.linear_systems import ALWAYS_FACTOR, Resolvent
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Space

_DEGREES = {"aNrm": 1, "cNrm": 1, "mNrm": 1, "yNrm": 0}
_REACH_PER_POINT = 100.0  # A finer grid also reaches further, in units of income.
_MOST_BAND = 5e7


class ContinuousProblem(HouseholdProblem):
    def __init__(self, household: Household) -> None:
        assert household.rates is not None
        self.household, self.rates = household, household.rates
        self.floors = np.zeros((1, household.states))
        self.top_mpc = self.floors + calc_top_mpc(self.rates, household.crra)

    def solve_policy(self, count: int, top: float | None) -> tuple[Array, Array]:
        """The gridpoints of wealth, and consumption at ``[state, gridpoint]``."""
        size = 300.0 * count * self.household.states**2
        require_memory(size, f"A grid of {count:,} points", "lower aGridCount")
        income = self.household.income_scale
        gridpoints = make_gridpoints(income, top or _REACH_PER_POINT * count * income, count)
        return gridpoints, solve_consumption(self.rates, self.household.crra, gridpoints)

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        grid = solver.grid
        solution = self.solve_policy(grid.count, grid.top if grid.top_is_given else None)
        return ContinuousBehaviour(demography, self.rates, *solution)

    def can_afford(self, count: int) -> bool:
        return 5.0 * count * self.household.states**2 <= _MOST_BAND


class ContinuousBehaviour(Behaviour):
    """Wealth is a stock and consumption a flow, so ``mNrm`` is ``aNrm``."""

    name, limitations = "consumer", (CONTINUOUS_TIME,)
    degrees, levels = _DEGREES, name_levels(_DEGREES)

    def __init__(
        self, demography: Demography, rates: Rates, gridpoints: Array, cons: Array
    ) -> None:
        super().__init__(demography, gridpoints.size)
        self.rates = rates
        self.gridpoints = gridpoints
        self.cons = cons
        self.stencils = Stencils(gridpoints)

    def make_operator(self, period: int, power: complex) -> Operator:
        rates, gridpoints = self.rates, self.gridpoints
        drift = rates.calc_drift(power) * gridpoints + rates.incomes[:, None] - self.cons
        weights = self.stencils.combine(drift, rates.variance)
        self.stencils.close_top(weights, drift, rates.variance, self.degree)
        weights[..., 2] += rates.calc_cohort_growth(power)
        return make_operator(weights, rates)

    def place_newborns(self, power: complex) -> Array:
        mass = np.zeros(self.shape[1:], dtype=np.result_type(power, float))
        mass[:, 0] = self.household.birth.move.markov[0]
        return mass

    def make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        """Rates differ by many orders of magnitude between gridpoints, which would stall GMRES."""
        return Resolvent(cycle, lambda: np.ones(self.shape[1:]), shift, uses=ALWAYS_FACTOR)

    def iterate_arrivals(self, mask: Array, pieces: int = 0) -> Iterator[Arrival]:
        lines = Lines(Space("aNrm", self.gridpoints), pieces, has_limit=False) if pieces else None
        return (
            _HouseholdsInState(self, state, lines) for state in np.flatnonzero(mask[0]).tolist()
        )

    def fold(self, mass: Array) -> tuple[Array, Array]:
        return np.broadcast_to(self.gridpoints, mass.shape), mass

    def value_newborns(self) -> LifeSum:
        """They have no wealth, where the HJB equation gives the value from consumption alone."""
        rates, cons, utility = self.rates, self.cons[:, 0], Utility(1.0 - self.household.crra)
        rate, power = rates.discount + rates.death, utility.power
        flow = utility(cons) + (power or 1.0) * cons ** (power - 1.0) * (rates.incomes - cons)
        if power == 0.0:  # The log of income drifts.
            flow += (rates.growth - rates.variance / 2.0) / rate
        net_rate = rate - rates.calc_income_growth(power).real
        equations = net_rate * np.eye(cons.size) - rates.switching
        value = self.household.birth.move.markov[0] @ np.linalg.solve(equations, flow)
        return LifeSum(value, 1.0 / rate if rate > 0.0 else np.inf)

    def may_be_negative(self) -> bool:
        return False

    def inspect(self, dist: WeightedDistribution, top_is_given: bool) -> Inspection:
        held = self.demography.calc_level(1.0) * dist.mass * self.gridpoints
        return Inspection(float(held.sum()), float(held[..., -2:].sum()), 0.0)

    def calc_capital_income(self, dist: WeightedDistribution) -> float:
        assets = self.demography.calc_level(1.0) * float((dist.mass * self.gridpoints).sum())
        return (1.0 + self.rates.interest - self.rates.death) * assets


class _HouseholdsInState(Arrival):
    """The households of one state, where they are."""

    def __init__(self, behaviour: ContinuousBehaviour, state: int, lines: Lines | None) -> None:
        self.period, self.state, self._lines = 0, state, lines
        wealth, income = behaviour.gridpoints, behaviour.rates.incomes[state : state + 1]
        self._values = {
            "aNrm": wealth,
            "mNrm": wealth,
            "cNrm": behaviour.cons[state],
            "yNrm": income,
        }

    @property
    def shape(self) -> tuple[int, ...]:
        return self.evaluate("aNrm").shape

    def evaluate(self, variable: str) -> Array:
        values = self._values[variable][None]
        return values if self._lines is None else self._lines.interpolate(values)

    def weigh(self, dist: WeightedDistribution) -> tuple[Array, Array]:
        mass = dist.mass[..., 0, self.state, :]
        spread = mass if self._lines is None else self._lines.spread(mass)
        return np.ones((*mass.shape[:-1], 1)), spread
