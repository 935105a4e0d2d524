"""The Aiyagari market."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_flag, as_number, as_numbers, require_choice, require_size
from hark_pin._hark import Agent
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.agents.population import PINPopulation
from hark_pin.economy.clearing.household_type import HouseholdType
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.clearing.terms import Aggregator
from hark_pin.economy.sectors.capital import CapitalEconomy
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.checks.family import require_tool
from hark_pin.households.support import Tool
from hark_pin.markets.base import Government, read_government
from hark_pin.markets.history import HarkLoop, make_joint_aggregator, make_simulation_aggregator
from hark_pin.results.equilibrium import Equilibrium
from hark_pin.simulation.run import Plan


class AiyagariMarket(HarkLoop):
    """Households who save in the capital of a Cobb-Douglas firm, with no aggregate risk.

    Output is ``TFP * K**CapShare * L**(1 - CapShare)``, where ``L`` is the mean of ``p * theta``.
    A household earns ``wRte * p * theta``, so its variables are normalised by ``wRte * p``;
    with a government, by the wage after tax times ``p``.

    Parameters
    ----------
    agents : list or PINPopulation
        Consumers with one safe asset, of any mix of classes. The market sets their
        ``Rfree`` (or ``Rsave``, or ``IntRte``), and solves them with the compiled solver unless
        they have their own.
    CapShare, DeprRte, TFP : float
        Capital's share of output, its rate of depreciation in a period, and productivity.
    annuities : bool
        Survivors earn ``R / LivPrb``. Without annuities, estates are lost.
    type_weights : list, optional
        The types' shares of all households; by default a population's own, or else in
        proportion to ``AgentCount``.
    neutral_measure : bool
        ``False`` aggregates on a joint grid with permanent income, or simulates under the
        ordinary measure, for comparison.
    method : {"matrix", "simulation"}
        ``"matrix"`` computes the steady state on a grid.
        A simulation has each agent's ``AgentCount`` households, and the same draws at all prices.
    government : Government, optional
        Spending, debt, a tax on capital income and pensions. A tax on wages pays for them.
    pGrid : int or array
        The joint grid's permanent incomes, or their number.
    T_sim, variance_reduction, seed
        For ``method="simulation"``, as in `NeutralMeasureMixin.simulate_aggregates`.
    act_T : int
        The periods that `make_history` runs.
    tolerance : float
        On the relative gap between the supply of capital and its demand.
    progress : bool
        Show a bar for work that lasts over a second.

    Attributes
    ----------
    equilibrium : Equilibrium or None
        The result of the last solve.

    Examples
    --------
    >>> from hark_pin import AiyagariMarket, PINIndShockConsumerType
    >>> market = AiyagariMarket([PINIndShockConsumerType(cycles=0)], DeprRte=0.08)
    >>> round(market.solve().R, 3)
    1.051
    """

    _settings = ("annuities", "neutral_measure", "method", "pGrid", "seed")

    def __init__(
        self,
        agents: Sequence[Agent] | PINPopulation | None = None,
        CapShare: float = 0.36,
        DeprRte: float = 0.025,
        TFP: float = 1.0,
        annuities: bool = True,
        type_weights: ArrayLike | None = None,
        neutral_measure: bool = True,
        method: str = "matrix",
        *,
        government: Government | None = None,
        pGrid: ArrayLike = 101,
        T_sim: int = 2000,
        variance_reduction: bool = True,
        seed: int = 0,
        act_T: int = 1000,
        tolerance: float = 1e-9,
        progress: bool = True,
        **unknown: Any,
    ) -> None:
        super().__init__(
            agents=list(agents) if isinstance(agents, tuple) else agents,
            sow_vars=["Rnow", "wRteNow", "Know"],
            reap_vars=["aLvl"],
            track_vars=["Know", "Rnow", "wRteNow"],
            act_T=act_T,
            tolerance=tolerance,
            seed=as_count("seed", seed, 0),
        )
        self.assign_parameters(
            CapShare=CapShare,
            DeprRte=DeprRte,
            TFP=TFP,
            annuities=annuities,
            type_weights=type_weights,
            neutral_measure=neutral_measure,
            method=method,
            government=government,
            pGrid=pGrid,
            T_sim=T_sim,
            variance_reduction=variance_reduction,
            progress=progress,
            **unknown,
        )
        self.equilibrium: Equilibrium | None = None
        self._read_economy()
        if self.agents:  # As in HARK, agents may be added later.
            self._read_weights()

    def solve(self, bracket: Sequence[float] | None = None) -> Equilibrium:
        """Find the stationary equilibrium, and give the agents its return and their solutions.

        The return is after tax. With pensions, the agents' ``IncShkDstn`` then holds them too,
        until ``update()`` rebuilds it; the next solve starts again from the agents' own shocks.
        An agent that chooses its hours also gets the wage after tax as its ``wage``.

        Parameters
        ----------
        bracket : pair of float, optional
            Bounds on ``R``, to choose among several equilibria.

        Returns
        -------
        Equilibrium
            Also kept as ``equilibrium``.
        """
        return self._clear(bracket, noisy=self.method == "simulation")

    def solve_indirect(self, r: float, wRte: float = 1.0) -> Equilibrium:
        """Choose the prices, and set ``TFP`` and ``DeprRte`` to the values that support them.

        Parameters
        ----------
        r : float
            The net interest rate, ``R - 1``.
        wRte : float
            Both are before tax.

        Returns
        -------
        Equilibrium
        """
        rate = as_number("r", r, -1.0, exclusive=True)
        wage = as_number("wRte", wRte, 0.0, exclusive=True)
        with self._restoring_on_error(), show_progress("Solving", self.progress):
            supply = self._make_supply()
            economy, trial = self._read_economy().support(supply, 1.0 + rate, wage)
            self.assign_parameters(TFP=economy.firm.tfp, DeprRte=economy.firm.depreciation)
            return self._commit(supply, economy, economy.accept(trial))

    def _read_economy(self) -> CapitalEconomy:
        require_choice("method", self.method, ["matrix", "simulation"])
        for name in ("annuities", "neutral_measure", "variance_reduction", "progress"):
            as_flag(name, getattr(self, name))
        as_count("T_sim", self.T_sim)
        as_count("act_T", self.act_T)
        as_number("tolerance", self.tolerance, 0.0, 1.0, exclusive=True)
        firm = self._read_firm(as_number("TFP", self.TFP, 0.0, exclusive=True))
        return CapitalEconomy(firm, read_government(self.government, self.agents))

    def _is_exact(self) -> bool:
        return self.method == "matrix" and self.neutral_measure

    def _make_supply(self) -> AssetSupply:
        types, aggregators = self._make_types(), None
        if not self._is_exact():
            aggregators = [self._make_aggregator(kind, n) for n, kind in enumerate(types)]
        return self._read_economy().make_supply(types, aggregators)

    def _make_aggregator(self, kind: HouseholdType, position: int) -> Aggregator:
        require_tool(Tool.GIVEN_INCOME, self.agents[position])
        if self.method == "simulation":
            plan = Plan(
                count=as_count("AgentCount", self.agents[position].AgentCount),
                periods=as_count("T_sim", self.T_sim),
                seed=(as_count("seed", self.seed, 0), position),
                neutral=bool(self.neutral_measure),
                variance_reduction=bool(self.variance_reduction),
                progress=False,
            )
            require_size("AgentCount * T_sim", plan.count * plan.periods)
            return make_simulation_aggregator(plan)
        if np.ndim(self.pGrid) == 0:
            incomes: Array | int = as_count("pGrid", self.pGrid, 2)
        elif (np.diff(incomes := as_numbers("pGrid", self.pGrid, 0.0, exclusive=True)) <= 0).any():
            raise InvalidInputError("pGrid must be in rising order.")
        return make_joint_aggregator(kind.household, kind.origin.name, incomes, kind.request.count)
