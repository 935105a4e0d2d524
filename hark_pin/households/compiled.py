"""Which compiled problem a household has."""

from __future__ import annotations

from hark_pin.households.bequests import BequestProblem
from hark_pin.households.hours.problem import HoursProblem
from hark_pin.households.model import NO_BEQUEST, Household
from hark_pin.households.portfolio import PortfolioProblem
from hark_pin.households.standard.euler import Continuation
from hark_pin.households.standard.problem import Problem


class PortfolioBequestProblem(PortfolioProblem, BequestProblem):
    """The estate is valued before its return, so it leaves the rule for the share as it is."""


def find_problem_type(household: Household) -> type[Problem]:
    if household.chooses_hours:
        return HoursProblem
    has_bequest = household.bequest != NO_BEQUEST
    if household.has_risky_asset:
        return PortfolioBequestProblem if has_bequest else PortfolioProblem
    return BequestProblem if has_bequest else Problem


def make_problem(household: Household, last: Continuation | None = None) -> Problem:
    return find_problem_type(household)(household, last)
