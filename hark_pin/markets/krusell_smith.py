"""The market with aggregate risk, and its shocks under HARK's names."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from HARK.distributions import MeanOneLogNormal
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
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.agents.population import PINPopulation, read_targets
from hark_pin.economy.fitting import Spread
from hark_pin.errors import HarkPinWarning, InvalidInputError, UnsupportedModelError, _warn
from hark_pin.hark_io.read.aggregate_risk import read_worker
from hark_pin.hark_io.read.household import read_grid_request
from hark_pin.households.grid import GridRequest
from hark_pin.markets.base import StrictMarket
from hark_pin.models.krusell_smith.economy import (
    JEDC_CHAIN,
    AggregateShocks,
    EmploymentChain,
    History,
    RiskyEconomy,
)
from hark_pin.models.krusell_smith.forecasting import FitOptions
from hark_pin.models.krusell_smith.paths import follow_histogram, follow_households
from hark_pin.models.krusell_smith.result import KrusellSmithResult, read_history, read_states
from hark_pin.models.krusell_smith.solving import PathFollower, calibrate, solve_economy
from hark_pin.results.equilibrium import Calibration

_JEDC_BENEFIT = 0.15
_JEDC_TFP, _JEDC_HOURS = (0.99, 1.01), 1.0 / 0.9
_RAREST_UPDATE = 0.01


def read_chain(market: Any) -> EmploymentChain:
    if market.MrkvIndArray is None:
        return EmploymentChain.without_jobs(
            [[1.0]] if market.MrkvArray is None else market.MrkvArray
        )
    if market.MrkvArray is not None:
        raise InvalidInputError(
            "MrkvIndArray and MrkvArray both give the chain of aggregate states; set one to None."
        )
    return EmploymentChain.read(market.MrkvIndArray)


def read_by_state(market: Any, name: str, count: int, default: float | None = None) -> Array:
    given = default if (value := getattr(market, name)) is None else value
    values = np.ravel(as_numbers(name, in_index_order(name, given), 0.0, exclusive=default == 1.0))
    if values.size not in (1, count):
        chain = "MrkvArray" if market.MrkvIndArray is None else "MrkvIndArray"
        raise InvalidInputError(
            f"{name} has {values.size} entries, but {chain} has {count} aggregate states."
        )
    return np.resize(values, count)


def read_shocks(market: Any, count: int) -> AggregateShocks:
    def discretise(name: str) -> Array:
        points = as_count(f"{name}Count", getattr(market, f"{name}Count"))
        stds = read_by_state(market, f"{name}Std", count, 0.0).tolist()
        known = {x: MeanOneLogNormal(x).discretize(points).atoms[0] for x in set(stds) - {0.0}}
        return np.array([known.get(x, np.ones(points)) for x in stds])

    growth = read_by_state(market, "PermGroFacAgg", count, 1.0)
    return AggregateShocks(growth, discretise("PermShkAgg"), discretise("TranShkAgg"))


def make_history(market: Any, economy: RiskyEconomy) -> History:
    given, seed = (market.PermShkAggHist, market.TranShkAggHist), as_count("seed", market.seed, 0)
    if market.MrkvHist is not None:
        states = read_states("MrkvHist", market.MrkvHist, len(economy.labour))
    else:
        periods = next((np.size(x) for x in given if x is not None), market.act_T)
        require_memory(
            600.0 * as_count("act_T", periods, 2), f"A path of {periods:,} periods", "lower act_T"
        )
        states = economy.chain.draw(as_count("act_T", periods), 0, seed)
    return read_history(economy.shocks.draw(states, seed), *given)


class KrusellSmithMarket(StrictMarket):
    """An economy with aggregate shocks to productivity and employment, and permanent shocks.

    The employed earn ``wRte * p * theta * LbrInd``, less a tax that pays the unemployed
    ``wRte * p * IncUnemp``. Households forecast capital by a log-linear rule for each aggregate
    state, or by a polynomial in log capital if its error would be 1% or more. The defaults are
    those of Carroll, Slacalek and Tokuoka (2014).

    Giving any of ``PermShkAggStd``, ``TranShkAggStd``, ``PermGroFacAgg``, ``MrkvArray`` or
    ``Rfree`` selects HARK's economy instead, in which unemployment is the agents' own. Unless
    they are given too, ``MrkvIndArray`` is then ``None``, and ``TFP`` and ``LbrInd`` are one.

    Parameters
    ----------
    agents : list of PINIndShockConsumerType, or PINPopulation
        They give preferences, survival, newborns and the shocks of the employed, and need
        ``cycles=0`` and ``PermGroFac=[1.0]``. Only `calibrate` changes them. The grid has the
        largest of their ``aGridCount``; by default it is doubled until ``K_error`` is within
        ``aGridTolerance`` of capital.
    CapShare, DeprRte, annuities, type_weights
        As for `AiyagariMarket`.
    TFP : list
        Productivity in each aggregate state.
    MrkvIndArray : array or None
        The chain over (aggregate state, employment), unemployed first, from row to column. It
        fixes each state's unemployment rate. By default the JEDC chain, bad state first.
    LbrInd : float
        Hours of the employed.
    IncUnemp : float or list
        The benefit as a share of the wage, for all aggregate states or for each.
    PermShkAggStd, TranShkAggStd, PermShkAggCount, TranShkAggCount
        Lognormal shocks to the productivity of labour, on equally likely points as in HARK. The
        standard deviations may differ by aggregate state.
    PermGroFacAgg : float or list, optional
        The expected growth of permanent productivity, in each aggregate state.
    MrkvArray : array, optional
        The chain of aggregate states, in place of ``MrkvIndArray``.
    Rfree, wRte : float, optional
        Fixed prices, for a small open economy. The wage is one by default.
    UpdatePrb : float
        The chance, at each date, that a household learns permanent productivity and the aggregate
        state. The others extrapolate what they last learned. All see their own cash and the
        economy's in levels, and follow the rules of the informed. It is at least 0.01.
    method : {"matrix", "simulation"}
        Move the distribution on a grid, or simulate each agent's ``AgentCount`` households.
    neutral_measure : bool
        ``False`` simulates under the ordinary measure, and needs ``method="simulation"``.
    act_T, T_discard : int
        The length of the path, and the first periods left out of the fit.
    MrkvHist : array, optional
        The aggregate states; by default ``act_T`` are drawn with ``seed``.
    PermShkAggHist, TranShkAggHist : array, optional
        The shocks, in place of drawn ones. The first includes ``PermGroFacAgg``, as in HARK.
    KGridCount, KGridWidth
        The number of grid points in log capital, and their reach either side of its steady state.
        If capital leaves them along the path, they move out and grow in number.
    tolerance, max_loops
        On the gap between believed and fitted coefficients.
    seed, progress

    Attributes
    ----------
    equilibrium : KrusellSmithResult or None
        The result of the last solve.

    Examples
    --------
    >>> from hark_pin import KrusellSmithMarket, PINIndShockConsumerType
    >>> agent = PINIndShockConsumerType(cycles=0, PermGroFac=[1.0])
    >>> market = KrusellSmithMarket([agent], DeprRte=0.08, PermShkAggStd=0.01, act_T=2000)
    >>> market.solve().slope.round(2)
    array([0.92])
    """

    def __init__(
        self,
        agents: Sequence[Agent] | PINPopulation | None = None,
        CapShare: float = 0.36,
        DeprRte: float = 0.025,
        TFP: ArrayLike = _JEDC_TFP,
        annuities: bool = True,
        type_weights: ArrayLike | None = None,
        neutral_measure: bool = True,
        method: str = "matrix",
        *,
        MrkvIndArray: ArrayLike | None = JEDC_CHAIN,
        LbrInd: float = _JEDC_HOURS,
        IncUnemp: ArrayLike = _JEDC_BENEFIT,
        PermShkAggStd: ArrayLike | None = None,
        TranShkAggStd: ArrayLike | None = None,
        PermShkAggCount: int = 3,
        TranShkAggCount: int = 3,
        PermGroFacAgg: ArrayLike | None = None,
        MrkvArray: ArrayLike | None = None,
        Rfree: float | None = None,
        wRte: float | None = None,
        UpdatePrb: float = 1.0,
        PermShkAggHist: ArrayLike | None = None,
        TranShkAggHist: ArrayLike | None = None,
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
        is_harks = any(
            x is not None for x in (PermShkAggStd, TranShkAggStd, PermGroFacAgg, MrkvArray, Rfree)
        )
        if is_harks and (MrkvIndArray is JEDC_CHAIN or MrkvIndArray is None):
            given["MrkvIndArray"] = None
            given["TFP"] = 1.0 if TFP is _JEDC_TFP else TFP
            given["LbrInd"] = 1.0 if LbrInd is _JEDC_HOURS else LbrInd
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
        history, search = make_history(self, economy), self._read_search()
        self.equilibrium = solve_economy(
            economy, self._read_grids(), history, self._make_follower(), search, self._read_update()
        )
        self.history = {name: column.tolist() for name, column in self.equilibrium.series.items()}
        return self.equilibrium

    def calibrate(
        self,
        KtoY: float,
        *,
        lorenz_targets: ArrayLike | None = None,
        percentiles: ArrayLike = (0.2, 0.4, 0.6, 0.8),
        wealth: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        fit_spread: bool | None = None,
    ) -> Calibration:
        """Fit the discount factors under aggregate risk, and leave the market solved with them.

        Parameters
        ----------
        KtoY : float
            The mean of capital over output along the path. It is met to 0.01%.
        lorenz_targets, percentiles, wealth, weights, fit_spread
            As in `PINPopulation.calibrate`.

        Returns
        -------
        Calibration
        """
        ratio = as_number("KtoY", KtoY, 0.0, exclusive=True)
        targets = read_targets(percentiles, lorenz_targets, wealth, weights)
        given = lorenz_targets is not None or wealth is not None
        people = self._get_population()
        fit_spread = people._should_fit_spread(fit_spread, given)

        def solve(spread: Spread) -> KrusellSmithResult:
            people._set_patience(spread)
            return self.solve()

        with self._restoring_on_error(), people._restoring_on_error():
            if fit_spread:
                people._prepare_spread()
                self.assign_parameters(agents=people, type_weights=None)
            start = (self._read_economy(), self._read_grids(), people._read_patience())
            return calibrate(*start, solve, ratio, targets, fit_spread, self.progress)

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
        self._read_update()
        weights, chain = self._read_weights(), read_chain(self)
        count = len(chain.aggregate)
        tfp, benefit = (read_by_state(self, name, count) for name in ("TFP", "IncUnemp"))
        if chain.jobs == 1 and (benefit != _JEDC_BENEFIT).any():
            _warn(
                f"The market's IncUnemp = {self.IncUnemp} has no effect, since it has no "
                "MrkvIndArray and unemployment is the agents' own. Give IncUnemp to the agents.",
                HarkPinWarning,
            )
        return RiskyEconomy(
            firm=self._read_firm(as_numbers("TFP", tfp, 0.0, exclusive=True)),
            chain=chain,
            hours=as_number("LbrInd", self.LbrInd, 0.0, exclusive=True),
            benefit=benefit,
            annuities=as_flag("annuities", self.annuities),
            households=[read_worker(agent, chain.jobs > 1) for agent in self.agents],
            weights=weights,
            shocks=read_shocks(self, count),
            fixed_prices=self._read_prices(),
        )

    def _read_prices(self) -> tuple[float, float] | None:
        if self.Rfree is None:
            if self.wRte is not None:
                raise InvalidInputError(
                    "wRte fixes the wage of a small open economy; give Rfree too."
                )
            return None
        wage = as_number("wRte", 1.0 if self.wRte is None else self.wRte, 0.0, exclusive=True)
        return as_number("Rfree", self.Rfree, 0.0, exclusive=True), wage

    def _read_update(self) -> float:
        update = as_number("UpdatePrb", self.UpdatePrb, _RAREST_UPDATE, 1.0)
        if update < 1.0 and self.method != "matrix":
            raise UnsupportedModelError(f"UpdatePrb = {update:g} needs method='matrix'.")
        return update

    def _read_grids(self) -> list[GridRequest]:
        return [read_grid_request(agent) for agent in self.agents]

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
