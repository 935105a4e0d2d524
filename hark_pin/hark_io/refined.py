"""An agent's own solver, run on copies whose grids double with ours.

The gap between two of our grids then holds the solver's error as well as our own.
"""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import numpy as np
from HARK.utilities import make_grid_exp_mult

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, _collect_warnings
from hark_pin.hark_io.checks.dependence import get_arguments, list_own_names
from hark_pin.hark_io.checks.family import (
    can_compile,
    get_declared,
    has_standard_ending,
    has_sticky_share,
    list_own_steps,
    needs_stepping,
)
from hark_pin.hark_io.checks.inputs import sort_by_variation
from hark_pin.hark_io.checks.records import record_solution
from hark_pin.hark_io.copies.cloning import copy_unsolved
from hark_pin.hark_io.copies.constructors import list_inputs, rebuild_dependants
from hark_pin.hark_io.copies.dated import Regrid
from hark_pin.hark_io.own_solver.backward import iterate
from hark_pin.hark_io.own_solver.leisure import replace_labour_solver
from hark_pin.hark_io.own_solver.reading import OwnSolverProblem
from hark_pin.hark_io.own_steps.tabulating import OwnStepsProblem
from hark_pin.hark_io.read.household import (
    AS_GOOD_AS_DEAD,
    list_last_limits,
    read_grid_request,
    read_household,
)
from hark_pin.hark_io.solving import solve_agent
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.households.problem import FIRST_COUNT, HouseholdProblem
from hark_pin.households.solver import Solver

# Straight lines need this many points for each of ours, which has cubics.
_POINTS_PER_GRIDPOINT = 8
# Beyond this count the solver's error is the smaller, and its grid grows more slowly. Its error
# still falls by over half, so that the gap between two grids covers what is left.
_SLOWER_FROM, _SLOWER_POWER = 400, 0.6
_LEAST_COUNT, _POINTS_FOR_GIVEN_SHARES = 6, 400
_USUAL_TOP = 1e4  # in periods' incomes, at `FIRST_COUNT`
_MOST_COMPILED_POINTS = 1600
# In outcomes of a whole solve, which over an infinite horizon takes about so many cycles.
_SLOW_SOLVE, _LONGEST_SOLVE, _USUAL_CYCLES = 1e8, 1e9, 40
_WORK_PER_OUTCOME = 10.0
_CASH = np.geomspace(0.5, 50.0, 5)
# What may be left of the change from the last solution. A search for a price needs smooth answers.
_LEFT_OF_A_GRID, _LEFT_OF_A_PRICE = 0.1, 0.01
_WEALTH_GRID = re.compile(r"^[abkmw]([A-Z_].*)?([gG]rid)$")  # by HARK's letters for assets and cash

Starts = dict[int, Any]  # by our count: the solution that the next solve starts from


def follow_solution(
    agent: Agent, household: Household, regrid: Regrid | None = None
) -> OwnSolverProblem | OwnStepsProblem:
    """What moves the households of a solved agent."""
    is_standard = not (needs_stepping(agent) or get_declared(agent))
    return (OwnSolverProblem if is_standard else OwnStepsProblem)(agent, household, regrid)


