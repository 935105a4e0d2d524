"""How one type of household responds to the return on its assets, and to its patience."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol, cast

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.dynamics.steps import Perturbation, Shifts, Shock
from hark_pin.economy.clearing.terms import Terms
from hark_pin.errors import InvalidInputError
from hark_pin.households.demography import Demography
from hark_pin.households.grid import GridRequest
from hark_pin.households.model import Household
from hark_pin.households.problem import ROUGH_COUNT, HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.numerics.iteration import Trail

# Assets that move by less than this share leave the grid's error as it was.
_BARELY = 0.01
_MOST_SEARCH_WORK = 5e6


class ParameterShifts(Protocol):
    """Makes the household with additions to its named parameters."""

    step: float  # the relative change that suits a derivative

    def list_names(self) -> list[str]: ...
    def get_level(self, shock: Shock) -> float: ...
    def shift(self, shifts: Shifts) -> Household: ...
    def perturb(self, shock: Shock) -> Perturbation: ...


class HouseholdSource(Protocol):
    """What a household was read from, for the questions that only it can answer."""

    name: str
    compiled: bool  # whether our solver gives its solution

    def solve_at(
        self, household: Household, terms: Terms, patience: float, count: int
    ) -> HouseholdProblem: ...
    def make_shifter(self, terms: Terms) -> ParameterShifts: ...
    def require_earnings(self, earned: float, drawn: float) -> None: ...


class Reaction(NamedTuple):
    net_return: float
    pension: float | None
    wage: float | None  # if its level matters
    patience: float  # what multiplies the discount factor
    refinement: GridRefinement

    @property
    def position(self) -> float:
        """Along the line from which the next answers are guessed."""
        return math.log(self.net_return * self.patience)


class HouseholdType:
    """A share of all households. ``household`` has a return of one, so any other is a multiple."""

    def __init__(
        self, household: Household, weight: float, request: GridRequest, origin: HouseholdSource
    ) -> None:
        self.household, self.weight, self.request, self.origin = household, weight, request, origin
        demography = self.lives = Demography(household)
        demography.require_finite(degree=0.0)
        self.trend = demography.trend * household.population_growth
        self.earnings = demography.calc_income_moment(1.0) * demography.calc_mean_earnings()
        self.retirees = 0.0  # the part of those earnings that is the retired's
        if household.moves.stack.retired.any():
            self.retirees = demography.calc_income_moment(1.0) * demography.calc_mean_earnings(True)
        self._solver: Solver | None = None
        self._rough_tolerance, self._rough_count = 1e-5, ROUGH_COUNT
        self._last: Reaction | None = None
        self._measured: GridRefinement | None = None
        self._mass = Trail()

    @property
    def latest(self) -> Reaction:
        assert self._last is not None
        return self._last

    def require_pensionable(self) -> None:
        stack = self.household.moves.stack
        if (
            self.household.model.takes_wage
            and not cast(Array, stack.values)["wage"][stack.retired].all()
        ):
            raise InvalidInputError(
                "LbrDisutil is infinite at an age after T_retire, but a pension takes the place of "
                "pay for work. Make it finite there; those who get PensionRte do not work anyway."
            )

    def pose(self, terms: Terms, patience: float) -> Reaction:
        """The problem to `respond` to. It raises if assets are infinite."""
        wage = terms.wage if self.household.model.takes_wage else None
        last, asked = self._last, (terms.net_return, terms.pension, wage, patience)
        if last is not None and last[:-1] == asked:
            return last
        if self._measured is not None:
            self._measured.shed()
        unit = 1.0 / (wage or 1.0)  # Amounts in goods are put in units of the wage.
        household = self.household.at(
            returns=terms.net_return, pension=terms.pension, amounts=unit, patience=patience
        )
        count = self._solver.grid.count if self._solver else self._count_rough_points()
        if not self.origin.compiled:
            source = self.origin.solve_at(household, terms, patience, count)
        elif last is None:
            source = household.model.make_problem(household)
        else:
            source = last.refinement.source.reprice(household)
        self._solver = self._solver or self._make_rough_solver(source)
        refinement = GridRefinement(
            household, source, self.request, self._solver.grid, lives=self.lives
        )
        if self.weight > 0.0:
            refinement.demography.require_finite()
        return Reaction(*asked, refinement)

    def respond(self, posed: Reaction) -> Reaction:
        """Find its stationary population.

        The grid is rough until `refit`, and stays as it is from one call to the next.
        """
        last, refinement = self._last, posed.refinement
        if posed is last:
            return last
        assert self._solver is not None  # One solver for all prices reuses its factors.
        self._solver.position = posed.position
        population = refinement.solve_with(self._solver)
        if self.weight > 0.0:
            dist = population.get_dist(guess=self._mass.guess(posed.position))
            self._mass.add(posed.position, dist.mass[0])
        self._last = posed
        return posed

    def rest_at(self, response: Reaction) -> None:
        """Make an earlier response the latest one."""
        self._last = response

    def coarsen(self, tolerance: float, count: int) -> None:
        """Start again on a rough grid, and solve on it only to a tolerance."""
        self._rough_tolerance, self._solver, self._last = tolerance, None, None
        self._mass, self._rough_count = Trail(), count

    def can_search_on(self, count: int) -> bool:
        household = self.household
        bands = count * (household.max_age is None or household.cycles == 0) * household.states
        work = count * (household.moves.outcomes + bands)
        return count <= (self.request.count or count) and work <= _MOST_SEARCH_WORK

    def refit(self, terms: Terms) -> None:
        """Go to nearby terms, with gridpoints where the households are in the latest response."""
        rough, posed = self.latest.refinement, self.pose(terms, self.latest.patience)
        problem = posed.refinement.household, posed.refinement.source, self.request
        if self.weight > 0.0:
            refinement = GridRefinement.fit(*problem, rough.population)
        else:
            refinement = GridRefinement.start(*problem)
        self._last, self._measured = posed._replace(refinement=refinement), None

    def weigh_assets(self) -> float:
        """Its part of the assets that errors are judged against."""
        if self.weight == 0.0:
            return 0.0
        refinement = self.latest.refinement
        return self.weight * refinement.calc_size() * refinement.population.aggregates.income

    def refine(self, typical_assets: float) -> bool:
        """Add points if the latest price needs them, and say whether it did.

        The error is judged against the mean of the type's assets and the market's typical ones,
        so that the types' errors add up to no more than the tolerance.
        """
        refinement, count = self.latest.refinement, self.latest.refinement.count
        if self.weight > 0.0:
            self._reuse_error(refinement)
            typical = typical_assets / refinement.population.aggregates.income
            refinement.refine(lambda x: (x.calc_size() + typical) / 2.0)
        if self._measured is None or refinement.count > count:
            population, position = refinement.population, self.latest.position
            self._solver = Solver(refinement.grid.resize(refinement.count), position=position)
            self._solver.remember(population.behaviour.get_guess())
            self._mass = Trail()
            if self.weight > 0.0:
                self._mass.add(position, population.get_dist().mass[0])
        self._measured = refinement
        return refinement.count > count

    def _reuse_error(self, refinement: GridRefinement) -> None:
        if (known := self._measured) is not None and known.count == refinement.count:
            moved = refinement.population.assets_ratio - known.population.assets_ratio
            if abs(moved) < _BARELY * known.calc_size():
                refinement.errors[refinement.count] = known.calc_error()

    def _make_rough_solver(self, source: HouseholdProblem) -> Solver:
        grid = source.make_grid(self._count_rough_points(), self.request.top)
        return Solver(grid, tolerance=self._rough_tolerance)

    def _count_rough_points(self) -> int:
        return min(self.request.count or self._rough_count, self._rough_count)

    def guess_return(self) -> float:
        """The return at which consumption would grow with the economy, absent risk."""
        stack = self.household.beliefs.stack
        patience = np.log((stack.discount * stack.gross).max(axis=1, initial=0.5)).mean()
        growth = self.trend / self.household.population_growth
        return math.exp(self.household.crra * math.log(growth) - patience)
