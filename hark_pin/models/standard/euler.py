"""The endogenous-grid step, from tomorrow's choices to today's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings, Move, MoveArrays
from hark_pin.kernels.euler import invert_euler, make_workspace
from hark_pin.models.standard.lottery import Lottery

_NO_DERIVATIVE = (np.empty((0, 0, 0, 0), dtype=np.int32), np.empty((0, 0, 0, 0, 4)))


class Continuation(NamedTuple):
    """Tomorrow's choices at ``[state, gridpoint]``, and the slope of consumption beyond."""

    assets: Array
    cons: Array
    top_mpc: Array

    @classmethod
    def of(cls, policy: Policy, period: int | slice | Array) -> Continuation:
        return cls(policy.assets[period], policy.cons[period], policy.top_mpc[period])

    @classmethod
    def eating_everything(cls, states: int) -> Continuation:
        cons = np.tile([0.0, 1.0, 1e3, 1e9], (states, 1))
        return cls(np.zeros(cons.shape), cons, np.ones(states))

    def select(self, entry: int | None) -> Continuation:
        """One entry of a first axis; or with ``None``, the same with such an axis."""
        return Continuation(self.assets[entry], self.cons[entry], self.top_mpc[entry])


class Dates(NamedTuple):
    """The parameters at the date of a choice, and at the next."""

    today: Household
    tomorrow: Household


def step_back(
    held: Holdings,
    move: Move,
    crra: float,
    ahead: Continuation,
    derivative: Lottery | None = None,
) -> tuple[Array, Array]:
    """Today's consumption gridpoints. The first is the penniless end of the constrained segment.

    It fills in any ``derivative`` in tomorrow's consumption, and also gives the scale of its rows.
    """
    points, sources = held.assets.shape[1], Holdings(held.assets[None], held.excess_share[None])
    cons, row_scale = np.empty((2, len(move.markov), points))
    lottery = _NO_DERIVATIVE if derivative is None else (derivative.index, derivative.weight)
    room = make_workspace(points, ahead.cons.shape[1])
    arrays = MoveArrays._make([np.asarray(x)[None] for x in move.arrays])
    invert_euler(sources, arrays, crra, ahead.select(None), (*lottery, row_scale), cons[None], room)
    return cons, row_scale


def step_each_back(
    dates: Dates, held: Holdings, stack: Move, ahead: Continuation, out: Array
) -> None:
    """`step_back` for several moves, with a first axis on every array; the last is taken first."""
    derivative = *_NO_DERIVATIVE, np.empty(out.shape[1:])
    room = make_workspace(out.shape[2], ahead.cons.shape[2])
    invert_euler(held, stack.arrays, dates.today.crra, ahead, derivative, out, room)
