"""Several types of household, weighted and fitted together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from copy import copy
from typing import Any

import numpy as np
from HARK.Calibration.load_data import load_SCF_wealth_weights
from HARK.core import AgentPopulation, AgentType
from HARK.distributions import combine_indep_dstns
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_flag, as_number, as_numbers, in_index_order, require_size
from hark_pin._hark import Agent
from hark_pin._progress import show_progress
from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.agents.dynamics import Dynamics
from hark_pin.distribution.convergence import SolvedType, find_common_trend
from hark_pin.economy.clearing.household_type import HouseholdType
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.clearing.terms import Terms
from hark_pin.economy.fitting import USUAL_TYPES, Fitter, LorenzTargets, Spread, make_midpoints
from hark_pin.errors import HarkPinError, InvalidInputError, UnsupportedModelError, _warn
from hark_pin.hark_io.checks.family import is_fully_compiled, require_tool
from hark_pin.hark_io.checks.records import fingerprint_life
from hark_pin.hark_io.checks.returns import require_same_returns
from hark_pin.hark_io.copies.cloning import clone_with
from hark_pin.hark_io.copies.constructors import rebuild_dependants
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.pricing import PricedAgent, UnpricedAgent, commit_trial
from hark_pin.hark_io.read.household import read_household
from hark_pin.hark_io.simulating import separate_seeds
from hark_pin.hark_io.solving import solve_agent
from hark_pin.hark_io.stated import state_model
from hark_pin.hark_io.stationary import are_large, find_refinement, read_lives
from hark_pin.households.demography import Demography
from hark_pin.households.support import Tool
from hark_pin.results.equilibrium import Calibration
from hark_pin.results.steady_state import SteadyState, make_steady_state
from hark_pin.statistics.inequality import Ranking

_TOLERANCE = 1e-8


class PINPopulation(Dynamics):
    """Several types of household, each at its own return, with no firm.

    It holds the agents themselves, not copies, and every market takes one in place of a list.
    Incomes are in common units: a type earns more through ``pLogInitMean`` or its shocks.

    Parameters
    ----------
    agents : list, or HARK's AgentPopulation
        Any mix of the types that have a steady state, solved or not. An ``AgentPopulation`` gives
        its agents, weighted by the probabilities of its discretised parameters.
    type_weights : list, optional
        The types' shares of the living; by default in proportion to ``AgentCount``.
    birth_weights : list, optional
        Their shares of births instead. Types that live longer then make up more of the living,
        along a path too.
    progress : bool
        Show a bar for work that lasts over a second.

    Attributes
    ----------
    agents : list

    Examples
    --------
    >>> from hark_pin import PINIndShockConsumerType, PINPopulation
    >>> one = PINPopulation([PINIndShockConsumerType(cycles=0)])
    >>> people = one.spread("DiscFac", 0.95, 0.02, count=3)
    >>> round(people.calibrate(AtoY=1.0, fit_spread=False).DiscFac, 3)
    0.973
    """

    def __init__(
        self,
        agents: Sequence[Agent] | AgentPopulation,
        type_weights: ArrayLike | None = None,
        birth_weights: ArrayLike | None = None,
        *,
        progress: bool = True,
    ) -> None:
        if type_weights is not None and birth_weights is not None:
            raise InvalidInputError("Give type_weights or birth_weights, but not both.")
        if isinstance(agents, AgentPopulation):
            agents, chances = _unpack_population(agents)
            type_weights = (
                chances if type_weights is None and birth_weights is None else type_weights
            )
        self.agents, self.progress = _read_agents(agents), as_flag("progress", progress)
        self._name = "type_weights" if birth_weights is None else "birth_weights"
        given = type_weights if birth_weights is None else birth_weights
        self._given = None if given is None else _as_shares(self._name, given, len(self))
        self._patterns: dict[str, Array] = {}  # of the parameters that have been spread
        self._read_weights()

    def __len__(self) -> int:
        return len(self.agents)

    def __iter__(self) -> Iterator[Agent]:
        return iter(self.agents)

    def __getitem__(self, position: int) -> Agent:
        return self.agents[position]

    def __repr__(self) -> str:
        kinds = ", ".join(dict.fromkeys(type(agent).__name__ for agent in self))
        return f"PINPopulation of {len(self)} types ({kinds})"

    @property
    def type_weights(self) -> Array:
        """Each type's share of the living."""
        return self._read_weights()

    def spread(
        self, name: str, centre: float, spread: float, count: int = USUAL_TYPES
    ) -> PINPopulation:
        """A new population with an unsolved copy of every agent at every value of a parameter.

        Parameters
        ----------
        name : str
            A parameter with one value for all ages and states, such as ``DiscFac`` or ``CRRA``.
        centre, spread : float
            The values are the midpoints of ``count`` equal parts of the range from
            ``centre - spread`` to ``centre + spread``.
        count : int

        Returns
        -------
        PINPopulation
            The first agent's copies come first, in rising order.
        """
        count, width = as_count("count", count), as_number("spread", spread, 0.0)
        require_size("TypeCount", count * len(self))
        if name in self._patterns:
            raise InvalidInputError(f"{name} is already spread; spread the original population.")
        values = Spread(as_number("centre", centre), width, make_midpoints(count))
        agents = [clone_with(agent, name, x) for agent in self for x in values.values.tolist()]
        separate_seeds(agents)
        for agent in agents:
            agent.assign_parameters(AgentCount=-(-agent.AgentCount // count))
            read_household(agent)  # It refuses a value outside the parameter's range.
        shares = self.type_weights if self._given is None else self._given
        weights: dict[str, Any] = {self._name: shares.repeat(count)}
        crossed = PINPopulation(agents, **weights, progress=self.progress)
        crossed._patterns = {key: x.repeat(count) for key, x in self._patterns.items()}
        crossed._patterns[name] = np.tile(values.pattern, len(self))
        return crossed

    def solve(self, compiled: bool = True) -> None:
        """Solve every agent, by the compiled solver where it applies, or else by its own."""
        compiled = as_flag("compiled", compiled)
        with self._restoring_on_error(), self._show("Solving") as bar:

            def solve(agent: Agent) -> None:
                solve_agent(agent, compiled)
                bar.update()

            map_on_threads(solve, self, compiled and are_large(self.agents))

    def calc_steady_state(self, use_solution: bool = False) -> SteadyState:
        """The stationary cross-section of all the types together.

        Each is as in `NeutralMeasureMixin.calc_steady_state`, and so is ``use_solution``.
        `SteadyState.select` and `SteadyState.calc_profile` give it by type.
        """
        weights, use_solution = self.type_weights.tolist(), as_flag("use_solution", use_solution)
        with self._show("Finding the steady state") as bar:

            def solve(position: int) -> SolvedType:
                refinement = find_refinement(self.agents[position], use_solution)
                bar.update()
                return SolvedType.of(weights[position], refinement, position)

            positions = [position for position, weight in enumerate(weights) if weight > 0.0]
            bar.update(len(weights) - len(positions))
            members = map_on_threads(solve, positions, are_large(self.agents))
            find_common_trend([member.refinement.demography for member in members])
            return make_steady_state(members, self.progress)

    def calibrate(
        self,
        AtoY: float,
        *,
        lorenz_targets: ArrayLike | None = None,
        percentiles: ArrayLike = (0.2, 0.4, 0.6, 0.8),
        wealth: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        fit_spread: bool | None = None,
    ) -> Calibration:
        """Fit the discount factors at the agents' own returns, and leave the agents solved.

        The centre meets the ratio. The spread minimises the sum of squared gaps between
        the model's Lorenz shares and the targets; the types keep their order and relative
        distances. If all have one factor and it was never spread, each type first becomes seven.

        Parameters
        ----------
        AtoY : float
            End-of-period assets over a period's labour income, pensions and benefits included.
        lorenz_targets : list, optional
            The fractions of wealth held by the poorest ``percentiles``.
        percentiles : list
            Fractions of households.
        wealth, weights : list, array or pandas.Series, optional
            A sample to take the targets from. With neither these nor ``lorenz_targets``, it is
            the Survey of Consumer Finances sample that HARK ships.
        fit_spread : bool, optional
            By default, true if targets are given, or if the discount factors are already spread.

        Returns
        -------
        Calibration
        """
        ratio = as_number("AtoY", AtoY)
        targets = read_targets(percentiles, lorenz_targets, wealth, weights)
        given = lorenz_targets is not None or wealth is not None
        fit_spread = self._should_fit_spread(fit_spread, given)
        with self._restoring_on_error():
            if fit_spread:
                self._prepare_spread()
            pairs = zip(self, self.type_weights.tolist())
            supply = AssetSupply([UnpricedAgent(agent).make_type(x) for agent, x in pairs])
            fitter = Fitter(supply, self._read_patience(), self.progress)
            terms = Terms.untaxed(1.0, ratio)
            fitter.fit(lambda _: terms, targets if fit_spread else None, _TOLERANCE)
            self._set_patience(fitter.spread)
            commit_trial(supply, fitter.trial)
            return fitter.report(make_steady_state(fitter.trial.members, self.progress), targets)

    def _list_types(self) -> list[tuple[float, Agent]]:
        return [pair for pair in zip(self.type_weights.tolist(), self) if pair[0] > 0.0]

    def _has_births(self) -> bool:
        return self._name == "birth_weights"

    def _should_fit_spread(self, asked: bool | None, has_targets: bool) -> bool:
        if asked is not None:
            return as_flag("fit_spread", asked)
        is_spread = np.ptp(self._patterns.get("DiscFac", 0.0)) > 0.0
        return bool(has_targets or is_spread or self._read_patience().width > 0.0)

    def _prepare_spread(self) -> None:
        if "DiscFac" in self._patterns or (patience := self._read_patience()).width > 0.0:
            return
        if self._patterns:
            raise UnsupportedModelError(
                f"calibrate fits the spread of DiscFac, but this population's is of "
                f"{', '.join(self._patterns)}. Spread DiscFac too, or set fit_spread=False."
            )
        vars(self).update(vars(self.spread("DiscFac", patience.centre, 0.0)))

    def _read_patience(self) -> Spread:
        for agent in self:
            require_tool(Tool.CALIBRATION, agent)
        factors = np.array([as_number("DiscFac", agent.DiscFac) for agent in self])
        return Spread.read(factors, self._patterns.get("DiscFac"))

    def _set_patience(self, spread: Spread) -> None:
        for agent, factor in zip(self, spread.values.tolist()):
            agent.assign_parameters(DiscFac=factor)
            if not is_fully_compiled(agent):
                rebuild_dependants(agent, ["DiscFac"])

    def _warn_if_not_crossed(self) -> None:
        """A spread over different agents ties each kind to one discount factor."""
        if "DiscFac" in self._patterns:
            return
        lives = set()
        for twin in map(copy, self):
            twin.DiscFac = 1.0
            with suppress(HarkPinError):  # It is raised when the types are solved.
                lives.add(fingerprint_life(read_household(twin)))
        if len(lives) > 1:
            _warn(
                f"These {len(self)} agents differ in more than DiscFac, and the spread gives each "
                "of them a single discount factor. For every agent at every factor, give the "
                "market PINPopulation(agents).spread('DiscFac', centre, spread)."
            )

    def _make_types(self, annuities: bool) -> list[HouseholdType]:
        priced = [PricedAgent(agent, annuities) for agent in self]
        require_same_returns([(x.agent, x.given) for x in priced])
        return [x.make_type(weight) for x, weight in zip(priced, self.type_weights.tolist())]

    def _read_weights(self) -> Array:
        count = len(_read_agents(self.agents))
        if self._given is None:
            return _as_shares("AgentCount", [agent.AgentCount for agent in self], count)
        shares = _as_shares(self._name, self._given, count)
        if self._name == "birth_weights":
            shares = shares * [_calc_heads_per_birth(agent) for agent in self]
        return shares / shares.sum()

    def _restoring_on_error(self) -> AbstractContextManager[None]:
        return restoring_on_error(self, *self.agents)

    def _show(self, task: str) -> Any:
        return show_progress(task, self.progress, total=len(self), unit="types")


def read_targets(
    percentiles: ArrayLike,
    shares: ArrayLike | None,
    wealth: ArrayLike | None,
    weights: ArrayLike | None,
) -> LorenzTargets:
    if (shares is not None and wealth is not None) or (weights is not None and wealth is None):
        raise InvalidInputError("Give lorenz_targets, or wealth with its weights, but not a mix.")
    if shares is not None:
        return LorenzTargets.from_shares(percentiles, shares)
    sample = load_SCF_wealth_weights() if wealth is None else (wealth, weights)
    return LorenzTargets.from_sample(percentiles, Ranking.from_sample(*sample))


def _unpack_population(people: AgentPopulation) -> tuple[list[Agent], Array | None]:
    """Its agents, which are created if need be, and their probabilities if it has any."""
    if people.agent_type_count is None:
        raise InvalidInputError(
            "This AgentPopulation has continuous distributions of parameters. Call, for example, "
            f"approx_distributions({ {x: {'N': 7} for x in people.distributed_params} }) first."
        )
    if not hasattr(people, "agents"):
        people.create_distributed_agents()
    drawn = list(getattr(people, "discrete_distributions", {}).values())
    if not drawn:
        return people.agents, None
    chances = (combine_indep_dstns(*drawn) if len(drawn) > 1 else drawn[0]).pmv
    return people.agents, chances if len(chances) == len(people.agents) else None


def _read_agents(agents: Sequence[Agent]) -> list[Agent]:
    if not isinstance(agents, list | tuple) or not agents:
        raise InvalidInputError(
            f"There are no agents (agents={agents!r:.60}); give a list of at least one."
        )
    if strangers := [x for x in agents if not isinstance(x, AgentType)]:
        raise InvalidInputError(f"agents must be HARK agents, but one is {strangers[0]!r:.60}.")
    if len({id(agent) for agent in agents}) < len(agents):
        raise InvalidInputError("The same agent is in the list twice; use copy.deepcopy.")
    return list(agents)


def _as_shares(name: str, given: ArrayLike, count: int) -> Array:
    weights = np.ravel(as_numbers(name, in_index_order(name, given), 0.0))
    if weights.size != count or weights.sum() == 0.0:
        raise InvalidInputError(
            f"{name} must give each of the {count} types a weight, not all zero, but is "
            f"{weights.tolist()}."
        )
    return weights / weights.sum()


def _calc_heads_per_birth(agent: Agent) -> float:
    demography = Demography(read_lives(state_model(agent)))
    if demography.household.immortal:
        raise InvalidInputError(
            f"birth_weights need births, but this {type(agent).__name__} never dies. Give "
            "type_weights, or set LivPrb below 1."
        )
    demography.require_finite(degree=0.0)
    return 1.0 / demography.birth_rate
