"""The normalised Hamilton-Jacobi-Bellman equation, and the drift and diffusion that it gives.

Drift and diffusion on a grid of wealth, as the transition operator of one instant. A stencil is
``[gridpoint, 5]``: the weights of two gridpoints below, the gridpoint itself, and two above.

The value is ``p**(1 - crra) * v(x)``, so ``v`` obeys the generator of the power ``1 - crra``.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import boxcox

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, NoSolutionError
from hark_pin.households.model import Rates
from hark_pin.numerics.linear_systems import ALWAYS_FACTOR, Resolvent
from hark_pin.numerics.operator import Operator, Spans

_CHORD_UP, _CUBIC_UP = (0.0, 0.0, -1.0, 1.0, 0.0), (0.0, -2.0, -3.0, 6.0, -1.0)
_ROUGHLY, _EXACTLY, _ROUNDING = 1e-4, 1e-9, 1e-6  # changes in log consumption
_MOST_STEPS, _MOST_NEWTON_STEPS = 5000, 60
_MOST_SPENT = 100.0
_CHORDS_AT_LIMIT = 0.005  # the share of gridpoints


def make_gridpoints(income: float, top: float, count: int) -> Array:
    """Near zero, consumption is smooth in the root of wealth, so gridpoints are even in that."""
    unit = 0.5 * income
    return unit * np.sinh(np.linspace(0.0, math.asinh(math.sqrt(top / unit)), count)) ** 2


class Stencils:
    """First derivatives that lean up or down, and the second. They are exact for straight lines."""

    def __init__(self, gridpoints: Array, cubic: Array | bool = True) -> None:
        """Where it is not ``cubic``, a gridpoint's first derivatives are chords."""
        self.gridpoints = gridpoints
        self._near = np.clip(
            np.arange(gridpoints.size)[:, None] + np.arange(-2, 3), 0, gridpoints.size - 1
        )
        up = np.where(np.resize(cubic, (gridpoints.size, 1)), _CUBIC_UP, _CHORD_UP)
        down = up[:, ::-1].copy()
        up[[0, -2]], up[-1] = _CHORD_UP, _CHORD_UP[::-1]
        down[[1, -1]], down[0] = _CHORD_UP[::-1], _CHORD_UP
        self.up, self.down = (
            x / (x * gridpoints[self._near]).sum(axis=1, keepdims=True) for x in (up, down)
        )
        below, above = np.diff(gridpoints)[:-1], np.diff(gridpoints)[1:]
        self.second = np.zeros((gridpoints.size, 5))
        self.second[1:-1, 1] = 2.0 / (below * (below + above))
        self.second[1:-1, 3] = 2.0 / (above * (below + above))
        self.second[:, 2] = -self.second.sum(axis=1)

    def fit_to_utility(self, income: float, crra: float) -> Stencils:
        """Rescale them to be exact for the utility of wealth plus income, as value nearly is.

        At a high ``crra``, large terms cancel in the HJB equation, and their errors would not.
        """
        total = self.gridpoints + income
        rises = boxcox(total[self._near] / total[:, None], 1.0 - crra) * total[:, None]
        for first in (self.up, self.down):
            first /= (first * rises).sum(axis=1, keepdims=True)
        bends = (self.second * rises).sum(axis=1)[1:-1]
        self.second[1:-1] *= (-crra / total[1:-1] / bends)[:, None]
        return self

    def differentiate(self, values: Array) -> tuple[Array, Array]:
        """Of values ``[state, gridpoint]``, leaning up and leaning down."""
        near = values[:, self._near] - values[..., None]
        return (near * self.up).sum(axis=-1), (near * self.down).sum(axis=-1)

    def combine(self, drift: Array, variance: float) -> Array:
        """The generator, ``[state, gridpoint, 5]``, leaning the way that wealth drifts."""
        drift = drift[..., None]
        weights = drift.real * np.where(drift.real > 0.0, self.up, self.down)
        if np.iscomplexobj(drift):  # An imaginary drift has no direction.
            weights = weights + 0.5j * drift.imag * (self.up + self.down)
        return weights + 0.5 * variance * self.gridpoints[:, None] ** 2 * self.second

    def close_top(self, weights: Array, drift: Array, variance: float, degree: float) -> None:
        """Keep the growth of wealth to a ``degree`` exact at the top, or else reflect."""
        if degree <= 0.0:
            weights[:, -1] *= drift[:, -1:].real < 0.0
        elif degree != 1.0:
            # The last three gridpoints stand in for the whole tail, so no error is small at any of
            # them.
            orders = np.array([[degree - 1.0], [degree]])
            for gridpoint, columns in ((-3, slice(1, 4)), (-2, slice(1, 4)), (-1, slice(0, 3))):
                ratios = (
                    self.gridpoints[self._near[gridpoint, columns]] / self.gridpoints[gridpoint]
                )
                at_gridpoints = np.vstack([np.ones(3), boxcox(ratios, orders)])
                growth = drift[:, gridpoint] / self.gridpoints[gridpoint] + 0.5 * variance * (
                    orders - 1.0
                )
                exact = np.linalg.solve(at_gridpoints, np.pad(growth, ((1, 0), (0, 0)))).T
                weights[:, gridpoint], weights[:, gridpoint, columns] = 0.0, exact


