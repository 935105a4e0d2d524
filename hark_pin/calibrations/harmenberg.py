"""The economies of Harmenberg's paper (2020) and of its notebook (2021)."""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._checks import as_number
from hark_pin.agents.income import construct_gauss_hermite_income_process
from hark_pin.agents.types import PINIndShockConsumerType
from hark_pin.calibrations.overrides import split_overrides
from hark_pin.markets.aiyagari import AiyagariMarket


def make_harmenberg_notebook(**overrides: Any) -> AiyagariMarket:
    """The quarterly economy of Harmenberg's notebook (2021).

    It has log utility, annuities, and a working life of 40 years on average.
    His discount factor of 0.99 includes survival, so ``DiscFac`` is ``0.99 / LivPrb``.

    Parameters
    ----------
    **overrides
        Parameters of the market or of its agent.

    Returns
    -------
    AiyagariMarket
    """
    return _make(0.99, 0.00625, (0.04 / 11.0) ** 0.5, 0.2, 0.36, overrides)


def make_harmenberg_paper(**overrides: Any) -> AiyagariMarket:
    """The economy of appendix A in Harmenberg (2020), in which income has no finite variance.

    His discount factor of 0.97 includes survival, so ``DiscFac`` is ``0.97 / LivPrb``.

    Parameters
    ----------
    **overrides
        Parameters of the market or of its agent.

    Returns
    -------
    AiyagariMarket
    """
    return _make(0.97, 0.005, 0.073, 0.158, 0.33, overrides)


def _make(
    discount: float,
    death: float,
    permanent: float,
    transitory: float,
    share: float,
    overrides: dict[str, Any],
) -> AiyagariMarket:
    household = {
        "cycles": 0,
        "CRRA": 1.0,
        "LivPrb": [1.0 - death],
        "PermGroFac": [1.0],
        "PermShkStd": [permanent],
        "TranShkStd": [transitory],
        "PermShkCount": 5,
        "TranShkCount": 5,
        "UnempPrb": 0.0,
        "NewbornTransShk": True,
        "kLogInitMean": -np.inf,
        "constructors": {"IncShkDstn": construct_gauss_hermite_income_process},
    }
    parameters, options = split_overrides(
        AiyagariMarket, PINIndShockConsumerType, household, overrides
    )
    parameters.setdefault(
        "DiscFac", discount / as_number("LivPrb", parameters["LivPrb"], 0.0, exclusive=True)
    )
    options.setdefault("CapShare", share)
    return AiyagariMarket([PINIndShockConsumerType(**parameters)], **options)
