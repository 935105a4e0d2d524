"""The household solver: endogenous-grid steps, and Newton's method on their fixed point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import ConvergenceError
from hark_pin.household.grid import GridRequest, place_knots
from hark_pin.household.growth import Growth
from hark_pin.household.limits import calc_floors, calc_top_mpcs, require_solution
from hark_pin.household.lottery import Band, Lottery
from hark_pin.household.model import Household, Move, Policy
from hark_pin.kernels.euler import invert_euler

TOLERANCE = 1e-10  # on the relative error in consumption
_MOST_NEWTON_STEPS = 40
_MOST_PLAIN_STEPS = 100_000
_NO_DERIVATIVE = (np.empty((0, 0, 0, 0), dtype=np.int32), np.empty((0, 0, 0, 0, 2)))

# Tomorrow's consumption function: knots of cash and consumption, and the slope beyond them.
Continuation = tuple[Array, Array, Array]


def calc_euler_choice(
    sources: tuple[Array, Array],
    move: Move,
    crra: float,
    ahead: Continuation,
    derivative: Lottery | None = None,
) -> tuple[Array, Array]:
    """The consumption at which the Euler equation holds for each level of assets."""
    out = _NO_DERIVATIVE if derivative is None else (derivative.index, derivative.weight)
    chances = (move.prob, move.mix, move.discount)
    return invert_euler(*sources, *move.budget, *chances, crra, *ahead, *out)


def step_back(sources: tuple[Array, Array], move: Move, crra: float, ahead: Continuation) -> Array:
    """Today's consumption knots. The first is the penniless end of the constrained segment."""
    cons = calc_euler_choice(sources, move, crra, ahead)[0]
    cons[:, 0] = 0.0
    return cons


def linearise_step(
    sources: tuple[Array, Array], move: Move, crra: float, ahead: Continuation
) -> tuple[Array, Lottery, Array]:
    """`step_back`, with its derivative in tomorrow's consumption as a lottery and row scales."""
    derivative = Lottery.allocate(sources[0], move, ahead[0].shape[1])
    cons, row_scale = calc_euler_choice(sources, move, crra, ahead, derivative)
    cons[:, 0] = row_scale[:, 0] = 0.0
    return cons, derivative, row_scale


def get_continuation(policy: Policy, period: int) -> Continuation:
    return policy.cash[period], policy.cons[period], policy.top_mpc[period]


def make_last_period(household: Household, offsets: Array) -> Continuation:
    """The consumption function of someone who eats everything."""
    cash = np.tile(offsets, (household.states, 1))
    return cash, cash, np.ones(household.states)


