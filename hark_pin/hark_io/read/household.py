"""Read a HARK agent into a `Household`. HARK's timing rules are settled here, once."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

from hark_pin._caching import cached_property
from hark_pin._checks import (
    as_count,
    as_flag,
    as_number,
    as_numbers,
    as_probabilities,
    require_size,
)
from hark_pin._hark import Agent, IncomeShocks, get_entry, read_income_shocks, read_univariate
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.checks.dependence import get_arguments
from hark_pin.hark_io.checks.family import get_family, get_model, is_continuous, is_kinked
from hark_pin.hark_io.checks.inputs import MAY_VARY, tidy_value
from hark_pin.hark_io.checks.labour import RETIREMENT_FALL
from hark_pin.hark_io.read.income import flatten, read_splurge
from hark_pin.households.grid import TOLERANCE, GridRequest
from hark_pin.households.model import Birth, Household
from hark_pin.households.moves import Cycle, Move

# Published transition matrices are rounded to six decimals.
_MARKOV_SLACK = 1e-5
# Above this, marginal utilities differ by more than floating point can hold.
_HIGHEST_CRRA = 200.0
AS_GOOD_AS_DEAD = 1e-6  # HARK's solvers need a tiny chance of survival for none.


def read_household(
    agent: Agent, draws: Draws | None = None, as_simulated: bool = False
) -> Household:
    """Validate the agent's parameters and copy them. The agent is not changed.

    Households live the life that they plan for: entry ``t`` of each list is for the move out of
    period ``t``, a finite life ends, and nobody borrows against it. ``as_simulated`` gives instead
    what HARK's solver and simulation make of the parameters.

    ``draws`` spares reading the distributions again, if they are known to be as they were.
    """
    if is_continuous(agent):
        return agent._read_household()
    reader = _Reader(agent, draws or Draws(agent), as_simulated)
    periods, cycles = reader.periods, as_count("cycles", agent.cycles, 0)
    require_size("cycles * T_cycle", cycles * periods)
    beliefs = moves = dated = reader.read_moves()
    if as_simulated and cycles != 1 and periods > 1:
        # HARK solves period t of a repeating cycle with the entries t + 1 of its lists, but
        # simulates most of the move out of it with the entries t.
        beliefs = Cycle.of(dated[1:] + dated[:1])
        moves = Cycle.of(map(reader.combine_dates, dated, beliefs))
    household = Household(
        crra=as_number("CRRA", agent.CRRA, 0.0, _HIGHEST_CRRA, exclusive=True),
        beliefs=beliefs,
        moves=moves,
        birth=reader.read_birth(dated),
        cycles=cycles,
        max_age=_read_max_age(agent, moves),
        cohort_growth=as_number("PermGroFacAgg", agent.PermGroFacAgg, 0.0, exclusive=True),
        population_growth=as_number(
            "PopGroFac", getattr(agent, "PopGroFac", 1.0), 0.0, exclusive=True
        ),
        debt_spread=reader.kinked,
        model=get_model(agent),
        splurge=reader.splurge,
        own_tax=float(np.mean(read_own_tax(agent))),
    )
    household = household.model.read(agent, household)
    outlives_cycle = cycles == 1 and (household.max_age or math.inf) > periods
    return household.add_terminal() if outlives_cycle and not as_simulated else household


def read_grid_request(agent: Agent) -> GridRequest:
    count, top = getattr(agent, "aGridCount", None), getattr(agent, "aGridMax", None)
    return GridRequest(
        None if count is None else as_count("aGridCount", count, 8),
        None if top is None else as_number("aGridMax", top, 0.0, exclusive=True),
        as_number(
            "aGridTolerance", getattr(agent, "aGridTolerance", TOLERANCE), 0.0, 1.0, exclusive=True
        ),
    )


def require_supported_options(agent: Agent) -> None:
    """Refuse the options under which households are not independent draws from one chain."""
    refusals = {
        "global_markov": "gives everyone the same Markov state; set it to False",
        "PerfMITShk": "lets newborns keep the dead's period; set it to False",
        "sim_common_Rrisky": "draws one risky return for all; set it to False",
    }
    name = type(agent).__name__
    for option, problem in refusals.items():
        if getattr(agent, option, False) and (option != "PerfMITShk" or agent.T_cycle > 1):
            raise UnsupportedModelError(
                f"{name} has no stationary distribution with {option}=True, which {problem}."
            )
    if not isinstance(agent, RiskyAssetConsumerType):
        return
    for period in range(0 if agent.IndepDstnBool else agent.T_cycle):
        shocks = agent.ShockDstn[period]
        if np.abs(np.cov(shocks.atoms, aweights=shocks.pmv, ddof=0)[2, :2]).max() > 1e-12:
            raise UnsupportedModelError(
                f"{name} has a ShockDstn in which the risky return is correlated with income. "
                "HARK solves with it but simulates without it; make the shocks independent."
            )


def mark_retired(agent: Agent) -> Array:
    """For each period, whether those who move out of it are retired when they arrive."""
    retirement, periods = getattr(agent, "T_retire", 0) or 0, getattr(agent, "T_cycle", 1)
    if 1 < retirement < periods and _retires_a_period_early(agent, retirement):
        retirement -= 1
    return np.arange(periods) >= (retirement if retirement > 0 else math.inf)


def _retires_a_period_early(agent: Agent, retirement: int) -> bool:
    """HARK's own life cycle ends pay, and its risk, one period before its ``T_retire``."""

    def is_risky(period: int) -> bool:
        dstns = flatten(get_entry(agent, "IncShkDstn", period))
        return any(np.ptp(dstn.atoms[0]) > 0.0 for dstn in dstns)

    early, stated = (np.max(get_entry(agent, "PermGroFac", retirement - x)) for x in (1, 0))
    falls_early = early < RETIREMENT_FALL <= stated
    return bool(falls_early and is_risky(retirement - 2) and not is_risky(retirement - 1))


