"""A household that holds a share of its assets in a risky one, fixed or chosen each period."""

from __future__ import annotations

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.kernels.shares import step_portfolios
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.movement import BudgetMovement
from hark_pin.models.standard.problem import Problem


class PortfolioProblem(Problem):
    sets_exposure = True

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        if limits.any():
            raise UnsupportedModelError(
                f"BoroCnstArt reaches {limits[limits != 0.0][0]:g}, but a household with a risky "
                "asset must have a limit of 0, as in HARK. Leave it unchanged."
            )
        return super().restrict(today, stack, limits)

    def sample(self, policy: Policy) -> Policy:
        lines = super().sample(policy)
        if self.household.chooses_share:
            lines.exposure[:] = _interpolate_shares(policy, lines.assets)
        return lines

    def step(
        self,
        dates: Dates,
        held: Holdings,
        move: Move,
        ahead: Continuation,
        derivative: Lottery | None = None,
    ) -> tuple[Array, Array]:
        cons = np.empty(held.assets.shape)
        stacked = Holdings(held.assets[None], held.exposure[None])
        self.step_together(dates, stacked, move.stacked, ahead.select(None), cons[None])
        if dates.today.crra != dates.tomorrow.crra:
            return super().step(dates, held, move, ahead, derivative)
        if derivative is None:
            return cons, np.ones(cons.shape)
        # It is the standard step's, at the shares that have just been set.
        return cons, super().step(dates, held, move, ahead, derivative)[1]

    def step_together(
        self, dates: Dates, held: Holdings, stack: Move, ahead: Continuation, out: Array
    ) -> None:
        today = dates.today
        if not today.chooses_share:
            held.exposure[:] = today.rich_exposure
        shocks = *stack.budget, stack.prob, stack.discount, dates.tomorrow.crra
        step_portfolios(*held, today.chooses_share, *shocks, *ahead, out)

    def make_movement(self, demography: Demography, policy: Policy) -> BudgetMovement:
        """Its Euler errors come from the standard step, which sums over all outcomes at once."""
        return BudgetMovement(demography, policy)


def _interpolate_shares(policy: Policy, assets: Array) -> Array:
    """At the ``assets`` of `straighten`. The risky holding is nearly linear in them.

    In a cell where the share reaches one, the holding follows the line of the neighbour where it
    does not, since a chord would cut the kink off.
    """
    knots, holding = policy.assets, policy.assets * policy.exposure
    slopes = np.diff(holding) / np.maximum(np.diff(knots), 1e-300)
    is_bound = policy.exposure == 1.0
    leaves, reaches = is_bound[..., :-1] > is_bound[..., 1:], is_bound[..., :-1] < is_bound[..., 1:]
    leaves[..., -1] = reaches[..., :2] = False
    slopes = np.where(
        leaves, np.roll(slopes, -1, -1), np.where(reaches, np.roll(slopes, 1, -1), slopes)
    )
    at_zero = holding - knots * np.append(slopes, slopes[..., -1:], -1)
    at_zero = np.where(leaves, holding[..., 1:] - slopes * knots[..., 1:], at_zero[..., :-1])
    shares = policy.exposure[..., -1:] + np.zeros(assets.shape)
    inner = assets[..., :-1].reshape(*slopes.shape, -1)
    found = slopes[..., None] + at_zero[..., None] / np.maximum(inner, 1e-300)
    found[..., :2, :] = policy.exposure[..., 2:3, None]  # Up to the least saving it is level.
    shares[..., :-1] = found.reshape(*assets.shape[:-1], -1).clip(0.0, 1.0)
    return shares
