"""The Krusell-Smith market."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import (
    as_count,
    as_flag,
    as_number,
    as_numbers,
    in_index_order,
    require_choice,
    require_memory,
)
from hark_pin._types import Array
from hark_pin.agents.population import PINPopulation
from hark_pin.bridge.protocol import Agent
from hark_pin.bridge.reading import read_grid_request
from hark_pin.bridge.workers import read_worker
from hark_pin.equilibrium.aggregate_risk.economy import JEDC_CHAIN, EmploymentChain, RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.forecasting import FitOptions
from hark_pin.equilibrium.aggregate_risk.paths import follow_histogram, follow_households
from hark_pin.equilibrium.aggregate_risk.result import (
    KrusellSmithResult,
    read_states,
)
from hark_pin.equilibrium.aggregate_risk.solving import PathFollower, solve_economy
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.markets.base import StrictMarket


class KrusellSmithMarket(StrictMarket):
    """An economy with aggregate shocks to productivity and employment, and permanent shocks.

    The employed earn ``wRte * p * theta * LbrInd``, less a tax that pays the unemployed
    ``wRte * p * IncUnemp``. Households forecast capital by a log-linear law for each aggregate
    state. The defaults are those of Carroll, Slacalek and Tokuoka (2014).

    Parameters
    ----------
    agents : list of PINIndShockConsumerType, or PINPopulation
        They give preferences, survival, newborns and the shocks of the employed, and need
        ``cycles=0`` and ``PermGroFac=[1.0]``. They are not changed. The grid has the largest
        of their ``aGridCount``; by default it is doubled until ``K_error`` is within
        ``aGridTolerance`` of capital.
    CapShare, DeprRte, annuities, type_weights
        As for `AiyagariMarket`.
    TFP : list
        Productivity in each aggregate state.
    MrkvIndArray : array
        The chain over (aggregate state, employment), unemployed first, from row to column. It
        fixes each state's unemployment rate. By default the JEDC chain, bad state first.
    LbrInd : float
        Hours of the employed.
    IncUnemp : float or list
        The benefit as a share of the wage, for all aggregate states or for each.
    method : {"matrix", "simulation"}
        Move the income-weighted histogram, or each agent's ``AgentCount`` households.
    neutral_measure : bool
        ``False`` simulates under the ordinary measure, and needs ``method="simulation"``.
    act_T, T_discard : int
        The length of the path, and the first periods left out of the fit.
    MrkvHist : array, optional
        The aggregate states; by default ``act_T`` are drawn with ``seed``.
    KGridCount, KGridWidth
        The nodes in log capital, and how far they reach either side of its stationary value.
    tolerance, max_loops
        On the gap between believed and fitted coefficients.
    seed, progress

    Attributes
    ----------
    equilibrium : KrusellSmithResult or None
        The result of the last solve.
    """

    def __init__(
        self,
        agents: Sequence[Agent] | PINPopulation | None = None,
        CapShare: float = 0.36,
        DeprRte: float = 0.025,
        TFP: ArrayLike = (0.99, 1.01),
        annuities: bool = True,
        type_weights: ArrayLike | None = None,
        neutral_measure: bool = True,
        method: str = "matrix",
        *,
        MrkvIndArray: ArrayLike = JEDC_CHAIN,
        LbrInd: float = 1.0 / 0.9,
        IncUnemp: ArrayLike = 0.15,
        act_T: int = 11_000,
        T_discard: int = 1000,
        MrkvHist: ArrayLike | None = None,
        KGridCount: int = 5,
        KGridWidth: float = 0.25,
        tolerance: float = 1e-5,
        max_loops: int = 100,
        seed: int = 0,
        progress: bool = True,
        **unknown: Any,
    ) -> None:
        given = {name: x for name, x in locals().items() if name in self._list_parameters()}
        super().__init__(seed=as_count("seed", seed, 0))
        self.assign_parameters(**(given | {"agents": [] if agents is None else agents} | unknown))
        self.equilibrium: KrusellSmithResult | None = None
        if self.agents:  # As in HARK, agents may be added later.
            self._read_economy()

    def solve(self) -> KrusellSmithResult:
        """Iterate on the law of motion until households' choices bear it out.

        Returns
        -------
        KrusellSmithResult
            Also kept as ``equilibrium``; ``history`` receives its series.
        """
        economy = self._read_economy()
        states, search = self._read_history(economy), self._read_search()
        grids = [read_grid_request(agent) for agent in self.agents]
        self.equilibrium = solve_economy(economy, grids, states, self._make_follower(), search)
        self.history = {name: column.tolist() for name, column in self.equilibrium.series.items()}
        return self.equilibrium

    def make_history(self) -> None:
        """Solve the market, which fills ``history``; the agents are not simulated by HARK."""
        self.solve()

    def _read_economy(self) -> RiskyEconomy:
        require_choice("method", self.method, ["matrix", "simulation"])
        if self.method == "matrix" and not as_flag("neutral_measure", self.neutral_measure):
            raise UnsupportedModelError(
                "KrusellSmithMarket has no joint grid. For neutral_measure=False, set "
                "method='simulation'."
            )
        weights, chain = self._read_weights(), EmploymentChain.read(self.MrkvIndArray)
        tfp, benefit = (
            self._read_by_state(name, len(chain.aggregate)) for name in ("TFP", "IncUnemp")
        )
        return RiskyEconomy(
            firm=self._read_firm(as_numbers("TFP", tfp, 0.0, exclusive=True)),
            chain=chain,
            hours=as_number("LbrInd", self.LbrInd, 0.0, exclusive=True),
            benefit=benefit,
            annuities=as_flag("annuities", self.annuities),
            households=[read_worker(agent) for agent in self.agents],
            weights=weights,
        )

    def _read_by_state(self, name: str, count: int) -> Array:
        values = np.ravel(as_numbers(name, in_index_order(name, getattr(self, name)), 0.0))
        if values.size not in (1, count):
            raise InvalidInputError(
                f"{name} has {values.size} entries, but MrkvIndArray has {count} aggregate states."
            )
        return np.resize(values, count)

    def _read_history(self, economy: RiskyEconomy) -> Array:
        if self.MrkvHist is not None:
            return read_states("MrkvHist", self.MrkvHist, len(economy.labour))
        periods = as_count("act_T", self.act_T, 2)
        require_memory(600.0 * periods, f"A path of {periods:,} periods", "lower act_T")
        return economy.chain.draw(periods, 0, as_count("seed", self.seed, 0))

    def _read_search(self) -> FitOptions:
        return FitOptions(
            discard=as_count("T_discard", self.T_discard, 0),
            nodes=as_count("KGridCount", self.KGridCount, 3),
            width=as_number("KGridWidth", self.KGridWidth, 0.0, 2.0, exclusive=True),
            tolerance=as_number("tolerance", self.tolerance, 0.0, 1.0, exclusive=True),
            most_loops=as_count("max_loops", self.max_loops),
            progress=as_flag("progress", self.progress),
        )

    def _make_follower(self) -> PathFollower:
        if self.method == "matrix":
            return follow_histogram
        return partial(
            follow_households,
            counts=[as_count("AgentCount", agent.AgentCount) for agent in self.agents],
            neutral=as_flag("neutral_measure", self.neutral_measure),
            seed=as_count("seed", self.seed, 0),
        )
