"""The economies of Harmenberg (2020), of its notebook (2021), and of Druedahl (2023)."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from hark_pin._checks import as_number, as_numbers
from hark_pin._progress import show_progress
from hark_pin.agents.income import construct_gauss_hermite_income_process, make_ar1_parameters
from hark_pin.agents.types import PINIndShockConsumerType, PINMarkovConsumerType
from hark_pin.calibrations.overrides import split_overrides
from hark_pin.markets.aiyagari import AiyagariMarket

_HOUSEHOLD = {
    "cycles": 0,
    "CRRA": 2.0,
    "DiscFac": (0.965, 0.975, 0.985),
    "AR1Persistence": 0.95,
    "AR1Std": 0.30,
    "AR1Count": 7,
    "AR1Method": "rouwenhorst",
}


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


def make_druedahl_hanc(**overrides: Any) -> AiyagariMarket:
    """Druedahl's (2023) economy: three discount factors, persistent income, and no deaths.

    As in his lecture, ``TFP`` and ``DeprRte`` are those that support ``r = 1%`` and a wage of one
    at the baseline. They stay there under overrides such as ``AR1Std=0.45``.

    Parameters
    ----------
    **overrides
        Parameters of the market or of its agents. A list for ``DiscFac`` gives a type for each.

    Returns
    -------
    AiyagariMarket
    """
    parameters, options = split_overrides(
        AiyagariMarket, PINMarkovConsumerType, _HOUSEHOLD, overrides
    )
    with show_progress("Calibrating the firm", options.get("progress", True)):
        firm = _calibrate_firm()
    return AiyagariMarket(_make_agents(parameters), **(firm | options))


def _make_agents(parameters: dict[str, Any]) -> list[PINMarkovConsumerType]:
    factors = np.ravel(as_numbers("DiscFac", parameters["DiscFac"])).tolist()
    return [
        PINMarkovConsumerType(**(make_ar1_parameters(**parameters) | {"DiscFac": x, "seed": seed}))
        for seed, x in enumerate(factors)
    ]


@cache
def _calibrate_firm() -> dict[str, Any]:
    baseline = AiyagariMarket(_make_agents(_HOUSEHOLD)).solve_indirect(r=0.01, wRte=1.0)
    return {"TFP": baseline.TFP, "DeprRte": baseline.DeprRte}
