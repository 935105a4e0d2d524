"""The frozen description of a household that every method works from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse.csgraph import connected_components

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.moves import Cycle, Holdings, Move, Ratios


@dataclass(frozen=True, eq=False)
class Birth:
    """Newborns draw assets and permanent income, and then make a move like anyone else."""

    move: Move  # from one source state
    assets: Array
    asset_prob: Array
    excess_share: Array
    income: Array
    income_prob: Array
    draws_pay: bool = True  # or else its transitory shock is one, whatever the shocks hold

    @property
    def holdings(self) -> Holdings:
        return Holdings(self.assets[None], self.excess_share[None])

    def calc_income_moment(self, power: complex | Array) -> Any:
        return np.power(self.income, np.asarray(power)[..., None]) @ self.income_prob


@dataclass(frozen=True, eq=False)
class Rates:
    """A household in continuous time. Its moves are then those of one short ``instant``."""

    discount: float
    interest: float
    death: float
    growth: float
    variance: float
    switching: Array  # [from, to]
    incomes: Array  # [state]
    instant: float

    def calc_drift(self, power: complex) -> complex:
        """The growth rate of unspent normalised wealth, under the ``p**power``-weighted measure."""
        return self.interest - self.growth + (1.0 - power) * self.variance

    def calc_income_growth(self, power: complex) -> complex:
        """The growth rate of a survivor's expected ``p**power``."""
        return power * self.growth + power * (power - 1.0) * self.variance / 2.0

    def calc_cohort_growth(self, power: complex, deaths: bool = True) -> complex:
        """The same net of deaths; if there are none, net of the trend instead."""
        trend = self.growth if self.death == 0.0 else 0.0
        return self.calc_income_growth(power) - power * trend - deaths * self.death

    def calc_matrix(self, power: complex, degree: float, top_mpc: float, deaths: bool) -> Array:
        """What an instant does to the sums of ``p**power * a**degree`` of the very rich."""
        wealth = self.calc_drift(power) - top_mpc + (degree - 1.0) * self.variance / 2.0
        rate = self.calc_cohort_growth(power, deaths) + degree * wealth
        staying = (1.0 + self.instant * rate) * np.eye(self.incomes.size)
        return staying + self.instant * self.switching


class Bequest(NamedTuple):
    """One who dies with assets ``a`` gets ``factor`` times the utility of ``a + shift``."""

    factor: float
    shift: float


NO_BEQUEST = Bequest(0.0, np.inf)


class Parameters(Protocol):
    """All of an agent's parameters, for a solver or steps of its own."""

    def at(self, ratios: Ratios) -> Parameters: ...


