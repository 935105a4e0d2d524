"""A variable in levels: its sums at complex powers, and the histograms that those give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.households.behaviour import Arrival, WeightedDistribution
from hark_pin.kernels import waves
from hark_pin.statistics.inequality import Histogram
from hark_pin.statistics.inversion import LEVELS, invert

NEGLIGIBLE, TRANSFORM_TOLERANCE = 1e-9, 1e-8
_MOST_KEPT = 1e7  # numbers, beyond which outcomes are found again for each batch of powers


class WeightedOutcomes(NamedTuple):
    """A normalised variable, as ``[atom, point]``."""

    arrival: Arrival
    signs: Array
    logs: Array  # of its size
    weights: Array  # with a first axis for each measure of the households

    @classmethod
    def of(cls, arrival: Arrival, values: Array, weights: Array | None = None) -> WeightedOutcomes:
        logs = np.log(np.where(values != 0.0, np.abs(values), 1.0))
        weights = np.ones((1, *values.shape)) if weights is None else weights
        return cls(arrival, np.sign(values).astype(np.int8), logs, weights)

    def add_up(self, sign: float, dist: WeightedDistribution) -> Array:
        """As ``[measure, power]``, for those with a sign; zero stands for everyone."""
        powers = np.atleast_1d(dist.power)
        atoms, points = map(np.atleast_2d, self.arrival.weigh(dist))
        if self.logs.shape[1] == 1:
            points = points.sum(axis=1, keepdims=True)
        terms = _exponentiate(powers[0], self.logs)
        terms *= self.signs == sign if sign else 1.0
        turns = _exponentiate(powers[1] - powers[0], self.logs) if powers.size > 1 else terms
        sums = np.empty((2, len(self.weights), *atoms.shape))
        waves.sum_powers(terms, turns, np.array([points.real, points.imag]), self.weights, sums)
        return ((sums[0] + 1j * sums[1]) * atoms).sum(axis=2)


def _exponentiate(power: complex, logs: Array) -> Array:
    """The real and the imaginary part of ``exp(power * logs)``."""
    out = np.zeros((2, *logs.shape))
    if power.imag:
        turns = power.imag / (2.0 * math.pi) * logs
        # In single precision these take a tenth of the time, and their rounding averages out.
        angles = (2.0 * math.pi * (turns - np.rint(turns))).astype(np.float32)
        out[:] = np.cos(angles), np.sin(angles)
    else:
        out[0] = 1.0
    return out * np.exp(power.real * logs) if power.real else out


class LevelTransform:
    """Sums of ``(x * p)**s`` by period and state, so that groups of a population share them.

    ``list_outcomes`` gives ``x`` for some of its households, if that is not simply the variable.
    """

    def __init__(
        self,
        population: CrossSection,
        variable: str,
        list_outcomes: Callable[[CrossSection], Iterable[WeightedOutcomes]] | None = None,
    ) -> None:
        self.population, self.variable, self._list_given = population, variable, list_outcomes
        self._outcomes: list[WeightedOutcomes] | None = None
        self._sums: dict[tuple[float, bytes], Array] = {}  # [measure, power, period, state]

    def list_histograms(self, group: CrossSection, count: int = LEVELS) -> list[Histogram]:
        """For each measure of some of its households, with so many levels of each sign."""

        def add_up(sign: float, power: float) -> Array:
            return self._add_up(group.mask, sign, np.array([power]))[:, 0].real

        everyone = add_up(0.0, 0.0) if self._list_given else np.array([group.calc_mass(0.0)])
        at_zero, sides = everyone, []
        for sign in (-1.0, 1.0):
            masses, side = add_up(sign, 0.0), [(np.zeros(1), np.zeros(0))] * everyone.size
            if masses[0] > NEGLIGIBLE * everyone[0] and (means := add_up(sign, 1.0)).min() > 0.0:
                transform = partial(self._add_up, group.mask, sign)
                side = invert(transform, masses, means, masses[0] / everyone[0], count)
                at_zero = at_zero - masses
            sides.append(side)
        at_zero = at_zero * (np.abs(at_zero) > NEGLIGIBLE * everyone)
        return [
            (np.append(0.0 - low[::-1], high), np.concatenate([debts[::-1], [nothing], holdings]))
            for (low, debts), nothing, (high, holdings) in zip(sides[0], at_zero, sides[1])
        ]

    def _add_up(self, mask: Array, sign: float, powers: Array) -> Array:
        """As ``[measure, power]``. The sums for an age also give those for the younger."""
        periods, key = 1 + int(mask.nonzero()[0].max()), powers.tobytes()
        if (known := self._sums.get((sign, key))) is None or known.shape[2] < periods:
            young = copy(self.population)
            young.mask = young.mask & (np.arange(len(mask)) < periods)[:, None]
            dist = self._find_dist(young, powers)
            # Both signs mostly need the same distributions.
            has_both = sign and young.behaviour.may_be_negative()
            for each in (1.0, -1.0) if has_both else (sign,):
                self._sums[each, key] = self._sum_by_node(young, each, dist, periods)
        return self._sums[sign, key][:, :, :periods][:, :, mask[:periods]].sum(axis=2)

    def _find_dist(self, young: CrossSection, powers: Array) -> WeightedDistribution:
        if np.iscomplexobj(powers):
            return young.solve_dists(powers, TRANSFORM_TOLERANCE)
        return young.get_dist(powers[0], 0.0 if self._list_given else powers[0])

    def _sum_by_node(
        self, young: CrossSection, sign: float, dist: WeightedDistribution, periods: int
    ) -> Array:
        powers = np.atleast_1d(dist.power)
        mass = dist.mass.reshape(powers.size, *young.behaviour.shape)[:, :periods]
        if self._list_given is None and self.variable == "pLvl":
            return mass.sum(axis=-1)[None] * (sign > 0.0)
        if (
            self._list_given is None
            and self.variable == "aNrm"
            and "aNrm" in young.behaviour.chosen
        ):
            assets = young.policy.assets[:periods]
            if (assets == assets[:1, :1]).all():  # With one limit, all have the same gridpoints.
                assets = assets[:1, :1]
            terms = np.array(list(raise_to_powers(sign * assets, powers)))
            return np.einsum("...k,...k->...", mass, terms)[None]
        by_node: dict[tuple[int, int], Array] = {}
        for outcomes in self._iterate_outcomes():
            node = outcomes.arrival.period, outcomes.arrival.state
            if node[0] < periods and (not sign or (outcomes.signs == sign).any()):
                by_node[node] = by_node.get(node, 0.0) + outcomes.add_up(sign, dist)
        sums = np.zeros((len(outcomes.weights), *mass.shape[:3]), dtype=complex)
        for node, found in by_node.items():
            sums[(..., *node)] = found
        return sums

    def _iterate_outcomes(self) -> Iterator[WeightedOutcomes]:
        if self._outcomes is not None:
            yield from self._outcomes
            return
        kept, size = [], 0
        for outcomes in (self._list_given or self._list_plain)(self.population):
            yield outcomes
            if (size := size + 2 * outcomes.logs.size + outcomes.weights.size) < _MOST_KEPT:
                kept.append(outcomes)
        self._outcomes = kept if size < _MOST_KEPT else None

    def _list_plain(self, population: CrossSection) -> Iterator[WeightedOutcomes]:
        return (
            WeightedOutcomes.of(x, x.evaluate(self.variable)) for x in population.iterate_arrivals()
        )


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