class RefinedProblem(HouseholdProblem):
    """``count`` is the first grid that will be asked for.

    A market shares ``starts`` among its prices, and gives the ``household`` at each.
    """

    def __init__(
        self,
        agent: Agent,
        household: Household | None = None,
        starts: Starts | None = None,
        count: int = FIRST_COUNT // 4,
    ) -> None:
        self._agent, self._starts = agent, {} if starts is None else starts
        self._stated = household or read_household(agent)
        # The compiled solver takes nobody into a terminal period of the user's own.
        self._compiles = can_compile(agent) and (
            has_standard_ending(agent) or not self._stated.lives_terminal
        )
        self._grids, self._is_sticky = _list_grids(agent), has_sticky_share(agent)
        self.has_given_solution = not (self._compiles or self._grids)
        self._copies: dict[int, Agent] = {}
        self._followers: dict[int, HouseholdProblem] = {}
        self._sources: dict[tuple[int, ...], HouseholdProblem] = {}  # by the shape of a behaviour
        # A solve or pre_solve of the user's may set parameters.
        sets_own = household is None and list_own_steps(agent, ("solve", "pre_solve"))
        self.household = read_household(self.get_solved(count)) if sets_own else self._stated
        first = self._get_follower(count)
        self.floors, self.top_mpc, self.adapts_grid = first.floors, first.top_mpc, first.adapts_grid
        self.has_known_utility, self._first = first.has_known_utility, first

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        follower = self._get_follower(solver.grid.count)
        behaviour = follower.solve(solver, demography)
        self._sources[behaviour.shape] = follower
        return behaviour

    def backward(self, steady: Behaviour, ahead: Any, today: Household, tomorrow: Household) -> Any:
        return self._sources[steady.shape].backward(steady, ahead, today, tomorrow)

    def forward(self, steady: Behaviour, plan: Any, inputs: Household) -> Behaviour:
        return self._sources[steady.shape].forward(steady, plan, inputs)

    def can_afford(self, count: int) -> bool:
        return self._first.can_afford(count) and self._measure_solve(count) <= _LONGEST_SOLVE

    def is_slow(self, count: int) -> bool:
        return self._measure_solve(count) > _SLOW_SOLVE

    def _measure_solve(self, count: int) -> float:
        return self._count_outcomes(count) * (self.household.cycles or _USUAL_CYCLES)

    def count_work(self, count: int) -> float:
        return self._first.count_work(count) + _WORK_PER_OUTCOME * self._count_outcomes(count)

    def _count_outcomes(self, count: int) -> float:
        """Those of one cycle of the solver."""
        if self._compiles or self.has_given_solution:
            return 0.0
        shares = np.size(self._refine_shares(self._agent, count)) if self._is_sticky else 1
        return self._count_points(count) * self.household.moves.outcomes * shares

    def _count_points(self, count: int) -> int:
        slower = max(count / _SLOWER_FROM, 1.0) ** _SLOWER_POWER
        # A share in the state has its own error, and multiplies the cost of each point.
        per_gridpoint = _POINTS_PER_GRIDPOINT / 2 if self._is_sticky else _POINTS_PER_GRIDPOINT
        return round(per_gridpoint * min(count, _SLOWER_FROM) * slower)

    def _get_follower(self, count: int) -> HouseholdProblem:
        count = FIRST_COUNT if self.has_given_solution else count
        if count not in self._followers:
            regrid = partial(self._regrid, count=count)
            self._followers[count] = follow_solution(self.get_solved(count), self.household, regrid)
        return self._followers[count]

    def get_solved(self, count: int) -> Agent:
        """The copy that was solved for one of our grids."""
        count = FIRST_COUNT if self.has_given_solution else count
        if count not in self._copies:
            twin = copy_unsolved(self._agent)
            twin.quiet, twin.progress = True, False
            self._regrid(twin, count)
            with _collect_warnings():  # The agent itself has given them.
                self._solve_copy(twin, count)
            self._copies[count] = twin
        return self._copies[count]

    def _regrid(self, twin: Agent, count: int) -> None:
        """Give a copy the grids that go with one of ours, and a life that its solver can end."""
        if self._compiles:
            twin.aGridCount = min(max(4 * count, FIRST_COUNT), _MOST_COMPILED_POINTS)
            return
        replace_labour_solver(twin)
        _end_life(twin, self._stated)
        points, scale = self._count_points(count), self._stated.income_scale
        top = read_grid_request(twin).top or scale * _USUAL_TOP * count / FIRST_COUNT
        offsets = scale * make_grid_exp_mult(0.1 / points, top / scale, points, 3)
        grids = {
            name: offsets if name == "aXtraGrid" else _start_at(getattr(twin, name)[0], offsets)
            for name in self._grids
            if name != "aXtraCount"
        }
        if (shares := self._refine_shares(twin, count)) is not None:
            grids["ShareGrid"] = shares
        settings = {"aXtraCount": points, "aXtraMin": offsets[0], "aXtraMax": top}
        twin.constructors = twin.constructors | dict.fromkeys(grids)
        vars(twin).update(grids | settings)
        rebuild_dependants(twin, [*grids, *settings])
        is_harks = str(getattr(twin.solve_one_period, "__module__", "")).startswith("HARK.")
        if is_harks and not (getattr(twin, "DiscreteShareBool", False) or list_own_names(twin)):
            twin.vFuncBool = False

    def _refine_shares(self, agent: Agent, count: int) -> Any:
        """The risky shares to choose among, unless they are discrete."""
        takes_shares = "ShareGrid" in get_arguments(agent.solve_one_period)
        if not takes_shares or getattr(agent, "DiscreteShareBool", False):
            return None
        size, finer = len(agent.ShareGrid), self._count_points(count) / _POINTS_FOR_GIVEN_SHARES
        finer = (finer / 2.0) ** _SLOWER_POWER if self._is_sticky else finer
        places = np.linspace(0, size - 1, max(round((size - 1) * finer), 2) + 1)
        return np.interp(places, np.arange(size), agent.ShareGrid)

    def _solve_copy(self, twin: Agent, count: int) -> None:
        if self._compiles:
            solve_agent(twin)
            return
        if twin.cycles == 0 and not list_own_steps(twin, ("solve",)):
            self._iterate(twin, count)
        else:
            twin.tolerance = min(twin.tolerance, 1e-6)
            solve_agent(twin, compiled=False)
        if count >= FIRST_COUNT and not _can_rank_shares(twin):
            raise ConvergenceError(
                f"HARK's value function for this {type(twin).__name__} is NaN on "
                f"{twin.aXtraCount} points, so it cannot choose among discrete shares. Lower CRRA, "
                "or set DiscreteShareBool=False."
            )
        if twin.cycles == 0:  # HARK solves period t of a cycle with the entries t + 1.
            twin.solution = twin.solution[-1:] + twin.solution[:-1]
        record_solution(twin, self._stated)

    def _iterate(self, twin: Agent, count: int) -> None:
        """Start from a coarser grid, and stop when what is left is less than the grid errs."""
        coarser = count // 2
        if count not in self._starts and coarser >= _LEAST_COUNT and not self.has_given_solution:
            self.get_solved(coarser)
        last = self._starts.get(count) or self._starts.get(coarser)
        allowed = 1e-9 if self.has_given_solution else self._count_points(count) ** -2.0
        share = _LEFT_OF_A_PRICE if count in self._starts else _LEFT_OF_A_GRID
        last = iterate(twin, last, self._stated.income_scale, allowed, share)
        self._starts[count] = last if _can_rank_shares(twin) else None


