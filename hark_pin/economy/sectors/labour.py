"""A firm takes all income but a government's pensions for labour. Warn where it plainly is not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hark_pin.distribution.convergence import SolvedType
from hark_pin.economy.clearing.supply import AssetSupply, Trial
from hark_pin.errors import HarkPinWarning, _warn
from hark_pin.households.model import Household

# A fall in permanent income by this factor, after which it has no risk, marks retirement too.
_RETIREMENT_FALL = 0.9
_NEGLIGIBLE = 1e-3  # as a share of all income
_ACCEPT = "If that is what you mean, filter this warning."


def find_retirement(household: Household) -> int | None:
    """The first age at which income is a pension."""
    moves, ages = household.moves, min(household.max_age or 0, household.periods)
    is_certain = [np.ptp(move.growth, axis=1).max() == 0.0 for move in moves[: ages - 1]]
    for period in range(ages - 1):
        falls = moves[period].growth.max() < _RETIREMENT_FALL and all(is_certain[period:])
        if moves[period].retired or falls:
            return period + 1
    return None


def _warn_if_pension_is_late(household: Household) -> None:
    """HARK's own life cycle lowers income one period before its ``T_retire`` takes effect."""
    last = next((age for age, move in enumerate(household.moves) if move.retired), 0)
    if last > 1 and (fall := household.moves[last - 1].growth.max()) < _RETIREMENT_FALL:
        _warn(
            f"Permanent income falls by {1.0 - fall:.0%} at age {last}, but the government's "
            f"pension starts at age {last + 1}, so that first low income is taxed as labour. If it "
            f"is a pension, set T_retire={last - 1}. {_ACCEPT}",
            HarkPinWarning,
        )


def warn_about_labour(supply: AssetSupply, trial: Trial) -> None:
    pensions, labour, adjustment = 0.0, trial.labour, supply.calc_adjustment(trial)
    for member in trial.members:
        is_paid = supply.has_pensions and supply.types[member.position].retirees > 0.0
        if is_paid:
            _warn_if_pension_is_late(member.refinement.household)
        elif (age := find_retirement(member.refinement.household)) is not None:
            incomes = member.refinement.demography.calc_masses(1.0)[0]
            if member.refinement.household.chooses_hours:
                incomes = member.population.add_up(member.population.movement.labour_output)
            pensions += member.weight * float(incomes[age:].sum())
    if pensions > _NEGLIGIBLE * labour:
        _warn(
            f"This market counts pensions as labour: about {pensions / labour:.0%} of L = "
            f"{labour:.4g} is the income of the retired, which the firm pays and nobody is taxed "
            f"for. So K, R and wRte are those of an economy in which they work. Set T_retire, and "
            f"give the market government=Government(PensionRte=...). {_ACCEPT}",
            HarkPinWarning,
        )
    if abs(adjustment) > _NEGLIGIBLE * labour:
        _warn(
            f"This market counts income after taxes and transfers as labour: L is {labour:.4g}, "
            f"and would be about {labour - adjustment:.3g} without them. They are the agents' own, "
            f"so no Government collects or pays them. {_ACCEPT}",
            HarkPinWarning,
        )


def warn_about_reform(initial: Sequence[SolvedType], final: Sequence[SolvedType]) -> None:
    """Those who have retired carry their permanent income, and so their pension, into a path."""
    for old, new in (
        (x.refinement.household, y.refinement.household) for x, y in zip(initial, final)
    ):
        ages = [age for age in map(find_retirement, (old, new)) if age is not None]
        pairs = zip(old.moves[min(ages) - 1 :], new.moves[min(ages) - 1 :]) if ages else ()
        if any(not np.allclose(*((z.prob * z.growth).sum(axis=1) for z in pair)) for pair in pairs):
            _warn(
                "Pensions differ between the initial equilibrium and this market, but this path is "
                "no pension reform. Those already retired keep their old pensions, and new ones "
                "count as a change in labour, which moves L and prices at once. For a reform, give "
                f"the market a Government, and change its PensionRte. {_ACCEPT}",
                HarkPinWarning,
            )
            return
