"""One household on grids of doubling size. The gap between two of them measures the error."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hark_pin._caching import cached_property
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import ConvergenceError, NoSteadyStateError
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid, GridRequest
from hark_pin.households.model import Household
from hark_pin.households.problem import FIRST_COUNT, ROUGH_COUNT, HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.numerics.cubics import interpolate

# Half of a smaller grid than this says nothing, so it is compared with a finer one.
_FEWEST_TO_HALVE = 40
# Kinks between gridpoints make errors erratic, so two grids may agree by luck. The gap before
# guards against that, in proportion to how fast errors fall.
EARLIER_GAP = 0.2
MOST_POINTS, _LOOSER_IF_SLOW = 6400, 10.0
# Assets near zero are judged against this share of a period's income.
LEAST_ASSETS = 0.05
# A grid that is too coarse can cause these, as well as the model.
_COARSE_FAULTS = (ConvergenceError, NoSteadyStateError)


class GridRefinement:
    """``count`` is the grid that results come from. Each grid is solved when first needed.

    ``grid`` gives their shape and the first count, ``hint`` is a guess at the behaviour, and
    ``lives`` is the demography of the same household at any prices.
    """

    solver_tolerance = Solver.tolerance

    def __init__(
        self,
        household: Household,
        source: HouseholdProblem,
        request: GridRequest,
        grid: Grid,
        hint: Behaviour | None = None,
        lives: Demography | None = None,
    ) -> None:
        self.household, self.source, self.request = household, source, request
        self.grid, self.count, self._hint = grid, grid.count, hint
        self.demography = (lives or Demography(household)).reprice(household, source.top_mpc)
        self.errors: dict[int, float] = {}
        self._populations: dict[int, CrossSection] = {}
        # The same model on other halves of a given grid, since one half may agree by luck.
        self.rival: GridRefinement | None = None

    @classmethod
    def start(
        cls, household: Household, source: HouseholdProblem, request: GridRequest
    ) -> GridRefinement:
        """On grids that do not yet follow the households, who may have no steady state."""
        count = request.count or FIRST_COUNT
        return cls(household, source, request, source.make_grid(count, request.top))

    @classmethod
    def fit(
        cls,
        household: Household,
        source: HouseholdProblem,
        request: GridRequest,
        rough: CrossSection | None = None,
    ) -> GridRefinement:
        """On grids that follow a rough steady state. It raises if assets are infinite."""
        plain = cls.start(household, source, request)
        plain.demography.require_finite()
        if not source.adapts_grid:
            return plain
        with suppress(*_COARSE_FAULTS):
            rough = rough or plain.get(ROUGH_COUNT)
            grid = plain.grid.follow(*rough.get_outline())
            return cls(household, source, request, grid, rough.behaviour, rough.demography)
        return plain

    @classmethod
    def for_policy(
        cls, household: Household, source: HouseholdProblem, request: GridRequest
    ) -> GridRefinement:
        """Refined for its steady state, or for its policy alone if it has none."""
        if household.cycles <= 1:
            with suppress(NoSteadyStateError):
                return cls.fit(household, source, request).refine()
        return cls.start(household, source, request).refine_policy()

    @property
    def population(self) -> CrossSection:
        return self.get(self.count)

    @property
    def own_advice(self) -> str | None:
        return self.source.advice

    @cached_property
    def wider(self) -> GridRefinement | None:
        """The grids with the model's own top, if the user gave a lower one."""
        if self.request.top is None or self.own_advice:
            return None
        request = replace(self.request, top=None)
        if self.request.top >= GridRefinement.start(self.household, self.source, request).grid.top:
            return None
        wider = GridRefinement.fit(self.household, self.source, request)
        wider.count = self.count
        return wider

    def solve_with(self, solver: Solver) -> CrossSection:
        """On the grid of a solver that has solved similar problems."""
        population = CrossSection(self.source.solve(solver, self.demography))
        self._populations[solver.grid.count] = population
        return population

    def get(self, count: int) -> CrossSection:
        if count not in self._populations:
            solved = list(self._populations)  # Another thread may add to them.
            nearest = min(solved, key=lambda n: abs(math.log(n / count)), default=None)
            near = self._hint if nearest is None else self._populations[nearest].behaviour
            guess = near.get_guess() if near else None
            self.solve_with(Solver(self.grid.resize(count), guess, self.solver_tolerance))
        return self._populations[count]

    def shed(self) -> None:
        """Free the other grids, once they have given the error. They are solved again if needed."""
        if self.count in self.errors:
            self._populations = {self.count: self.population}

    @staticmethod
    def choose_comparison(count: int) -> int:
        return count // 2 if count >= _FEWEST_TO_HALVE else max(4 * count, FIRST_COUNT)

    def can_refine(self, count: int) -> bool:
        is_free = self.request.count is None and 2 * count <= MOST_POINTS
        return is_free and self.source.can_afford(2 * count)

    def calc_error(self) -> float:
        """A bound on the error of mean assets per unit of permanent income."""
        if self.count not in self.errors:
            error, half = self._calc_gap(self.count), self.choose_comparison(self.count)
            if half > self.count:
                error *= 2.0
            elif half >= _FEWEST_TO_HALVE and math.isfinite(error):
                earlier = self._calc_gap(half)
                error = max(error, EARLIER_GAP * earlier if math.isfinite(earlier) else 0.0)
            if self.rival is not None:
                other = self.rival.get(half).assets_ratio
                error = max(error, abs(self.population.assets_ratio - other))
            self.errors[self.count] = max(error, self.population.calc_jump_error())
        return self.errors[self.count]

    def calc_size(self) -> float:
        """What the error in assets is judged against."""
        return max(abs(self.population.assets_ratio), LEAST_ASSETS * self.household.income_scale)

    def refine(self, calc_size: Callable[[GridRefinement], float] = calc_size) -> GridRefinement:
        """Double the grid until the error in assets is within the tolerance, or a limit is met."""

        def is_enough() -> bool:
            allowed = self.request.tolerance * calc_size(self)
            allowed *= _LOOSER_IF_SLOW if self.source.is_slow(2 * self.count) else 1.0
            # The first gap alone often says no, and spares a third grid.
            hopeful = self.count in self.errors or self._calc_gap(self.count) <= allowed
            return hopeful and self.calc_error() <= allowed

        return self._double_until(is_enough)

    def refine_policy(self) -> GridRefinement:
        """The same by the error in consumption, for a household that has no steady state."""
        return self._double_until(lambda: self._calc_policy_gap() <= self.request.tolerance)

    def _double_until(self, is_enough: Callable[[], bool]) -> GridRefinement:
        while self.can_refine(self.count):
            try:
                if is_enough():
                    break
            except _COARSE_FAULTS:
                if self.count >= 4 * FIRST_COUNT:
                    raise
            self.count *= 2
        return self

    def _calc_gap(self, count: int) -> float:
        assets = self.get(count).assets_ratio
        try:
            return abs(assets - self.get(self.choose_comparison(count)).assets_ratio)
        except _COARSE_FAULTS:
            return math.inf

    def _calc_policy_gap(self) -> float:
        counts = self.count, self.choose_comparison(self.count)
        fine, coarse = (self.get(count).behaviour.get_outline() for count in counts)
        gaps = []
        for state in range(self.household.states):
            gridpoints, cons = fine.cash[0, state], fine.cons[0, state]
            inside = (cons > 0.0) & (gridpoints <= min(coarse.cash[0, state, -1], 1e12))
            cash, assets, rough = (x[0, state] for x in (coarse.cash, coarse.assets, coarse.cons))
            gaps.extend(
                np.abs(interpolate(cash, assets, rough, gridpoints[inside]) / cons[inside] - 1.0)
            )
        return float(np.mean(gaps)) if gaps else 0.0