def make_operator(weights: Array, rates: Rates, switching: Array | None = None) -> Operator:
    """One plus an instant of the generator. ``switching`` scales that of states, by gridpoint."""
    states, count, _ = weights.shape
    gridpoints = np.arange(count)
    inside = (gridpoints[:, None] + np.arange(-2, 3) >= 0) & (
        gridpoints[:, None] + np.arange(-2, 3) < count
    )
    flows = rates.instant * rates.switching[..., None] * (1.0 if switching is None else switching)
    first = np.tile(gridpoints, (states, states, 1, 1))
    lengths, data = np.ones(first.shape, dtype=np.int64), []
    for row, to in np.ndindex(states, states):
        if row != to:
            data.append(flows[row, to] * np.ones(count))
            continue
        own = rates.instant * weights[row]
        own[:, 2] += 1.0 + flows[row, row]
        first[row, row, 0], lengths[row, row, 0] = np.maximum(gridpoints - 2, 0), inside.sum(axis=1)
        data.append(own[inside])
    spans = Spans(first, np.append(0, lengths.cumsum()))
    return Operator(
        spans, np.concatenate(data), np.ones((states, states)), np.ones((states, count))
    )


def calc_top_mpc(rates: Rates, crra: float) -> float:
    """The rate at which the very rich consume their wealth. It raises if there is no solution."""
    impatience = rates.discount + rates.death
    mpc = (impatience - (1.0 - crra) * rates.interest) / crra
    autarky = impatience - rates.calc_income_growth(1.0 - crra).real
    if max(mpc, autarky) <= 0.0 or (crra <= 1.0 and min(mpc, autarky) <= 0.0):
        raise NoSolutionError(
            f"The household problem has no solution: the rich would consume at the rate {mpc:.4g}, "
            f"and the utility of income is discounted at the rate {autarky:.4g}. Raise DiscRte."
        )
    return max(mpc, 0.0)


def solve_consumption(rates: Rates, crra: float, gridpoints: Array) -> Array:
    """Consumption as ``[state, gridpoint]``."""
    equation = _HJBEquation(rates, crra, gridpoints)
    value = equation.approach(equation.guess())
    return equation.polish(value)


