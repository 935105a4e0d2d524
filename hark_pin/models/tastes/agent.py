"""Preference shocks over a life cycle, which HARK's constructor fails on after the first period."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from HARK.ConsumptionSaving.ConsPrefShockModel import make_lognormal_PrefShkDstn
from HARK.distributions import DiscreteDistribution

from hark_pin.errors import InvalidInputError


def make_taste_shocks(
    T_cycle: int,
    PrefShkStd: Sequence[float],
    PrefShkCount: int,
    RNG: Any,
    PrefShk_tail_N: int = 0,
    PrefShk_tail_order: float = math.e,
    PrefShk_tail_bound: Sequence[float] = (0.02, 0.98),
) -> list[DiscreteDistribution]:
    if not hasattr(PrefShkStd, "__len__") or len(PrefShkStd) < T_cycle:
        raise InvalidInputError(
            f"PrefShkStd must be a list of T_cycle = {T_cycle} entries, but is {PrefShkStd!r:.60}."
        )
    settings = PrefShkCount, RNG, PrefShk_tail_N, PrefShk_tail_order, PrefShk_tail_bound
    return [make_lognormal_PrefShkDstn(1, [std], *settings)[0] for std in PrefShkStd[:T_cycle]]


def with_taste_shocks(default: dict[str, Any]) -> dict[str, Any]:
    """A class's ``default_``, with that constructor."""
    constructors = default["params"]["constructors"] | {"PrefShkDstn": make_taste_shocks}
    return default | {"params": default["params"] | {"constructors": constructors}}
