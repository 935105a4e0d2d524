"""Propensities to consume by quantile of wealth or income, in levels too.

Three measures are ranked together: households, and households weighted by each of two MPCs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.cells import Cells
from hark_pin.distribution.inequality import Histogram, Ranking, add_histograms, make_atoms
from hark_pin.distribution.law import Law
from hark_pin.distribution.levels import (
    NEGLIGIBLE,
    TRANSFORM_TOLERANCE,
    list_certain_incomes,
    needs_transform,
    raise_to_powers,
)
from hark_pin.distribution.mellin import invert_together
from hark_pin.distribution.members import Member
from hark_pin.distribution.moments import require_law
from hark_pin.distribution.mpc import accumulate_from_the_top, compound, cut_from_the_top
from hark_pin.distribution.population import LEVELS, Population


def tabulate_by_rank(
    members: Sequence[Member], variable: str, groups: int, periods: int
) -> pd.DataFrame:
    measures: list[list[Histogram]] = [[], [], []]
    for member in members:
        population = member.population
        _ = population.policy  # It refuses a model that has no MPC.
        require_law(population, 0.0, needs_wealth=True)
        rank = _invert if needs_transform(population, variable) else _spread
        for measure, parts in zip(measures, zip(*rank(population, variable, periods))):
            measure.append(add_histograms((edges, member.weight * x) for edges, x in parts))
    totals = [add_histograms(measure) for measure in measures]
    ranks = np.linspace(0.0, 1.0, groups + 1)
    bounds = Ranking.from_histograms(totals[:1]).calc_quantiles(ranks[1:-1])
    richest = accumulate_from_the_top(totals, np.append(-np.inf, bounds))
    above = np.array([cut_from_the_top(richest, (1.0 - x) * richest[0, -1]) for x in ranks])
    sums = -np.diff(above, axis=0)
    labels = [f"{100 * low:.3g} to {100 * high:.3g}%" for low, high in zip(ranks, ranks[1:])]
    index = pd.Index(labels, name=variable)
    return pd.DataFrame(sums[:, 1:] / sums[:, :1], index, columns=["per period", "annual"])


def _weigh(cells: Cells, periods: int) -> Array:
    mpc = cells.calc_mpc()
    return np.array([np.ones(mpc.shape), mpc, compound(mpc, periods)])


def _spread(population: Population, variable: str, periods: int) -> Iterator[list[Histogram]]:
    """Where the variable is normalised, or the period fixes permanent income."""
    law = population.get_law(0.0, degree=0.0)
    incomes = list_certain_incomes(population) if variable.endswith("Lvl") else None
    for cells in Cells.iterate(population, LEVELS.get(variable, variable)):
        arrival = cells.arrival
        levels, chances = (
            np.ones((2, 1)) if incomes is None else incomes(arrival.period, arrival.state)
        )
        masses = _weigh(cells, periods) * np.outer(*arrival.weigh(law))
        edges = np.multiply.outer(levels, cells.edges)
        yield [add_histograms([(edges, np.multiply.outer(chances, x))]) for x in masses]


def _invert(population: Population, variable: str, periods: int) -> Iterator[list[Histogram]]:
    chain = population.make_chain(0.0)
    listed = [
        (x.arrival, (x.edges[:, 1:] + x.edges[:, :-1]) / 2.0, _weigh(x, periods))
        for x in Cells.iterate(population, LEVELS.get(variable, variable))
    ]

    def add_up(sign: float, laws: list[Law]) -> Array:
        """By measure and law. A sign of zero counts everyone."""
        powers, totals = np.array([x.power for x in laws]), np.zeros((3, len(laws)), dtype=complex)
        for arrival, values, weights in listed:
            terms = raise_to_powers(sign * values + (sign == 0.0), powers)
            for n, (law, term) in enumerate(zip(laws, terms)):
                masses = (np.outer(*arrival.weigh(law)) * term).ravel()
                totals[:, n] += np.einsum("mk,k->m", weights.reshape(3, -1), masses)
        return totals

    def transform(sign: float, powers: Array) -> Array:
        return add_up(sign, chain.solve_many(powers, TRANSFORM_TOLERANCE))

    heads, incomes = (population.get_law(power, degree=0.0) for power in (0.0, 1.0))
    everyone = at_zero = add_up(0.0, [heads])[:, 0].real
    for sign in (1.0, -1.0):
        masses, means = (add_up(sign, [law])[:, 0].real for law in (heads, incomes))
        if masses[0] > NEGLIGIBLE * everyone[0] and means.min() > 0.0:
            at_zero, share = at_zero - masses, masses[0] / everyone[0]
            parts = invert_together(partial(transform, sign), masses, means, share)
            yield [(sign * edges, bars) for edges, bars in parts]
    yield [make_atoms(np.zeros(1), mass) for mass in at_zero]
