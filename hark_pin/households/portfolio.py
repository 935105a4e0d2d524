"""A household that holds a share of its assets in a risky one, fixed or chosen each period."""

from __future__ import annotations

from copy import copy

from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.households.standard.euler import Continuation, Dates
from hark_pin.households.standard.lottery import Lottery
from hark_pin.households.standard.movement import BudgetMovement
from hark_pin.households.standard.problem import Problem
from hark_pin.kernels.shares import choose_shares


class PortfolioProblem(Problem):
    steps_at_once, sets_exposure = False, True

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        if limits.any():
            raise UnsupportedModelError(
                f"BoroCnstArt reaches {limits[limits != 0.0][0]:g}, but a household with a risky "
                "asset must have a limit of 0, as in HARK. Leave it unchanged."
            )
        return super().restrict(today, stack, limits)

    def make_movement(self, demography: Demography, policy: Policy) -> BudgetMovement:
        at_given_shares = copy(self)
        at_given_shares.sets_exposure = False
        return BudgetMovement(demography, policy, at_given_shares)

    def sample(self, policy: Policy) -> Policy:
        """The share has a kink where it leaves a bound, so it is chosen again at every sample."""
        lines, household = super().sample(policy), self.household
        ending, periods = self.get_ending(household), len(policy.cons)
        for period in range(periods if household.chooses_share else 0):
            is_last = household.cycles and period + 1 == periods
            ahead = ending if is_last else Continuation.of(policy, (period + 1) % periods)
            move, held = household.beliefs[period % household.periods], lines.get_sources(period)
            _choose(held, policy.assets[period], move, household.crra, ahead)
        return lines

    def step(
        self,
        dates: Dates,
        held: Holdings,
        move: Move,
        ahead: Continuation,
        derivative: Lottery | None = None,
    ) -> tuple[Array, Array]:
        if self.sets_exposure and dates.today.chooses_share:
            _choose(held, held.assets, move, dates.tomorrow.crra, ahead)
        elif self.sets_exposure:
            held.exposure[:] = dates.today.rich_exposure
        return super().step(dates, held, move, ahead, derivative)


def _choose(held: Holdings, knots: Array, move: Move, crra: float, ahead: Continuation) -> None:
    """Fill in the exposure. Marginal value is tabulated at wealth equal to the ``knots``."""
    shocks = (x[0] for x in (*move.budget, move.prob))
    choose_shares(held.assets[0], knots[0, 1:], *shocks, crra, *ahead.select(0), held.exposure[0])