class Model:
    """What sets one kind of household apart. This one has only lives, and chooses nothing.

    The tools know a model through this class and the `HouseholdProblem` that it makes.
    """

    # Whether the wage is a parameter of its own, so that its amounts are in goods and its labour
    # is ``LbrEff``. Any other has its amounts in units of the wage, and behaves alike at any.
    takes_wage = False

    def make_problem(self, household: Household, last: tuple[Any, ...] | None = None) -> Any:
        """Its `HouseholdProblem`. ``last`` is from `read_ending`."""
        raise NotImplementedError

    def list_amounts(self, household: Household) -> dict[str, float]:
        """The degree in permanent income of each of its parameters that has one, but `PAY`."""
        return {}

    def scale_income(self, household: Household, income: float) -> float:
        """A typical income, from the mean of the moves'."""
        return income

    # Fused kernels, if it has any

    def calc_news(self, timeline: Any, shocks: Any, horizon: int, further: Any) -> Array | None:
        """As the function of that name, for consumption, assets and some further outputs."""
        return None

    def follow_path(
        self, timeline: Any, course: Any, start: Any, horizon: int, outputs: Any
    ) -> Any:
        """As the function of that name."""
        return None

    def announce(self, timeline: Any, payment: Any, dated: Any, plans: Any, points: int) -> Any:
        """What pays a lump sum at the last of some dates, with so many points of income."""
        raise NotImplementedError

    # HARK's objects

    def list_inputs(self, agent: Any) -> list[str]:
        """What it reads of an agent, besides what is read of a basic one."""
        return []

    def read(self, agent: Any, household: Household) -> Household:
        """Add those to what has been read."""
        return household

    def read_ending(self, solution: Any, household: Household) -> tuple[Any, ...]:
        """A solution of HARK's that is to follow a finite horizon."""
        raise UnsupportedModelError(
            "The compiled solver of this model cannot start from a terminal solution of your own. "
            "Leave it out, and write the last period into the parameters by age."
        )

    def write(self, agent: Any, dated: Household, problem: Any, plan: Any, last: Any) -> list[Any]:
        """A plan as HARK's solutions, and then any terminal one, which is ``last`` if given."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Household:
    """A household's problem and life, over a cycle of periods and a set of discrete states.

    ``beliefs[t]`` is the move that the choice in period ``t`` is made for, and ``moves[t]`` the
    one that follows. They are the same objects, except in HARK's own timing of seasons. Survivors
    of the last period start the cycle again.
    """

    crra: float
    beliefs: Cycle
    moves: Cycle
    birth: Birth
    cycles: int = 0  # how many times the solver walks the cycle; zero is for ever
    max_age: int | None = None  # the most periods that anyone lives
    cohort_growth: float = 1.0
    population_growth: float = 1.0
    debt_spread: bool = False
    rich_excess_share: float = 0.0  # the risky share as wealth goes to infinity
    model: Model = Model()
    bequest: Bequest = NO_BEQUEST
    splurge: float = 0.0  # the share of income that is spent at once; the moves hold the rest
    own_tax: float = 0.0  # what the moves' income is net of, which no government here collects
    rates: Rates | None = None
    parameters: Parameters | None = None  # at one date of a path, unless the moves say it all
    lives_terminal: bool = False  # whether the last period is HARK's terminal one, after T_cycle

    @property
    def periods(self) -> int:
        return len(self.moves.widths)

    @property
    def states(self) -> int:
        return self.moves.stack.markov.shape[1]

    @cached_property
    def immortal(self) -> bool:
        return (
            self.max_age is None
            and self.population_growth == 1.0
            and bool(self.moves.stack.survival.min() == 1.0)
        )

    @cached_property
    def is_connected(self) -> bool:
        """Whether every Markov state can lead to every other."""
        links = self.moves.stack.markov.any(axis=0)
        return bool(links.all() or connected_components(links, connection="strong")[0] == 1)

    @property
    def has_seasons(self) -> bool:
        """Whether the period is neither constant nor the household's age."""
        repeats = self.cycles == 0 and self.periods == 1
        return not (repeats or self.cycles == 1 and (self.max_age or np.inf) <= self.periods)

    def add_terminal(self) -> Household:
        """With the period that follows the last move, after which everyone dies."""
        last = self.moves[-1]
        end = replace(last, survival=0.0 * last.survival, discount=0.0 * last.discount, limit=0.0)
        moves = Cycle.of([*self.moves, end])
        return replace(self, beliefs=moves, moves=moves, max_age=len(moves), lives_terminal=True)

    @property
    def before_terminal(self) -> Household:
        """The periods that a solver is asked for."""
        if not self.lives_terminal:
            return self
        moves = Cycle(self.moves.stack.select(slice(-1)), self.moves.widths[:-1])
        return replace(self, beliefs=moves, moves=moves, max_age=None, lives_terminal=False)

    @property
    def moving_periods(self) -> int:
        """How many periods anyone survives."""
        return min(self.periods, (self.max_age or self.periods + 1) - 1)

    @property
    def splurge_per_income(self) -> float:
        """What is spent at once for each unit of the moves' income."""
        return self.splurge / (1.0 - self.splurge)

    def add_splurge(self, mpc: Array) -> Array:
        """The MPC out of income, from that out of the cash that a splurge leaves."""
        return self.splurge + (1.0 - self.splurge) * mpc if self.splurge else mpc

    def get_move(self, period: int | None) -> Move:
        """The move out of a period, or with ``None`` out of birth."""
        return self.birth.move if period is None else self.moves[period]

    def get_next_period(self, period: int | None) -> int:
        return 0 if period is None else (period + 1) % self.periods

    @cached_property
    def income_scale(self) -> float:
        """A typical normalised income, which sets the units of grids and tolerances."""
        stack = self.beliefs.stack
        income = float(np.vdot(stack.prob[0], np.abs(stack.income[0]))) / self.states or 1.0
        return self.model.scale_income(self, income)

    def map_moves(self, change: Callable[[Move], Move]) -> Household:
        """Apply one change to every move, the newborns' included."""
        beliefs = Cycle.of(map(change, self.beliefs))
        moves = beliefs if self.moves is self.beliefs else Cycle.of(map(change, self.moves))
        birth = replace(self.birth, move=change(self.birth.move))
        return replace(self, beliefs=beliefs, moves=moves, birth=birth)

    def take_state(self, other: Household, state: int) -> Household:
        """This household, with another's parameters in one state."""

        def splice(ours: Cycle, theirs: Cycle) -> Cycle:
            return Cycle.of(x.take_state(y, state) for x, y in zip(ours, theirs))

        beliefs = splice(self.beliefs, other.beliefs)
        moves = beliefs if self.moves is self.beliefs else splice(self.moves, other.moves)
        birth = replace(self.birth, move=self.birth.move.take_state(other.birth.move, state))
        return replace(self, beliefs=beliefs, moves=moves, birth=birth)

    def at(self, **multiples: Any) -> Household:
        """With its prices and amounts multiplied as `Ratios` says. Every price reaches it so."""
        ratios = Ratios(**multiples)
        degrees = self.model.list_amounts(self) if ratios.amounts != 1.0 else {}
        change = methodcaller("at", ratios, degrees)
        beliefs, birth, rates = self.beliefs.map(change), self.birth, self.rates
        return replace(
            self,
            beliefs=beliefs,
            moves=beliefs if self.moves is self.beliefs else self.moves.map(change),
            birth=replace(birth, move=change(birth.move), assets=ratios.amounts * birth.assets),
            bequest=Bequest(self.bequest.factor, ratios.amounts * self.bequest.shift),
            rates=rates and replace(rates, interest=rates.interest + ratios.returns - 1.0),
            parameters=self.parameters and self.parameters.at(ratios),
        )


