"""How one type of household in a market responds to the return on capital."""

from __future__ import annotations

import math
from copy import copy, deepcopy
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

from hark_pin.agents.family import has_standard_preferences, is_plainly_solved, list_own_steps
from hark_pin.agents.inputs import tidy_parameters
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.agents.policies import SolutionReader
from hark_pin.agents.reading import read_grid_request, read_household
from hark_pin.agents.solving import (
    read_stationary_household,
    require_converged,
    require_current,
    store_solution,
)
from hark_pin.agents.unused import warn_about_changes
from hark_pin.distribution.ladder import ROUGH_COUNT, Ladder, PolicySource
from hark_pin.errors import UnsupportedModelError, _collect_warnings
from hark_pin.household.grid import Grid
from hark_pin.household.growth import Growth
from hark_pin.household.limits import calc_top_mpcs
from hark_pin.household.model import Household
from hark_pin.household.solver import Problem, Solver

_BARELY = 0.01


class Saver:
    """One agent in a market. The agent itself is changed only by `commit`."""

    def __init__(self, agent: Any, weight: float, annuities: bool) -> None:
        if isinstance(agent, RiskyAssetConsumerType):
            raise UnsupportedModelError(
                f"{type(agent).__name__} holds a risky asset, which this market does not price; "
                "use its calc_steady_state() at given returns."
            )
        self.agent, self.weight = agent, weight
        tidy_parameters(agent)
        warn_about_changes(agent)
        given = read_stationary_household(agent)
        self._premium = _calc_premium(agent, given) if annuities else np.ones(given.periods)
        self._states = given.states
        # At a return of one, so that any other is a multiple.
        self.household = read_household(self.copy_at(1.0))
        growth = self._lives = Growth(self.household)
        growth.require_finite(degree=0.0)
        self.trend = growth.trend * given.population_growth
        self.earnings = growth.calc_income_moment(1.0) * growth.calc_mean_earnings()
        self.compiled = is_plainly_solved(agent)
        self.request = read_grid_request(agent)
        self._solver: Solver | None = None
        self._rough = (ROUGH_COUNT, 1e-5)
        self._last: tuple[Any, Ladder] | None = None
        self._measured: Ladder | None = None

    def respond(self, gross_return: float, patience: float = 1.0) -> Ladder:
        """The stationary population at a return, with the discount factor times ``patience``.

        It raises if assets are infinite. The grid stays as it is from one call to the next.
        """
        if self._last is not None and self._last[0] == (gross_return, patience):
            return self._last[1]
        household = self.household.reprice(gross_return, patience=patience)
        source = self._make_source(household, gross_return)
        if self._solver is None:
            count, tolerance = self._rough
            count = min(self.request.count or count, count) if self.compiled else 4 * count
            grid = Grid.fit(household, source.floors, source.top_mpc, count, self.request.top)
            self._solver = Solver(grid, tolerance=tolerance)
        ladder = Ladder(household, source, self.request, self._solver.grid, lives=self._lives)
        if self.weight > 0.0:
            ladder.growth.require_finite()
        if isinstance(source, Problem):
            ladder.add(self._solver.solve(source))
        if self.weight > 0.0:
            similar = None if self._last is None else self._last[1].population.get_law().mass[0]
            ladder.population.get_law(guess=similar)
        self._last = ((gross_return, patience), ladder)
        return ladder

    def rest_at(self, gross_return: float, patience: float, ladder: Ladder) -> None:
        """Make an earlier response the latest one."""
        self._last = ((gross_return, patience), ladder)

    def coarsen(self, points: int, tolerance: float) -> None:
        """Use a rough grid while the price is far off."""
        self._rough, self._solver, self._last = (points, tolerance), None, None

    @property
    def latest(self) -> Ladder:
        assert self._last is not None
        return self._last[1]

    def refit(self) -> None:
        """Move the knots to where the households are at the latest price."""
        assert self._last is not None
        prices, rough = self._last
        inputs = (rough.household, rough.source, self.request)
        ladder = Ladder.fit(*inputs, rough.population) if self.weight else Ladder.start(*inputs)
        self._last, self._measured = (prices, ladder), None

    def refine(self, typical_assets: float) -> bool:
        """Add points if the latest price needs them, and say whether it did.

        The error is judged against the mean of the type's assets and the market's typical ones,
        so that the types' errors add up to no more than the tolerance.
        """
        ladder, count = self.latest, self.latest.count
        if self.weight > 0.0:
            self._reuse_error(ladder)
            typical = typical_assets / ladder.population.aggregates.income
            ladder.refine(lambda x: (x.calc_size() + typical) / 2.0)
        if self._measured is None or ladder.count > count:
            self._solver = Solver(ladder.grid.resize(ladder.count), ladder.population.policy)
        self._measured = ladder
        return ladder.count > count

    def _reuse_error(self, ladder: Ladder) -> None:
        """A grid's error is the same at a price that barely changes assets."""
        if (known := self._measured) is not None and known.count == ladder.count:
            moved = ladder.population.assets_ratio - known.population.assets_ratio
            if abs(moved) < _BARELY * known.calc_size():
                ladder.errors[ladder.count] = known.calc_error()

    def _make_source(self, household: Household, gross_return: float) -> PolicySource:
        if self.compiled:
            return Problem(household)
        if has_standard_preferences(self.agent):
            Growth(household, calc_top_mpcs(household)).require_finite()
        twin = deepcopy(self.copy_at(gross_return))
        with _collect_warnings():  # The agent itself gives them, when it is solved at the end.
            _solve_by_agent(twin)
        require_current(twin, read_household(twin))
        return SolutionReader(twin, household)

    def copy_at(self, gross_return: float) -> Any:
        twin = copy(self.agent)
        vars(twin).update(self.get_rates(gross_return))
        return twin

    def get_rates(self, gross_return: float) -> dict[str, Any]:
        """The agent's own interest parameters when capital earns a return."""
        rates = (self._premium * gross_return).tolist()
        if isinstance(self.agent, KinkedRconsumerType):
            return {"Rsave": rates[0], "Rboro": rates[0] + self.agent.Rboro - self.agent.Rsave}
        if isinstance(self.agent, MarkovConsumerType):
            return {"Rfree": [np.full(self._states, rate) for rate in rates]}
        return {"Rfree": rates}

    def commit(self, gross_return: float, ladder: Ladder) -> Household:
        """Give the agent the return and its solution, and read it as it then is."""
        self.agent.assign_parameters(**self.get_rates(gross_return))
        if not self.compiled:
            _solve_by_agent(self.agent)
            return read_household(self.agent)
        with np.errstate(all="ignore"):
            self.agent.pre_solve()
            store_solution(self.agent, household := read_household(self.agent), ladder)
            if hasattr(self.agent, "conditions"):  # HARK's search for target wealth needs them.
                self.agent.post_solve()
        return household

    def guess_return(self) -> float:
        """The return at which consumption would grow with the economy, absent risk."""
        moves = self.household.beliefs
        patience = np.mean([np.log(max((m.discount * m.gross).max(), 0.5)) for m in moves])
        growth = self.trend / self.household.population_growth
        return math.exp(self.household.crra * math.log(growth) - patience)


def _solve_by_agent(agent: Any) -> None:
    if isinstance(agent, NeutralMeasureMixin) and not list_own_steps(agent, ("solve",)):
        agent.solve(compiled=True)  # It keeps a solver of its own.
    else:
        agent.solve()
        require_converged(agent)


def _calc_premium(agent: Any, household: Household) -> Any:
    """What an annuity multiplies the return by, for each entry of ``Rfree``."""
    survival = np.array([move.survival for move in household.moves])
    by_age = isinstance(agent, KinkedRconsumerType) and np.ptp(survival) > 0.0
    if by_age or np.ptp(survival, axis=1).max() > 0.0:
        raise UnsupportedModelError(
            f"Fair annuities for this {type(agent).__name__} would differ by "
            f"{'age' if by_age else 'the state left'}, which its interest rate cannot. Set "
            "annuities=False, or make LivPrb the same."
        )
    premium = 1.0 / np.where(survival[:, 0] > 0.0, survival[:, 0], 1.0)
    shifted = isinstance(agent, MarkovConsumerType) and household.cycles != 1
    return np.roll(premium, 1) if shifted else premium
