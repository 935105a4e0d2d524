"""Warn where a result follows a timing rule of HARK's that the user may not intend."""

from __future__ import annotations

import numpy as np

from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import (
    TimingWarning,
    _warn,
)
from hark_pin.households.model import Household

_MOST_LEFT_OVER = 0.01
AS_GOOD_AS_DEAD = 1e-6  # What is kept at this chance of survival is a bequest.
_FOR_HARKS_SOLVERS = "Unless the solver is compiled, use 1e-12 for that 0, and set T_age."


def warn_about_timing(household: Household) -> None:
    if household.cycles == 1 and (household.max_age or np.inf) > household.periods:
        _warn(
            f"This life cycle has {household.periods} period(s), and its survivors start it again "
            f"with their assets, as in HARK's simulation. End LivPrb with 0 to end their lives "
            f"there, or set cycles=0 for an infinite horizon. {_FOR_HARKS_SOLVERS}",
            TimingWarning,
        )
    if household.beliefs is not household.moves and not all(
        np.array_equal(mine, theirs)
        for believed, move in zip(household.beliefs, household.moves)
        for mine, theirs in zip(believed.budget, move.budget)
    ):
        _warn(
            "HARK solves period t of a repeating cycle with entry t + 1 of IncShkDstn, PermGroFac "
            "and Rfree, but simulates it with entry t, so households expect each season a period "
            "early. These results follow HARK. For consistent timing, write the seasons as the "
            "states of a PINMarkovConsumerType.",
            TimingWarning,
        )


def warn_about_last_pension(population: CrossSection) -> None:
    """In that extra period HARK also pays an income, which the oldest can borrow against."""
    household, last = population.household, (population.household.max_age or 0) - 1
    if household.cycles != 1 or not 0 <= last < household.periods:
        return
    if household.beliefs[last].limit >= 0.0 or not household.moves[last].retired:
        return
    if (share := -population.add_up("A")[last].sum() / population.aggregates.consumption) > 1e-3:
        _warn(
            f"The oldest borrow against a pension that they never receive, and leave debts of "
            f"{share:.1%} of consumption. Make BoroCnstArt a list by age, with 0 at age {last}.",
            TimingWarning,
        )


def warn_about_last_age(population: CrossSection) -> None:
    """HARK solves a life for one period more than it simulates, unless survival ends with zero."""
    household, last = population.household, (population.household.max_age or 0) - 1
    if household.cycles != 1 or not 0 <= last < household.periods:
        return
    held = np.abs(population.add_up("A")).sum(axis=1)
    is_expected = household.beliefs[last].survival.max() > AS_GOOD_AS_DEAD
    if is_expected and held[last] > _MOST_LEFT_OVER * held.sum():
        _warn(
            f"{held[last] / held.sum():.1%} of wealth is saved for a period that nobody lives: "
            f"T_age={last + 1} ends lives that households expect to go on. Set LivPrb[{last}] to 0 "
            f"so that they know it. {_FOR_HARKS_SOLVERS}",
            TimingWarning,
        )
