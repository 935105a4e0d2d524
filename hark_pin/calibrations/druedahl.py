"""The heterogeneous-agent neoclassical economy of Druedahl's lectures (2023)."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from hark_pin._checks import as_numbers
from hark_pin._progress import show_progress
from hark_pin.agents.income import make_ar1_parameters
from hark_pin.agents.types import PINMarkovConsumerType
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
