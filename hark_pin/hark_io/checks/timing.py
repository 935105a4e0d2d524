"""Warn where T_age ends a life that households expect to go on."""

from __future__ import annotations

import numpy as np

from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import TimingWarning, _warn
from hark_pin.hark_io.read.household import AS_GOOD_AS_DEAD

_MOST_LEFT_OVER = 0.01


def warn_about_last_age(population: CrossSection) -> None:
    """The results are those of the stated model, in which death at that age is a surprise."""
    household, last = population.household, (population.household.max_age or 0) - 1
    if household.cycles != 1 or not 0 <= last < household.periods:
        return
    held = np.abs(population.add_up("A")).sum(axis=1)
    is_expected = household.beliefs[last].survival.max() > AS_GOOD_AS_DEAD
    if is_expected and held[last] > _MOST_LEFT_OVER * held.sum():
        _warn(
            f"{held[last] / held.sum():.1%} of wealth is saved for a period that nobody lives: "
            f"T_age={last + 1} ends lives that households expect to go on. Set LivPrb[{last}] to 0 "
            "if they are to know it.",
            TimingWarning,
        )