def read_own_tax(agent: Agent) -> float | Array:
    """The rate that HARK's New Keynesian constructor takes out of all income."""
    is_taxed = "tax_rate" in get_arguments(agent.constructors.get("IncShkDstn"))
    return as_numbers("tax_rate", agent.tax_rate) if is_taxed else 0.0


def list_last_limits(agent: Agent) -> list[float]:
    """For each period, the limit if death follows: zero, as in HARK's terminal period.

    Only a list by age can ask for more.
    """
    given = np.ravel(np.array(agent.BoroCnstArt, dtype=object))
    return (
        [max(x or 0.0, 0.0) for x in given[: agent.T_cycle]]
        if given.size > 1
        else [0.0] * agent.T_cycle
    )


def _read_max_age(agent: Agent, moves: Cycle) -> int | None:
    ends = (1 + (moves.stack.survival.max(axis=1) <= AS_GOOD_AS_DEAD).nonzero()[0]).tolist()
    if agent.T_age is not None and not (isinstance(agent.T_age, float) and agent.T_age == math.inf):
        ends.append(as_count("T_age", agent.T_age))
    return min(ends, default=None)


class Draws:
    """An agent's distributions, each read when first needed."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._shocks = agent, dict[tuple[int, int], IncomeShocks]()

    def get_shocks(self, periods: int, states: int) -> IncomeShocks:
        if (periods, states) not in self._shocks:
            self._shocks[periods, states] = read_income_shocks(self._agent, periods, states)
        return self._shocks[periods, states]

    @cached_property
    def first_assets(self) -> tuple[Array, Array]:
        return read_univariate(self._agent.kNrmInitDstn, "kNrmInitDstn")

    @cached_property
    def first_incomes(self) -> tuple[Array, Array]:
        return read_univariate(self._agent.pLvlInitDstn, "pLvlInitDstn", positive=True)


class _Reader:
    def __init__(self, agent: Agent, draws: Draws, as_simulated: bool) -> None:
        family, self.as_simulated = get_family(agent), as_simulated
        self.agent, self.draws, self.splurge = agent, draws, read_splurge(agent)
        self.has_chain = family is MarkovConsumerType
        self.kinked = is_kinked(agent)
        self.periods = as_count("T_cycle", agent.T_cycle)
        self.states = len(get_entry(agent, "MrkvArray", 0)) if self.has_chain else 1

    def read_moves(self) -> Cycle:
        shocks = self.draws.get_shocks(self.periods, self.states)
        growth = shocks.permanent * self._read_table("PermGroFac")[..., None]
        survival = self._read_table("LivPrb")
        gross = self._read_table("Rsave" if self.kinked else "Rfree")
        excess = np.zeros(growth.shape)
        if self.kinked:
            excess += self._read_spread(gross)[..., None]
        limits = self._read_limits()
        if not self.as_simulated:
            last = list_last_limits(self.agent)
            limits = np.where(survival.max(axis=1) <= AS_GOOD_AS_DEAD, last, limits)
        stack = Move(
            survival=survival,
            discount=self._read_table("DiscFac") * survival,
            markov=self._read_markovs(),
            gross=gross,
            excess=excess,
            growth=growth,
            income=(1.0 - self.splurge) * shocks.transitory,
            prob=shocks.prob,
            employed=shocks.employed,
            limit=limits,
            retired=mark_retired(self.agent),
        )
        return Cycle(stack, shocks.widths)

    def combine_dates(self, move: Move, believed: Move) -> Move:
        """The move out of a period of a repeating cycle, as HARK's simulator makes it."""
        if self.has_chain:
            return replace(move, markov=believed.markov, gross=believed.gross)
        return replace(move, survival=believed.survival)

    def read_birth(self, dated: Cycle) -> Birth:
        """Newborns draw from the first period's shocks, and earn the last period's safe rate."""
        agent, first = self.agent, dated[0]
        gross = first.gross if self.has_chain else dated.stack.gross[-1]
        move = replace(
            first,
            survival=np.ones(1),
            discount=np.ones(1),
            markov=self._read_initial_states()[None],
            gross=gross,
        )
        if not (draws_pay := as_flag("NewbornTransShk", agent.NewbornTransShk or False)):
            income = np.full(move.prob.shape, 1.0 - self.splurge)
            move = replace(move, income=income, employed=move.prob > -1.0)
        assets, asset_prob = self.draws.first_assets
        income, income_prob = self.draws.first_incomes
        excess_share = 1.0 * (assets < 0.0) * self.kinked
        return Birth(move, assets, asset_prob, excess_share, income, income_prob, draws_pay)

    def _read_table(self, name: str) -> Array:
        """A parameter as ``[period, state]``, whether it is a number or a list by period."""
        value = getattr(self.agent, name)
        is_listed = isinstance(value, list | tuple) or np.ndim(value) > 0
        by_period = name in self.agent.time_vary
        if name == "DiscFac" and self.has_chain and self._is_by_state(value):
            value, by_period = list(np.broadcast_to(value, (self.periods, self.states))), True
        elif name in MAY_VARY:
            by_period = is_listed and (by_period or np.size(value) == self.periods)
        if by_period != is_listed:
            wanted = (
                f"a list with one entry for each period, such as [{value!r}]"
                if by_period
                else f"one number, or a list of T_cycle = {self.periods} of them"
                if name in MAY_VARY
                else "one number, unless it is added to time_vary"
            )
            raise InvalidInputError(f"{name} must be {wanted}, but is {value!r:.60}.")
        if by_period:
            get_entry(self.agent, name, self.periods - 1)
            value = value[: self.periods]
        if name == "LivPrb":
            table = as_numbers(name, value, 0.0, 1.0)
        else:
            table = as_numbers(name, value, 0.0, exclusive=True)
        table = table.reshape(self.periods if by_period else 1, -1)
        if (
            by_period
            and self.has_chain
            and name not in MAY_VARY
            and not isinstance(value[0], np.ndarray)
        ):
            raise InvalidInputError(
                f"Each period of {name} must be a numpy array by state, such as "
                f"{name}=[np.array({self.states * [float(table.flat[0])]})], but is {value[0]!r}."
            )
        if table.shape[1] not in (1, self.states):
            raise InvalidInputError(
                f"{name} has {table.shape[1]} values in each period, but there are "
                f"{self.states} discrete states."
            )
        shape = (self.periods, self.states)
        return table if table.shape == shape else np.full(shape, table)

    def _is_by_state(self, value: Any) -> bool:
        """An array runs over the states, and a list over the periods, where both would fit."""
        shape = as_numbers("DiscFac", value).shape
        if shape == (self.states,):
            return isinstance(value, np.ndarray) or self.states != self.periods
        return shape in ((1, self.states), (self.periods, self.states))

    def _read_limits(self) -> Array:
        def read(limit: Any) -> float:
            is_free = limit is None or np.all(limit == -math.inf)
            return -math.inf if is_free else as_number("BoroCnstArt", limit)

        # An agent that is not yet solved may hold them as they were assigned.
        given = tidy_value(self.agent, "BoroCnstArt", self.agent.BoroCnstArt)
        if isinstance(given, tuple | np.ndarray) and np.shape(given) == (self.periods,):
            return np.array(list(map(read, given)))
        if not isinstance(given, list):
            return np.full(self.periods, read(given))
        limits = (get_entry(self.agent, "BoroCnstArt", period) for period in range(self.periods))
        return np.array(list(map(read, limits)))

    def _read_markovs(self) -> Array:
        if not self.has_chain:
            return np.ones((self.periods, 1, 1))
        return np.array(list(map(self._read_markov, range(self.periods))))

    def _read_markov(self, period: int) -> Array:
        name = f"MrkvArray[{period}]"
        markov = as_probabilities(name, get_entry(self.agent, "MrkvArray", period), _MARKOV_SLACK)
        if markov.shape != (self.states, self.states):
            raise InvalidInputError(
                f"{name} has shape {markov.shape}; it must be {self.states} by {self.states}."
            )
        return markov

    def _read_initial_states(self) -> Array:
        if not self.has_chain:
            return np.ones(1)
        states, chances = read_univariate(self.agent.MrkvInitDstn, "MrkvPrbsInit")
        if states.max() >= self.states:
            raise InvalidInputError(
                f"MrkvPrbsInit gives weight to state {states.max():g}, but MrkvArray has only "
                f"{self.states} states."
            )
        return np.bincount(states.astype(int), chances, self.states)

    def _read_spread(self, saving: Array) -> Array:
        borrowing = self._read_table("Rboro")
        if (is_lower := borrowing < saving).any():
            low, high = borrowing[is_lower][0], saving[is_lower][0]
            raise InvalidInputError(f"Rboro ({low:g}) must be at least Rsave ({high:g}).")
        return borrowing - saving
