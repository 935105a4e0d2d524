"""The economies of Carroll, Slacalek and Tokuoka (2014), and of Econ-ARK's cstwMPC."""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._checks import as_numbers
from hark_pin.agents.types import PINIndShockConsumerType
from hark_pin.calibrations.overrides import split_overrides
from hark_pin.markets.cstw import CST_HOUSEHOLD, CSTWMarket
from hark_pin.markets.krusell_smith import KrusellSmithMarket
from hark_pin.models.krusell_smith.economy import JEDC_CHAIN

KS_JEDC_CHANGES = {"DiscFac": 0.99, "LivPrb": [1.0], "PermShkStd": [0.0], "TranShkStd": [0.0]}


def make_cst(**overrides: Any) -> CSTWMarket:
    """The economy of Carroll, Slacalek and Tokuoka (2014), with no aggregate shocks.

    It has their published discount factor of 0.9888. ``calibrate()`` finds the factor that gives
    their capital ratio.

    Parameters
    ----------
    **overrides
        Parameters of the market, such as ``TypeCount=7``, or of its agents.

    Returns
    -------
    CSTWMarket
    """
    parameters, options = split_overrides(
        CSTWMarket, PINIndShockConsumerType, CST_HOUSEHOLD, overrides
    )
    return CSTWMarket([PINIndShockConsumerType(**parameters)], **options)


def make_cstw_mpc(**overrides: Any) -> CSTWMarket:
    """The perpetual-youth economy of cstwMPC, whose target is wealth over labour income.

    That project fixes the return at 1.01 and has no firm. Here ``DeprRte`` is the rate at which
    a firm pays that return when the target is met.

    Parameters
    ----------
    **overrides
        Parameters of the market, such as ``TypeCount=7``, or of its agents.

    Returns
    -------
    CSTWMarket
    """
    household = {
        "cycles": 0,
        "CRRA": 1.01,
        "DiscFac": 0.9891,
        "LivPrb": [1.0 - 1.0 / 160.0],
        "PermGroFac": [1.0],
        "PermShkStd": [(0.04 / 11.0) ** 0.5],
        "TranShkStd": [0.2],
        "PermShkCount": 5,
        "TranShkCount": 5,
        "UnempPrb": 0.07,
        "IncUnemp": 0.15,
        "T_age": 400,
        "kLogInitMean": -np.inf,
    }
    parameters, options = split_overrides(CSTWMarket, PINIndShockConsumerType, household, overrides)
    target, share = 10.26, 0.36
    firm: dict[str, Any] = {
        "KtoY_target": target,
        "KtoY_over": "labour_income",
        "DeprRte": share / (target * (1.0 - share)) - 0.01,
    }
    return CSTWMarket([PINIndShockConsumerType(**parameters)], **(firm | options))


def make_cst_krusell_smith(**overrides: Any) -> KrusellSmithMarket:
    """The economy of `make_cst` with aggregate shocks, as in that paper's section 5.

    Parameters
    ----------
    **overrides
        Parameters of the market or of its agents. A list for ``DiscFac`` gives a type for each.

    Returns
    -------
    KrusellSmithMarket
    """
    return _make_krusell_smith({}, overrides)


def make_ks_jedc(**overrides: Any) -> KrusellSmithMarket:
    """The Krusell-Smith economy of the JEDC (2010) comparison: employment risk alone, no deaths.

    Parameters
    ----------
    **overrides
        Parameters of the market or of its agents. A list for ``DiscFac`` gives a type for each.

    Returns
    -------
    KrusellSmithMarket
    """
    return _make_krusell_smith(KS_JEDC_CHANGES, overrides)


def _make_krusell_smith(changes: dict[str, Any], overrides: dict[str, Any]) -> KrusellSmithMarket:
    # The market supplies employment and hours.
    household = CST_HOUSEHOLD | {"UnempPrb": 0.0, "LbrInd": None} | changes
    parameters, options = split_overrides(
        KrusellSmithMarket, PINIndShockConsumerType, household, overrides
    )
    factors = np.ravel(as_numbers("DiscFac", parameters["DiscFac"])).tolist()
    agents = [PINIndShockConsumerType(**(parameters | {"DiscFac": x})) for x in factors]
    options.setdefault("MrkvIndArray", np.array(JEDC_CHAIN))  # It stays under further shocks.
    return KrusellSmithMarket(agents, **options)
