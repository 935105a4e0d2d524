"""Drift and diffusion on a grid of wealth, as the transition operator of one instant.

A stencil is ``[knot, 5]``: the weights of two knots below, the knot itself, and two above.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import boxcox

from hark_pin._types import Array
from hark_pin.households.model import Rates
from hark_pin.numerics.operator import Operator, Spans

_CHORD_UP, _CUBIC_UP = (0.0, 0.0, -1.0, 1.0, 0.0), (0.0, -2.0, -3.0, 6.0, -1.0)


def make_knots(income: float, top: float, count: int) -> Array:
    """Near zero, consumption is smooth in the root of wealth, so knots are even in that."""
    unit = 0.5 * income
    return unit * np.sinh(np.linspace(0.0, math.asinh(math.sqrt(top / unit)), count)) ** 2


class Stencils:
    """First derivatives that lean up or down, and the second. They are exact for straight lines."""

    def __init__(self, knots: Array, cubic: Array | bool = True) -> None:
        """Where it is not ``cubic``, a knot's first derivatives are chords."""
        self.knots = knots
        self._near = np.clip(np.arange(knots.size)[:, None] + np.arange(-2, 3), 0, knots.size - 1)
        up = np.where(np.resize(cubic, (knots.size, 1)), _CUBIC_UP, _CHORD_UP)
        down = up[:, ::-1].copy()
        up[[0, -2]], up[-1] = _CHORD_UP, _CHORD_UP[::-1]
        down[[1, -1]], down[0] = _CHORD_UP[::-1], _CHORD_UP
        self.up, self.down = (
            x / (x * knots[self._near]).sum(axis=1, keepdims=True) for x in (up, down)
        )
        below, above = np.diff(knots)[:-1], np.diff(knots)[1:]
        self.second = np.zeros((knots.size, 5))
        self.second[1:-1, 1] = 2.0 / (below * (below + above))
        self.second[1:-1, 3] = 2.0 / (above * (below + above))
        self.second[:, 2] = -self.second.sum(axis=1)

    def fit_to_utility(self, income: float, crra: float) -> Stencils:
        """Rescale them to be exact for the utility of wealth plus income, as value nearly is.

        At a high ``crra``, large terms cancel in the HJB equation, and their errors would not.
        """
        total = self.knots + income
        rises = boxcox(total[self._near] / total[:, None], 1.0 - crra) * total[:, None]
        for first in (self.up, self.down):
            first /= (first * rises).sum(axis=1, keepdims=True)
        bends = (self.second * rises).sum(axis=1)[1:-1]
        self.second[1:-1] *= (-crra / total[1:-1] / bends)[:, None]
        return self

    def differentiate(self, values: Array) -> tuple[Array, Array]:
        """Of values ``[state, knot]``, leaning up and leaning down."""
        near = values[:, self._near] - values[..., None]
        return (near * self.up).sum(axis=-1), (near * self.down).sum(axis=-1)

    def combine(self, drift: Array, variance: float) -> Array:
        """The generator, ``[state, knot, 5]``, leaning the way that wealth drifts."""
        drift = drift[..., None]
        weights = drift.real * np.where(drift.real > 0.0, self.up, self.down)
        if np.iscomplexobj(drift):  # An imaginary drift has no direction.
            weights = weights + 0.5j * drift.imag * (self.up + self.down)
        return weights + 0.5 * variance * self.knots[:, None] ** 2 * self.second

    def close_top(self, weights: Array, drift: Array, variance: float, degree: float) -> None:
        """Keep the growth of wealth to a ``degree`` exact at the top, or else reflect."""
        if degree <= 0.0:
            weights[:, -1] *= drift[:, -1:].real < 0.0
        elif degree != 1.0:
            # The last three knots stand in for the whole tail, so no error is small at any of them.
            orders = np.array([[degree - 1.0], [degree]])
            for knot, columns in ((-3, slice(1, 4)), (-2, slice(1, 4)), (-1, slice(0, 3))):
                ratios = self.knots[self._near[knot, columns]] / self.knots[knot]
                at_knots = np.vstack([np.ones(3), boxcox(ratios, orders)])
                growth = drift[:, knot] / self.knots[knot] + 0.5 * variance * (orders - 1.0)
                exact = np.linalg.solve(at_knots, np.pad(growth, ((1, 0), (0, 0)))).T
                weights[:, knot], weights[:, knot, columns] = 0.0, exact


def make_operator(weights: Array, rates: Rates, switching: Array | None = None) -> Operator:
    """One plus an instant of the generator. ``switching`` scales that of states, by knot."""
    states, count, _ = weights.shape
    knots = np.arange(count)
    inside = (knots[:, None] + np.arange(-2, 3) >= 0) & (knots[:, None] + np.arange(-2, 3) < count)
    flows = rates.instant * rates.switching[..., None] * (1.0 if switching is None else switching)
    first = np.tile(knots, (states, states, 1, 1))
    lengths, data = np.ones(first.shape, dtype=np.int64), []
    for row, to in np.ndindex(states, states):
        if row != to:
            data.append(flows[row, to] * np.ones(count))
            continue
        own = rates.instant * weights[row]
        own[:, 2] += 1.0 + flows[row, row]
        first[row, row, 0], lengths[row, row, 0] = np.maximum(knots - 2, 0), inside.sum(axis=1)
        data.append(own[inside])
    spans = Spans(first, np.append(0, lengths.cumsum()))
    return Operator(
        spans, np.concatenate(data), np.ones((states, states)), np.ones((states, count))
    )
