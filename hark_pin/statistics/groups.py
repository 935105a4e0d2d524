"""Tables over groups of households: by age, by state and by type."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType

GROUPINGS = ("age", "state", "type")


def select_members(
    members: Sequence[SolvedType], ages: Array | None, states: Array | None, types: Array | None
) -> tuple[SolvedType, ...]:
    """The households of the given ages, states and types; types that have none are dropped."""
    parts = [member for member in members if types is None or member.position in types]
    if ages is not None or states is not None:
        parts = [replace(member, cuts=(*member.cuts, (ages, states))) for member in parts]
    return tuple(part for part in parts if part.population.calc_mass(0.0) > 0.0)


def tabulate_profile(members: Sequence[SolvedType], by: str) -> pd.DataFrame:
    frames = []
    for member in members:
        population = member.population.follow_ages() if by == "age" else member.population
        heads = population.demography.calc_masses(0.0)[0] * population.mask
        sums = member.weight * np.array([heads, *map(population.add_up, "PACM")])
        rows = sums.sum(axis=2 if by == "age" else 1).T
        labels = [member.position] * len(rows) if by == "type" else None
        frames.append(pd.DataFrame(rows, labels, columns=["heads", "p", "a", "c", "m"]))
    total = pd.concat(frames).groupby(level=0).sum(min_count=1)
    total = total[total.heads > 0.0]
    columns = {
        "population": total.heads / total.heads.sum(),
        "P": total.p / total.heads,
        "A": total.a / total.p,
        "C": total.c / total.p,
        "M": total.m / total.p,
        "aLvl": total.a / total.heads,
        "cLvl": total.c / total.heads,
    }
    return pd.DataFrame(columns).rename_axis(by)
