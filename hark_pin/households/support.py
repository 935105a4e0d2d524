"""Which tools cover which households. Every such refusal, and the manual's table, is from here."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from hark_pin.errors import UnsupportedModelError
from hark_pin.households.model import Household


class Tool(Enum):
    STEADY_STATE = "steady state"
    MPC = "MPCs"
    WELFARE = "welfare figure"
    DYNAMICS = "Jacobians, paths or responses to transfers"
    ANNOUNCEMENT = "response to a transfer that is announced"
    CALIBRATION = "calibrate"
    MARKET = "place in a capital or bond market"
    BUDGET = "simulate_aggregates, check_stationarity, explicit matrices or make_history"
    GIVEN_INCOME = "compiled simulation, joint grid, make_history or place in KrusellSmithMarket"


class Limitation(NamedTuple):
    """Something about a household that rules some tools out."""

    cause: str
    tools: frozenset[Tool]
    advice: str


AGGREGATE_RISK = Limitation(
    "faces aggregate shocks",
    frozenset(Tool),
    "Simulate it in HARK's CobbDouglasEconomy, or use KrusellSmithMarket.",
)
CONTINUOUS_TIME = Limitation(
    "is in continuous time",
    frozenset({Tool.MPC, Tool.DYNAMICS, Tool.CALIBRATION, Tool.BUDGET}),
    "Its steady state has moments, shares, quantiles and welfare.",
)
GIVEN_RULE = Limitation(
    "follows a rule that it does not choose",
    frozenset(Tool) - {Tool.STEADY_STATE},
    "calc_moment gives the mean of any power of its variables.",
)
OWN_STEPS = Limitation(
    "has simulation steps of its own",
    frozenset({Tool.BUDGET}),
    "Use calc_steady_state(), or simulate() with neutral_measure=True.",
)
NOT_COMPILED = Limitation(
    "has a solver or steps of its own, which cannot foresee a sum in levels",
    frozenset({Tool.ANNOUNCEMENT}),
    "Pay it at date=0; or announce a share of income, with calc_path({'wage': ...}).",
)
RISKY_CHOICE = Limitation(
    "holds a risky asset", frozenset({Tool.ANNOUNCEMENT}), NOT_COMPILED.advice
)
OWN_HOURS = Limitation(
    "chooses its hours, and has steps or a way of solving of its own",
    frozenset({Tool.MARKET}),
    "Use its calc_steady_state() at given prices.",
)
RISKY_ASSET = Limitation(
    "holds a risky asset, which no market here prices",
    frozenset({Tool.MARKET}),
    "Use its calc_steady_state() at given returns.",
)
SEASONS = Limitation(
    "has several periods that repeat",
    frozenset({Tool.DYNAMICS}),
    "Write seasons as Markov states, or set cycles=1 for a life cycle.",
)


def describe_declared(takes_wage: bool) -> Limitation:
    """The fused kernels are those of the standard budget."""
    return Limitation(
        "chooses its hours" if takes_wage else "has a model other than the standard one",
        frozenset({Tool.GIVEN_INCOME, Tool.ANNOUNCEMENT}),
        "Use calc_steady_state(), simulate(), a transfer at date=0, or a market with "
        "method='matrix' and neutral_measure=True.",
    )


def require_no_splurge(household: Household, what: str, instead: str) -> None:
    """For what takes consumption to follow from cash alone."""
    if household.splurge:
        raise UnsupportedModelError(
            f"Splurge is {household.splurge:g}, which {what} would leave out. Use {instead}."
        )


def require_support(tool: Tool, name: str, limitations: Iterable[Limitation]) -> None:
    for cause, tools, advice in limitations:
        if tool in tools:
            raise UnsupportedModelError(f"This {name} {cause}, so it has no {tool.value}. {advice}")
