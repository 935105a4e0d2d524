"""Any model that scales with permanent income, given by its step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from HARK.distributions import DiscreteDistributionLabeled
from numpy.typing import ArrayLike

from hark_pin._checks import as_flag, as_number
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.refinement import LEAST_ASSETS, GridRefinement
from hark_pin.errors import (
    InvalidInputError,
    NoSteadyStateError,
    UnsupportedModelError,
    _collect_warnings,
    _warn,
)
from hark_pin.hark_io.read import scaling_model as given_model
from hark_pin.hark_io.read.scaling_model import Arrays
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.demography import Demography
from hark_pin.households.grid import GridRequest
from hark_pin.households.model import Birth, Household
from hark_pin.households.moves import Cycle, Move
from hark_pin.households.problem import FIRST_COUNT, HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.households.support import GIVEN_RULE
from hark_pin.households.tables.at_rest import TableBehaviour
from hark_pin.households.tables.steps import RouteOutcomes, Steps, stack_routes
from hark_pin.numerics.product_grids import Branches, Routes, Space
from hark_pin.results.steady_state import SteadyState, make_steady_state
from hark_pin.statistics.moments import measure_aggregate

_MOST_CONTINUOUS = 3


class ScalingModel:
    """Households whose state, divided by permanent income, moves by a rule that you give.

    Each period a household dies or draws its shocks, and ``step`` gives its next state. The
    arguments are kept as attributes, and may be changed.

    Parameters
    ----------
    grids : dict
        The rising points of each normalised state. One to three may be continuous. A state is
        discrete if ``step`` always lands on its points; a grid of integers must be, and reaches
        ``step`` as integers.
    shocks : HARK.distributions.DiscreteDistributionLabeled
        All of a period's shocks. One is labelled ``PermShk``.
    step : callable
        ``step(state, shocks)`` takes two dicts of flat arrays, with one entry for each household,
        and returns a dict of the next states. ``shocks["PermShk"]`` includes ``PermGroFac``.
    newborn : dict or HARK.distributions.DiscreteDistributionLabeled
        The state at which newborns stand, or a distribution with a variable for each state. Their
        permanent income is one, unless it is given too, as ``pLvl``.
    LivPrb, PermGroFac : float or list
        In a list, entry ``t`` is for the move from age ``t`` to the next. Newborns are of age 0,
        and ``LivPrb`` ends with 0. ``step`` and ``variables`` then find the age in
        ``state["t_age"]``.
    variables : dict, optional
        Further variables, each a function of the dict of states, such as consumption. To add up
        within a discrete state, multiply by its indicator; ``select(state=...)`` does not see it.
    tolerance : float
        An aggregate whose relative error may be above this gives a warning.
    progress : bool
        Show a bar for work that lasts over a second.

    Examples
    --------
    >>> from HARK.distributions import DiscreteDistributionLabeled
    >>> import numpy as np, hark_pin
    >>> shocks = DiscreteDistributionLabeled(
    ...     np.array([0.5, 0.5]), np.array([[0.9, 1.1]]), var_names=["PermShk"]
    ... )
    >>> def step(state, shocks):
    ...     return {"x": 0.5 * state["x"] / shocks["PermShk"] + 1.0}
    >>> grids = {"x": np.linspace(0, 3, 41)}
    >>> model = hark_pin.ScalingModel(grids, shocks, step, {"x": 0}, LivPrb=0.98)
    >>> round(model.calc_steady_state().calc_mean("x", power=1), 4)
    1.9216
    """

    def __init__(
        self,
        grids: Mapping[str, ArrayLike],
        shocks: DiscreteDistributionLabeled,
        step: Callable[[dict[str, Array], dict[str, Array]], Mapping[str, ArrayLike]],
        newborn: Mapping[str, float] | DiscreteDistributionLabeled,
        LivPrb: ArrayLike = 0.98,
        PermGroFac: ArrayLike = 1.0,
        *,
        variables: Mapping[str, Callable[[dict[str, Array]], ArrayLike]] | None = None,
        tolerance: float = 1e-3,
        progress: bool = True,
    ) -> None:
        self.grids, self.shocks, self.step, self.newborn = grids, shocks, step, newborn
        self.LivPrb, self.PermGroFac, self.variables = LivPrb, PermGroFac, variables
        self.tolerance, self.progress = tolerance, progress
        _GivenGrids(self)  # It refuses bad input now.

    def calc_steady_state(self) -> SteadyState:
        """The stationary cross-section.

        A state or variable named ``x`` (or ``xNrm``) has the level ``xLvl``. The result's table
        gives the aggregate of each, with its error from grids of every second point. ``A``, ``C``
        and ``M`` are those of ``a``, ``c`` and ``m``, or NaN; with no ``a``, ``A`` is that of the
        first continuous state.
        """
        progress = as_flag("progress", self.progress)
        with show_progress("Finding the steady state", progress):
            source = _GivenGrids(self)
            _require_finite_income(source.household)
            source.explore()
            request = GridRequest(FIRST_COUNT, 1.0, source.tolerance / 10.0)
            refinement = GridRefinement.start(source.household, source, request)
            refinement.rival = GridRefinement.start(source.household, source.shift(), request)
            members = [SolvedType.of(1.0, refinement)]
            steady = make_steady_state(members, progress)
            _warn_about_errors(members, source.tolerance)
        return steady


class _GivenGrids(HouseholdProblem):
    """The user's grids stand for `FIRST_COUNT` points, and every second point for half of that."""

    advice = "Use finer grids, most of all where the households are."
    offset = 0
    branches: dict[int | None, RouteOutcomes]  # by the age that is left, or None for birth

    def __init__(self, model: ScalingModel) -> None:
        self.grids, self.step = given_model.read_grids(model.grids), model.step
        survival, self.growth = given_model.read_ages(model.LivPrb, model.PermGroFac)
        self.prob, self.shocks = given_model.read_shocks(model.shocks)
        self.birth = given_model.read_newborns(model.newborn, self.grids)
        self.tolerance = as_number("tolerance", model.tolerance, 0.0, 1.0, exclusive=True)
        self.variables = _read_functions(model, self.grids)
        given_model.require_room(self.grids, survival.size, self.prob.size, len(self.variables))
        if survival.size > 1 and "t_age" in self.grids:
            raise InvalidInputError("With LivPrb by age, t_age is given; take it out of grids.")
        growth = np.outer(self.growth, self.shocks["PermShk"])
        self.household = _make_lives(survival, self.prob, growth, self.birth)
        self.floors, self.top_mpc = np.zeros((survival.size, 1)), np.ones((survival.size, 1))

    def explore(self) -> None:
        """Take the step from every point, and see from it which states are discrete."""
        *others, last = self.grids
        self.whole = Space(last, self.grids[last], {name: self.grids[name] for name in others})
        self.branches = {None: self.birth}
        for age in range(self.household.moving_periods):
            shocks = self.shocks | {"PermShk": self.growth[age] * self.shocks["PermShk"]}
            self.branches[age] = given_model.take_step(
                self.step, self.whole.points, self.prob, shocks, self._tell_age(age)
            )
        self.discrete = frozenset(filter(self._lands_on_points, self.grids))
        continuous = [name for name in self.grids if name not in self.discrete]
        if len(continuous) > _MOST_CONTINUOUS:
            raise UnsupportedModelError(
                f"The model has {len(continuous)} continuous states ({', '.join(continuous)}), and "
                f"at most {_MOST_CONTINUOUS} are supported. A discrete one must land on its grid."
            )
        wealth = [name for name in continuous if name in ("a", "aNrm")]
        self.main = [*wealth, *continuous, *self.grids][0]
        for left, branches in self.branches.items():
            reached = self.household.get_next_period(left)
            branches.outcomes.update(self._evaluate(branches.outcomes, reached))

    def shift(self) -> _GivenGrids:
        """The source whose half grids keep the points that this one's leave out."""
        shifted = copy(self)
        shifted.offset = 1
        return shifted

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        stride = FIRST_COUNT // solver.grid.count
        order = sorted(self.grids, key=lambda name: name == self.main)
        kept = {x: self._thin(x, 1 if x in self.discrete else stride) for x in order}
        others = {name: self.grids[name][kept[name]] for name in order}
        gridpoints = np.tile(others.pop(self.main), (self.household.periods, 1, 1))
        numbers = Space(self.main, kept.pop(self.main), kept).points
        points = np.ravel_multi_index([numbers[name] for name in self.grids], self.whole.shape)
        steps, names = _GivenSteps(self.branches, points), tuple(self.birth.outcomes)
        behaviour = TableBehaviour(
            demography, steps, Space(self.main, gridpoints, others, self.discrete)
        )
        levels = behaviour.levels = {given_model.name_level(name): name for name in names}
        found = {x: levels.get(f"{x.lower()}Lvl", "") for x in "CM"}
        behaviour.aggregated = found | {"A": levels.get("aLvl", self.main)}
        behaviour.listed, behaviour.asset_label = names, self.main
        return behaviour

    def _thin(self, name: str, stride: int) -> Array:
        last = self.grids[name].size - 1
        return np.unique([0, *range(self.offset, last, stride), last])

    def _lands_on_points(self, name: str) -> bool:
        grid = self.grids[name]
        values = np.concatenate([x.outcomes[name].ravel() for x in self.branches.values()][::-1])
        lands = np.isin(values[:100], grid).all() and np.isin(values, grid).all()
        if not lands and (grid.dtype.kind == "i" or grid.size < 3):
            raise InvalidInputError(
                f"{name} reaches {values[~np.isin(values, grid)][0]:g}, which is not on its grid. "
                "A grid of integers, or of two points, marks a discrete state; for a continuous "
                "one give at least three floats."
            )
        return bool(lands)

    def _tell_age(self, age: int) -> dict[str, int]:
        return {"t_age": age} if self.household.periods > 1 else {}

    def _evaluate(self, outcomes: Arrays, age: int) -> Arrays:
        found = {}
        for name, function in self.variables.items():
            state = {x: outcomes[x].ravel().astype(grid.dtype) for x, grid in self.grids.items()}
            state |= {x: np.full(state[self.main].size, y) for x, y in self._tell_age(age).items()}
            values = given_model.check_values(f"The variable {name!r}", function(state), state)
            found[name] = values.astype(float).reshape(outcomes[self.main].shape)
        return found


