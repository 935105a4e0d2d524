"""The normalised Hamilton-Jacobi-Bellman equation, solved by implicit steps that become Newton's.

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
from hark_pin.models.continuous.generator import Stencils, make_operator
from hark_pin.numerics.linear_systems import ALWAYS_FACTOR, Resolvent

_ROUGHLY, _EXACTLY, _ROUNDING = 1e-4, 1e-9, 1e-6  # changes in log consumption
_MOST_STEPS, _MOST_NEWTON_STEPS = 5000, 60
_MOST_SPENT = 100.0
_CHORDS_AT_LIMIT = 0.005  # the share of knots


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


def solve_consumption(rates: Rates, crra: float, knots: Array) -> Array:
    """Consumption as ``[state, knot]``."""
    equation = _HJBEquation(rates, crra, knots)
    value = equation.approach(equation.guess())
    return equation.polish(value)


class _HJBEquation:
    def __init__(self, rates: Rates, crra: float, knots: Array) -> None:
        self.rates, self.crra, self.knots = rates, crra, knots
        power = 1.0 - crra
        self.discount = rates.discount + rates.death - rates.calc_income_growth(power).real
        self.inflow = rates.calc_drift(power).real * knots + rates.incomes[:, None]
        self.most_cons = _MOST_SPENT * (np.abs(self.inflow).max(axis=0) + knots)
        # Rounding would hide the differences of a utility that is nearly a constant.
        self.is_shifted = abs(power) < 0.05

    def guess(self) -> Array:
        mpc = max(calc_top_mpc(self.rates, self.crra), 0.01)
        cons = self.rates.incomes.mean() + mpc * self.knots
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
        """Cubics may cycle near the limit, so knots that do not settle go back to chords."""
        cubic = np.arange(self.knots.size) >= _CHORDS_AT_LIMIT * self.knots.size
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
        return Stencils(self.knots, cubic).fit_to_utility(self.rates.incomes.mean(), self.crra)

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
        below, top = self.knots[-2:] + rates.incomes.mean()
        ratio = top / below
        weights[:, -1] = 0.0, ratio**power, -1.0, 0.0, 0.0
        flow[:, -1] = self.is_shifted * boxcox(ratio, power) / max(self.discount, 1e-4)
        operator = make_operator(weights, rates, self.knots < self.knots[-1])
        tick()
        system = Resolvent([operator], partial(np.ones, value.shape), uses=ALWAYS_FACTOR)
        return system.solve(rates.instant * flow, 1e-12)

    def _explain(self, change: float) -> ConvergenceError:
        return ConvergenceError(
            f"The HJB equation did not converge on {self.knots.size:,} points: consumption still "
            f"moves by {change:.2g}. Raise DiscRte or aGridCount, or lower CRRA or PermShkVol."
        )


def _measure_change(cons: Array, before: Array) -> float:
    return float(np.abs(np.log(cons / before)).mean())