class _HJBEquation:
    def __init__(self, rates: Rates, crra: float, gridpoints: Array) -> None:
        self.rates, self.crra, self.gridpoints = rates, crra, gridpoints
        power = 1.0 - crra
        self.discount = rates.discount + rates.death - rates.calc_income_growth(power).real
        self.inflow = rates.calc_drift(power).real * gridpoints + rates.incomes[:, None]
        self.most_cons = _MOST_SPENT * (np.abs(self.inflow).max(axis=0) + gridpoints)
        # Rounding would hide the differences of a utility that is nearly a constant.
        self.is_shifted = abs(power) < 0.05

    def guess(self) -> Array:
        mpc = max(calc_top_mpc(self.rates, self.crra), 0.01)
        cons = self.rates.incomes.mean() + mpc * self.gridpoints
        return np.tile(self._calc_utility(cons) / mpc, (len(self.inflow), 1))

    def approach(self, value: Array) -> Array:
        """Chords keep the value rising and concave from any start, while the steps lengthen."""
        stencils = self._make_stencils(False)
        longest = math.inf if self.discount > 0.0 else 0.5 / max(-self.discount, 1e-3)
        length, cons = min(1.0, longest), self._choose(stencils, value)
        for _ in range(_MOST_STEPS):
            value, before = self._step(stencils, value, cons, 1.0 / length), cons
            cons = self._choose(stencils, value)
            change = float(np.abs(np.log(cons / before)).max())
            if change < _ROUGHLY:
                return value
            length = min(2.0 * length, longest, 1e6)
        raise self._explain(change)

    def polish(self, value: Array) -> Array:
        """Cubics may cycle near the limit, so gridpoints that do not settle go back to chords."""
        cubic = np.arange(self.gridpoints.size) >= _CHORDS_AT_LIMIT * self.gridpoints.size
        stencils, change = self._make_stencils(cubic), math.inf
        cons = self._choose(stencils, value)
        for _ in range(_MOST_NEWTON_STEPS):
            value, before, last = self._step(stencils, value, cons, 0.0), cons, change
            cons = self._choose(stencils, value)
            change = _measure_change(cons, before)
            if change < _EXACTLY or last / 2.0 < change < _ROUNDING:
                return cons
            if change > last / 2.0:
                moves = np.abs(np.log(cons / before)).max(axis=0)
                cubic &= ~binary_dilation(moves > 0.3 * moves.max(), iterations=4)
                stencils = self._make_stencils(cubic)
        raise self._explain(change)

    def _make_stencils(self, cubic: Array | bool) -> Stencils:
        return Stencils(self.gridpoints, cubic).fit_to_utility(self.rates.incomes.mean(), self.crra)

    def _calc_utility(self, cons: Array) -> Array:
        power = 1.0 - self.crra
        return boxcox(cons, power) if self.is_shifted else cons**power / power

    def _choose(self, stencils: Stencils, value: Array) -> Array:
        """The best of saving by the slope above, spending by the slope below, and staying put."""
        with np.errstate(all="ignore"):
            saving, spending = (x ** (-1.0 / self.crra) for x in stencils.differentiate(value))
            # Where an early value falls with wealth, staying put would act as a borrowing limit.
            spending = np.fmin(spending, self.most_cons)
            saves, spends = saving < self.inflow, spending > self.inflow
            spends[:, 0] = False
            saves &= ~(spends & (self._calc_gain(spending) > self._calc_gain(saving)))
        cons = np.where(saves, saving, np.where(spends, spending, self.inflow))
        return np.maximum(cons, 1e-6 * self.rates.incomes.min())

    def _calc_gain(self, cons: Array) -> Array:
        """The Hamiltonian, at the slope of value that makes this consumption best."""
        return self._calc_utility(cons) + cons**-self.crra * (self.inflow - cons)

    def _step(self, stencils: Stencils, value: Array, cons: Array, inertia: float) -> Array:
        rates, power = self.rates, 1.0 - self.crra
        weights = stencils.combine(self.inflow - cons, rates.variance)
        weights[..., 2] -= self.discount + inertia
        flow = self._calc_utility(cons) + inertia * value
        # At the top, value has the shape of the utility of wealth.
        below, top = self.gridpoints[-2:] + rates.incomes.mean()
        ratio = top / below
        weights[:, -1] = 0.0, ratio**power, -1.0, 0.0, 0.0
        flow[:, -1] = self.is_shifted * boxcox(ratio, power) / max(self.discount, 1e-4)
        operator = make_operator(weights, rates, self.gridpoints < self.gridpoints[-1])
        tick()
        system = Resolvent([operator], partial(np.ones, value.shape), uses=ALWAYS_FACTOR)
        return system.solve(rates.instant * flow, 1e-12)

    def _explain(self, change: float) -> ConvergenceError:
        return ConvergenceError(
            f"The HJB equation did not converge on {self.gridpoints.size:,} points: consumption "
            f"still moves by {change:.2g}. Raise DiscRte or aGridCount, or lower CRRA or "
            "PermShkVol."
        )


def _measure_change(cons: Array, before: Array) -> float:
    return float(np.abs(np.log(cons / before)).mean())