def _can_rank_shares(twin: Agent) -> bool:
    """HARK's cubic value function can turn NaN on a coarse grid, and each later one inherits it."""
    is_discrete = getattr(twin, "DiscreteShareBool", False)
    values = [getattr(x, "vFuncAdj", None) for x in twin.solution] if is_discrete else []
    return not any(np.isnan(value(_CASH)).any() for value in values if value is not None)


def _list_grids(agent: Agent) -> list[str]:
    """The grids of wealth that its solver reads; ``aXtraCount`` if it makes its own from that."""
    read = {*get_arguments(agent.solve_one_period), *list_own_names(agent, ["solve", "pre_solve"])}
    inputs = list_inputs(agent, (read & set(agent.constructors)) - {"aXtraGrid"})
    read |= {name for names in inputs.values() for name in names}

    def is_grid(name: str) -> bool:
        points = getattr(agent, name, None)
        if not (isinstance(points, np.ndarray) and points.ndim == 1 and points.dtype.kind == "f"):
            return False
        return points.size >= 2 and bool((np.diff(points) > 0.0).all())

    found = [name for name in sorted(read) if _WEALTH_GRID.match(name) and is_grid(name)]
    return found + ["aXtraCount"] * ("aXtraCount" in read)


def _start_at(first: float, offsets: Array) -> Array:
    return first + (offsets - offsets[0])


def _end_life(twin: Agent, household: Household) -> None:
    """HARK's solvers give NaN at a survival of zero, and let those about to die borrow."""
    stack, periods = household.beliefs.stack, slice(twin.T_cycle)
    if (stack.survival[periods] == 0.0).any():
        least = min(1e-12, max(1e-6**household.crra, 1e-100))
        twin.LivPrb = [np.maximum(chance, least) for chance in twin.LivPrb]
    is_last = stack.survival[periods].max(axis=1) <= AS_GOOD_AS_DEAD
    # HARK's labour solver takes no limit, and never borrows.
    if is_last.any() and "LbrCost" not in get_arguments(twin.solve_one_period):
        limits = np.broadcast_to(np.array(twin.BoroCnstArt, dtype=object), is_last.shape)
        ended = np.where(is_last, list_last_limits(twin), limits).tolist()
        if ended != limits.tolist():
            twin.BoroCnstArt = ended if len(ended) > 1 else ended[0]
            sort_by_variation(twin)
