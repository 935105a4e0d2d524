"""Where the knots of end-of-period assets go."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.household.growth import Growth
from hark_pin.household.model import Household

# In units of typical income.
_TYPICAL_WEALTH = 30.0
_LOWEST_TOP, _HIGHEST_TOP = 1e3, 1e7
# The share of wealth that the Pareto tail may leave above the top.
_TAIL_SHARE = 1e-5
_LONG_LIFE = 100
_GRADING = 0.1


@dataclass(frozen=True)
class GridRequest:
    """What the user asked for; ``None`` leaves the choice to the model."""

    count: int | None = None
    top: float | None = None

    def choose_count(self, household: Household) -> int:
        """Errors pile up less over a life cycle, and more with no deaths or persistent states."""
        if self.count or household.cycles > 0:
            return self.count or 300
        return 640 if household.immortal or household.states > 1 else 400

    def make_offsets(self, household: Household, top_mpc: Array) -> Array:
        """Distances of the knots from the borrowing limit. The first two are zero."""
        count = self.choose_count(household)
        atoms = max(move.prob.size for move in household.moves)
        periods = household.periods * max(household.cycles, 1)
        require_memory(
            float(count) * (100.0 * atoms + 80.0 * periods * household.states),
            f"A grid of {count:,} points",
            "lower aGridCount",
        )
        # Knots are even up to about the pivot, which is higher for the patient, then geometric.
        pivot = household.income_scale * float(np.clip(0.018 / (top_mpc.min() + 1e-9), 0.3, 2.0))
        reach = math.log1p((self.top or _choose_top(household, top_mpc)) / pivot)
        # Far out the policy is nearly linear, so the last few knots cover much of the reach.
        even, bulk = np.linspace(0.0, 1.0, count - 1), min(3.1 + 0.26 * reach, reach)
        # The first few are closer still, since the MPC falls steeply next to the limit.
        graded = even**2 * (1.0 + _GRADING) / (even + _GRADING)
        return np.append(0.0, pivot * np.expm1(bulk * graded + (reach - bulk) * even**10))


def _choose_top(household: Household, top_mpc: Array) -> float:
    if (household.max_age or 0) > _LONG_LIFE:  # A distant end does little to thin the tail.
        household = replace(household, max_age=None)
    index = Growth(household, top_mpc[: household.periods]).calc_tail_index(1.0, 0.0, 1.0)
    top = _TYPICAL_WEALTH * _TAIL_SHARE ** (-1.0 / max(index - 1.0, 0.1))
    return min(max(top, _LOWEST_TOP), _HIGHEST_TOP) * household.income_scale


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
