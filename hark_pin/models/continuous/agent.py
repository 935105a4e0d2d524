"""The consumer of Harmenberg's section 5, in continuous time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.core import AgentType
from HARK.interpolation import LinearInterp
from HARK.utilities import NullFunc
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from hark_pin._checks import (
    as_count,
    as_flag,
    as_number,
    as_numbers,
    in_index_order,
    require_choice,
    require_memory,
    require_size,
)
from hark_pin._hark import Agent
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.checks.records import record_solution, require_current
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.read.household import read_grid_request, read_household
from hark_pin.hark_io.stationary import find_refinement
from hark_pin.households.grid import TOLERANCE
from hark_pin.households.model import Birth, Household, Model, Rates
from hark_pin.households.moves import Cycle, Move
from hark_pin.models.continuous.model import ContinuousProblem
from hark_pin.results.steady_state import SteadyState, make_steady_state

# Any instant gives the same stationary distribution; this one keeps its transition matrices
# positive.
_INSTANT = 1e-3
_HIGHEST_CRRA = 30.0
_SOLUTION_POINTS = 1600
_HARKS_SETTINGS = ("constructors", "track_vars", "seed", "tolerance", "verbose", "quiet", "T_sim")


class ContinuousModel(Model):
    def make_problem(
        self, household: Household, last: tuple[Any, ...] | None = None
    ) -> ContinuousProblem:
        return ContinuousProblem(household)


def read_flows(agent: Agent) -> Household:
    incomes = as_numbers("IncLevels", agent.IncLevels, 0.0, exclusive=True).ravel()
    require_size("len(IncLevels)", incomes.size)
    switching = _read_switching(agent, incomes.size)
    death = as_number("DeathRte", agent.DeathRte, 0.0, 10.0)
    rates = Rates(
        discount=as_number("DiscRte", agent.DiscRte, -1.0, 10.0),
        interest=as_number("IntRte", agent.IntRte, -1.0, 20.0),
        death=death,
        growth=as_number("PermGroRte", agent.PermGroRte, -1.0, 1.0),
        variance=as_number("PermShkVol", agent.PermShkVol, 0.0, 1.0) ** 2,
        switching=switching,
        incomes=incomes,
        instant=_INSTANT / max(1.0, death, -switching.min()),
    )
    crra = as_number("CRRA", agent.CRRA, 0.0, _HIGHEST_CRRA, exclusive=True)
    survival = 1.0 - rates.instant * death
    growth = (1.0 + rates.instant * rates.calc_cohort_growth(1.0).real) / survival
    shocks = 1.0 + math.sqrt(rates.instant * rates.variance) * np.array([-1.0, 1.0])
    markov = np.eye(incomes.size) + rates.instant * switching
    moves = Cycle.of([_make_move(rates, survival, markov, growth * shocks)])
    first = _make_move(rates, 1.0, calc_long_run(switching)[None], np.ones(1))
    zero, one = np.zeros(1), np.ones(1)
    birth = Birth(first, zero, one, zero, one, one)
    return Household(crra, moves, moves, birth, model=ContinuousModel(), rates=rates)


def calc_long_run(switching: Array) -> Array:
    equations = np.vstack([switching.T, np.ones(len(switching))])
    shares = np.linalg.lstsq(equations, np.eye(len(equations))[-1], rcond=None)[0].clip(0.0)
    return shares / shares.sum()


def _make_move(rates: Rates, survival: float, markov: Array, growth: Array) -> Move:
    """Its discount and return are a unit of time's, and only guide a market's first guess."""
    ones = np.ones((rates.incomes.size, growth.size))
    return Move(
        survival=np.full(len(markov), survival),
        discount=np.full(len(markov), math.exp(-rates.discount - rates.death)),
        markov=markov,
        gross=np.full(len(ones), 1.0 + rates.interest),
        excess=0.0 * ones,
        growth=growth * ones,
        income=rates.incomes[:, None] * ones,
        prob=ones / growth.size,
        employed=ones > 0.0,
        limit=0.0,
    )


def _read_switching(agent: Agent, states: int) -> Array:
    rates = np.atleast_2d(as_numbers("IncRates", in_index_order("IncRates", agent.IncRates)))
    if rates.shape != (states, states):
        raise InvalidInputError(
            f"IncRates has shape {rates.shape}, but IncLevels has {states} entries; it must be "
            f"{states} by {states}."
        )
    leaving, worst = rates - np.diag(rates.diagonal()), np.abs(rates.sum(axis=1)).max()
    if leaving.min() < 0.0 or worst > 1e-6 * max(leaving.max(), 1e-6):
        raise InvalidInputError(
            "IncRates must hold rates of switching, none negative, with a diagonal that makes "
            f"each row sum to zero, such as [[-2, 2], [0.15, -0.15]]; it is {rates.tolist()!r:.80}."
        )
    if connected_components(leaving > 0.0, connection="strong")[0] > 1:
        raise InvalidInputError(
            "IncRates must lead from every state to every other, so that newborns have one "
            "stationary distribution to draw from. Make lasting differences types of a "
            "PINPopulation."
        )
    return leaving - np.diag(leaving.sum(axis=1))


class PINContinuousTimeConsumerType(AgentType):
    """A consumer whose permanent income is a geometric Brownian motion, with no borrowing.

    Income is ``p * IncLevels[z]``, and ``z`` is a Poisson chain. Newborns have no assets,
    ``p = 1``, and a state from the chain's stationary distribution. All rates are per unit of
    time, which is one period of ``simulate`` and of a market. ``solution[0].cFunc[z]`` gives
    consumption at normalised wealth.

    Parameters
    ----------
    CRRA : float, default 2.0
    DiscRte, DeathRte : float, default 0.03 and 0.025
        Utility is discounted at their sum.
    IntRte : float, default 0.04
        What wealth earns, with any annuity.
    PermGroRte, PermShkVol : float, default 0.005 and 0.1
        The drift and the volatility of ``dp / p``.
    IncLevels : list, default [0.3, 1.05]
    IncRates : array, default [[-2, 2], [0.15, -0.15]]
        The chain's rates of switching, from row to column. Each row sums to zero.
    neutral_measure : bool, default False
        As in `NeutralMeasureMixin`.
    StepCount : int, default 24
        The steps within one period of ``simulate``, whose error falls as they shorten.
    AgentCount, T_sim, seed, track_vars
        As in HARK. ``aNrm``, ``cNrm``, ``aLvl``, ``pLvl`` and ``Mrkv`` can be tracked.
    aGridTolerance, aGridCount, aGridMax, progress
        As in `NeutralMeasureMixin`.

    Examples
    --------
    >>> from hark_pin import PINContinuousTimeConsumerType
    >>> agent = PINContinuousTimeConsumerType(CRRA=2.0, PermShkVol=0.1)
    >>> agent.solve()
    >>> round(agent.calc_steady_state().A, 3)
    1.533
    """

    default_ = {
        "params": {
            "CRRA": 2.0,
            "DiscRte": 0.03,
            "IntRte": 0.04,
            "DeathRte": 0.025,
            "PermGroRte": 0.005,
            "PermShkVol": 0.1,
            "IncLevels": [0.3, 1.05],
            "IncRates": [[-2.0, 2.0], [0.15, -0.15]],
            "neutral_measure": False,
            "StepCount": 24,
            "AgentCount": 10_000,
            "aGridTolerance": TOLERANCE,
            "aGridCount": None,
            "aGridMax": None,
            "progress": True,
        },
        "solver": NullFunc(),
        "track_vars": ["aNrm", "cNrm", "pLvl"],
    }
    state_vars = ["aNrm", "pLvl", "aLvl", "Mrkv"]
    time_vary_: list[str] = []
    time_inv_: list[str] = []
    cycles, T_cycle = 0, 1
    _in_continuous_time = True

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        read_household(self)  # It refuses bad input now.

    def _read_household(self) -> Household:
        return read_flows(self)

    def assign_parameters(self, **kwds: Any) -> None:
        """Set parameters, as in HARK. A name that this class does not have is refused."""
        for name in kwds:
            known = (*self.default_["params"], *_HARKS_SETTINGS)
            require_choice(f"{type(self).__name__} parameter", name, known)
        super().assign_parameters(**kwds)

    def solve(self, verbose: bool = False, *, compiled: bool = True) -> None:
        """Solve the normalised HJB equation. The arguments are HARK's and ours, and do nothing."""
        with restoring_on_error(self), show_progress("Solving", self.progress):
            household, request = read_household(self), read_grid_request(self)
            gridpoints, cons = ContinuousProblem(household).solve_policy(
                request.count or _SOLUTION_POINTS, request.top
            )
            functions = [LinearInterp(gridpoints, values) for values in cons]
            self.solution = [ConsumerSolution(cFunc=functions, mNrmMin=0.0)]
            record_solution(self, household)

    def calc_steady_state(self, use_solution: bool = False) -> SteadyState:
        """The stationary cross-section, whatever ``neutral_measure`` is. It needs no ``solve()``.

        ``C`` is a rate, and ``M`` is ``A``. ``use_solution`` only needs a current solution.
        """
        with show_progress("Finding the steady state", self.progress):
            refinement = find_refinement(self, as_flag("use_solution", use_solution))
            return make_steady_state([SolvedType.of(1.0, refinement)], self.progress)

    def initialize_sim(self) -> None:
        """Start a simulation in which everyone is newly born."""
        arrays = 20 + len(self.track_vars) * as_count("T_sim", getattr(self, "T_sim", None))
        count = as_count("AgentCount", self.AgentCount)
        require_memory(8.0 * arrays * count, "The history", "lower AgentCount or T_sim")
        super().initialize_sim()

    def sim_birth(self, which_agents: Array) -> None:
        """Replace some households by newborns."""
        self._bear(self._read_rates(), np.flatnonzero(which_agents))

    def sim_one_period(self) -> None:
        """Simulate one unit of time. Under the neutral measure, ``pLvl`` is only a weight."""
        require_current(self, read_household(self))
        rates, steps = self._read_rates(), as_count("StepCount", self.StepCount)
        self.state_prev = dict(self.state_now)
        self.state_now: dict[str, Any] = {name: x.copy() for name, x in self.state_prev.items()}
        self.t_age: Array = self.t_age + 1
        chances = expm(rates.switching / steps).cumsum(axis=1)[:, :-1]
        # Shocks come midway through each step, which cancels most of the error of its length.
        for step in range(steps):
            self._save(rates, (0.5 if step == 0 else 1.0) / steps)
            self._draw_shocks(rates, 1.0 / steps, chances)
        self._save(rates, 0.5 / steps)
        self.controls["cNrm"] = self._consume(self.state_now["aNrm"])
        self.state_now["aLvl"] = self.state_now["aNrm"] * self.state_now["pLvl"]

    def _read_rates(self) -> Rates:
        rates = read_household(self).rates
        assert rates is not None
        return rates

    def _consume(self, wealth: Array) -> Array:
        cons = np.empty(wealth.size)
        for state, function in enumerate(self.solution[0].cFunc):
            these = self.state_now["Mrkv"] == state
            cons[these] = function(wealth[these])
        return cons

    def _save(self, rates: Rates, length: float) -> None:
        """One step of the midpoint rule."""
        wealth, income = self.state_now["aNrm"], rates.incomes[self.state_now["Mrkv"].astype(int)]

        def advance(at: Array, time: float) -> Array:
            saving = (rates.interest - rates.growth) * at + income - self._consume(at)
            return np.maximum(wealth + time * saving, 0.0)

        self.state_now["aNrm"] = advance(advance(wealth, length / 2.0), length)
        self.state_now["pLvl"] *= math.exp(rates.growth * length)

    def _draw_shocks(self, rates: Rates, length: float, chances: Array) -> None:
        state, count = self.state_now, self.state_now["aNrm"].size
        neutral = as_flag("neutral_measure", self.neutral_measure)
        variance = rates.variance * length
        # Girsanov: weighting by the shock moves the mean of its log up by its variance.
        shock = self.RNG.lognormal((neutral - 0.5) * variance, math.sqrt(variance), count)
        state["aNrm"] /= shock
        state["pLvl"] *= 1.0 if neutral else shock
        passed = self.RNG.random((count, 1)) > chances[state["Mrkv"].astype(int)]
        state["Mrkv"] = passed.sum(axis=1)
        self._bear(
            rates, np.flatnonzero(self.RNG.random(count) < -math.expm1(-rates.death * length))
        )

    def _bear(self, rates: Rates, born: Array) -> None:
        shares, state = calc_long_run(rates.switching), self.state_now
        state["aNrm"][born], state["aLvl"][born], state["pLvl"][born] = 0.0, 0.0, 1.0
        state["Mrkv"][born] = self.RNG.choice(shares.size, born.size, p=shares)
        self.t_age[born] = 0