@dataclass(eq=False)
class Solver:
    """Solves a run of similar households, each from the answer to the one before.

    The grid is chosen at the first solve and kept, so results vary smoothly along the run.
    """

    grid: GridRequest = GridRequest()
    offsets: Array | None = None
    guess: Array | None = None
    tolerance: float = TOLERANCE
    _factors: Band | None = None

    def solve(
        self, household: Household, last: Continuation | None = None, finite_assets: bool = False
    ) -> Policy:
        """With ``finite_assets``, a household whose mean assets are infinite is refused first."""
        require_solution(household)
        floors = calc_floors(household, None if last is None else last[0][:, 0].copy())
        top_mpc = calc_top_mpcs(household, None if last is None else last[2])
        if finite_assets:
            Growth(household, top_mpc).require_finite()
        if self.offsets is None:
            self.offsets = self.grid.make_offsets(household, top_mpc)
        assets, exposure = place_knots(household, floors, self.offsets)
        policy = Policy(assets, np.empty(assets.shape), exposure, top_mpc)
        if household.cycles > 0:
            _sweep(household, policy, last or make_last_period(household, self.offsets))
        else:
            self.guess = self._find_fixed_point(household, policy)
        return policy

    def start_from(self, policy: Policy, household: Household) -> None:
        """Choose the grid for this household, and take the first guess from another grid."""
        self.offsets = self.grid.make_offsets(household, policy.top_mpc)
        spare = policy.assets[0] - policy.assets[0, :, :1]
        self.guess = np.zeros((household.states, self.offsets.size))
        for guess, knots, cons in zip(self.guess, spare, policy.cons[0]):
            beyond = np.maximum(self.offsets[1:] / knots[-1], 1.0)
            guess[1:] = np.interp(self.offsets[1:], knots[1:], cons[1:]) * beyond

    def _find_fixed_point(self, household: Household, policy: Policy) -> Array:
        """Fill ``policy.cons``, and return that of period zero."""
        assert self.offsets is not None
        assets, top_mpc = policy.assets[0], policy.top_mpc[0]
        single = household.periods == 1
        if (
            single
            and self.guess is not None
            and self._take_newton_steps(household, policy, self.guess)
        ):
            return policy.cons[0]
        # Plain steps descend from any consumption that is too high, and so do Newton's.
        slope = np.minimum(2.0 * top_mpc + 0.02, 0.9)[:, None]
        cons = slope / (1.0 - slope) * self.offsets + household.income_scale
        cons[:, 0] = 0.0
        change, next_newton = np.inf, 0
        for step in range(0, _MOST_PLAIN_STEPS, household.periods):
            _sweep(household, policy, (assets + cons, cons, top_mpc))
            change, previous = _measure_change(policy.cons[0] - cons, policy.cons[0]), change
            cons = policy.cons[0].copy()
            # The error left is about change / (1 - rate), where rate = change / previous.
            if change < 1e-14 or (step > 0 and change < self.tolerance * (1.0 - change / previous)):
                return cons
            if not np.isfinite(change):
                break
            if single and step == next_newton:
                self._factors, next_newton = None, 4 * step + 20
                if self._take_newton_steps(household, policy, cons):
                    return policy.cons[0]
        raise ConvergenceError(
            f"The consumption function still changed by {change:.3g} a step when the solver "
            "stopped. The problem is at or past the edge of having a solution; lower DiscFac."
        )

    def _take_newton_steps(self, household: Household, policy: Policy, cons: Array) -> bool:
        """Fill ``policy.cons`` and say so, unless the steps stray or the band is too wide."""
        move, sources = household.beliefs[0], policy.get_sources(0)
        previous, refresh = np.inf, self._factors is None
        for _ in range(_MOST_NEWTON_STEPS):
            ahead = (policy.assets[0] + cons, cons, policy.top_mpc[0])
            if refresh:
                stepped, derivative, row_scale = linearise_step(
                    sources, move, household.crra, ahead
                )
                if not derivative.is_narrow:
                    return False
                self._factors = derivative.to_band(move.mix, move.prob, row_scale).factor()
            else:
                stepped = step_back(sources, move, household.crra, ahead)
            assert self._factors is not None
            update = self._factors.solve(stepped - cons)
            change = _measure_change(update, stepped)
            trial = np.where(stepped > 0.0, cons + update, 0.0)
            rising = (np.diff(policy.assets[0] + trial) >= -1e-12 * trial[:, 1:]).all()
            if not (rising and ((trial > 0.0) == (stepped > 0.0)).all()):
                if refresh:
                    return False
                refresh = True
                continue
            if change < self.tolerance:
                policy.cons[0] = trial
                return True
            # Old factors serve, also from the last household, while they gain a digit a step.
            cons, previous, refresh = trial, change, change > min(0.1 * previous, 0.1)
        return False


def _sweep(household: Household, policy: Policy, ahead: Continuation) -> None:
    """Fill ``policy.cons`` from its last period to its first."""
    for period in reversed(range(len(policy.cons))):
        move = household.beliefs[period % household.periods]
        cons = step_back(policy.get_sources(period), move, household.crra, ahead)
        policy.cons[period] = cons
        ahead = (policy.assets[period] + cons, cons, policy.top_mpc[period])


def _measure_change(change: Array, cons: Array) -> float:
    if np.isnan(cons).any():
        return np.inf
    return float((np.abs(change) / np.where(cons > 0.0, cons, np.inf)).max())
