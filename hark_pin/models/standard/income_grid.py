"""A grid of permanent income, for the dates at which households wait for a lump sum.

It is a grid of ``1 / p``, to which a lump sum's normalised size is proportional. Splitting income
between two of its points keeps both the income and the heads. The first point is zero, and stands
for the very rich.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers.payment import Payment
from hark_pin.households.model import Household
from hark_pin.households.moves import Move
from hark_pin.statistics.levels import find_log_income_range

_CROWDED, _LEFT_OUT = 0.5, 1e-5  # the shares of heads beyond the crowded part, and beyond the ends
_FURTHEST = 50.0  # in logs, that a path is taken to move incomes
_SAMPLES = 16


class IncomeGrid:
    """``sizes`` are the normalised transfers at its points."""

    def __init__(self, payment: Payment, count: int, changed: Sequence[Household]) -> None:
        """``changed`` is the household at each date of the wait at which it is not at rest."""
        self.payment = payment
        if payment.is_proportional:
            self.inverses, self.sizes = np.array([0.0, 1.0]), np.full(2, payment.rate)
            return
        inner, outer = (
            np.array(find_log_income_range(payment.population, x)) for x in (_CROWDED, _LEFT_OUT)
        )
        centre, width = inner.mean(), np.ptp(inner) / 2.0
        reach = min(sum(_measure_reach(payment.population, x) for x in changed), _FURTHEST)
        ends = np.arcsinh((outer + [-reach, reach] - centre) / width)
        places, step = np.linspace(ends[1], ends[0], count - 1, retstep=True)
        self.inverses = np.append(0.0, np.exp(-centre - width * np.sinh(places)))
        # Each point gets the mean over its cell, so that a means test counts wherever it falls.
        around = places[:, None] + step * ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)
        paid = payment.pay_rest(np.exp(centre + width * np.sinh(around.ravel())))
        means = paid.reshape(around.shape).mean(axis=1)
        self.sizes = payment.rate + self.inverses * np.append(0.0, means)

    def split(self, inverses: Array) -> tuple[Array, Array]:
        """The two points around each value, and their shares, along a new last axis."""
        place = np.interp(inverses, self.inverses, np.arange(self.inverses.size))
        lower = np.minimum(place.astype(int), self.inverses.size - 2)
        return np.stack([lower, lower + 1], -1), np.stack([lower + 1 - place, place - lower], -1)

    def spread(self, incomes: Array) -> Array:
        """The income that one head with each of some incomes brings to each point."""
        points, shares = self.split(1.0 / incomes)
        out = np.zeros((self.inverses.size, incomes.size))
        out[points.T, np.arange(incomes.size)] = shares.T * incomes
        return out

    def place_households(self, timeline: Timeline) -> Array:
        """The stationary population's income, as ``[age, point, state, knot]``."""
        whole = timeline.resting.mass
        mass = np.zeros((len(whole), self.inverses.size, *whole.shape[1:]))
        if not self.payment.is_proportional:
            inverses = self.inverses[1:, None]
            heads = self.payment.weigh_by(lambda x: inverses * self.spread(x)[1:]).weigh_knots()
            mass[:, 1:] = heads[:, : len(whole)].swapaxes(0, 1) / inverses[..., None]
        mass[:, 0] = whole - mass.sum(axis=1)
        return mass


def _measure_reach(population: CrossSection, dated: Household) -> float:
    """The most that one date can move the log of an income, or that of the newborns."""
    moved = np.log(dated.moves.stack.growth / population.demography.trend)
    born = np.log(dated.birth.income[[0, -1]] / population.household.birth.income[[0, -1]])
    return float(np.abs(moved).max() + np.abs(born).max())


class Branching:
    """A move from every point of an income grid, as a stack of moves.

    The states that they lead to are the move's own, by growth and by the two points around the
    income that this gives. ``points`` and ``states`` say which each is.
    """

    def __init__(self, grid: IncomeGrid, move: Move, trend: float, extra: Array | None) -> None:
        """``extra`` is added to the income at each point that is reached."""
        rates = [np.unique(x[prob > 0.0]) for x, prob in zip(move.growth, move.prob)]
        states, growth = np.repeat(range(len(rates)), list(map(len, rates))), np.concatenate(rates)
        is_own = (move.growth[states] == growth[:, None]) & (move.prob[states] > 0.0)
        atoms = np.argsort(~is_own, axis=1, kind="stable")[:, : is_own.sum(axis=1).max()]
        points, shares = grid.split(np.outer(grid.inverses, trend / growth))
        count = len(points)
        self.points, self.states = points.reshape(count, -1), states.repeat(2)

        def tile(values: Array) -> Array:
            return np.repeat(np.asarray(values)[None], count, axis=0)

        def pick(by_atom: Array) -> Array:
            return tile(np.take_along_axis(by_atom, atoms, axis=1).repeat(2, axis=0))

        income = pick(move.income[states])
        self.moves = Move(
            survival=tile(move.survival),
            discount=tile(move.discount),
            mix=np.ascontiguousarray(move.mix[:, self.states] * shares.reshape(count, 1, -1)),
            gross=tile(move.gross[self.states]),
            excess=pick(move.excess[states]),
            growth=pick(move.growth[states]),
            income=income if extra is None else income + extra[self.points, None],
            prob=pick(move.prob[states] * is_own),
            employed=pick(move.employed[states]),
            limit=tile(move.limit),
            retired=tile(move.retired),
        )

    def gather(self, by_point: Array) -> Array:
        """From ``[point, state, ...]`` to what each branch reaches."""
        return by_point[self.points, self.states]

    def scatter(self, by_branch: Array, out: Array) -> None:
        np.add.at(out, (self.points, self.states), by_branch)
