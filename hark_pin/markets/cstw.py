"""The economy of Carroll, Slacalek, Tokuoka and White, and its calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_number, require_choice
from hark_pin._hark import Agent
from hark_pin.agents.income import construct_gauss_hermite_income_process
from hark_pin.agents.population import PINPopulation, read_targets
from hark_pin.agents.types import PINIndShockConsumerType
from hark_pin.economy.fitting import USUAL_TYPES, Fitter
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.simulating import separate_seeds
from hark_pin.markets.aiyagari import AiyagariMarket
from hark_pin.results.equilibrium import Calibration

# Carroll, Slacalek and Tokuoka (2014), table 3; quarterly.
CST_HOUSEHOLD: dict[str, Any] = {
    "cycles": 0,
    "CRRA": 1.0,
    "DiscFac": 0.9888,
    "LivPrb": [1.0 - 0.00625],
    "PermGroFac": [1.0],
    "PermShkStd": [(0.010 / 4.0) ** 0.5],
    "TranShkStd": [(0.010 * 4.0) ** 0.5],
    "PermShkCount": 7,
    "TranShkCount": 7,
    "UnempPrb": 0.07,
    "IncUnemp": 0.15,
    "LbrInd": 1.0 / 0.9,
    "NewbornTransShk": True,
    "kLogInitMean": -np.inf,
    "constructors": {"IncShkDstn": construct_gauss_hermite_income_process},
}
# The representative agent's ratio at a discount factor of 0.99.
CST_CAPITAL_RATIO = 0.36 / (1.0 / 0.99 - 1.0 + 0.025)


class CSTWMarket(AiyagariMarket):
    """An `AiyagariMarket` whose types differ only in their discount factor.

    Parameters
    ----------
    agents : list or PINPopulation, optional
        One agent, of which the types are copies; or the types themselves, whose factors keep
        their order and relative distances. To give every one of several agents every factor, use
        `PINPopulation.spread`. By default the household
        of Carroll, Slacalek and Tokuoka (2014): log utility, unemployment insurance
        paid for by a tax, hours of 1/0.9, and a working life of 40 years.
    DiscFac : float, optional
        The centre of the discount factors; by default the agents'.
    DiscFacSpread : float, optional
        The factors are uniform from ``DiscFac - DiscFacSpread`` to ``DiscFac + DiscFacSpread``.
        The types stand at the midpoints of equal parts of that range.
    TypeCount : int, optional
        The number of types: by default seven if there is a spread, and else one.
    KtoY_target : float
        What `calibrate` aims for; by default 10.256, that of their representative agent. That is
        over a quarter's income, so an annual model needs a target of its own.
    KtoY_over : {"output", "labour_income"}
        What capital is divided by in that target.
    **options
        Any parameters of `AiyagariMarket`.

    Examples
    --------
    >>> from hark_pin import CSTWMarket
    >>> round(CSTWMarket().calibrate(KtoY=10.26).DiscFac, 4)
    0.9899
    """

    def __init__(
        self,
        agents: Sequence[Agent] | PINPopulation | None = None,
        *,
        DiscFac: float | None = None,
        DiscFacSpread: float | None = None,
        TypeCount: int | None = None,
        KtoY_target: float = CST_CAPITAL_RATIO,
        KtoY_over: str = "output",
        **options: Any,
    ) -> None:
        super().__init__(
            [PINIndShockConsumerType(**deepcopy(CST_HOUSEHOLD))] if agents is None else agents,
            **options,
        )
        self.assign_parameters(KtoY_target=KtoY_target, KtoY_over=KtoY_over)
        self._read_weights()
        self._read_ratio(None)
        self._are_copies = False
        if any(x is not None for x in (DiscFac, DiscFacSpread, TypeCount)):
            centre = self.DiscFac if DiscFac is None else DiscFac
            self._set_types(
                centre, self.DiscFacSpread if DiscFacSpread is None else DiscFacSpread, TypeCount
            )

    @property
    def DiscFac(self) -> float:
        """The centre of the types' discount factors. Setting it moves them all."""
        return self._get_population()._read_patience().centre

    @DiscFac.setter
    def DiscFac(self, value: float) -> None:
        self._set_types(value, self.DiscFacSpread)

    @property
    def DiscFacSpread(self) -> float:
        """Half the width of the range of discount factors."""
        return self._get_population()._read_patience().width

    @DiscFacSpread.setter
    def DiscFacSpread(self, value: float) -> None:
        self._set_types(self.DiscFac, value)

    @property
    def TypeCount(self) -> int:
        """The number of types."""
        return len(self.agents)

    @TypeCount.setter
    def TypeCount(self, value: int) -> None:
        self._set_types(self.DiscFac, self.DiscFacSpread, value)

    def calibrate(
        self,
        KtoY: float | None = None,
        *,
        lorenz_targets: ArrayLike | None = None,
        percentiles: ArrayLike = (0.2, 0.4, 0.6, 0.8),
        wealth: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        fit_spread: bool | None = None,
    ) -> Calibration:
        """Fit the discount factors, and leave the market solved with them.

        The centre meets the capital ratio. The spread minimises the sum of squared gaps
        between the model's Lorenz shares and the targets.

        Parameters
        ----------
        KtoY : float, optional
            By default ``KtoY_target``.
        lorenz_targets : list, optional
            The fractions of wealth held by the poorest ``percentiles``.
        percentiles : list
            Fractions of households.
        wealth, weights : list, array or pandas.Series, optional
            A sample to take the targets from. With neither these nor ``lorenz_targets``, it is
            the Survey of Consumer Finances sample that HARK ships.
        fit_spread : bool, optional
            By default, true if targets are given or if the discount factors are already spread. A
            market of one type then grows to seven.

        Returns
        -------
        Calibration
        """
        if not self._is_exact():
            raise UnsupportedModelError("calibrate needs method='matrix' and neutral_measure=True.")
        target = self._read_ratio(KtoY)
        targets = read_targets(percentiles, lorenz_targets, wealth, weights)
        given = lorenz_targets is not None or wealth is not None
        is_spread = self._are_copies and len(self.agents) > 1
        fit_spread = self._get_population()._should_fit_spread(fit_spread, given or is_spread)
        economy = self._read_economy()
        per_output = 1.0 if self.KtoY_over == "output" else 1.0 - economy.firm.capital_share
        gross_return = economy.firm.calc_return_at_ratio(target * per_output)
        with self._restoring_on_error():
            if fit_spread and len(self.agents) == 1:
                self._set_types(self.DiscFac, 0.0, USUAL_TYPES)
            people = self._get_population()
            if fit_spread:
                people._warn_if_not_crossed()
            supply = self._make_supply()
            offer = economy.make_offer(gross_return, supply.trend)
            economy.government.require_payable(offer(supply.seen))
            fitter = Fitter(supply, people._read_patience(), self.progress)
            fitter.fit(offer, targets if fit_spread else None, self.tolerance)
            people._set_patience(fitter.spread)
            clearing = economy.accept(fitter.trial, fitter.evaluations)
            found = self._commit(supply, economy, clearing)
            fit = fitter.report(found.steady_state, targets)
        return replace(fit, KtoY=found.KtoY / per_output, KtoY_target=target, equilibrium=found)

    def _read_ratio(self, given: float | None) -> float:
        require_choice("KtoY_over", self.KtoY_over, ["output", "labour_income"])
        return as_number("KtoY", self.KtoY_target if given is None else given, 0.0, exclusive=True)

    def _set_types(self, centre: float, spread: float, count: int | None = None) -> None:
        centre = as_number("DiscFac", centre, 0.0, exclusive=True)
        spread = as_number("DiscFacSpread", spread, 0.0, centre)
        if count is None:
            count = USUAL_TYPES if spread > 0.0 and len(self.agents) == 1 else len(self.agents)
        if (count := as_count("TypeCount", count)) == 1 and spread > 0.0:
            raise InvalidInputError(
                f"One type cannot have DiscFacSpread = {spread:g}; raise TypeCount."
            )
        if count != len(self.agents):
            if len(self.agents) > 1 and not self._are_copies:
                raise InvalidInputError(
                    f"TypeCount is {count}, but the market was given {len(self.agents)} agents. "
                    "Give one agent to copy, or leave TypeCount out."
                )
            total = sum(agent.AgentCount for agent in self.agents)
            self.agents = [deepcopy(self.agents[0]) for _ in range(count)]
            self.type_weights, self._are_copies = None, True
            separate_seeds(self.agents)
            for agent in self.agents:
                agent.assign_parameters(AgentCount=-(-total // count))
        people = self._get_population()
        patience = people._read_patience()
        if spread > 0.0 and not math.isclose(spread, patience.width):
            people._warn_if_not_crossed()
        people._set_patience(replace(patience, centre=centre, width=spread))