class _GivenSteps(Steps):
    """The steps that have been taken from all of the user's points, at some of those."""

    name, limitation = "ScalingModel", GIVEN_RULE

    def __init__(self, known: Mapping[int | None, RouteOutcomes], chosen: Array) -> None:
        self.known, self.chosen = known, chosen
        self.degrees = dict.fromkeys(known[None].outcomes, 1)

    def take(
        self, left: int | None, routes: Routes, points: Mapping[str, Array], extra_cash: float = 0.0
    ) -> Branches:
        part = self.known[left]
        if left is not None:
            part = part._replace(outcomes={x: y[:, self.chosen] for x, y in part.outcomes.items()})
        return stack_routes(routes, points, [part])


def _require_finite_income(household: Household) -> None:
    if not (demography := Demography(household)).is_finite(1.0):
        raise NoSteadyStateError(
            "Mean permanent income is infinite: LivPrb times the mean growth of income is "
            f"{demography.calc_factor(1.0):.6g}, and must be below 1. Lower PermGroFac or LivPrb."
        )


def _read_functions(model: ScalingModel, grids: Arrays) -> dict[str, Callable[..., Any]]:
    if not isinstance(model.variables or {}, Mapping):
        raise InvalidInputError(f"variables must be a dict, but is {model.variables!r:.60}.")
    functions: dict[str, Any] = {}
    for name, function in (model.variables or {}).items():
        given_model.require_free_name(name, grids | functions)
        functions[name] = function
    for name, given in (("step", model.step), *functions.items()):
        if not callable(given):
            raise InvalidInputError(f"{name} must be a function, but is {given!r:.60}.")
    return functions


