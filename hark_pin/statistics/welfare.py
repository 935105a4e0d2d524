"""The lifetime utility of newborns, over a mix of types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from hark_pin.distribution.convergence import SolvedType
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.support import Tool
from hark_pin.households.utility import LifeSum, Utility


def share_births(members: Sequence[SolvedType]) -> list[float]:
    """Each type's share of the newborns; or, if nobody dies, of everyone."""
    births = [member.weight * member.refinement.demography.birth_rate for member in members]
    births = births if any(births) else [member.weight for member in members]
    return [x / sum(births) for x in births]


def list_newborn_lives(members: Sequence[SolvedType], wage: float) -> list[tuple[Utility, LifeSum]]:
    """Each type's part of the mean over newborns."""
    lives = []
    for member, share in zip(members, share_births(members)):
        if share > 0.0:
            utility = Utility(1.0 - member.refinement.household.crra)
            life = utility.scale(member.population.behaviour.value_newborns(), wage)
            lives.append((utility, LifeSum(share * life.value, share * life.periods)))
    return lives


def calc_newborn_value(members: Sequence[SolvedType], wage: float) -> float:
    return float(sum(x.value / (u.power or 1.0) for u, x in list_newborn_lives(members, wage)))


def sum_newborns(members: Sequence[SolvedType], wage: float) -> LifeSum:
    """Its value has a meaning only if the types have one CRRA."""
    return LifeSum(*map(sum, zip(*(life for _, life in list_newborn_lives(members, wage)))))


def require_lifetimes(members: Sequence[SolvedType]) -> None:
    """Refuse households that have no lifetime utility that we know."""
    for member in members:
        member.population.behaviour.require(Tool.WELFARE)
        if member.cuts:
            raise InvalidInputError(
                "A newborn's value is that of a whole life, but this steady state is of some ages "
                "or states only. Use the whole of it, or select by type alone."
            )
    require_known_utility(members)


def require_known_utility(members: Sequence[SolvedType]) -> None:
    if not all(
        x.refinement.source.has_known_utility
        or x.population.behaviour.obeys_euler(x.population.get_dist())
        for x in members
    ):
        raise UnsupportedModelError(
            "These households have a solver of their own, and do not follow the usual Euler "
            "equation, so their utility is unknown. If it is CRRA in consumption and has no other "
            "term, give the agent values_only_consumption=True. Otherwise use its vFunc."
        )


def read_common_utility(members: Sequence[SolvedType], advice: str) -> Utility:
    crra, *rest = sorted({member.refinement.household.crra for member in members})
    if rest:
        raise InvalidInputError(
            f"Welfare is comparable only at one CRRA, but the types have {[crra, *rest]}. {advice}"
        )
    return Utility(1.0 - crra)


def refuse_other_lives() -> NoReturn:
    raise InvalidInputError(
        "The two lives differ in DiscFac, LivPrb or the value of bequests, so no gain compares "
        "them: it would depend on the units of consumption, and count a longer life as a loss "
        "wherever utility is negative. Compare economies with the same preferences and lives."
    )
