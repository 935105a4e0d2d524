"""How choices respond to a small change in parameters, by how many dates ahead it lies.

Only a parameter's direct effect on one step is differenced, and that of a policy's two ends: the
borrowing limit, and the MPC of those beyond the grid. The rest uses the step's exact derivative, so
no solver drift can pass for a response.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.dynamics.steps import Timeline
from hark_pin.errors import UnsupportedModelError
from hark_pin.household.model import Household
from hark_pin.household.solver import Continuation, linearise_step

STEP, LONGER_STEP = 1e-6, 100.0


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The household at two values of a parameter that lie ``width`` apart."""

    low: Household
    high: Household
    width: float
    name: str = ""
    further: Household | None = None  # if only one side moved: the same, by a longer step


class Changes(NamedTuple):
    """One period's response, by the dates until the change."""

    cons: Array  # [lead, state, knot]
    floors: Array  # [lead, state]
    top_mpc: Array  # [lead, state]

    def cut(self, leads: int) -> Changes:
        return Changes(*(x[:leads] for x in self))


def iterate_changes(
    timeline: Timeline, shocks: Sequence[Perturbation], horizon: int
) -> Iterator[list[Changes]]:
    """For each age, from the oldest, the response to each shock."""
    if timeline.household.cycles == 0:
        step = _LinearStep(timeline, 0)
        changes = [step.repeat(shock, horizon) for shock in shocks]
        yield from [changes] * timeline.ages
        return
    later: Sequence[Changes | None] = [None] * len(shocks)
    for period in reversed(range(timeline.household.periods)):
        step = _LinearStep(timeline, period)
        later = changes = [step.extend(*pair, horizon) for pair in zip(shocks, later)]
        if period < timeline.ages:
            yield changes


def require_slope(timeline: Timeline, shock: Perturbation) -> None:
    """At the edge of a parameter's range there may be no finite slope, as a longer step shows."""
    if shock.further is None:
        return
    low, high, far = (
        timeline.step_backward(timeline.household, side, timeline.policy).cons
        for side in (shock.low, shock.high, shock.further)
    )
    resting, saves = timeline.resting, timeline.policy.cons < 1e12
    unit = np.abs(resting.mass).sum() * shock.width
    near, longer = (
        abs(resting.add_up(np.abs(x) * saves)) / unit
        for x in (high - low, (far - low) / LONGER_STEP)
    )
    if near > 1.1 * longer + 1e-3:
        raise UnsupportedModelError(
            f"The response to {shock.name} has no finite derivative at the edge of its range: "
            f"consumption moves by {near:.3g} per unit over a tiny step, and by {longer:.3g} "
            "over a longer one. Start from a positive value, or use calc_path."
        )


class _LinearStep:
    """One period's backward step, around the steady state."""

    def __init__(self, timeline: Timeline, period: int) -> None:
        self.timeline, self.period = timeline, period
        self.move = timeline.household.beliefs[period]
        self.ahead = timeline.look_ahead(timeline.policy, period)
        self.derivative = None
        # Those who expect to die consume everything, whatever lies ahead.
        if timeline.find_next_period(period) is not None and self.move.discount.any():
            sources, crra = timeline.policy.get_sources(period), timeline.household.crra
            self.derivative = linearise_step(sources, self.move, crra, self.ahead)[1]
        self._to_floors: dict[bytes, Changes] = {}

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
        return changes.cut(horizon)

    def repeat(self, shock: Perturbation, horizon: int) -> Changes:
        """For a period that follows itself. The two ends move on their own, and drive the rest."""
        changes = self._respond_directly(shock, max(horizon, 2))
        if self.derivative is None:
            return changes.cut(horizon)
        cons, floors, top_mpc = changes
        for lead in range(1, horizon):
            if floors[lead - 1].any():
                self._add_floors(changes, lead, floors[lead - 1])
            elif lead > 1:
                break
        if top_mpc.any():
            for lead in range(2, horizon):
                top_mpc[lead] = top_mpc[lead - 1] @ self._to_top_mpcs.top_mpc
            cons[1:] += np.tensordot(top_mpc[:-1], self._to_top_mpcs.cons, 1)
        cons = self.derivative.pull_repeatedly(cons[0], len(cons), cons[1:])
        return Changes(cons, floors, top_mpc).cut(horizon)

    def _respond_directly(self, shock: Perturbation, leads: int) -> Changes:
        """Today's limit matters today, and tomorrow's move one date ahead."""
        shape = self.timeline.policy.cons.shape[1:]
        changes = Changes(np.zeros((leads, *shape)), *np.zeros((2, leads, shape[0])))
        sides = [side.beliefs[self.period] for side in (shock.low, shock.high)]
        cases = {1: [(self.move.limit, side) for side in sides]}
        if sides[0].limit != sides[1].limit:
            cases[0] = [(side.limit, self.move) for side in sides]
        for lead, pair in cases.items():
            low, high = (self.timeline.choose(self.period, *x, self.ahead) for x in pair)
            for whole, part in zip(changes, self._difference(low, high, shock.width)):
                whole[lead] = part
            if shock.further is None:
                self._require_one_limit(low.assets[:, 0], high.assets[:, 0], shock)
        return changes

    def _require_one_limit(self, low: Array, high: Array, shock: Perturbation) -> None:
        resting = self.timeline.policy.assets[self.period, :, 0]
        if np.abs(low + high - 2.0 * resting).max() > 0.1 * np.abs(high - low).max() + 1e-9:
            raise UnsupportedModelError(
                f"The response to {shock.name} has no derivative: BoroCnstArt equals the natural "
                f"borrowing limit, {resting.min():g}, so it binds in one direction only. Use "
                "calc_path, or give the worst income a floor."
            )

    @cached_property
    def _to_top_mpcs(self) -> Changes:
        """The response to the next period's MPC of the very rich, by its state."""
        top_mpc, responses = self.ahead.top_mpc, []
        for step in STEP * np.diag(top_mpc):
            low, high = (self._choose_before(top_mpc=top_mpc + x) for x in (-step, step))
            responses.append(self._difference(low, high, 2.0 * step.sum()))
        return Changes(*map(np.array, zip(*responses)))

    def _add_floors(self, changes: Changes, lead: int, later: Array) -> None:
        size = np.abs(later).max()
        direction = np.round(later / size, 9)
        if (key := direction.tobytes()) not in self._to_floors:
            period, floors = (
                self.timeline.find_next_period(self.period) or 0,
                self.ahead.assets[:, 0],
            )
            low, high = (
                self._choose_before(
                    assets=self.timeline.place_knots(period, floors + x * direction)
                )
                for x in (-STEP, STEP)
            )
            self._to_floors[key] = self._difference(low, high, 2.0 * STEP)
        changes.cons[lead] += size * self._to_floors[key].cons
        changes.floors[lead] += size * self._to_floors[key].floors

    def _choose_before(self, **changed: Array) -> Continuation:
        ahead = self.ahead._replace(**changed)
        return self.timeline.choose(self.period, self.move.limit, self.move, ahead)

    def _difference(self, low: Continuation, high: Continuation, width: float) -> Changes:
        """For one lead."""
        cons = (high.cons - low.cons) * (self.move.discount[:, None] > 0.0)
        floors = high.assets[:, 0] - low.assets[:, 0]
        return Changes(cons / width, floors / width, (high.top_mpc - low.top_mpc) / width)
