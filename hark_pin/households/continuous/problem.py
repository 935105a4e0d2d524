"""The population of a household in continuous time, from the forward equation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.distribution.cross_section import Entry
from hark_pin.distribution.stationary import Law, LawSolver
from hark_pin.households.continuous.generator import Stencils, make_knots, make_operator
from hark_pin.households.continuous.hjb import calc_top_mpc, solve_consumption
from hark_pin.households.demography import Growth
from hark_pin.households.grid import Grid
from hark_pin.households.model import Household, Rates
from hark_pin.households.movement import GridPopulation, Lines, PopulationSource
from hark_pin.numerics.linear_systems import ALWAYS_FACTOR, Resolvent
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Space

_DEGREES = {"aNrm": 1, "cNrm": 1, "mNrm": 1, "yNrm": 0}
_REACH_PER_POINT = 100.0  # A finer grid also reaches further, in units of income.
_MOST_BAND = 5e7


class Flows(PopulationSource):
    def __init__(self, household: Household) -> None:
        assert household.rates is not None
        self.household, self.rates = household, household.rates
        self.floors = np.zeros((1, household.states))
        self.top_mpc = self.floors + calc_top_mpc(self.rates, household.crra)

    def solve(self, count: int, top: float | None) -> tuple[Array, Array]:
        """The knots of wealth, and consumption at ``[state, knot]``."""
        size = 300.0 * count * self.household.states**2
        require_memory(size, f"A grid of {count:,} points", "lower aGridCount")
        income = self.household.income_scale
        knots = make_knots(income, top or _REACH_PER_POINT * count * income, count)
        return knots, solve_consumption(self.rates, self.household.crra, knots)

    def make_population(self, grid: Grid, growth: Growth) -> FlowPopulation:
        solution = self.solve(grid.count, grid.top if grid.top_is_given else None)
        return FlowPopulation(growth, self.rates, *solution)

    def can_afford(self, count: int) -> bool:
        return 5.0 * count * self.household.states**2 <= _MOST_BAND


class FlowPopulation(GridPopulation):
    """Wealth is a stock and consumption a flow, so ``mNrm`` is ``aNrm``."""

    def __init__(self, growth: Growth, rates: Rates, knots: Array, cons: Array) -> None:
        super().__init__(growth, "consumer in continuous time", _DEGREES)
        self.rates, self.knots, self.cons = rates, knots, cons

    def make_chain(self, degree: float) -> LawSolver:
        return _FlowChain(self, degree)

    def iterate_arrivals(self, pieces: int = 0) -> Iterator[Entry]:  # type: ignore[override]
        lines = Lines(Space({"aNrm": self.knots}), pieces) if pieces else None
        return (_Standing(self, state, lines) for state in np.flatnonzero(self.mask[0]).tolist())

    def fold(self, mass: Array) -> tuple[Array, Array]:
        return np.broadcast_to(self.knots, mass.shape), mass

    def may_be_negative(self) -> bool:
        return False

    def measure_top(self) -> tuple[float, float, float]:
        held = self.calc_level(1.0) * self.get_law().mass * self.knots
        return float(held.sum()), float(held[..., -2:].sum()), 0.0

    def calc_capital_income(self) -> float:
        return (1.0 + self.rates.interest - self.rates.death) * self.aggregates.assets


class _Standing(Entry):
    """The households of one state, where they are."""

    def __init__(self, population: FlowPopulation, state: int, lines: Lines | None) -> None:
        self.period, self.state, self._lines = 0, state, lines
        wealth, income = population.knots, population.rates.incomes[state : state + 1]
        self._values = {
            "aNrm": wealth,
            "mNrm": wealth,
            "cNrm": population.cons[state],
            "yNrm": income,
        }

    @property
    def shape(self) -> tuple[int, ...]:
        return self.evaluate("aNrm").shape

    def evaluate(self, variable: str) -> Array:
        values = self._values[variable][None]
        return values if self._lines is None else self._lines.interpolate(values)

    def weigh(self, law: Law) -> tuple[Array, Array]:
        mass = law.mass[0, self.state]
        return np.ones(1), mass if self._lines is None else self._lines.spread(mass)


class _FlowChain(LawSolver):
    def __init__(self, population: FlowPopulation, degree: float) -> None:
        super().__init__(population.growth, (1, *population.cons.shape), degree)
        self.population, self.stencils = population, Stencils(population.knots)

    def make_operator(self, period: int, power: complex) -> Operator:
        rates, knots = self.population.rates, self.population.knots
        drift = rates.calc_drift(power) * knots + rates.incomes[:, None] - self.population.cons
        weights = self.stencils.combine(drift, rates.variance)
        self.stencils.close_top(weights, drift, rates.variance, self.degree)
        weights[..., 2] += rates.calc_cohort_growth(power)
        return make_operator(weights, rates)

    def place_newborns(self, power: complex) -> Array:
        mass = np.zeros(self.shape[1:], dtype=np.result_type(power, float))
        mass[:, 0] = self.household.birth.move.mix[0]
        return mass

    def _make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        """Rates differ by many orders of magnitude between knots, which would stall GMRES."""
        return Resolvent(cycle, self._get_scale(), shift, uses=ALWAYS_FACTOR)
