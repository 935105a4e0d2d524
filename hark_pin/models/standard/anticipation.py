"""How choices respond to a small change in parameters, by how many dates ahead it lies.

Only a parameter's direct effect on one step is differenced, and that of a policy's two ends: the
borrowing limit, and the MPC of those beyond the grid. The rest uses the step's exact derivative, so
no solver drift can pass for a response.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.dynamics.steps import MANY_STEPS, STEP, Perturbation, Timeline
from hark_pin.errors import UnsupportedModelError, _warn
from hark_pin.households.model import Household
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.policy import EulerSteps, ShareSlopes
from hark_pin.numerics.operator import Operator


class Changes(NamedTuple):
    """One period's response, by the dates until the change."""

    cons: Array  # [lead, state, gridpoint]
    floors: Array  # [lead, state]
    top_mpc: Array  # [lead, state]
    shares: Array  # as consumption; with no gridpoints unless the step sets them

    def cut(self, leads: int) -> Changes:
        return Changes(*(x[:leads] for x in self))


def iterate_changes(
    timeline: Timeline, steps: EulerSteps, shocks: Sequence[Perturbation], horizon: int
) -> Iterator[list[Changes]]:
    """For each stage of `Timeline.list_stages`, the response to each shock."""
    if timeline.household.cycles == 0:
        step = _LinearStep(steps, 0)
        changes = [step.repeat(shock, horizon) for shock in shocks]
        yield from [changes] * len(timeline.list_stages(horizon))
        return
    later: Sequence[Changes | None] = [None] * len(shocks)
    for period in reversed(range(timeline.household.periods)):
        step = _LinearStep(steps, period)
        later = changes = [step.extend(*pair, horizon) for pair in zip(shocks, later)]
        if period < timeline.ages:
            yield changes


def require_slope(timeline: Timeline, shock: Perturbation) -> None:
    """At the edge of a parameter's range there may be no finite slope, as a longer step shows."""
    if not shock.further:
        return
    low, high, far = (
        timeline.step_backward(None, timeline.household, side).cons
        for side in (shock.low, shock.high, shock.further[1])
    )
    resting, cons = timeline.resting, timeline.population.policy.cons
    unit = np.abs(resting.mass).sum() * abs(shock.width)
    near, longer = (
        abs(resting.add_up(np.abs(x) * (cons < 1e12))) / unit
        for x in (high - low, (far - low) / MANY_STEPS)
    )
    if near > 1.1 * longer + 1e-3:
        raise UnsupportedModelError(
            f"The response to {shock.name} has no finite derivative at the edge of its range: "
            f"consumption moves by {near:.3g} per unit over a tiny step, and by {longer:.3g} "
            "over a longer one. Start from a positive value, or use calc_path."
        )
    if shock.lifts_zero_income and (cons[..., 1] == 0.0).any():
        _warn(
            f"At {shock.name} = 0 the response is far from linear: these derivatives hold only for "
            "tiny changes, and the tinier the further ahead they lie. Start from a positive "
            "value, or use calc_path."
        )