def _make_lives(survival: Array, prob: Array, growth: Array, newborns: RouteOutcomes) -> Household:
    """A household that has only deaths and permanent income. ``growth`` is ``[age, atom]``."""
    zero, one = np.zeros(1), np.ones(1)

    def make_move(chance: Array, prob: Array, growth: Array) -> Move:
        ones = np.ones((1, prob.size))
        return Move(
            chance, chance, one[None], one, 0 * ones, growth[None], ones, prob[None], ones > 0
        )

    moves = Cycle.of(make_move(chance, prob, x) for chance, x in zip(survival[:, None], growth))
    birth = Birth(make_move(one, newborns.prob, newborns.growth), zero, one, zero, one, one)
    household = Household(1.0, moves, moves, birth)
    return replace(household, cycles=1, max_age=len(moves)) if len(moves) > 1 else household


def _warn_about_errors(members: list[SolvedType], tolerance: float) -> None:
    population = members[0].population
    for name in population.behaviour.listed:
        value, error = measure_aggregate(members, name)
        with _collect_warnings():
            size = population.calc_sum(population.get_dist(), lambda x, n=name: abs(x.evaluate(n)))  # type: ignore[misc]
        size = max(abs(value), LEAST_ASSETS * size / population.aggregates.income)
        if error > tolerance * size + 1e-12:
            _warn(
                f"The aggregate of {name} is {value:.6g}, and may be off by {error:.2g}: more than "
                f"the tolerance of {tolerance:g} of it. {_GivenGrids.advice}"
            )
