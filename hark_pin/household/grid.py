"""Where the knots of end-of-period assets go."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.household.growth import Growth
from hark_pin.household.model import Household

DEFAULT_COUNT = 400

# In units of typical income. Knots are evenly spaced up to about the pivot and geometric above.
_PIVOT = 0.3
_TYPICAL_WEALTH = 30.0
_LOWEST_TOP, _HIGHEST_TOP = 1e3, 1e7
# The share of wealth that the Pareto tail may leave above the top.
_TAIL_SHARE = 1e-5


@dataclass(frozen=True)
class GridRequest:
    """What the user asked for; ``None`` leaves the choice to the model."""

    count: int | None = None
    top: float | None = None

    def make_offsets(self, household: Household, top_mpc: Array) -> Array:
        """Distances of the knots from the borrowing limit. The first two are zero."""
        count = self.count or DEFAULT_COUNT
        atoms = max(move.prob.size for move in household.moves)
        periods = household.periods * max(household.cycles, 1)
        require_memory(
            float(count) * (100.0 * atoms + 80.0 * periods * household.states),
            f"A grid of {count:,} points",
            "lower aGridCount",
        )
        pivot = _PIVOT * household.income_scale
        top = self.top or _choose_top(household, top_mpc)
        even = np.linspace(0.0, 1.0, count - 1)
        # Far out the policy is nearly linear, so the last knots are five times as sparse.
        return np.append(0.0, pivot * np.expm1(math.log1p(top / pivot) * (even + even**4) / 2.0))


def _choose_top(household: Household, top_mpc: Array) -> float:
    index = Growth(household, top_mpc[: household.periods]).calc_tail_index(1.0, 0.0, 1.0)
    # Rounded, so that a small change in a parameter leaves the grid as it is.
    decades = round(-2.0 * math.log10(_TAIL_SHARE) / max(index - 1.0, 0.1)) / 2.0
    top = min(max(_TYPICAL_WEALTH * 10.0**decades, _LOWEST_TOP), _HIGHEST_TOP)
    return top * household.income_scale


def place_knots(household: Household, floors: Array, offsets: Array) -> tuple[Array, Array]:
    """Return assets and exposure as ``[period, state, knot]``."""
    assets = floors[..., None] + offsets
    exposure = np.full(assets.shape, household.rich_exposure)
    if household.debt_spread:
        for knots, indebted in zip(
            assets.reshape(-1, offsets.size), exposure.reshape(-1, offsets.size)
        ):
            if knots[0] < 0.0 < knots[-2]:
                # Two knots at zero: one reached at the borrowing rate, one at the saving rate.
                kink = max(int(np.searchsorted(knots, 0.0)) - 1, 2)
                knots[kink : kink + 2] = 0.0
                indebted[: kink + 1] = 1.0
    return assets, exposure