class _LinearStep:
    """One period's backward step, around the steady state."""

    def __init__(self, steps: EulerSteps, period: int) -> None:
        self.steps, self.period, self.resting = steps, period, steps.household
        move = self.resting.beliefs[period]
        self.ahead = steps.look_ahead(steps.policy, period, self.resting)
        self.derivative: Operator | None = None
        self._of_shares: ShareSlopes | None = None
        self._saves = steps.problem.values_saving(move)
        self._shared = slice(None if steps.problem.sets_excess_share else 0)  # the gridpoints
        # Those who expect to die choose alike, whatever lies ahead.
        if steps.find_next_period(period) is not None and move.discount.any():
            sources = steps.policy.get_sources(period)
            found = steps.problem.differentiate_step(sources, move, self.ahead)
            self.derivative, self._of_shares = found
        self._to_floors: dict[bytes, Changes] = {}
        self.is_starving = steps.policy.cons[period, :, 1] == 0.0

    def extend(self, shock: Perturbation, later: Changes | None, horizon: int) -> Changes:
        """From the next period's response."""
        leads = 2 if later is None else len(later.cons) + 1
        changes = self._respond_directly(shock, max(min(leads, horizon), 2))
        if later is not None:
            later = later.cut(len(changes.cons) - 1)
            if self.derivative is not None:
                changes.cons[1:] += self.derivative.pull_each(later.cons)
            if self.derivative is not None and later.top_mpc.any():
                changes.cons[1:] += np.tensordot(later.top_mpc, self._to_top_mpcs.cons, 1)
                changes.top_mpc[1:] += later.top_mpc @ self._to_top_mpcs.top_mpc
            for lead in np.flatnonzero(later.floors.any(axis=1)).tolist():
                self._add_floors(changes, lead + 1, later.floors[lead])
            self._add_shares(changes.shares[1:], later)
        if shock.lifts_zero_income:
            self._approach_limit(changes.cons)
        return changes.cut(horizon)

    def repeat(self, shock: Perturbation, horizon: int) -> Changes:
        """For a period that follows itself. The two ends move on their own, and drive the rest."""
        changes = self._respond_directly(shock, max(horizon, 2))
        if self.derivative is None:
            return changes.cut(horizon)
        cons, floors, top_mpc, shares = changes
        for lead in range(1, horizon):
            if floors[lead - 1].any():
                self._add_floors(changes, lead, floors[lead - 1])
            elif lead > 1:
                break
        if top_mpc.any():
            self._follow_top_mpcs(changes)
        if shock.lifts_zero_income:
            for lead in range(1, horizon):
                cons[lead] += self.derivative.pull(cons[lead - 1])
                self._approach_limit(cons[lead])
        else:
            self.derivative.pull_along(cons)
        self._add_shares(shares[1:], changes.cut(-1))
        return changes.cut(horizon)

    def _add_shares(self, shares: Array, later: Changes) -> None:
        if self._of_shares is not None:
            shares += self._of_shares.operator.pull_each(later.cons)
            if later.top_mpc.any():
                shares += np.tensordot(later.top_mpc, self._to_top_mpcs.shares, 1)
            shares[..., :2] = shares[..., 2:3]  # With nothing saved, the next point's share holds.

    def _follow_top_mpcs(self, changes: Changes) -> None:
        """Carry a change in the MPC of the very rich to all earlier dates."""
        cons, top_mpc = changes.cons, changes.top_mpc
        together = self._move_top_mpcs(self.ahead.top_mpc)
        if all(map(_is_uniform, (self.ahead.top_mpc, top_mpc[1], together.top_mpc))):
            # It stays the same in all states, so they need not be moved one by one.
            factor = together.top_mpc[0] / self.ahead.top_mpc[0]
            top_mpc[1:] = np.outer(factor ** np.arange(len(top_mpc) - 1), top_mpc[1])
            sizes, responses = top_mpc[:-1, :1] / self.ahead.top_mpc[0], together.cons[None]
        else:
            for lead in range(2, len(top_mpc)):
                top_mpc[lead] = top_mpc[lead - 1] @ self._to_top_mpcs.top_mpc
            sizes, responses = top_mpc[:-1], self._to_top_mpcs.cons
        lowest = responses.any(axis=(0, 1)).argmax()  # Only the last lead beyond the top.
        cons[1:, :, lowest:] += np.tensordot(sizes, responses[..., lowest:], 1)

    def _approach_limit(self, cons: Array) -> None:
        """Those with nothing cannot respond, but those with next to nothing do, and are meant."""
        cons[..., self.is_starving, 1] = cons[..., self.is_starving, 2]

    def _respond_directly(self, shock: Perturbation, leads: int) -> Changes:
        """Today's limit and tastes matter today, and tomorrow's move one date ahead."""
        cons = np.zeros((leads, *self.steps.policy.cons.shape[1:]))
        floors, top_mpc = np.zeros((2, *cons.shape[:2]))
        changes = Changes(cons, floors, top_mpc, cons[..., self._shared].copy())

        def respond_to_move(side: Household) -> Changes:
            ahead = self.steps.look_ahead(self.steps.policy, self.period, side)
            return self._choose(Dates(self.resting, side), ahead)

        responses: dict[int, Callable[[Household], Changes]] = {1: respond_to_move}
        if shock.low.beliefs[self.period].limit != shock.high.beliefs[self.period].limit:
            self._require_one_limit(shock)
            responses[0] = self._respond_to_today
        if len(set(map(self.steps.problem.list_tastes, (shock.low, shock.high)))) > 1:
            responses[0] = self._respond_to_today
        for lead, respond in responses.items():
            for whole, part in zip(changes, self._cover_cells(shock.differentiate(respond))):
                whole[lead] = part
        return changes

    def _respond_to_today(self, side: Household) -> Changes:
        return self._choose(Dates(side, self.resting), self.ahead)

    def _require_one_limit(self, shock: Perturbation) -> None:
        sides = shock.low, self.resting, shock.high
        low, resting, high = (self._respond_to_today(side).floors for side in sides)
        if np.abs(low + high - 2.0 * resting).max() > 0.1 * np.abs(high - low).max() + 1e-9:
            raise UnsupportedModelError(
                f"The response to {shock.name} has no derivative: BoroCnstArt equals the natural "
                f"borrowing limit, {resting.min():g}, so it binds in one direction only. Use "
                "calc_path, or give the worst income a floor."
            )

    @cached_property
    def _to_top_mpcs(self) -> Changes:
        """The response to the next period's MPC of the very rich, by its state."""
        responses = [
            [part / direction.sum() for part in self._move_top_mpcs(direction)]
            for direction in np.diag(self.ahead.top_mpc)
        ]
        return Changes(*map(np.array, zip(*responses)))

    def _move_top_mpcs(self, direction: Array) -> Changes:
        low, high = (self.ahead.top_mpc + step * direction for step in (-STEP, STEP))
        return self._difference("top_mpc", low, high, 2.0 * STEP)

    def _add_floors(self, changes: Changes, lead: int, later: Array) -> None:
        size = np.abs(later).max()
        direction = np.round(later / size, 9)
        if (key := direction.tobytes()) not in self._to_floors:
            period = self.steps.find_next_period(self.period) or 0
            low, high = (
                self.steps.place_gridpoints(period, self.ahead.assets[:, 0] + step * direction)
                for step in (-STEP, STEP)
            )
            self._to_floors[key] = self._difference("assets", low, high, 2.0 * STEP)
        changes.cons[lead] += size * self._to_floors[key].cons
        changes.floors[lead] += size * self._to_floors[key].floors
        changes.shares[lead] += size * self._to_floors[key].shares

    def _difference(self, part: str, low: Array, high: Array, width: float) -> Changes:
        """The response, at one lead, to a part of the next period's choices."""
        below, above = (
            self._choose(self.steps.problem.at_rest, self.ahead._replace(**{part: x}))
            for x in (low, high)
        )
        return self._cover_cells([(y - x) / width for x, y in zip(below, above)])

    def _cover_cells(self, parts: Sequence[Array]) -> Changes:
        """Weigh differences at the gridpoints as the derivative does."""
        changes = Changes(*parts)
        if self._of_shares is None:
            return changes
        extra = self._of_shares.reach * changes.shares
        cons = changes.cons + self._of_shares.feedback * extra
        return changes._replace(cons=cons, shares=changes.shares + extra)

    def _choose(self, dates: Dates, ahead: Continuation) -> Changes:
        """The levels whose changes are wanted."""
        assets, cons, shares, top_mpc = self.steps.choose(self.period, dates, ahead)
        return Changes(
            cons[0] * self._saves[:, None], assets[0, :, 0], top_mpc[0], shares[0, :, self._shared]
        )


def _is_uniform(values: Array) -> bool:
    """But for the rounding of a finite difference."""
    return max(listed := values.tolist()) - min(listed) <= 1e-7 * abs(listed[0])
