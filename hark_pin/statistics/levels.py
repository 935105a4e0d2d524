"""The distribution of a variable in levels, from its moments at complex powers.

Recover the distribution of a positive variable ``W`` from ``E[W**s]`` at complex ``s``. On ``s =
1/2 + i w``::

    E[min(W, x)] = Re integral_0^inf E[W**s] x**(1 - s) / (s (1 - s)) dw / pi,

and the slope of that function of ``x`` is the share of households above ``x``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, are_worth_threads
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import InvalidInputError, NoSteadyStateError, _warn
from hark_pin.households.behaviour import CASH, Arrival, WeightedDistribution
from hark_pin.households.demography import Demography
from hark_pin.statistics.inequality import Histogram, Ranking, add_histograms, make_atoms, thin
from hark_pin.statistics.moments import require_dist
from hark_pin.statistics.mpc import sum_propensities

STEP = 0.3  # between frequencies; it resolves levels within a factor exp(pi / STEP) of the mean
_BATCH, _MOST_NODES = 12, 480
_LEVELS = 8192
# Bounds, relative to the mean, on what the frequencies left out can add to E[min(W, x)].
_TOLERANCE, _WORST_ACCEPTED = 4e-4, 2e-3
NEGLIGIBLE, TRANSFORM_TOLERANCE = 1e-9, 1e-8
# Groups of one type share its distributions at the first few batches of frequencies.
_BATCHES_SHARED = 5
SharedDistributions = dict[bytes, list[WeightedDistribution]]


def make_nodes(count: int, step: float = STEP, skip: int = 0) -> Array:
    return 0.5 + 1j * step * (skip + np.arange(count) + 0.5)


def invert(
    transform: Callable[[Array], Array], mass: float, mean: float, share: float
) -> Histogram:
    """Call ``transform`` at rising frequencies until the rest cannot matter.

    ``mass`` and ``mean`` are the transform's values at zero and one. These households are
    a ``share`` of all, and matter less if they are few.
    """
    masses, means = np.array([mass]), np.array([mean])
    return invert_together(lambda x: transform(x)[None], masses, means, share)[0]


def invert_together(
    transform: Callable[[Array], Array], masses: Array, means: Array, share: float
) -> list[Histogram]:
    """The same for several weightings of the households, at the frequencies of the first."""
    halves = transform(np.array([0.5 + 0.0j]))[:, 0].real
    spreads = list(map(fit_spread, halves, masses, means))
    step = STEP * max(1.0, 0.4 / spreads[0])
    values = np.empty((masses.size, 0), dtype=complex)
    while values.shape[1] < _MOST_NODES:
        nodes = make_nodes(_BATCH, step, values.shape[1])
        values = np.append(values, transform(nodes), axis=1)
        size = np.abs(values[0, -4:]).max() * math.sqrt(share / (masses[0] * means[0]))
        remainder = size / (math.pi * nodes[-1].imag)
        if remainder < _TOLERANCE:
            break
    if remainder > _WORST_ACCEPTED:
        _warn(
            f"Shares may be off by up to {remainder:.2%} of the total, because many households "
            "hold exactly the same amount. Use more shock points, or simulate a cross-section."
        )
    return [recover(*parts, step=step) for parts in zip(values, masses, means, spreads)]


def recover(
    values: Array, mass: float, mean: float, spread: float, step: float = STEP
) -> Histogram:
    """A histogram on a fine grid of levels, from the transform at `make_nodes`."""
    nodes, unit = make_nodes(values.size, step), mean / mass
    # A lognormal with the same mass and mean cancels both poles, and with them most aliasing.
    lognormal = np.exp(0.5 * spread**2 * nodes * (nodes - 1.0))
    gap = (values / (mass * unit**nodes) - lognormal) / (nodes * (1.0 - nodes))
    logs = (np.arange(_LEVELS) - _LEVELS // 2) * 2.0 * math.pi / (step * _LEVELS)
    waves = np.fft.fftshift(np.fft.fft(gap, _LEVELS)) * np.exp(-0.5j * step * logs)
    levels = np.exp(logs)
    capped = ndtr(logs / spread - spread / 2.0) + levels * ndtr(-logs / spread - spread / 2.0)
    capped = np.minimum(capped + step / math.pi * np.sqrt(levels) * waves.real, 1.0)
    widths = np.diff(levels, prepend=0.0)
    above = isotonic_regression(
        np.diff(capped, prepend=0.0) / widths, weights=widths, increasing=False
    ).x
    # Each share above is an average over its cell, so it stands at the cell's middle.
    masses = -np.diff(np.clip(above, 0.0, 1.0), prepend=1.0, append=0.0)
    return unit * np.concatenate([[0.0], levels - widths / 2.0, levels[-1:]]), masses * mass


def fit_spread(half_moment: float, mass: float, mean: float) -> float:
    """The standard deviation of logs of the lognormal with these three moments."""
    return math.sqrt(max(8.0 * math.log(math.sqrt(mass * mean) / half_moment), 1e-8))


def rank_households(members: Sequence[SolvedType], variable: str) -> Ranking:
    def iterate_parts(member: SolvedType) -> Iterator[Histogram]:
        for edges, masses in _list_histograms(member.population, variable):
            yield edges, member.weight * masses

    by_type: Iterable[Iterable[Histogram]] = map(iterate_parts, members)
    # Only the transform's histograms are few enough to hold for all types at once.
    if are_worth_threads(members) and all(_is_transformed(x, variable) for x in members):
        by_type = map_on_threads(list, by_type)
    parts = chain.from_iterable(by_type)
    heads = sum(member.weight * member.population.calc_mass(0.0) for member in members)
    total = sum(member.weight * _calc_total(member.population, variable) for member in members)
    return Ranking.from_histograms(parts, total / heads)


def rank_groups(
    members: Sequence[SolvedType], variable: str, by: str, groups: Mapping[Any, Array]
) -> list[Ranking]:
    """A ranking for each group of ages, states or types."""
    sums: list[list[Histogram]] = [[] for _ in groups]
    for member in members:
        whole = member.population.follow_ages() if by == "age" else member.population
        shared: SharedDistributions = {}
        # The oldest go first, since the lumpy young would fill the store with rare frequencies.
        for parts, labels in zip(sums[::-1], reversed(list(groups.values()))):
            chosen = whole.select(*(labels if by == x else None for x in ("age", "state")))
            if chosen.calc_mass(0.0) > 0.0 and (by != "type" or member.position in labels):
                found = _list_histograms(chosen, variable, shared)
                parts += ((edges, member.weight * masses) for edges, masses in found)
                parts[:] = [thin(*add_histograms(parts))]
    for name, parts in zip(groups, sums):
        if not parts:
            raise InvalidInputError(f"No household is in the band {name!r}; leave it out.")
    return list(map(Ranking.from_histograms, sums))


def needs_transform(population: CrossSection, variable: str) -> bool:
    """Whether it is a level that varies with permanent income within a period."""
    if not variable.endswith("Lvl") or _is_income_certain(population.demography):
        return False
    if population.household.immortal:
        raise NoSteadyStateError(
            f"{variable} has no stationary distribution: nobody dies, so permanent incomes "
            "spread without bound. Set LivPrb below 1 or set T_age, or ask for a normalised "
            "variable such as aNrm."
        )
    return True


def list_certain_incomes(population: CrossSection) -> Callable[[int, int], tuple[Array, Array]]:
    """Permanent incomes in a period and state, and their chances, if birth alone sets them."""
    heads, incomes = (population.demography.calc_masses(power)[0] for power in (0.0, 1.0))
    birth = population.household.birth
    unit = birth.income * population.demography.calc_level(1.0) / birth.calc_income_moment(1.0).real
    means = np.divide(incomes, heads, out=np.zeros(heads.shape), where=heads > 0.0)
    return lambda period, state: (unit * means[period, state], birth.income_prob)


def find_log_income_range(population: CrossSection, left_out: float) -> tuple[float, float]:
    """Logs of permanent income with at most a share of heads beyond each (Chernoff's bound)."""

    def find_end(sign: float) -> float:
        powers = [
            x for x in 2.0 ** np.arange(-3.0, 5.1, 0.5) if population.demography.is_finite(sign * x)
        ]
        # Over a long life a high moment may overflow, which only makes its bound useless.
        with np.errstate(over="ignore", invalid="ignore"):
            moments = [abs(population.calc_mass(sign * x)) for x in powers]
        return sign * min(
            (math.log(y / left_out) / x for x, y in zip(powers, moments) if y < math.inf),
            default=100.0,
        )

    return find_end(-1.0), find_end(1.0)


def count_affordable_points(members: Sequence[SolvedType], variable: str) -> int:
    """The transform solves dozens of distributions, so it stops at a coarser grid than one."""
    return 800 if any(_is_transformed(member, variable) for member in members) else 3200


def _is_transformed(member: SolvedType, variable: str) -> bool:
    return str(variable).endswith("Lvl") and not _is_income_certain(member.refinement.demography)


def _calc_total(population: CrossSection, variable: str) -> float:
    normalised, power = population.normalise(variable), float(variable.endswith("Lvl"))
    if variable == "pLvl":
        return population.calc_mass(1.0)
    if variable == "aLvl" and normalised == population.behaviour.aggregated["A"]:
        return population.aggregates.assets
    if variable == "MPC" and variable in population.behaviour.chosen:
        return float(sum_propensities(population, [0.0], lambda mpc: mpc[None])[1].sum())
    degree = float(population.behaviour.degrees[normalised])
    if not population.demography.is_finite(power, degree):
        return math.inf
    return population.calc_sum(population.get_dist(power, degree), lambda x: x.evaluate(normalised))


def _list_histograms(
    population: CrossSection, variable: str, shared: SharedDistributions | None = None
) -> Iterator[Histogram]:
    normalised = population.normalise(variable)
    if needs_transform(population, variable):
        yield from _invert_both_signs(population, normalised, shared)
    elif variable.endswith("Lvl"):
        incomes = list_certain_incomes(population)
        for node, (edges, masses) in _list_by_node(population, normalised):
            levels, chances = incomes(*node)
            yield np.outer(levels, edges), np.outer(chances, masses)
    else:
        require_dist(population, 0.0, needs_wealth=True)
        yield from (histogram for _, histogram in _list_by_node(population, normalised))


def _is_income_certain(demography: Demography) -> bool:
    """Whether a household's period and its income at birth fix its permanent income."""
    household, trend = demography.household, demography.trend
    period_is_age = household.immortal or (household.max_age or np.inf) <= household.periods
    for stack in (household.birth.move.stacked, household.moves.stack):
        possible = stack.prob > 0.0
        highest = np.where(possible, stack.growth, 0.0).max(axis=(1, 2), keepdims=True)
        gaps = stack.growth / (highest if period_is_age else trend) - 1.0
        if np.abs(gaps[possible]).max() > 1e-12:
            return False
    return True


def _list_by_node(
    population: CrossSection, variable: str
) -> Iterator[tuple[tuple[int, int], Histogram]]:
    """A normalised variable's share of the population, for each period and state."""
    dist = population.get_dist(0.0, degree=0.0)
    arrivals = population.iterate_intervals()
    spanned = CASH if variable in population.behaviour.chosen else variable
    for node, group in groupby(arrivals, lambda arrival: (arrival.period, arrival.state)):
        edges, masses = add_histograms(_spread(arrival, dist, spanned) for arrival in group)
        if masses.size and variable in population.behaviour.chosen:
            edges, masses = population.behaviour.choose(variable, node, edges, masses)
        if masses.size:
            yield node, (edges, masses)


def _spread(arrival: Arrival, dist: WeightedDistribution, variable: str) -> Histogram:
    atoms, intervals = arrival.weigh(dist)
    edges = np.ones((atoms.size, 1)) if variable == "pLvl" else arrival.evaluate(variable)
    if edges.shape[1] == 1:
        return make_atoms(edges, atoms * intervals.sum())
    return edges[atoms != 0.0], np.outer(atoms[atoms != 0.0], intervals)


def _invert_both_signs(
    population: CrossSection, variable: str, shared: SharedDistributions | None
) -> Iterator[Histogram]:
    heads, incomes = population.get_dist(0.0, degree=0.0), population.get_dist(1.0)
    everyone = at_zero = population.calc_mass(0.0)
    known: dict[bytes, dict[float, Array]] = {}

    def transform(sign: float, powers: Array) -> Array:
        key = powers.tobytes()
        if sign not in known.get(key, ()):  # Both signs mostly need the same distributions.
            dists = (shared or {}).get(key) or population.solve_dists(powers, TRANSFORM_TOLERANCE)
            if shared is not None and len(shared) < _BATCHES_SHARED:
                shared[key] = dists
            signs = (1.0, -1.0) if population.behaviour.may_be_negative() else (sign,)
            known[key] = {x: _sum_powers(population, variable, x, dists) for x in signs}
        return known[key][sign]

    for sign in (1.0, -1.0):
        total = partial(_sum_powers, population, variable, sign)
        mass = total([heads])[0].real
        if mass > NEGLIGIBLE * everyone and (mean := total([incomes])[0].real) > 0.0:
            edges, masses = invert(partial(transform, sign), mass, mean, mass / everyone)
            at_zero -= mass
            yield sign * edges, masses
    yield make_atoms(np.zeros(1), np.array([at_zero * (abs(at_zero) > NEGLIGIBLE * everyone)]))


def _sum_powers(
    population: CrossSection, variable: str, sign: float, dists: list[WeightedDistribution]
) -> Array:
    """Sum ``(sign * x * p)**s`` where it is positive, for the evenly spaced ``s`` of ``dists``."""
    powers = np.array([dist.power for dist in dists])
    if variable == "pLvl":
        return np.array([dist.mass[population.mask].sum() * (sign > 0.0) for dist in dists])
    if variable == "aNrm" and variable in population.behaviour.chosen:
        assets, mask = population.policy.assets[population.mask], population.mask
        chosen = slice(None) if mask.all() else mask.ravel()  # A mask would copy the masses.
        masses = (dist.mass.reshape(mask.size, -1)[chosen] for dist in dists)
        if (assets == assets[:1]).all():  # With one limit, all have the same gridpoints.
            assets, masses = assets[:1], (mass.sum(axis=0) for mass in masses)
        terms = raise_to_powers(sign * assets, powers)
        return np.array([(mass * x).sum() for mass, x in zip(masses, terms)])
    totals = np.zeros(len(dists), dtype=complex)
    for arrival in population.iterate_arrivals():
        terms = raise_to_powers(sign * arrival.evaluate(variable), powers)
        for n, (dist, x) in enumerate(zip(dists, terms)):
            atoms, points = arrival.weigh(dist)
            totals[n] += atoms @ (x * points).sum(axis=1)
    return totals


def raise_to_powers(values: Array, powers: Array) -> Iterator[Array]:
    """Yield ``values**s``, or zero where a value is not positive, for evenly spaced ``s``."""
    positive = values > 0.0
    logs = np.log(np.where(positive, values, 1.0))
    term = positive * np.exp(powers[0] * logs)
    yield term
    if powers.size > 1:
        turn = np.exp((powers[1] - powers[0]) * logs)
        for _ in powers[1:]:
            term = term * turn
            yield term
