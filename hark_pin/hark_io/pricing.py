"""An agent at the returns that a market tries, and with the one that it settles on."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, cast

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin._checks import as_numbers
from hark_pin._hark import TRANSITORY_ROWS, Agent
from hark_pin._types import Array
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.dynamics.steps import Shifts
from hark_pin.economy.clearing.household_type import HouseholdType
from hark_pin.economy.clearing.supply import AssetSupply, Trial
from hark_pin.economy.clearing.terms import Terms
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.dependence import get_arguments, list_own_names
from hark_pin.hark_io.checks.family import (
    can_compile,
    has_standard_preferences,
    is_continuous,
    is_fully_compiled,
    list_stock_names,
    needs_stepping,
    require_tool,
    takes_wage,
)
from hark_pin.hark_io.checks.labour import require_plain_earnings, require_stated_retirement
from hark_pin.hark_io.checks.records import record_solution
from hark_pin.hark_io.checks.returns import digest_rates, require_one_return
from hark_pin.hark_io.checks.validation import warn_about_last_age
from hark_pin.hark_io.copies.constructors import rebuild_dependants
from hark_pin.hark_io.copies.incomes import pay_pension
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.copies.shifting import Shifter
from hark_pin.hark_io.read.household import (
    AS_GOOD_AS_DEAD,
    Draws,
    mark_retired,
    read_grid_request,
    read_household,
    read_own_tax,
)
from hark_pin.hark_io.read.income import get_pension
from hark_pin.hark_io.refined import RefinedProblem
from hark_pin.hark_io.solving import solve_agent, store_solution
from hark_pin.hark_io.stated import update_model
from hark_pin.hark_io.stationary import read_lives
from hark_pin.households.demography import Demography
from hark_pin.households.limits import calc_top_mpcs
from hark_pin.households.model import Household
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.support import Tool


class PricedAgent:
    """One agent in a market. Only `commit` gives it prices, a pension and a solution."""

    tool = Tool.MARKET

    def __init__(self, agent: Agent, annuities: bool) -> None:
        require_tool(self.tool, agent)
        update_model(agent)
        self.agent, self.name, self.annuities = agent, type(agent).__name__, annuities
        self._takes_wage = takes_wage(agent) and self.tool is Tool.MARKET
        if self._takes_wage:
            require_market_wage(agent)
        self.pay_pension(unpaid := adopt_patches(copy(agent), agent), None)
        draws = Draws(unpaid)
        given = self.given = read_lives(unpaid, draws)
        if is_continuous(agent) and given.immortal and agent.PermGroRte != 0.0:
            raise UnsupportedModelError(
                f"With DeathRte=0 and PermGroRte={agent.PermGroRte:g}, this {self.name} makes the "
                "economy grow between a market's dates. Set DeathRte above PermGroRte."
            )
        if self.tool is Tool.MARKET and not is_continuous(agent):
            require_one_return(agent, given)
            _require_known_labour(agent, given)
        self._premium = _calc_premium(agent, given) if annuities else np.ones(given.periods)
        self._premium, self._starts = self._premium[: agent.T_cycle], dict[int, Any]()
        self._states = given.states
        self.compiled = is_fully_compiled(agent)
        self._draws = draws if self.compiled else None  # Another's are rebuilt at each return.

    def make_type(self, weight: float) -> HouseholdType:
        household = read_household(self.copy_at(1.0), self._draws)
        return HouseholdType(household, weight, read_grid_request(self.agent), self)

    def solve_at(
        self, household: Household, terms: Terms, patience: float, count: int
    ) -> HouseholdProblem:
        """The agent's own solver, on copies, starting with a grid of so many points."""
        if is_continuous(self.agent):
            return household.model.make_problem(household)
        if has_standard_preferences(self.agent) and not needs_stepping(self.agent):
            Demography(household, calc_top_mpcs(household)).require_finite()
        priced = self.copy_at(terms.net_return, terms.pension)
        if is_paid := get_pension(priced) is not None:
            self._require_pension(priced)
        if patience != 1.0:
            priced.DiscFac = patience * priced.DiscFac
            rebuild_dependants(priced, ["DiscFac"])
        problem = RefinedProblem(priced, household, self._starts, count)
        if is_paid:
            self._require_pension(problem.get_solved(count))
        return problem

    def _require_pension(self, priced: Agent) -> None:
        causes = {
            "builds IncShkDstn anew when it is solved": get_pension(priced) is None,
            "sets its own earnings, in retirement too": states_earnings(self.agent),
            "has a solver that takes neither IncShkDstn nor TranShkDstn": (
                TRANSITORY_ROWS.keys().isdisjoint(get_arguments(priced.solve_one_period))
            ),
        }
        for cause in filter(causes.get, causes):
            raise UnsupportedModelError(
                f"PensionRte scales the transitory shocks of the retired, but this {self.name} "
                f"{cause}. Change that; or leave PensionRte at None, with T_retire=T_cycle."
            )

    def require_earnings(self, earned: float, drawn: float) -> None:
        if not states_earnings(self.agent):
            require_plain_earnings(earned, drawn, self.name)

    def make_shifter(self, terms: Terms) -> Shifter:
        require_tool(Tool.DYNAMICS, self.agent, self.given)
        return Shifter(self.copy_at(terms.net_return, wage=terms.wage))

    def shift(self, changes: Shifts, terms: Terms) -> PricedAgent:
        """A copy with lasting additions to its parameters."""
        return PricedAgent(self.make_shifter(terms).shift_agent(changes), self.annuities)

    def copy_at(
        self, gross_return: float, pension: float | None = None, wage: float | None = None
    ) -> Agent:
        """Its `Household` is in units of the ``wage``."""
        self.pay_pension(twin := adopt_patches(copy(self.agent), self.agent), pension)
        vars(twin).update(rates := self.get_rates(gross_return))
        if self._takes_wage:
            twin.wage, twin._market_wage = 1.0, wage
        if not self.compiled:
            rebuild_dependants(twin, rates)
        return twin

    def pay_pension(self, agent: Agent, pension: float | None) -> None:
        pay_pension(agent, pension)

    def get_rates(self, gross_return: float) -> dict[str, Any]:
        """The agent's own interest parameters when assets earn a return, after tax."""
        if is_continuous(self.agent):
            return {"IntRte": gross_return - 1.0 + self.annuities * self.agent.DeathRte}
        rates = (self._premium * gross_return).tolist()
        if isinstance(self.agent, KinkedRconsumerType):
            spread = np.subtract(self.agent.Rboro, self.agent.Rsave)
            return {"Rsave": rates[0], "Rboro": (rates[0] + spread).tolist()}
        if isinstance(self.agent, MarkovConsumerType):
            return {"Rfree": [np.full(self._states, rate) for rate in rates]}
        return {"Rfree": rates}

    def commit(self, terms: Terms, refinement: GridRefinement) -> Household:
        """Give the agent the terms and its solution, and read it as it then is."""
        self.agent.assign_parameters(**(rates := self.get_rates(terms.net_return)))
        if rates:
            self.agent._market_return = (digest_rates(self.agent), terms.net_return)
        self.pay_pension(self.agent, terms.pension)
        if self._takes_wage:  # Its own solution is in goods, and the market's in units of the wage.
            self.agent.assign_parameters(wage=terms.wage)
        if self._takes_wage or not self.compiled:
            rebuild_dependants(self.agent, rates)
            solve_agent(self.agent)
            household, source = read_household(self.agent), refinement.source
            if isinstance(source, RefinedProblem) and not can_compile(self.agent):
                self.agent.solution = source.get_solved(refinement.count).solution
                record_solution(self.agent, household)
            return household
        with np.errstate(all="ignore"):
            self.agent.pre_solve()
            household = read_household(self.agent, self._draws if terms.pension is None else None)
            store_solution(self.agent, household, refinement)
            if hasattr(self.agent, "conditions"):  # HARK's search for target wealth needs them.
                self.agent.post_solve()
        return household


