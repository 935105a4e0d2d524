"""The distribution of wealth, consumption or income in levels, with no grid for income."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hark_pin._checks import require_choice
from hark_pin._types import Array
from hark_pin.distribution.inequality import Atoms, Ranking
from hark_pin.distribution.law import Chain, Law
from hark_pin.distribution.mellin import invert
from hark_pin.distribution.moments import require_law
from hark_pin.distribution.population import LEVELS, Member, Population
from hark_pin.errors import NoSteadyStateError

_NEGLIGIBLE = 1e-9


def rank_households(members: Sequence[Member], variable: str) -> Ranking:
    require_choice("variable", variable, [*LEVELS, *LEVELS.values(), "pLvl"])
    return Ranking.from_atoms(
        (values, member.weight * masses)
        for member in members
        for values, masses in _find_atoms(member.population, variable)
    )


def _find_atoms(population: Population, variable: str) -> Iterator[Atoms]:
    normalised, household = LEVELS.get(variable, variable), population.household
    if variable == normalised != "pLvl":
        require_law(population, 0.0, needs_wealth=True)
        for _, _, values, masses in _list_outcomes(population, normalised):
            yield values, masses
    elif _is_income_certain(population):
        heads, incomes = (population.growth.calc_masses(power)[0] for power in (0.0, 1.0))
        birth = household.birth
        unit = birth.income * population.calc_level(1.0) / birth.calc_income_moment(1.0).real
        for period, state, values, masses in _list_outcomes(population, normalised):
            if heads[period, state] > 0.0:
                levels = unit * incomes[period, state] / heads[period, state]
                yield np.outer(levels, values).ravel(), np.outer(birth.income_prob, masses).ravel()
    elif household.immortal:
        raise NoSteadyStateError(
            f"{variable} has no stationary distribution: nobody dies, so permanent incomes "
            "spread without bound. Set LivPrb below 1 or set T_age, or ask for a normalised "
            "variable such as aNrm."
        )
    else:
        yield from _invert_both_signs(population, normalised)


def _is_income_certain(population: Population) -> bool:
    """Whether a household's period and its income at birth fix its permanent income."""
    household, trend = population.household, population.growth.trend
    period_is_age = household.immortal or (household.max_age or np.inf) <= household.periods
    for move in (household.birth.move, *household.moves):
        growth = move.growth[move.prob > 0.0]
        if np.abs(growth / (growth[0] if period_is_age else trend) - 1.0).max() > 1e-12:
            return False
    return True


def _list_outcomes(
    population: Population, variable: str
) -> Iterator[tuple[int, int, Array, Array]]:
    """A normalised variable's values and their shares of the population, node by node."""
    law = population.get_law(0.0, cubic=variable != "yNrm", tail_power=0.0)
    if variable != "aNrm":
        for arrival in population.iterate_arrivals():
            atoms, points = arrival.weigh(law)
            values = np.ones((atoms.size, 1)) if variable == "pLvl" else arrival.evaluate(variable)
            masses = np.outer(atoms, points if values.shape[1] > 1 else points.sum())
            yield arrival.period, arrival.state, values.ravel(), masses.ravel()
        return
    # Spreading each knot over its cell keeps quantiles from jumping between knots.
    offsets = np.linspace(-0.4, 0.4, 5)[:, None]
    for period, state in np.argwhere(population.mask).tolist():
        knots = population.policy.assets[period, state]
        gaps = np.diff(knots, prepend=knots[0], append=knots[-1])
        values = knots + offsets * np.minimum(gaps[1:], gaps[:-1])
        masses = np.tile(law.mass[period, state] / offsets.size, offsets.size)
        yield period, state, values.ravel(), masses


def _invert_both_signs(population: Population, variable: str) -> Iterator[Atoms]:
    chain = Chain(population.growth, population.policy, cubic=True, tail_power=0.0)
    heads, incomes = chain.solve(0.0), population.get_law(1.0, cubic=True)
    everyone = at_zero = population.calc_mass(0.0)
    for sign in (1.0, -1.0):
        total = partial(_sum_powers, population, variable, sign)
        mass = total([heads])[0].real
        if mass > _NEGLIGIBLE * everyone and (mean := total([incomes])[0].real) > 0.0:
            values, masses = invert(lambda s, f=total: f(chain.solve_many(s)), mass, mean)  # type: ignore[misc]
            at_zero -= mass
            yield sign * values, masses
    yield np.zeros(1), np.array([at_zero if at_zero > _NEGLIGIBLE * everyone else 0.0])


def _sum_powers(population: Population, variable: str, sign: float, laws: list[Law]) -> Array:
    """Sum ``(sign * x * p)**s`` where it is positive, for the evenly spaced ``s`` of the laws."""
    powers = np.array([law.power for law in laws])
    if variable == "pLvl":
        return np.array([law.mass[population.mask].sum() * (sign > 0.0) for law in laws])
    if variable == "aNrm":
        terms = raise_to_powers(sign * population.policy.assets[population.mask], powers)
        return np.array([(law.mass[population.mask] * x).sum() for law, x in zip(laws, terms)])
    totals = np.zeros(len(laws), dtype=complex)
    for arrival in population.iterate_arrivals():
        terms = raise_to_powers(sign * arrival.evaluate(variable), powers)
        for n, (law, x) in enumerate(zip(laws, terms)):
            atoms, points = arrival.weigh(law)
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
