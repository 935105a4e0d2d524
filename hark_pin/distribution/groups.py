"""Tables over groups of households: by age and by state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.members import Member


def select_members(
    members: Sequence[Member], ages: Array | None, states: Array | None
) -> tuple[Member, ...]:
    """The households of the given ages and states; types that have none are dropped."""
    parts = (replace(member, cuts=(*member.cuts, (ages, states))) for member in members)
    return tuple(part for part in parts if part.population.calc_mass(0.0) > 0.0)


def tabulate_profile(members: Sequence[Member], by: str) -> pd.DataFrame:
    frames = []
    for member in members:
        population = member.population.follow_ages() if by == "age" else member.population
        heads = population.growth.calc_masses(0.0)[0] * population.mask
        sums = np.array([heads, *population.calc_totals()]).sum(axis=2 if by == "age" else 1)
        frames.append(pd.DataFrame(member.weight * sums.T, columns=["heads", "p", "a", "c"]))
    total = pd.concat(frames).groupby(level=0).sum()
    total = total[total.heads > 0.0]
    columns = {
        "population": total.heads / total.heads.sum(),
        "P": total.p / total.heads,
        "A": total.a / total.p,
        "C": total.c / total.p,
        "M": (total.a + total.c) / total.p,
        "aLvl": total.a / total.heads,
        "cLvl": total.c / total.heads,
    }
    return pd.DataFrame(columns).rename_axis(by)
