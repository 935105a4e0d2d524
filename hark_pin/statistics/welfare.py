"""The lifetime utility of newborns, over a mix of types."""

from __future__ import annotations

from collections.abc import Sequence

from hark_pin.distribution.convergence import SolvedType
from hark_pin.errors import HarkPinWarning, InvalidInputError, _warn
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
            life = utility.scale(member.population.movement.value_newborns(), wage)
            lives.append((utility, LifeSum(share * life.value, share * life.periods)))
    return lives


def calc_newborn_value(members: Sequence[SolvedType], wage: float) -> float:
    return float(sum(x.value / (u.power or 1.0) for u, x in list_newborn_lives(members, wage)))


def sum_newborns(members: Sequence[SolvedType], wage: float) -> LifeSum:
    """Its value has a meaning only if the types have one CRRA."""
    return LifeSum(*map(sum, zip(*(life for _, life in list_newborn_lives(members, wage)))))


def require_lifetimes(members: Sequence[SolvedType]) -> None:
    """Refuse households that have no lifetime utility, and warn if part of it is unknown."""
    for member in members:
        member.population.movement.require(Tool.WELFARE)
        if member.cuts:
            raise InvalidInputError(
                "A newborn's value is that of a whole life, but this steady state is of some ages "
                "or states only. Use the whole of it, or select by type alone."
            )
    if not all(member.refinement.source.has_known_utility for member in members):
        _warn(
            "Lifetime utility counts only the CRRA utility of consumption, but these households "
            "have a bequest motive or a solver of their own. Whatever else they value, such as "
            "bequests, is left out. If they value nothing else, filter this warning.",
            HarkPinWarning,
        )


def read_common_utility(members: Sequence[SolvedType], advice: str) -> Utility:
    crra, *rest = sorted({member.refinement.household.crra for member in members})
    if rest:
        raise InvalidInputError(
            f"Welfare is comparable only at one CRRA, but the types have {[crra, *rest]}. {advice}"
        )
    return Utility(1.0 - crra)


def warn_about_patience() -> None:
    _warn(
        "The two lives that are compared have different DiscFac or LivPrb, so the gain depends on "
        "the units of consumption, and counts a longer life as a loss wherever utility is "
        "negative. Compare economies with the same preferences and lives.",
        HarkPinWarning,
    )
