"""The interface of a solved household on a grid: where its points lead, and what happens there."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Policy
from hark_pin.households.solver import Guess
from hark_pin.households.support import Limitation, Tool, require_support
from hark_pin.households.utility import LifeSum
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator

Kind = TypeVar("Kind", bound="Behaviour")

# By these a population is split in a table of MPCs.
EMPLOYMENT = ("Employed", "Unemployed", "Retired")
CASH = "_cash"  # what the `chosen` variables are functions of: mNrm, less any splurge

# With this many branches, their overlapping intervals make a smooth density without being cut.
_MANY_BRANCHES, _PIECES = 200, 4


@dataclass(frozen=True, eq=False)
class WeightedDistribution:
    """The sum of ``p**power`` at each ``[period, state, gridpoint]``.

    The masses are weights that integrate smooth functions, and some may be negative. With no
    deaths there is no stationary level: they sum to one, and grow by ``radius``. With an array
    of powers, the masses have a first axis for those.
    """

    power: Any
    mass: Array
    # A period in which some do not move on, as at the maximum age, and the mass of those who do.
    partly_moving: tuple[int, Array] | None = None
    radius: float = 1.0
    degree: float = 1.0  # the power of wealth that it is meant to add up

    @cached_property
    def movers(self) -> Array:
        if self.partly_moving is None:
            return self.mass
        movers = self.mass.copy()
        period, moving = self.partly_moving
        movers[..., period, :, :] = moving
        return movers


class Arrival(ABC):
    """Some of the households who enter a period and state, as ``[atom, point]``.

    The points are gridpoints of the period before. Or they are the edges of short intervals around
    them, and the weights are then those between the edges.
    """

    period: int
    state: int

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The number of atoms, and of edges."""

    @abstractmethod
    def evaluate(self, variable: str) -> Array:
        """A variable; it may have one column if the point makes no difference."""

    @abstractmethod
    def weigh(self, dist: WeightedDistribution) -> tuple[Array, Array]:
        """Weights by atom and by point, whose outer product is the mass of each ``p**power``."""

    def calc_mpc(self) -> Array:
        """The mean MPC between each edge and the next."""
        edges = np.broadcast_to(self.evaluate("MPC"), self.shape)
        return (edges[:, 1:] + edges[:, :-1]) / 2.0

    def locate_zero(self, variable: str, edges: Array) -> tuple[Array, float]:
        """What households are evenly spread in, and its value where a variable turns positive."""
        return edges, 0.0


class Inspection(NamedTuple):
    """How far a distribution can be trusted. All are sums of levels."""

    wealth: float
    at_top: float  # the part at or beyond the end of any grid
    at_risk: float  # as much of that as a wider grid may change
    euler_error: float | None = None


