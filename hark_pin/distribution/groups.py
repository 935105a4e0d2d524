"""Tables over groups of households: by age, by state, and by wealth and employment."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.moments import calc_bounded_mean, require_law
from hark_pin.distribution.population import Member, Population
from hark_pin.errors import UnsupportedModelError


def _split_by_age(population: Population) -> Population:
    if population.household.max_age is None and population.household.periods == 1:
        raise UnsupportedModelError(
            "Ages have no end here, so they are not followed. Set T_age, as high as you like, to "
            "group households by age."
        )
    return population.split_by_age()


def select_members(
    members: Sequence[Member], age: Array | None, state: Array | None
) -> tuple[Member, ...]:
    """The households of the given ages and states; types that have none are dropped."""
    selected = []
    for member in members:
        whole = member.population if age is None else _split_by_age(member.population)
        ages, states = np.indices(whole.mask.shape)
        mask = whole.mask.copy()
        for labels, wanted in ((ages, age), (states, state)):
            mask &= True if wanted is None else np.isin(labels, wanted)
        part = Population(whole.household, whole.policy, mask)
        if part.calc_mass(0.0) > 0.0:
            selected.append(Member(member.weight, part))
    return tuple(selected)


def tabulate_profile(members: Sequence[Member], by: str) -> pd.DataFrame:
    frames = []
    for member in members:
        population = _split_by_age(member.population) if by == "age" else member.population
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


def compound(mpc: Array, periods: int) -> Array:
    return 1.0 - (1.0 - mpc) ** periods


def tabulate_mpc(members: Sequence[Member], periods: int, tops: Array) -> pd.DataFrame:
    parts = []
    for member in members:
        require_law(member.population, 0.0, needs_wealth=True)
        law = member.population.get_law(0.0, tail_power=0.0)
        for arrival in member.population.iterate_arrivals():
            columns = (
                member.weight * np.outer(*arrival.weigh(law)),
                *(arrival.evaluate(name) for name in ("MPC", "aNrm", "mNrm")),
                arrival.move.employed[arrival.state, :, None],
            )
            parts.append([column.ravel() for column in np.broadcast_arrays(*columns)])
    mass, mpc, assets, cash, employed = (np.concatenate(column) for column in zip(*parts))
    mass = mass / mass.sum()
    weighted = mass[:, None] * np.column_stack([mpc, compound(mpc, periods)])
    by_income = [
        calc_bounded_mean(members, "MPC", lambda x, n=n: compound(x, n), 1.0)  # type: ignore[misc]
        for n in (1, periods)
    ]
    rows = {"All households": weighted.sum(axis=0), "Weighted by income": by_income}
    richest_first = np.lexsort((-cash, -assets))
    ranks = np.append(0.0, mass[richest_first].cumsum())
    sums = np.vstack([np.zeros(2), weighted[richest_first].cumsum(axis=0)])
    for top in tops:
        rows[f"Top {100 * top:g}%"] = [np.interp(top, ranks, column) / top for column in sums.T]
    rows["Bottom 50%"] = [2.0 * (column[-1] - np.interp(0.5, ranks, column)) for column in sums.T]
    for name, group in (("Employed", employed), ("Unemployed", ~employed)):
        if mass[group].sum() > 0.0:
            rows[name] = weighted[group].sum(axis=0) / mass[group].sum()
    return pd.DataFrame.from_dict(rows, orient="index", columns=["per period", "annual"])