class UnpricedAgent(PricedAgent):
    """An agent that keeps its pension and its return, which a trial counts as a return of one."""

    tool = Tool.CALIBRATION

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent, annuities=False)

    def pay_pension(self, agent: Agent, pension: float | None) -> None:
        return

    def get_rates(self, gross_return: float) -> dict[str, Any]:
        return {}


def states_earnings(agent: Agent) -> bool:
    """Whether its steps say what it earns, which is then more than its transitory shock."""
    return "yNrm" in list_stock_names(agent) | list_own_names(agent)


def lives_on_pension(agent: Agent) -> bool:
    """Whether it has an income in retirement that it does not work for."""
    retires = not is_continuous(agent) and bool(mark_retired(agent).any())
    return retires and not states_earnings(agent)


def _require_known_labour(agent: Agent, household: Household) -> None:
    if np.ptp(taxes := read_own_tax(agent)) > 0.0:
        raise UnsupportedModelError(
            f"tax_rate runs from {np.min(taxes):g} to {np.max(taxes):g}, and a market takes one "
            "for all ages. Make it the same, or give the market a Government."
        )
    if not (getattr(agent, "T_retire", 0) or states_earnings(agent)):
        require_stated_retirement(household, type(agent).__name__)


def list_agents(types: Sequence[HouseholdType]) -> list[PricedAgent]:
    return [cast(PricedAgent, kind.origin) for kind in types]


def commit_trial(supply: AssetSupply, trial: Trial) -> list[Household]:
    """Give the agents a trial's terms and their solutions, and read them as they then are."""
    for member in trial.members:
        warn_about_last_age(member.population)
    pairs = zip(list_agents(supply.types), trial.responses)
    return [agent.commit(trial.terms, response.refinement) for agent, response in pairs]


def _calc_premium(agent: Agent, household: Household) -> Array:
    """What an annuity multiplies the return by, for each entry of ``Rfree``."""
    survival = household.before_terminal.moves.stack.survival
    by_age = isinstance(agent, KinkedRconsumerType) and np.ptp(survival) > 0.0
    if by_age or np.ptp(survival, axis=1).max() > 0.0:
        raise UnsupportedModelError(
            f"Fair annuities for this {type(agent).__name__} would differ by "
            f"{'age' if by_age else 'the state left'}, which its interest rate cannot. Set "
            "annuities=False, or make LivPrb the same."
        )
    return 1.0 / np.where(survival[:, 0] > AS_GOOD_AS_DEAD, survival[:, 0], 1.0)


def require_market_wage(agent: Agent) -> None:
    if np.ptp(wage := as_numbers("wage", agent.wage)) > 0.0:
        raise UnsupportedModelError(
            f"wage runs from {wage.min():g} to {wage.max():g}, but a market pays one wage to all. "
            "Put the differences in PermGroFac or in the transitory shocks."
        )
    if (transfer := np.abs(as_numbers("Transfer", getattr(agent, "Transfer", 0.0))).max()) != 0.0:
        raise UnsupportedModelError(
            f"Transfer reaches {transfer:g}, but nobody in a market pays it. Set it to 0; for "
            "pensions, give the market a Government with a PensionRte."
        )
