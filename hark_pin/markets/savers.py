"""How one type of household in a market responds to the return on capital."""

from __future__ import annotations

import math
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

from hark_pin.agents.family import has_standard_preferences, is_plainly_solved, list_own_steps
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.agents.reading import read_grid_request, read_household
from hark_pin.agents.solving import (
    read_population,
    read_stationary_household,
    require_converged,
    store_policy,
)
from hark_pin.distribution.population import Population
from hark_pin.errors import UnsupportedModelError
from hark_pin.household.growth import Growth
from hark_pin.household.limits import calc_top_mpcs
from hark_pin.household.model import Household
from hark_pin.household.solver import Solver


class Saver:
    """One agent in a market. The agent itself is changed only by `commit`."""

    def __init__(self, agent: Any, weight: float, annuities: bool) -> None:
        if isinstance(agent, RiskyAssetConsumerType):
            raise UnsupportedModelError(
                f"{type(agent).__name__} holds a risky asset, which this market does not price; "
                "use its calc_steady_state() at given returns."
            )
        self.agent, self.weight = agent, weight
        given = read_stationary_household(agent)
        self._premium = _calc_premium(agent, given) if annuities else np.ones(given.periods)
        self._states = given.states
        # At a return of one, so that any other is a multiple.
        self.household = read_household(self.copy_at(1.0))
        growth = Growth(self.household)
        growth.require_finite(degree=0.0)
        self.trend = growth.trend * given.population_growth
        self.earnings = growth.calc_income_moment(1.0) * growth.calc_mean_earnings()
        self.compiled = is_plainly_solved(agent)
        self._solver = Solver(read_grid_request(agent))
        self._last: Population | None = None

    def respond(self, gross_return: float, household: Household | None = None) -> Population:
        """The stationary population at a return; raises if its assets are infinite."""
        household = household or self.household.reprice(gross_return)
        if not self.compiled:
            if has_standard_preferences(self.agent):
                Growth(household, calc_top_mpcs(household)).require_finite()
            twin = deepcopy(self.copy_at(gross_return))
            _solve_by_agent(twin)
            return read_population(twin, warn=False)
        self._last = Population(
            household, self._solver.solve(household, finite_assets=self.weight > 0.0)
        )
        return self._last

    def coarsen(self, points: int = 60, tolerance: float = 1e-5) -> None:
        """Use a rough grid while the price is far off."""
        if self.compiled:
            request = read_grid_request(self.agent)
            count = min(request.count or points, points)
            self._solver = Solver(replace(request, count=count), tolerance=tolerance)

    def refine(self) -> None:
        """Choose the full grid for the latest price, and keep it."""
        if self._last is not None:
            self._solver = Solver(read_grid_request(self.agent))
            self._solver.start_from(self._last.policy, self._last.household)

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

    def commit(self, gross_return: float, population: Population) -> None:
        self.agent.assign_parameters(**self.get_rates(gross_return))
        if not self.compiled:
            _solve_by_agent(self.agent)
            return
        with np.errstate(all="ignore"):
            self.agent.pre_solve()
            store_policy(self.agent, read_household(self.agent), population.policy)
            if hasattr(self.agent, "conditions"):  # HARK's search for target wealth needs them.
                self.agent.post_solve()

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
