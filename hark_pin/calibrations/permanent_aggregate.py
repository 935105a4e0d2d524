"""Two economies with permanent and transitory shocks to aggregate productivity."""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._checks import as_flag
from hark_pin.agents.population import PINPopulation
from hark_pin.agents.types import PINIndShockConsumerType
from hark_pin.calibrations.overrides import split_overrides
from hark_pin.markets.cstw import CST_HOUSEHOLD
from hark_pin.markets.krusell_smith import KrusellSmithMarket

_SHOCKS: dict[str, Any] = {"PermShkAggStd": 0.00004**0.5, "TranShkAggStd": 0.00001**0.5}
_REGIMES = 11


def make_cstw_aggregate(
    DiscFac: float = 0.9867, DiscFacSpread: float = 0.0067, TypeCount: int = 7, **overrides: Any
) -> KrusellSmithMarket:
    """The main model of Carroll, Slacalek, Tokuoka and White (2017).

    The defaults are their estimates for net worth, whose target is
    ``calibrate(KtoY=10.26, fit_spread=True)``. Own shocks are on five Gauss-Hermite nodes each.

    Parameters
    ----------
    DiscFac, DiscFacSpread, TypeCount
        As in `PINPopulation.spread`.
    **overrides
        Parameters of the market or of its agents. ``LbrInd`` and ``IncUnemp`` go to the agents.

    Returns
    -------
    KrusellSmithMarket
    """
    shocks = {"PermShkStd": [(0.04 / 11.0) ** 0.5], "PermShkCount": 5, "TranShkCount": 5}
    agent, options = _split(CST_HOUSEHOLD | shocks, overrides)
    people = PINPopulation([agent]).spread("DiscFac", DiscFac, DiscFacSpread, TypeCount)
    return KrusellSmithMarket(people, **(_SHOCKS | options))


def make_sticky_expectations(
    small_open: bool = False, UpdatePrb: float = 0.25, **overrides: Any
) -> KrusellSmithMarket:
    """The economies of Carroll, Crawley, Slacalek, Tokuoka and White (2020).

    Parameters
    ----------
    small_open : bool
        Fix prices at those of a capital ratio of 12, with their lower discount factor of 0.97.
    UpdatePrb : float
        One gives their frictionless economy.
    **overrides
        Parameters of the market or of its agent. The path has 21,010 quarters, as theirs has.

    Returns
    -------
    KrusellSmithMarket
    """
    share, depreciation = 0.36, 1.0 - 0.94**0.25
    gross, wage = 1.0 + share / 12.0 - depreciation, (1.0 - share) * 12.0 ** (share / (1.0 - share))
    is_open = as_flag("small_open", small_open)
    household = {
        "cycles": 0,
        "CRRA": 2.0,
        "DiscFac": 0.97 if is_open else 1.0 / gross,
        "LivPrb": [0.995],
        "PermGroFac": [1.0],
        "PermShkStd": [0.003**0.5],
        "TranShkStd": [0.12**0.5],
        "UnempPrb": 0.05,
        "IncUnemp": 0.0,
        "NewbornTransShk": True,
        "kLogInitMean": -np.inf,
    }
    chain = 0.25 * (np.eye(_REGIMES, k=1) + np.eye(_REGIMES, k=-1))
    market: dict[str, Any] = _SHOCKS | {
        "DeprRte": depreciation,
        "PermShkAggCount": 5,
        "TranShkAggCount": 5,
        "PermGroFacAgg": np.geomspace(0.9925, 1.0075, _REGIMES),
        "MrkvArray": chain + np.diag(1.0 - chain.sum(axis=1)),
        "UpdatePrb": UpdatePrb,
        "act_T": 21_010,
        "KGridWidth": 0.9,
        "KGridCount": 6,
    }
    prices: dict[str, Any] = {"Rfree": gross, "wRte": wage} if is_open else {}
    agent, options = _split(household, overrides)
    return KrusellSmithMarket([agent], **(market | prices | options))


def _split(
    household: dict[str, Any], overrides: dict[str, Any]
) -> tuple[PINIndShockConsumerType, dict[str, Any]]:
    parameters, options = split_overrides(
        KrusellSmithMarket, PINIndShockConsumerType, household, overrides
    )
    # Unemployment is the agents' own here.
    parameters |= {
        x: options.pop(x) for x in ("LbrInd", "IncUnemp") if x in options and x in household
    }
    return PINIndShockConsumerType(**parameters), options
