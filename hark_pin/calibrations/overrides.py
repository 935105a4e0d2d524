"""Send a user's overrides to the market or to its agents."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

from hark_pin._checks import require_choice
from hark_pin._hark import Agent
from hark_pin.markets.base import StrictMarket

_OURS = ("aGridCount", "aGridMax", "aGridTolerance", "PopGroFac", "Splurge", "tolerance", "quiet")
_LISTS = ("LivPrb", "PermGroFac", "PermShkStd", "TranShkStd", "Rfree")


def split_overrides(
    market: type[StrictMarket],
    agent: type[Agent],
    household: dict[str, Any],
    overrides: dict[str, Any],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The agents' parameters and the market's. A name that both know goes to the market."""
    of_market = [name for name in market._list_parameters() if name != "agents"]
    of_agent = [*agent.default_["params"], *household, *_OURS]
    parameters = deepcopy(household)
    for name, value in overrides.items():
        require_choice("parameter", name, dict.fromkeys(of_market + of_agent))
        if name not in of_market:
            parameters[name] = (
                [value] if name in _LISTS and isinstance(value, float | int) else value
            )
    return parameters, {name: value for name, value in overrides.items() if name in of_market}
