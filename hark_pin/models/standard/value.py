"""Value functions, from the envelope condition ``v'(m) = u'(c(m))``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel

from hark_pin._types import Array
from hark_pin.errors import NoSolutionError
from hark_pin.households.demography import KNIFE_EDGE, calc_cycle_radius, solve_backward
from hark_pin.households.model import Household, Policy
from hark_pin.models.standard.euler import Continuation


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The exact integral of marginal utility along a piecewise-linear consumption function."""

    cash: Array
    cons: Array
    crra: float
    anchor: int  # the gridpoint at which the value is ``level``
    level: float = 0.0

    def __call__(self, cash: Any) -> Any:
        cash = np.asarray(cash, dtype=float)
        segment = (np.searchsorted(self.cash, cash, side="right") - 1).clip(0, self.cash.size - 2)
        # Integrating down from each segment's right end avoids the pole at zero consumption.
        inner = np.arange(1, self.cash.size - 1)
        above, below = (
            self._integrate(self.cash[x], x) for x in np.split(inner, [self.anchor - 1])[::-1]
        )
        at_ends = self.level + np.concatenate([-below[::-1].cumsum()[::-1], [0.0], above.cumsum()])
        return at_ends[segment] - self._integrate(cash, segment)

    def derivative(self, cash: Any) -> Any:
        return np.interp(cash, self.cash, self.cons) ** -self.crra

    def _integrate(self, cash: Array, segment: Array) -> Array:
        right, top = self.cash[segment + 1], self.cons[segment + 1]
        slope = (top - self.cons[segment]) / (right - self.cash[segment])
        with np.errstate(all="ignore"):
            fall = np.log1p(-slope * (right - cash) / top)
            drop = -fall * exprel((1.0 - self.crra) * fall)
            at_zero = 1.0 / (1.0 - self.crra) if self.crra < 1.0 else np.inf
            return top ** (1.0 - self.crra) / slope * np.where(np.isneginf(fall), at_zero, drop)


def calc_value_functions(
    household: Household, policy: Policy, ending: Continuation
) -> list[list[ValueFunction]]:
    """Normalised value by period and state; a finite life ends with the choices of ``ending``.

    It is the value at a permanent income of one. With log utility that includes the expected
    growth of its log.
    """
    shapes = [
        [_make_shape(*gridpoints, household) for gridpoints in zip(cash, cons)]
        for cash, cons in zip(policy.cash, policy.cons)
    ]
    last = [value_ending(household, ending)] * household.states
    following = shapes[1:] + [last if household.cycles else shapes[0]]
    steps = [
        _relate_levels(household, shapes[t], following[t], policy, t) for t in range(len(shapes))
    ]
    level = np.zeros(household.states)
    factor = 0.0 if household.cycles else calc_cycle_radius([matrix for _, matrix in steps])
    if factor >= 1.0 - KNIFE_EDGE:
        raise NoSolutionError(
            f"The value function is not finite: the value of autarky factor is {factor:.6g}. "
            "Lower DiscFac, or set vFuncBool=False."
        )
    if household.crra == 1.0:
        steps = _add_income_growth(household, steps)
    if household.cycles == 0:
        level = solve_backward([x for _, x in steps], np.array([x for x, _ in steps]))[0]
    values = []
    for functions, (flow, matrix) in zip(shapes[::-1], steps[::-1]):
        level = flow + matrix @ level
        values.append([replace(f, level=float(x)) for f, x in zip(functions, level)])
    return values[::-1]


def _add_income_growth(
    household: Household, steps: list[tuple[Array, Array]]
) -> list[tuple[Array, Array]]:
    """With log utility, a rise in log income is enjoyed in every discounted period that is left."""
    matrices, factor = [matrix for _, matrix in steps], household.bequest.factor
    periods_left = np.full(household.states, 1.0 + factor)
    weights = 1.0 + factor * (1.0 - household.beliefs.stack.survival)  # An estate counts as some.
    if household.cycles == 0:
        periods_left = solve_backward(matrices, weights)[0]
    amended = []
    for period, (flow, matrix) in reversed(list(enumerate(steps))):
        move = household.beliefs[period % household.periods]
        log_growth = (move.prob * np.log(move.growth)).sum(axis=1)
        amended.append((flow + matrix @ (log_growth * periods_left), matrix))
        periods_left = weights[period % household.periods] + matrix @ periods_left
    return amended[::-1]


def _calc_utility(cons: float, crra: float) -> float:
    return float(np.log(cons) if crra == 1.0 else cons ** (1.0 - crra) / (1.0 - crra))


def _value_estate(household: Household, assets: float) -> float:
    factor, shift = household.bequest
    return factor and factor * _calc_utility(assets + shift, household.crra)


def value_ending(household: Household, ending: Continuation) -> ValueFunction:
    shape = _make_shape(ending.assets[0] + ending.cons[0], ending.cons[0], household)
    anchor = min(shape.anchor, shape.cash.size - 2)
    cash, cons = shape.cash[anchor], shape.cons[anchor]
    level = _calc_utility(cons, household.crra) + _value_estate(household, cash - cons)
    return replace(shape, anchor=anchor, level=level)


def _make_shape(cash: Array, cons: Array, household: Household) -> ValueFunction:
    distinct = np.append(True, np.diff(cash) > 0.0)
    cash, cons = cash[distinct], cons[distinct]
    anchor = int(np.searchsorted(cash - cons, (cash - cons)[0] + household.income_scale))
    return ValueFunction(cash, cons, household.crra, min(anchor, cash.size - 1))


def _relate_levels(
    household: Household,
    today: list[ValueFunction],
    ahead: list[ValueFunction],
    policy: Policy,
    period: int,
) -> tuple[Array, Array]:
    """The Bellman equation at each anchor, as ``level = flow + matrix @ level_next``."""
    crra, move = household.crra, household.beliefs[period % household.periods]
    weights = move.prob * move.growth ** (1.0 - crra)
    chances = move.discount[:, None] * move.markov
    flow = np.empty(len(today))
    for state, function in enumerate(today):
        cash, cons = function.cash[function.anchor], function.cons[function.anchor]
        excess_share = np.interp(
            [cash], policy.cash[period, state], policy.excess_share[period, state]
        )
        left = (1.0 - move.survival[state]) * _value_estate(household, cash - cons)
        flow[state] = (
            _calc_utility(cons, crra)
            + left
            + sum(
                chances[state, to]
                * weights[to]
                @ ahead[to](move.calc_cash(cash - cons, excess_share, to))[:, 0]
                for to in np.flatnonzero(chances[state]).tolist()
            )
        )
    return flow, chances * weights.sum(axis=1)
