"""Marginal propensities to consume, overall and by group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.convergence import Member
from hark_pin.distribution.cross_section import Population
from hark_pin.kernels.histogram import pour
from hark_pin.numerics.cubics import differentiate_cubics, fit_cubics
from hark_pin.statistics.inequality import Histogram, add_histograms

GROUPS = ("Employed", "Unemployed", "Retired")


@dataclass(frozen=True, eq=False)
class Propensities:
    """One type's mass and mean MPC from each knot to the next: ``[period, state, group, cell]``.

    The MPC jumps where a limit starts to bind, so it is not summed over the law's knots.
    """

    mass: Array
    mpc: Array

    @classmethod
    def measure(cls, population: Population, powers: Sequence[float]) -> list[Propensities]:
        """With households weighted by each of the powers of permanent income."""
        policy = population.policy
        laws = [population.get_law(power, degree=0.0) for power in powers]
        sums = np.zeros((len(laws), *population.mask.shape, len(GROUPS), policy.cons.shape[-1], 2))
        for arrival in population.iterate_arrivals(pieces=1):
            node = (arrival.period, arrival.state)
            working = np.where(arrival.move.employed[arrival.state], 0, 1)
            groups = np.full_like(working, 2) if arrival.move.retired else working
            for law, out in zip(laws, sums):
                atoms, slabs = arrival.weigh(law)
                pour(arrival.cash, slabs, atoms, groups, policy.cash[node], out[node])
        terms = fit_cubics(policy.cash, policy.assets, policy.cons)[:, :, None]
        widths = np.diff(policy.cash, append=policy.cash[..., -1:])[:, :, None]
        found = []
        for power, (mass, moment) in zip(powers, np.moveaxis(sums, -1, 1)):
            centre = np.clip(moment / np.where(mass != 0.0, mass, 1.0), 0.0, widths)
            found.append(
                cls(population.calc_level(power) * mass, differentiate_cubics(terms, centre))
            )
        return found


def compound(mpc: Array, periods: int) -> Array:
    return 1.0 - (1.0 - mpc) ** periods


def measure_gap(fine: pd.DataFrame, rough: pd.DataFrame) -> float:
    """The largest gap between two tables, relative to the largest entry of its column."""
    gaps = np.abs(fine.to_numpy() - rough.reindex(fine.index).to_numpy())
    return float(np.nanmax(gaps / fine.to_numpy().max(axis=0)))


def tabulate_mpc(members: Sequence[Member], periods: int, tops: Array) -> pd.DataFrame:
    """The columns that are summed are the mass, and the mass times each of the two MPCs."""
    by_group, by_income = np.zeros((3, len(GROUPS))), np.zeros(3)
    by_assets: dict[bytes, tuple[Array, Array]] = {}
    for member in members:
        heads, incomes = (
            member.weight * x.mass * np.array([x.mpc**0, x.mpc, compound(x.mpc, periods)])
            for x in Propensities.measure(member.population, (0.0, 1.0))
        )
        by_group += heads.sum(axis=(1, 2, 4))
        by_income += incomes.sum(axis=(1, 2, 3, 4))
        assets, cells = member.population.policy.assets, heads.sum(axis=3)
        for node in zip(*np.nonzero(member.population.mask)):
            knots, sums = by_assets.setdefault(
                assets[node].tobytes(), (assets[node], np.zeros((3, assets.shape[-1])))
            )
            sums += cells[(slice(None), *node)]
    everyone = by_group.sum(axis=1)
    rows = {"All households": everyone, "Weighted by income": by_income}
    richest = _accumulate_by_assets(list(by_assets.values()))
    for top in tops:
        rows[f"Top {100 * top:g}%"] = cut_from_the_top(richest, top * everyone[0])
    rows["Bottom 50%"] = everyone - cut_from_the_top(richest, 0.5 * everyone[0])
    rows |= {name: sums for name, sums in zip(GROUPS, by_group.T) if sums[0] > 0.0}
    means = {name: sums[1:] / sums[0] for name, sums in rows.items()}
    return pd.DataFrame.from_dict(means, orient="index", columns=["per period", "annual"])


def _accumulate_by_assets(parts: list[tuple[Array, Array]]) -> Array:
    points = np.unique(np.concatenate([knots for knots, _ in parts]))
    points = points[:: -(-points.size // 4000)] if points.size > 4000 else points
    measures = [
        add_histograms((np.append(knots, knots[-1]), sums[column]) for knots, sums in parts)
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
