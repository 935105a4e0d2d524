"""A firm pays for labour alone. Refuse households whose other income cannot be told from it."""

from __future__ import annotations

import numpy as np

from hark_pin.errors import UnsupportedModelError
from hark_pin.households.model import Household

# A fall in permanent income by this factor, after which it has no risk, is that of retiring.
RETIREMENT_FALL = 0.9
_NEGLIGIBLE = 1e-3  # as a share of all income


def require_stated_retirement(household: Household, name: str) -> None:
    """For an agent that gives no age of retirement."""
    moves = household.moves[: min(household.max_age or 1, household.periods) - 1]
    is_certain = [np.ptp(move.growth, axis=1).max() == 0.0 for move in moves]
    for period, move in enumerate(moves):
        if period and (fall := move.growth.max()) < RETIREMENT_FALL and all(is_certain[period:]):
            raise UnsupportedModelError(
                f"The permanent income of this {name} falls by {1.0 - fall:.0%} at age "
                f"{period + 1} and has no risk after that, like a pension, but T_retire is 0. A "
                f"market must know whether the firm pays it. Set T_retire={period} if it is a "
                "pension, or T_retire=T_cycle if it is pay for work."
            )


def require_plain_earnings(earned: float, drawn: float, name: str) -> None:
    """``drawn`` is the mean of the income shocks, and ``earned`` what the steps make of it."""
    if abs(earned - drawn) > _NEGLIGIBLE * abs(drawn):
        raise UnsupportedModelError(
            f"The steps of this {name} turn a mean TranShk of {drawn:.4g} into {earned:.4g}, and a "
            "market must know whether the firm pays the difference. Have them set "
            "state_now['yNrm'] to what the firm pays."
        )
