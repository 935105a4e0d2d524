"""Which compiled problem a household has."""

from __future__ import annotations

from hark_pin.households.bequests import BequestProblem
from hark_pin.households.model import NO_BEQUEST, Household
from hark_pin.households.portfolio import PortfolioProblem
from hark_pin.households.standard.euler import Continuation
from hark_pin.households.standard.problem import Problem


class PortfolioBequestProblem(PortfolioProblem, BequestProblem):
    """The estate is valued before its return, so it leaves the rule for the share as it is."""


def make_problem(household: Household, last: Continuation | None = None) -> Problem:
    has_bequest = household.bequest != NO_BEQUEST
    if household.has_risky_asset:
        return (PortfolioBequestProblem if has_bequest else PortfolioProblem)(household, last)
    return (BequestProblem if has_bequest else Problem)(household, last)
