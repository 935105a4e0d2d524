"""Where each point lands on each branch of a move, and the operator that this defines."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import boxcox

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.households.demography import Demography, calc_cycle_radius
from hark_pin.households.model import Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.kernels import cohorts, lottery, spans
from hark_pin.numerics.operator import EMPTIEST, Operator, Spans

# Cash this close to the limit, relative to the limit's depth, is at it but for rounding.
_AT_LIMIT = 1e-11
_PLAIN = np.ones((1, 1))  # as the powers of permanent income


def move_each(
    masses: Array,
    held: Holdings,
    moves: Move,
    chances: Array,
    trend: float,
    to: tuple[Array, Array],
    out: Array | None = None,
) -> Array:
    """Where each of several masses of income lands after a move of its own, with no lottery kept.

    ``to`` holds the cash and the assets at the gridpoints. All arrays have a first axis for the
    mass. What lands is added to any ``out``, whose entries may be the masses that move next.
    """
    out = np.zeros(to[0].shape) if out is None else out
    room = cohorts.make_room(masses.shape[-1], out.shape[-1])
    weights = (chances, trend, False, _PLAIN)
    cohorts.move_each(masses[..., None], (*held, *to), moves.arrays, weights, out[..., None], room)
    return out


@dataclass(frozen=True, eq=False)
class Lottery:
    """Spreads each point over four gridpoints so as to preserve cubics; some weights are negative.

    The weight of a branch is ``markov[from, to] * factor[to, atom]``. Callers choose both, which is
    how one lottery serves every power of permanent income. Atoms that are not ``live`` have no
    entries, and their factor must be zero.
    """

    index: Array
    weight: Array
    live: Array
    gridpoints: int

    @classmethod
    def allocate(cls, assets: Array, move: Move, gridpoints: int) -> Lottery:
        shape = (len(assets), *move.prob.shape, assets.shape[1])
        size = 36.0 * assets.size * move.prob.size
        require_memory(size, "The transition operator", "use fewer grid points, states or shocks")
        live = move.prob > 0.0
        return cls(np.empty(shape, dtype=np.int32), np.empty((*shape, 4)), live, gridpoints)

    @classmethod
    def between(
        cls,
        sources: Holdings,
        move: Move,
        cash: Array,
        assets: Array | None,
        capped: bool = False,
    ) -> Lottery:
        """From ``(assets, excess_share)`` to the grid ``cash[to]``, where ``assets`` are saved.

        With no ``assets`` each point goes to two gridpoints, so that the weights are probabilities.
        Beyond the top the mean is preserved, unless mass is ``capped`` there.
        """
        new = cls.allocate(sources.assets, move, cash.shape[1])
        spacing = np.zeros(cash.shape) if assets is None else assets
        lottery.locate(*sources, move.arrays[:5], (cash, spacing), capped, new.index, new.weight)
        return new

    def push_each(self, markov: Array, factors: Array, masses: Array) -> Array:
        """Push several masses, each with its own factor or all with one."""
        out = np.zeros((len(masses), markov.shape[1], max(self.gridpoints, 4)), dtype=factors.dtype)
        lottery.push(self.index, self.weight, markov, factors, masses, out)
        return out[..., : self.gridpoints] if self.gridpoints < 4 else out

    def to_sparse(self, factor: Array) -> sparse.csr_array:
        """The matrix, to (row) from (column), of a lottery with one state."""
        used = factor[0] != 0.0
        rows = self.index[0, 0, used, :, None] + np.arange(4)
        columns = np.broadcast_to(np.arange(rows.shape[1])[:, None], rows.shape)
        entries = self.weight[0, 0, used] * factor[0, used, None, None]
        kept, shape = entries != 0.0, (self.gridpoints, rows.shape[1])
        return sparse.csr_array((entries[kept], (rows[kept], columns[kept])), shape=shape)

    @cached_property
    def spans(self) -> Spans:
        rows, states, _, count = self.index.shape
        first = np.zeros((rows, states, 1, count), dtype=np.int64)
        start = np.zeros(first.size + 1, dtype=np.int64)
        spans.measure(self.index, self.live, first, start)
        if start[-1] < EMPTIEST * self.weight.size:
            return Spans(first, start)
        first = np.where(self.live[..., None], self.index, 0).astype(np.int64)
        return Spans(first, 4 * np.arange(first.size + 1))

    def weigh(self, markov: Array, factor: Array, row_scale: Array | None = None) -> Operator:
        """The operator of a lottery from a grid to one of the same size."""
        reach = self.spans
        if reach.first.shape[2] > 1:
            weights = np.where(self.live[..., None, None], self.weight, 0.0)
            data = (weights * factor[..., None, None]).ravel()
        else:
            data = np.zeros(reach.start[-1], dtype=factor.dtype)
            spans.merge(self.index, self.weight, factor, reach.first, reach.start, data)
        if row_scale is None:
            row_scale = np.ones((len(markov), self.gridpoints))
        return Operator(reach, data, markov, row_scale)


def follow_bottom(lottery: Lottery, landings: Array, cash: Array, degree: float) -> None:
    """Just above a natural limit, preserve a negative power of the distance to it, on two points.

    Consumption is in proportion to that distance there, and no cubic follows its pole.
    """
    lowest = max(round(0.7 * math.sqrt(cash.shape[1])), 3)
    for to, gridpoints in enumerate(cash):
        if gridpoints[1] > gridpoints[0]:
            continue
        spare, unit = landings[:, to] - gridpoints[0], gridpoints[lowest] - gridpoints[0]
        near = (spare > _AT_LIMIT * abs(gridpoints[0])) & (spare < unit)
        upper = boxcox(spare[near] / unit, degree)
        upper /= boxcox((gridpoints[lowest + 1] - gridpoints[0]) / unit, degree)
        lottery.index[:, to][near] = lowest
        lottery.weight[:, to][near] = np.pad(
            np.column_stack([1.0 - upper, upper]), ((0, 0), (0, 2))
        )


def calc_bottom_factor(
    demography: Demography, policy: Policy, power: float, degree: float
) -> float:
    """The factor by which a run of worst outcomes multiplies a negative moment of consumption."""
    household, matrices = demography.household, []
    if household.max_age is not None:
        return 0.0
    for period, move in enumerate(household.moves):
        arrival = (period + 1) % household.periods
        cash, assets = policy.cash[arrival], policy.assets[arrival]
        saved = (assets[:, 2] - assets[:, 0]) / (cash[:, 2] - cash[:, 0])
        floors, excess_share = policy.assets[period, :, 0], policy.excess_share[period, :, 0]
        slope = np.array([move.calc_returns(x) for x in excess_share]) / move.growth
        left = slope * floors[:, None, None] + move.income - cash[:, :1]
        worst = (left <= _AT_LIMIT * np.abs(cash[:, :1])) & (cash[:, 1:2] == cash[:, :1])
        if household.splurge:  # They eat part of any income.
            worst &= move.income == 0.0
        terms = worst * demography.weigh_atoms(move, power) * (slope * saved[:, None]) ** degree
        matrices.append(demography.weigh_states(move) * terms.sum(axis=-1))
    return calc_cycle_radius(matrices) / (
        demography.calc_radius(power) if household.immortal else 1.0
    )