class Behaviour(ABC):
    """How households move between the points of a grid, on arrays ``[period, state, point]``.

    ``degree`` is the power of wealth that the operators are to add up, which sets how they treat
    those beyond the ends of the grid.
    """

    name = "household"
    limitations: tuple[Limitation, ...] = ()
    degrees: Mapping[str, int]  # how each normalised variable grows with wealth
    levels: Mapping[str, str]  # the normalised variable of each level
    # The variables behind the aggregates.
    aggregated: Mapping[str, str] = {"A": "aNrm", "C": "cNrm", "M": "mNrm", "Y": "yNrm"}
    exogenous: tuple[str, ...] = ("P",)  # the aggregates that no choice affects
    chosen: tuple[str, ...] = ()  # the variables that a policy gives at any cash
    listed: tuple[str, ...] = ()  # those whose aggregates a table shows, besides the usual ones
    asset_label = "Assets over permanent income"
    solved_up_to = math.inf  # the assets above the limit at which another solver's grid ends
    degree = 1.0

    def __init__(self, demography: Demography, points: int) -> None:
        self.demography, self.household = demography, demography.household
        self.shape = (self.household.periods, self.household.states, points)

    @property
    def labour_output(self) -> str:
        """What users know as ``L``: labour if the wage is a parameter, and else earnings."""
        return "LbrEff" if self.household.model.takes_wage else "Y"

    def require(self, tool: Tool) -> None:
        require_support(tool, self.name, self.limitations)

    def get_policy(self) -> Policy:
        """For the tools that run HARK's standard budget themselves."""
        self.require(Tool.BUDGET)
        raise NotImplementedError

    def get_guess(self) -> Guess | None:
        """What the solver of a similar household may start from."""
        return None

    def get_outline(self) -> Policy:
        """Consumption, or what bends as it does, at the gridpoints. Grids are fitted to it."""
        return self.get_policy()

    def obeys_euler(self, dist: WeightedDistribution) -> bool:
        """Whether choices are the best for CRRA utility of consumption alone, whoever made them."""
        return False

    # The operator

    def for_degree(self: Kind, degree: float) -> Kind:
        twin = copy(self)
        twin.degree = degree
        return twin

    @abstractmethod
    def make_operator(self, period: int, power: complex) -> Operator:
        """It pushes survivors' ``p**power`` out of a period, and pulls expectations back."""

    @abstractmethod
    def place_newborns(self, power: complex) -> Array:
        """Where one unit of newborns' ``p**power`` lands."""

    def place_each(self, powers: Array) -> Array:
        return np.array(list(map(self.place_newborns, powers.tolist())))

    def make_cohorts(self, powers: Array) -> Array:
        """The newborns' ``p**power`` after their first move, as ``[power, state, point]``."""
        return self.demography.calc_newborn_mass(powers)[:, None, None] * self.place_each(powers)

    def follow_cohorts(self, powers: Array, cohorts: Array, moves: int) -> tuple[Array, Array]:
        """For each power, a cohort's masses before each move, summed by period; and its last."""
        periods = self.household.periods
        sums, cohorts = np.zeros((len(powers), *self.shape), dtype=cohorts.dtype), cohorts.copy()
        if periods == 1:
            for n, power in enumerate(powers):
                tick()
                operator = self.make_operator(0, power)
                sums[n, 0], cohorts[n] = operator.push_repeatedly(cohorts[n], moves)
            return sums, cohorts
        for age in range(moves):
            sums[:, age % periods] += cohorts
            for n, power in enumerate(powers):
                cohorts[n] = self.make_operator(age % periods, power).push(cohorts[n])
            tick()
        return sums, cohorts

    @abstractmethod
    def make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        """The linear system of a cycle's operators, set up to suit them."""

    def is_worth_threads(self) -> bool:
        """Whether its systems at several powers may be solved at once, and gain by it."""
        return False

    def may_have_several_dists(self) -> bool:
        return True

    def unroll(self, household: Household, periods: Array) -> Behaviour:
        """For the same household with a period for each age; ``periods`` are the ages' own."""
        raise NotImplementedError

    def _scale_by_wealth(self, spare: Array) -> Array:
        """Weights under which a small residual means a small error in what is added up."""
        return 1.0 + np.minimum((spare / self.household.income_scale) ** self.degree, 1e30)

    # Outcomes

    @abstractmethod
    def iterate_arrivals(self, mask: Array, pieces: int = 0) -> Iterator[Arrival]:
        """Into some periods and states: from gridpoints, or from so many intervals around each."""

    def iterate_intervals(self, mask: Array) -> Iterator[Arrival]:
        """From intervals that are short enough for statistics with kinks."""
        branches = mask.sum() * self.household.moves[0].prob.shape[1]
        return self.iterate_arrivals(mask, 1 if branches > _MANY_BRANCHES else _PIECES)

    @abstractmethod
    def fold(self, mass: Array) -> tuple[Array, Array]:
        """The gridpoints of assets as ``[period, state, gridpoint]``, and the mass at each."""

    def add_up(self, dist: WeightedDistribution, variable: str | None) -> Array:
        """The sum of a variable, or of one, by ``[period, state]``; NaN if there is none."""
        if variable is None:
            return dist.mass.sum(axis=-1)
        sums = np.zeros(self.shape[:2])
        if variable not in self.degrees:
            return sums + np.nan
        for arrival in self.iterate_arrivals(sums == 0.0):
            atoms, points = arrival.weigh(dist)
            sums[arrival.period, arrival.state] += (
                atoms @ arrival.evaluate(variable) * points
            ).sum()
        return sums

    def choose(
        self, variable: str, node: tuple[int, int], edges: Array, masses: Array
    ) -> tuple[Array, Array]:
        """Turn a histogram of cash, in one period and state, into that of a `chosen` variable."""
        raise NotImplementedError

    def sum_propensities(
        self,
        dists: Sequence[WeightedDistribution],
        mask: Array,
        functions: Callable[[Array], Array],
    ) -> tuple[Array, Array]:
        """Gridpoints of assets, and each distribution's sums of functions of the MPC between them.

        The sums are ``[dist, function, period, state, employment, gridpoint]``.
        """
        self.require(Tool.MPC)
        raise NotImplementedError

    def for_welfare(self) -> Behaviour:
        """The same, with ``cNrm`` standing for all that enters utility."""
        self.require(Tool.WELFARE)
        return self

    def value_newborns(self) -> LifeSum:
        """A newborn's life, at a wage of one."""
        self.require(Tool.WELFARE)
        raise NotImplementedError

    @abstractmethod
    def calc_capital_income(self, dist: WeightedDistribution) -> float:
        """What households bring into a period, with its return."""

    def may_be_negative(self) -> bool:
        return True

    def calc_bottom_factor(self, variable: str, power: float, order: float) -> float:
        """What a run of worst outcomes multiplies a negative moment by, if that is known."""
        return 0.0

    # Accuracy

    @abstractmethod
    def inspect(self, dist: WeightedDistribution, top_is_given: bool) -> Inspection:
        """It also warns of its own limits."""

    def check_sum(
        self, dist: WeightedDistribution, mask: Array, function: Callable[[Arrival], Array]
    ) -> None:
        """Warn if the grid distorts the sum of a function of the outcomes."""
        return

    def calc_jump_error(self, dist: WeightedDistribution, variable: str) -> float:
        """The error in a variable's aggregate that jumps between gridpoints may cause."""
        return 0.0


def name_levels(variables: Iterable[str]) -> dict[str, str]:
    return {x.removesuffix("Nrm") + "Lvl": x for x in variables if x.endswith("Nrm")}