@dataclass(frozen=True, eq=False)
class Policy:
    """Choices at ``[period, state, gridpoint]``, which rise in cash, with cubics between them.

    Assets repeat between gridpoints where the household sits at a limit or a kink.
    """

    assets: Array
    cons: Array
    excess_share: Array  # of assets that earn the excess return: a risky share, or one in debt
    top_mpc: Array  # [period, state], the slope of consumption beyond the last gridpoint
    solved_up_to: float = np.inf  # the assets above the limit at which another solver's grid ends
    solves_euler: bool = True  # false if a solver with other preferences made the policy

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Value functions of format 1 hold one, with another name for a field."""
        vars(self).update({"excess_share" if x == "exposure" else x: y for x, y in state.items()})

    @cached_property
    def cash(self) -> Array:
        return self.assets + self.cons

    def get_sources(self, period: int) -> Holdings:
        return compress_rows(self.assets[period], self.excess_share[period])

    def select(self, periods: Array | slice) -> Policy:
        arrays = (self.assets, self.cons, self.excess_share, self.top_mpc)
        assets, cons, excess_share, top_mpc = (array[periods] for array in arrays)
        return replace(self, assets=assets, cons=cons, excess_share=excess_share, top_mpc=top_mpc)


@dataclass(frozen=True, eq=False)
class Gridpoints:
    """What households carry out of each period, as ``[period, state, gridpoint]``."""

    assets: Array
    excess_share: Array

    def __getitem__(self, period: int) -> Holdings:
        return compress_rows(self.assets[period], self.excess_share[period])

    def select(self, periods: slice) -> Holdings:
        return Holdings(self.assets[periods], self.excess_share[periods])

    def list_assets(self, periods: Array) -> Array:
        return self.assets[periods]

    def scale(self, factor: float) -> Gridpoints:
        return Gridpoints(factor * self.assets, self.excess_share)


def compress_rows(assets: Array, excess_share: Array) -> Holdings:
    # The gridpoints follow from their floor, and the excess share of a Markov agent from its
    # gridpoints.
    if len(assets) > 1 and len(set(assets[:, 0].tolist())) == 1:
        return Holdings(assets[:1], excess_share[:1])
    return Holdings(assets, excess_share)
