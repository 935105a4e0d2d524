"""Which compiled problem a household has."""

from __future__ import annotations

from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.households.demography import Demography
from hark_pin.households.hours.problem import HoursProblem
from hark_pin.households.model import NO_BEQUEST, Household, Policy
from hark_pin.households.moves import Move
from hark_pin.models.bequests.model import BequestProblem
from hark_pin.models.portfolio.model import PortfolioProblem
from hark_pin.models.standard.euler import Continuation
from hark_pin.models.standard.movement import BudgetMovement
from hark_pin.models.standard.problem import Problem


class PortfolioBequestProblem(BequestProblem, PortfolioProblem):
    """The estate is valued before its return, so it leaves the rule for the share as it is."""

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        least, worst = -today.bequest.shift, stack.income[stack.prob > 0.0].min()
        if least > worst:
            raise InvalidInputError(
                f"BeqShift is {-least:g}, so every estate must exceed {least:g}, but the worst "
                f"income is {worst:g}, and a risky asset may be lost. Raise BeqInt."
            )
        return super().restrict(today, stack, limits)

    def make_movement(self, demography: Demography, policy: Policy) -> BudgetMovement:
        return BudgetMovement(demography, policy, BequestProblem(self.household, self.last))


def find_problem_type(household: Household) -> type[Problem]:
    if household.chooses_hours:
        return HoursProblem
    has_bequest = household.bequest != NO_BEQUEST
    if household.has_risky_asset:
        return PortfolioBequestProblem if has_bequest else PortfolioProblem
    return BequestProblem if has_bequest else Problem


def make_problem(household: Household, last: Continuation | None = None) -> Problem:
    return find_problem_type(household)(household, last)
