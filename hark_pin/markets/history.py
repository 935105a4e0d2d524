"""HARK's sow, cultivate, reap and mill loop, and the ways to add its population up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from hark_pin._checks import as_count
from hark_pin._hark import Agent
from hark_pin._progress import Progress, show_progress
from hark_pin._types import Array
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.economy.clearing.terms import Aggregator, Totals
from hark_pin.economy.sectors.capital import CapitalEconomy
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.errors import NoEquilibriumError, UnsupportedModelError
from hark_pin.hark_io.checks.family import require_tool
from hark_pin.hark_io.copies.cloning import copy_unsolved
from hark_pin.hark_io.pricing import list_agents
from hark_pin.hark_io.simulating import following_model, place_households, separate_seeds
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.households.support import Tool
from hark_pin.markets.stationary import StationaryMarket
from hark_pin.models.standard import fixed_grid, joint
from hark_pin.models.standard.solutions import straighten
from hark_pin.simulation.run import Plan, simulate

# The joint chain has true probabilities, which need more points than cubics do.
_JOINT_POINTS = 400


def make_simulation_aggregator(plan: Plan) -> Aggregator:
    """The same seed at every price, so that supply is a smooth function of it."""

    def add(population: CrossSection) -> Totals:
        nonlocal plan
        result, income = simulate(population, plan), population.aggregates.income
        plan = replace(plan, warn=False)
        return Totals(income * result.A, income * result.C, income * result.A_se)

    return add


def make_joint_aggregator(
    household: Household, name: str, incomes: Array | int, gridpoints: int | None
) -> Aggregator:
    if household.periods > 1 or household.states > 1 or household.cycles != 0:
        raise UnsupportedModelError(
            f"The joint grid covers one repeating period with no Markov states, which this {name} "
            "is not. Set neutral_measure=True, or method='simulation'."
        )
    joint.require_room(
        gridpoints or _JOINT_POINTS,
        np.size(incomes) if np.ndim(incomes) else int(incomes),
        household.moves[0].prob.size,
    )
    grid = (
        incomes
        if isinstance(incomes, np.ndarray)
        else joint.choose_income_grid(Demography(household), incomes)
    )

    def add(population: CrossSection) -> Totals:
        policy = straighten(population.policy, gridpoints or _JOINT_POINTS)
        matrix = fixed_grid.build_matrices(population.household, policy, grid)[0]
        weights = fixed_grid.solve_matrix(matrix, grid).reshape(-1, grid.size) @ grid
        assets, consumption = (float(weights @ x[0, 0]) for x in (policy.assets, policy.cons))
        income, splurge = weights.sum(), population.demography.calc_splurge()
        found = income / population.aggregates.income
        return Totals(assets, consumption + splurge * income, income_found=found)

    return add


class HarkLoop(StationaryMarket):
    """Households keep their equilibrium rules, while prices follow the capital that they hold."""

    act_T: int
    neutral_measure: bool
    _bar: Progress | None = None

    def make_history(self) -> None:
        """Run HARK's loop for ``act_T`` periods, solving the market first if it needs it.

        Each agent simulates ``AgentCount`` households from the steady state, and its ``T_sim``
        becomes ``act_T``. They are a sample of the population, unless the agent has
        ``neutral_measure=True``. Prices follow a second sample under the neutral measure, unless
        the market has ``neutral_measure=False``. ``history`` receives ``Know``, ``Rnow`` and
        ``wRteNow``: next period's capital, and the prices that it brings. A government keeps its
        equilibrium tax rates, and its debt per worker.
        """
        with self._restoring_on_error():
            for agent in self.agents:
                require_tool(Tool.GIVEN_INCOME, agent)
            self._run_loop(self._get_solved())

    def _run_loop(self, solved: SolvedMarket) -> None:
        self.act_T = as_count("act_T", self.act_T)
        for population in solved.populations:
            household = population.household
            if household.moves.stack.survival.max() > household.population_growth:
                raise UnsupportedModelError(
                    f"HARK's loop cannot follow PopGroFac = {household.population_growth:g}, which "
                    "is below LivPrb. Use method='simulation'."
                )
        resting = [
            {x: getattr(s.agent, x) for x in s.get_rates(1.0)} for s in list_agents(solved.types)
        ]
        try:
            with show_progress("Making history", self.progress, self.act_T, "periods") as self._bar:
                super().make_history()
        finally:
            for agent, rates in zip(self.agents, resting):
                vars(agent).update(rates)
            self._bar = None

    def reset(self) -> None:
        """Clear the history, and put each agent's households in the stationary distribution."""
        solved = self._solved = self._get_solved()
        found = solved.equilibrium
        self.sow_init.update(Rnow=found.R, wRteNow=found.wRte, Know=found.K)
        self.history: dict[str, list[float]] = {name: [] for name in self.track_vars}
        self.sow_state, self._wage = dict(self.sow_init), solved.equilibrium.wRte
        separate_seeds(self.agents)
        self._clearing = list(map(self._make_clearing_sample, self.agents))
        for position, agent in self._list_simulated():
            agent.T_sim = self.act_T
            agent.initialize_sim()
            place_households(agent, solved.populations[position], (self.seed, position))

    def _make_clearing_sample(self, agent: Agent) -> Agent:
        """The agent whose assets set the prices."""
        is_ordinary = isinstance(agent, NeutralMeasureMixin) and not agent.neutral_measure
        if not (self.neutral_measure and is_ordinary):
            return agent
        twin = copy_unsolved(agent)
        twin.solution, twin.neutral_measure, twin.track_vars = agent.solution, True, []
        twin.read_shocks = False
        return twin

    def _list_simulated(self) -> Iterator[tuple[int, Agent]]:
        """With the position of its type."""
        for position, pair in enumerate(zip(self.agents, self._clearing)):
            yield from ((position, agent) for agent in pair[: 1 + (pair[0] is not pair[1])])

    def sow(self) -> None:
        """Give the agents this period's return, and renormalise their assets by its wage."""
        super().sow()
        net_return = float(self._solved.economy.government.calc_net_return(self.sow_state["Rnow"]))
        priced = list_agents(self._solved.types)
        for position, agent in self._list_simulated():
            vars(agent).update(priced[position].get_rates(net_return))
            agent.state_now["aNrm"] *= self._wage / self.sow_state["wRteNow"]
        self._wage = self.sow_state["wRteNow"]

    def cultivate(self) -> None:
        """Simulate each agent for one period."""
        for position, agent in self._list_simulated():
            with following_model(agent, self._solved.populations[position].household):
                agent.simulate(1)
        if self._bar is not None:
            self._bar.update()

    def mill_rule(self, aLvl: list[Array]) -> tuple[float, float, float]:
        """Turn the agents' assets into next period's return, wage and capital."""
        solved, assets, labour = self._solved, 0.0, 0.0
        types = zip(self.agents, self._clearing, solved.types, solved.populations, aLvl)
        for given, agent, kind, population, reaped in types:
            levels = reaped if agent is given else agent.state_now["aLvl"]
            trend = population.demography.trend**agent.t_sim
            assets += kind.weight * levels.mean() / trend
            # Labour follows the sample's income, so that luck in pLvl does not move prices.
            luck = agent.state_now["pLvl"].mean() / trend / population.aggregates.income
            retirees = 0.0 if solved.terms.pension is None else kind.retirees
            earned = kind.earnings - retirees
            labour += (
                kind.weight * luck * (earned + kind.lives.calc_withheld(kind.household, earned))
            )
        held = (1.0 - solved.terms.tax) * self._wage * assets / (solved.types[0].trend * labour)
        per_worker = held - solved.equilibrium.B / solved.equilibrium.L
        if not per_worker > 0.0:
            raise NoEquilibriumError(
                f"The simulated households hold capital of {per_worker:.4g} per worker, which "
                "gives no prices. Raise AgentCount, or tighten BoroCnstArt."
            )
        firm = cast(CapitalEconomy, solved.economy).firm
        return (
            firm.calc_return(per_worker),
            firm.calc_wage(per_worker),
            per_worker * solved.equilibrium.L,
        )
