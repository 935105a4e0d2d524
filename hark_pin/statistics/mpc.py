"""Marginal propensities to consume, overall and by group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hark_pin._checks import as_count
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.households.behaviour import EMPLOYMENT
from hark_pin.statistics.inequality import Histogram, add_histograms


def sum_propensities(
    population: CrossSection, powers: Sequence[float], functions: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """`Behaviour.sum_propensities`, with households weighted by each power of their income."""
    dists = [population.get_dist(power, degree=0.0) for power in powers]
    gridpoints, sums = population.behaviour.sum_propensities(dists, population.mask, functions)
    return gridpoints, np.array(
        [population.demography.calc_level(x) * y for x, y in zip(powers, sums)]
    )


def compound(mpc: Array, periods: int, population: CrossSection) -> Array:
    """What is spent over some periods. A splurge comes only in the first."""
    planned = 1.0 - population.household.splurge
    return 1.0 - planned * ((1.0 - mpc) / planned) ** periods


def read_periods(periods_per_year: int | None) -> int:
    return 1 if periods_per_year is None else as_count("periods_per_year", periods_per_year)


def keep_known_columns(table: pd.DataFrame, periods_per_year: int | None) -> pd.DataFrame:
    """A model does not say how long its period is, so only the user can."""
    if periods_per_year is None:
        table = table.drop(columns="annual")
        table.attrs.get("error", {}).pop("annual", None)
    return table


def measure_gap(fine: pd.DataFrame, rough: pd.DataFrame) -> float:
    """The largest gap between two tables, relative to the largest entry of its column."""
    gaps = np.abs(fine.to_numpy() - rough.reindex(fine.index).to_numpy())
    return float(np.nanmax(gaps / fine.to_numpy().max(axis=0)))


def tabulate_mpc(members: Sequence[SolvedType], periods: int, tops: Array) -> pd.DataFrame:
    """The columns that are summed are the mass, and the mass times each of the two MPCs."""

    def list_columns(population: CrossSection, mpc: Array) -> Array:
        return np.array([mpc**0, mpc, compound(mpc, periods, population)])

    by_group, by_income = np.zeros((3, len(EMPLOYMENT))), np.zeros(3)
    by_assets: dict[bytes, tuple[Array, Array]] = {}
    for member in members:
        columns = partial(list_columns, member.population)
        assets, found = sum_propensities(member.population, (0.0, 1.0), columns)
        heads, incomes = member.weight * found
        by_group += heads.sum(axis=(1, 2, 4))
        by_income += incomes.sum(axis=(1, 2, 3, 4))
        cells = heads.sum(axis=3)
        for node in zip(*np.nonzero(member.population.mask)):
            gridpoints, sums = by_assets.setdefault(
                assets[node].tobytes(), (assets[node], np.zeros((3, assets.shape[-1])))
            )
            sums += cells[(slice(None), *node)]
    everyone = by_group.sum(axis=1)
    rows = {"All households": everyone, "Weighted by income": by_income}
    richest = _accumulate_by_assets(list(by_assets.values()))
    for top in tops:
        rows[f"Top {100 * top:g}%"] = cut_from_the_top(richest, top * everyone[0])
    rows["Bottom 50%"] = everyone - cut_from_the_top(richest, 0.5 * everyone[0])
    rows |= {name: sums for name, sums in zip(EMPLOYMENT, by_group.T) if sums[0] > 0.0}
    means = {name: sums[1:] / sums[0] for name, sums in rows.items()}
    return pd.DataFrame.from_dict(means, orient="index", columns=["per period", "annual"])


def _accumulate_by_assets(parts: list[tuple[Array, Array]]) -> Array:
    points = np.unique(np.concatenate([gridpoints for gridpoints, _ in parts]))
    points = points[:: -(-points.size // 4000)] if points.size > 4000 else points
    measures = [
        add_histograms(
            (np.append(gridpoints, gridpoints[-1]), sums[column]) for gridpoints, sums in parts
        )
        for column in range(3)
    ]
    return accumulate_from_the_top(measures, points)


def accumulate_from_the_top(measures: list[Histogram], points: Array) -> Array:
    """Each measure's sum above every point, on both sides of any atom there; highest first."""
    columns = []
    for edges, masses in measures:
        above = np.append(masses[::-1].cumsum()[::-1], 0.0)
        sides = [np.interp(np.nextafter(points, x), edges, above) for x in (-np.inf, np.inf)]
        columns.append(np.append(np.column_stack(sides), 0.0)[::-1])
    return np.array(columns)


def cut_from_the_top(richest: Array, mass: float) -> Array:
    ranks = np.maximum.accumulate(richest[0])
    return np.array([mass, *(np.interp(mass, ranks, column) for column in richest[1:])])
