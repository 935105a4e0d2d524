"""The household solver: a problem's steps, and Newton's method on their fixed point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError
from hark_pin.households.grid import Grid
from hark_pin.households.model import Policy
from hark_pin.households.moves import Holdings
from hark_pin.kernels.euler import measure_change
from hark_pin.models.standard.euler import Continuation
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator

if TYPE_CHECKING:
    from hark_pin.models.standard.problem import Problem

TOLERANCE = 1e-10  # on the relative error in consumption
_MOST_NEWTON_STEPS = 40
_MOST_PLAIN_CYCLES = 2600
_NEWTON_SYSTEM_TOLERANCE = 1e-4
# Cash is rounded in proportion to the depth of the limit, however little is consumed there.
_DEPTH_IN_ROUNDING = 0.02


@dataclass(eq=False)
class Solver:
    """Solves a run of similar problems on one grid, each from the answer to the one before.

    ``nearby`` is a first guess, on any grid.
    """

    grid: Grid
    nearby: Policy | None = None
    tolerance: float = TOLERANCE
    _system: Resolvent | None = None
    _placed: tuple[bytes, Array, Array] | None = None

    def solve(self, problem: Problem, guess: Array | None = None) -> Policy:
        """``guess`` is the first period's consumption, if one is known on this grid."""
        household, floors = problem.household, problem.floors.tobytes()
        if self._placed is None or self._placed[0] != floors:
            self._placed = floors, *self.grid.place(household, problem.floors)
        _, assets, exposure = self._placed
        exposure = exposure.copy() if problem.sets_exposure else exposure
        policy = Policy(assets, np.empty(assets.shape), exposure, problem.top_mpc)
        if household.cycles > 0:
            _sweep(problem, policy, problem.get_ending(household))
            return policy
        if guess is None and self.nearby is not None:
            guess = _transfer(self.nearby, assets[0])
        if guess is None or not self._take_newton_steps(problem, policy, guess):
            self._descend(problem, policy)
        self.nearby = policy
        return policy

    def _descend(self, problem: Problem, policy: Policy) -> None:
        """Fill ``policy.cons`` by plain steps from too much consumption, until Newton's work."""
        assets, top_mpc = policy.assets[0], policy.top_mpc[0]
        slope = np.minimum(2.0 * top_mpc + 0.02, 0.9)[:, None]
        cons = slope / (1.0 - slope) * (assets - assets[:, :1]) + problem.household.income_scale
        cons[:, 0] = 0.0
        change, next_newton = np.inf, 0
        for cycle in range(_MOST_PLAIN_CYCLES):
            _sweep(problem, policy, Continuation(assets, cons, top_mpc))
            previous, change = (
                change,
                measure_change(assets, cons, policy.cons[0], _DEPTH_IN_ROUNDING),
            )
            cons = policy.cons[0].copy()
            # The error left is about change / (1 - rate), where rate = change / previous.
            if change < 1e-14 or (
                cycle > 0 and change < self.tolerance * (1.0 - change / previous)
            ):
                return
            if not np.isfinite(cons).all():
                break
            if cycle == next_newton:
                self._system, next_newton = None, 2 * cycle + 5
                if self._take_newton_steps(problem, policy, cons):
                    return
        raise ConvergenceError(
            f"On {self.grid.count:,} points, the consumption function still changed by "
            f"{change:.3g} a step when the solver stopped. Raise aGridCount if you set it; "
            "otherwise the problem is at the edge of having a solution, so lower DiscFac."
        )

    def _take_newton_steps(self, problem: Problem, policy: Policy, cons: Array) -> bool:
        """Fill ``policy.cons`` and say so, unless the steps stray."""
        assets, top_mpc = policy.assets[0], policy.top_mpc[0]
        previous, needs_system = np.inf, self._system is None
        for _ in range(_MOST_NEWTON_STEPS):
            trial = self._propose(problem, policy, cons, needs_system)
            change = measure_change(assets, cons, trial, _DEPTH_IN_ROUNDING)
            has_strayed = change == np.inf
            if has_strayed and needs_system:
                return False
            if has_strayed:
                needs_system = True  # The old system misled; try the same step with a new one.
                continue
            if _estimate_error_left(change, previous) < self.tolerance:
                policy.cons[0] = trial
                if problem.household.periods > 1:
                    _sweep(problem, policy, Continuation(assets, trial, top_mpc))
                return True
            # An old system serves, also from the last problem, while it gains a digit a step.
            needs_system = change > 0.1 * min(previous, 1.0)
            cons, previous = trial, change
        return False

    def _propose(self, problem: Problem, policy: Policy, cons: Array, needs_system: bool) -> Array:
        """Newton's next guess at the first period's consumption."""
        ahead = Continuation(policy.assets[0], cons, policy.top_mpc[0])
        derivatives = _sweep(problem, policy, ahead, differentiate=needs_system)
        stepped = policy.cons[0]
        trial = cons + self._solve_linearised(derivatives, stepped - cons, stepped)
        trial[stepped == 0.0] = 0.0  # Those at a natural limit have nothing to eat.
        return trial

    def _solve_linearised(self, derivatives: list[Operator], gap: Array, cons: Array) -> Array:
        """Newton's update, on a new system if there are derivatives; NaN if it has no solution."""
        if derivatives:
            self._system, size = None, cons.copy()  # The old one's memory serves the new.
            self._system = Resolvent(
                derivatives, lambda: 1 / np.where(size > 1e-100, size, 1), uses=3
            )
        assert self._system is not None
        try:
            return self._system.solve(gap, _NEWTON_SYSTEM_TOLERANCE)
        except ConvergenceError:
            return np.full(gap.shape, np.nan)


def _estimate_error_left(change: float, previous: float) -> float:
    """Near the answer, steps shrink at least as fast as they just did."""
    is_near = previous < 0.01
    return change * min(change / previous, 1.0) if is_near else change


def _sweep(
    problem: Problem, policy: Policy, ahead: Continuation, differentiate: bool = False
) -> list[Operator]:
    """Fill ``policy.cons`` from its last period to its first; return any derivatives by period."""
    derivatives: list[Operator] = []
    beliefs, dates = problem.household.beliefs, problem.at_rest
    for period in reversed(range(len(policy.cons))):
        step = policy.get_sources(period), beliefs[period % len(beliefs)], ahead
        tick()
        if not differentiate:
            policy.cons[period] = problem.step(dates, *step)[0]
            if period > 0:
                held = Holdings(policy.assets, policy.exposure)
                later = Continuation.of(policy, slice(1, None))
                problem.step_each(dates, held, beliefs.stack, later, policy.cons[:-1])
            break
        policy.cons[period], derivative = problem.linearise(*step)
        derivatives.insert(0, derivative)
        ahead = Continuation.of(policy, period)
    return derivatives


def _transfer(policy: Policy, assets: Array) -> Array:
    """A policy's first consumption at other knots that are as far from their limit."""
    if np.array_equal(policy.assets[0], assets):
        return policy.cons[0]
    old, spare = policy.assets[0] - policy.assets[0, :, :1], assets - assets[:, :1]
    cons = np.zeros(assets.shape)
    for new, points, knots, known in zip(cons, spare[:, 1:], old[:, 1:], policy.cons[0, :, 1:]):
        slope = (known[-1] - known[-2]) / (knots[-1] - knots[-2])
        new[1:] = np.interp(points, knots, known) + slope * np.maximum(points - knots[-1], 0.0)
    return cons
