"""The population of an agent whose simulation has steps of its own, found by taking them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

from hark_pin._checks import require_memory
from hark_pin._hark import TRANSITORY_ROWS, Agent
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.checks.dependence import list_own_names
from hark_pin.hark_io.checks.family import list_own_steps
from hark_pin.hark_io.checks.records import get_record
from hark_pin.hark_io.copies.dated import Regrid, get_dated
from hark_pin.hark_io.own_solver.backward import AgentSolver, Solutions
from hark_pin.hark_io.own_steps.one_period import Batch, Setting, StepRunner
from hark_pin.hark_io.own_steps.probing import (
    NEWBORN_INCOME,
    DrawTable,
    detect_effect,
    find_last_distinct_age,
    list_atoms,
    probe,
    require_no_dates,
)
from hark_pin.hark_io.own_steps.stand_ins import explodes, make_stand_ins, run_up_to
from hark_pin.hark_io.read.household import read_grid_request
from hark_pin.hark_io.read.scaling_model import BATCH, read_grids
from hark_pin.hark_io.read.solutions import has_known_utility, read_bundle, read_solved_range
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.declared.declaration import Declaration
from hark_pin.households.demography import Demography
from hark_pin.households.grid import follow_floors
from hark_pin.households.model import Household
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.households.support import OWN_STEPS
from hark_pin.households.tables.choices import ChoiceBehaviour
from hark_pin.households.tables.steps import (
    BELOW_FLOOR,
    FAILED,
    RouteKey,
    RouteOutcomes,
    Steps,
    list_routes,
    refine_grids,
    stack_routes,
)
from hark_pin.numerics.product_grids import FEWER_POINTS, Branches, Routes, Space

_MOST_OUTCOMES, _MOST_SWEEPS = 2e7, 40
_ROUTES_DATED = 8  # Trying every date is slow, so a long life has a sample of its ages tried.
_ABOVE_LIMIT = 1e-9  # At a natural limit itself, rounding can give NaN.
_SHARE_POINTS = 7  # for every `FIRST_COUNT` points of assets

_WORK_PER_OUTCOME = 20.0

_NOT_VARIABLES = ("kNrm", "t_age", "t_cycle", "who_dies", "MPCnow", "Rport")


class _DatedSteps(Steps):
    """The parameters at which steps are taken, and the atoms of the routes taken so far."""

    limitation, open_top = OWN_STEPS, True

    def __init__(
        self,
        problem: OwnStepsProblem,
        household: Household,
        setting: Setting,
        draw_tables: dict[RouteKey, DrawTable],
    ) -> None:
        self.problem, self.household = problem, household
        self.setting, self.draw_tables = setting, draw_tables
        self.name, self.solved_up_to = problem.name, problem.solved_up_to
        others, names = ("yNrm", *problem.grids), [*problem.variables, "yNrm", "MPC"]
        self.degrees = {x: int(x.endswith("Nrm") and x not in others) for x in names}

    def take(
        self, left: int | None, routes: Routes, points: Mapping[str, Array], extra_cash: float = 0.0
    ) -> Branches:
        parts = [
            self.problem.step((left, *pair), {x: y[n] for x, y in points.items()}, extra_cash, self)
            for n, pair in enumerate(zip(routes.rows.tolist(), routes.to.tolist()))
        ]
        return stack_routes(routes, points, parts)

    def mark_employed(self, left: int | None, branches: Branches) -> Array:
        move, (to,) = self.household.get_move(left), branches.routes.to
        kept = (1.0 - self.household.splurge) * branches.outcomes["TranShk"]
        return ~np.isin(kept, move.income[to][~move.employed[to]])

    def calc_bundle(self, left: int | None, branches: Branches) -> Array:
        if isinstance(model := self.household.model, Declaration):
            return model.calc_bundle(self.household, left, branches)
        if (make := self.problem.make_bundle) is None:
            return super().calc_bundle(left, branches)
        return make(self.household.get_next_period(left), branches.outcomes)


class OwnStepsProblem(HouseholdProblem):
    """The state is end-of-period assets, with any risky share and the agent's ``state_grids``.

    If the steps depend on age, it is a state too, up to the last age that they tell apart.
    """

    has_given_solution = True

    def __init__(self, agent: Agent, household: Household, regrid: Regrid | None = None) -> None:
        self.household, self.name = household, type(agent).__name__
        self.grids, self.own_steps = _read_state_grids(agent), list_own_steps(agent)
        self.runner = StepRunner(agent, list(self.grids))
        self.solved_up_to = _read_range(agent)
        self.floors = _guess_floors(agent.solution, household)
        self._read_clocks(list_own_names(agent))
        self.draw_tables = {
            route: probe(self.runner, household, route, self._sample_states(route))
            for route in list_routes(household)
        }
        draw_tables = list(self.draw_tables.values())
        self.solver = AgentSolver(agent, household, regrid, self)
        self.make_bundle, self._ending = read_bundle(agent), agent.solution[household.periods :]
        self.has_known_utility = has_known_utility(agent)
        self.variables = [
            name
            for name in draw_tables[0].variables
            if all(name in draw_table.variables for draw_table in draw_tables)
            and not (name in _NOT_VARIABLES or name.endswith("Lvl") or name.startswith("_"))
        ]
        self.discrete = frozenset(x for x, grid in self.grids.items() if grid.dtype.kind == "i")
        self._resting = _DatedSteps(self, household, Setting(), dict(self.draw_tables))
        self._exploding = set(filter(self._explodes, self.draw_tables))
        self._lower_floors()
        self.top_mpc = self._measure_top_mpcs()

    def _read_clocks(self, names: set[str]) -> None:
        """Steps that mention the date or the age are tried at every one."""
        household, routes = self.household, list(list_routes(self.household))
        if "t_sim" in names:
            for route in routes[:: len(routes) // _ROUTES_DATED + 1]:
                require_no_dates(self.runner, route, self._sample_states(route))
        if "t_age" in names and (household.max_age or math.inf) > household.periods:
            samples = ((route, self._sample_states(route)) for route in routes)
            last = max(find_last_distinct_age(self.runner, household, *x) for x in samples)
            if last > 1:
                self.grids["t_age"] = np.arange(1, last + 1)

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        assets = solver.place(self.household, self.floors)[0][..., 1:]
        space = Space("aNrm", assets, refine_grids(self.grids, solver.grid.count), self.discrete)
        return ChoiceBehaviour(demography, self._resting, space)

    def backward(
        self, steady: Behaviour, ahead: Solutions | None, today: Household, tomorrow: Household
    ) -> Solutions:
        return self.solver.step(ahead, today, tomorrow)

    def forward(self, steady: Behaviour, plan: Solutions | None, inputs: Household) -> Behaviour:
        resting, dated, household = cast(ChoiceBehaviour, steady), get_dated(inputs), self.household
        if plan is None and dated.is_resting:
            return resting
        plan, attributes = plan or self.solver.resting, self.runner.prepare(dated.changes)
        if dated.income_ratio != 1.0:
            self._require_usual_incomes()
        is_given_one = np.all(household.birth.move.income == 1.0 - household.splurge)
        setting = Setting(
            attributes | {"solution": plan.solutions + self._ending},
            dated.income_ratio if is_given_one else 1.0,
        )
        has_other_draws = bool(make_stand_ins(dated.changes, self.runner.supplier))
        tables = {} if has_other_draws else self._resting.draw_tables
        solutions = (plan.solutions, self.solver.resting.solutions)
        gridpoints = resting.space.gridpoints
        shifts = np.subtract(*(_guess_floors(*x) for x in zip(solutions, (inputs, household))))
        moved = map(
            partial(follow_floors, kinked=household.debt_spread),
            gridpoints,
            gridpoints[..., 0] + shifts,
        )
        steps, space = _DatedSteps(self, inputs, setting, tables), np.array(list(moved))
        unchanged = set(range(household.periods)).difference(self.solver.list_changed(plan))
        return resting.at_date(
            steps, resting.space.with_gridpoints(space), unchanged if dated.is_resting else ()
        )

    def can_afford(self, count: int) -> bool:
        return self._count_outcomes(count) * 2 ** len(self.grids) <= _MOST_OUTCOMES

    def count_work(self, count: int) -> float:
        return _WORK_PER_OUTCOME * self._count_outcomes(count)

    def _count_outcomes(self, count: int) -> float:
        points = count * math.prod(grid.size for grid in refine_grids(self.grids, count).values())
        return points * sum(
            x.prob.size for route, x in self.draw_tables.items() if route[0] is not None
        )

    def step(
        self,
        route: RouteKey,
        points: Mapping[str, Array],
        extra_cash: float = 0.0,
        date: _DatedSteps | None = None,
    ) -> RouteOutcomes:
        date = date or self._resting
        if route not in date.draw_tables:
            date.draw_tables[route] = list_atoms(
                self.runner, route, self._sample_states(route), date.setting
            )
        run, prob = partial(self._run, route, date), date.draw_tables[route].prob
        splurged = self.household.splurge * extra_cash
        extra_cash -= splurged
        if route in self._exploding or (self._exploding and extra_cash > self.solved_up_to):
            outcomes = run_up_to(run, self.solved_up_to, points, extra_cash)
        else:
            outcomes = run(points, extra_cash)
        outcomes["cNrm"] += splurged
        growth = self._check_growth(date.household, route, prob, outcomes.pop("pLvl"))
        self._check_discrete(outcomes)
        outcomes = _mark_failures(outcomes, self.grids)
        return RouteOutcomes(prob, growth, {"yNrm": outcomes["TranShk"]} | outcomes)

    def has_effect(self, changes: dict[str, Any], at_choice: bool) -> bool:
        setting = Setting(self.runner.prepare(changes), from_choice=at_choice)
        states = {route: self._sample_states(route) for route in self.draw_tables}
        return detect_effect(self.runner, states, setting)

    def _require_usual_incomes(self) -> None:
        if not any(TRANSITORY_ROWS.keys() & x.sources for x in self.draw_tables.values()):
            raise UnsupportedModelError(
                f"The steps of {self.name} do not draw from IncShkDstn, which is what a wage "
                "scales. Draw transitory income from it."
            )

    def _run(
        self, route: RouteKey, date: _DatedSteps, points: Mapping[str, Array], extra_cash: float
    ) -> dict[str, Array]:
        draw_table, count = date.draw_tables[route], next((x.size for x in points.values()), 1)
        atoms = draw_table.prob.size
        names = ["pLvl", *self.variables, *({"t_age"} & set(self.grids))]
        require_memory(8.0 * atoms * count * (len(names) + 8), "The outcomes", FEWER_POINTS)
        if route[0] is None:
            points = self._sample_states(route)
        outcomes = {name: np.empty((atoms, count)) for name in names}
        batch = math.ceil(BATCH / count)
        for part in (slice(first, first + batch) for first in range(0, atoms, batch)):
            size = draw_table.prob[part].size
            values = {name: np.tile(x, size) for name, x in points.items()}
            chosen_events = [events[part].repeat(count) for events in draw_table.events]
            found = self.runner.run(
                Batch(
                    route, size * count, values, chosen_events, 1, date.setting, extra_cash or None
                )
            )
            for name, out in outcomes.items():
                out[part] = found[name].reshape(size, count)
            tick()
        if "t_age" in outcomes:
            np.minimum(outcomes["t_age"], self.grids["t_age"][-1], out=outcomes["t_age"])
        return outcomes

    def _explodes(self, route: RouteKey) -> bool:
        """Whether the solution cannot be followed beyond the top of the solver's grid."""
        if route[0] is None or math.isinf(top := self.solved_up_to):
            return False
        return explodes(partial(self._run, route, self._resting), top, self._describe_rich())

    def _describe_rich(self) -> dict[str, float]:
        """Their states other than assets."""
        rich = {x: grid[-1 if x == "t_age" else grid.size // 2] for x, grid in self.grids.items()}
        return rich | {"Share": self.household.rich_excess_share} if "Share" in rich else rich

    def _sample_states(self, route: RouteKey) -> dict[str, Array]:
        period, row, _ = route
        if period is None:  # Only one of HARK's types sets the newborns' share.
            return {"Share": self.household.birth.excess_share[:1]} if "Share" in self.grids else {}
        spare = self.household.income_scale * np.append(0.0, np.geomspace(1e-2, 1e2, 200))
        return self.grids | {"aNrm": self.floors[period, row] + spare}

    def _lower_floors(self) -> None:
        """Follow the poorest down, in case the steps take them below the solver's limit."""
        for _ in range(_MOST_SWEEPS):
            before = self.floors.copy()
            for route in self.draw_tables:
                period, row, to = route
                points = {} if period is None else self._cross(self.floors[period, row : row + 1])
                lowest = self.step(route, points).outcomes["aNrm"].min()
                node = self.household.get_next_period(route[0]), to
                if lowest < self.floors[node] - BELOW_FLOOR:
                    self.floors[node] = lowest
            if np.array_equal(before, self.floors):
                return

    def _measure_top_mpcs(self) -> Array:
        """The share of their assets' return that the very rich do not keep."""
        household = self.household
        mpcs, assets = np.ones(self.floors.shape), household.income_scale * np.logspace(1, 5, 5)
        for route in self.draw_tables:
            period, _, to = route
            if period is None:
                continue
            rich = {name: np.full(assets.size, x) for name, x in self._describe_rich().items()}
            branches, move = self.step(route, rich | {"aNrm": assets}), household.moves[period]
            kept = (branches.prob * branches.growth) @ branches.outcomes["aNrm"]
            earned = move.prob[to] @ move.calc_returns(household.rich_excess_share)[to] * assets
            saving = np.diff(kept) / np.diff(earned)
            # A step of the user's own may have a cliff.
            sane = np.logical_and.accumulate((saving > 0.0) & (saving < 1.5))
            if sane.any():
                mpcs[household.get_next_period(route[0]), to] = 1.0 - saving[sane][-1]
        return mpcs

    def _cross(self, assets: Array) -> dict[str, Array]:
        return Space("aNrm", assets, self.grids).points

    def _check_growth(
        self, household: Household, route: RouteKey, prob: Array, growth: Array
    ) -> Array:
        period, _, to = route
        move = household.get_move(period)
        powers = np.array([[-1.0], [1.0], [2.0]])
        found, expected = growth[:, 0] ** powers @ prob, move.growth[to] ** powers @ move.prob[to]
        if not (np.allclose(found, expected, 1e-9) and np.ptp(growth, axis=1).max() < 1e-9):
            is_birth = period is None and "sim_birth" in self.own_steps
            self.runner.supplier.refuse(
                NEWBORN_INCOME
                if is_birth
                else "do not grow pLvl by PermGroFac times the first variable of IncShkDstn, from "
                "a draw of pLvlInitDstn. Put all permanent risk there"
            )
        return growth[:, 0]

    def _check_discrete(self, outcomes: Mapping[str, Array]) -> None:
        for name in self.discrete:
            if (strays := outcomes[name][~np.isin(outcomes[name], self.grids[name])]).size:
                raise InvalidInputError(
                    f"{name} reaches {strays[0]:g}, which is not in state_grids[{name!r}]. A grid "
                    "of integers marks a discrete state; for a continuous one give floats."
                )


def _read_state_grids(agent: Agent) -> dict[str, Array]:
    given = getattr(agent, "state_grids", None)
    grids = read_grids(given) if given else {}
    if "aNrm" in grids:
        raise InvalidInputError("state_grids must leave out aNrm, whose grid refines itself.")
    if isinstance(agent, RiskyAssetConsumerType):
        fixed = getattr(agent, "RiskyShareFixed", None) or 0.0
        grids.setdefault("Share", np.linspace(min(fixed, 0.0), max(fixed, 1.0), _SHARE_POINTS))
    if len(continuous := [x for x, grid in grids.items() if grid.dtype.kind == "f"]) > 2:
        raise InvalidInputError(
            f"At most two continuous states are supported besides aNrm, but there are "
            f"{', '.join(continuous)}. Give discrete ones a grid of integers."
        )
    return grids


def _read_range(agent: Agent) -> float:
    """The compiled solver goes on to where consumption is linear. A user's may have no cFunc."""
    record = get_record(agent)
    if record is not None and record.compiled and read_grid_request(agent).top is None:
        return math.inf
    try:
        return read_solved_range(agent)
    except UnsupportedModelError:
        return float(np.max(getattr(agent, "aXtraGrid", np.inf)))


def _guess_floors(solutions: Sequence[Any], household: Household) -> Array:
    floors = np.zeros((household.periods, household.states))
    for row, solution, move in zip(floors, solutions, household.beliefs):
        lowest = np.asarray(getattr(solution, "mNrmMin", None))
        if lowest.dtype.kind == "f" and np.isfinite(lowest).all():
            row[:] = lowest + _ABOVE_LIMIT * ((lowest < 0.0) & (lowest > move.limit))
    return floors


def _mark_failures(outcomes: dict[str, Array], grids: Mapping[str, Array]) -> dict[str, Array]:
    """A point that nobody reaches may give NaN. Outcomes that ignore the point keep one column."""
    failed = ~np.isfinite(sum(outcomes[name] for name in ("aNrm", "cNrm", *grids)))
    for name, values in outcomes.items():
        if failed.any():
            values[failed & ~np.isfinite(values)] = grids[name][0] if name in grids else 0.0
        is_state = name == "aNrm" or name in grids
        if (
            not is_state
            and (values[:, 0] == values[:, -1]).all()
            and not np.ptp(values, axis=1).any()
        ):
            outcomes[name] = values[:, :1].copy()
    return outcomes | {FAILED: failed.astype(float)} if failed.any() else outcomes
