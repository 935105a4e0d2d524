"""The problem of a household that chooses its hours. Only tomorrow's income is new in its step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, InvalidInputError
from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid
from hark_pin.households.hours.labour import Labour
from hark_pin.households.hours.movement import HoursMovement
from hark_pin.households.limits import UnboundedDebtError
from hark_pin.households.model import Household
from hark_pin.households.movement import Movement
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, Dates, step_back
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.problem import Problem

# HARK's newborns have assets of exp(-12) by default, which stands for none.
_NEXT_TO_NOTHING = 1e-5
_HUGE_FRISCH = 20.0


class HoursProblem(Problem):
    steps_at_once, movement_type = False, HoursMovement

    def __init__(self, household: Household, last: Continuation | None = None) -> None:
        _require_income(household.moves.stack)
        try:
            super().__init__(household, last)
            is_bounded = bool(np.isfinite(self.floors).all())
        except UnboundedDebtError:
            if not household.beliefs.stack.mark_workers().all():
                raise
            is_bounded = False
        if not is_bounded:
            raise InvalidInputError(
                "BoroCnstArt is None, but a household that can always work more has no natural "
                "borrowing limit. Set it to a number, such as 0."
            )
        self._require_means()

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        """Those who are paid for their hours can meet any debt."""
        return replace(stack, income=np.where(stack.mark_workers(), np.inf, stack.income)), limits

    def step(
        self,
        dates: Dates,
        held: Holdings,
        move: Move,
        ahead: Continuation,
        derivative: Lottery | None = None,
    ) -> tuple[Array, Array]:
        crra = dates.tomorrow.crra
        labour = Labour.after(held, move, crra, ahead.assets, ahead.cons)
        found = step_back(held, move, crra, ahead, derivative, labour.extra_income)
        if derivative is not None:
            derivative.weight[:, derivative.live] *= labour.damping[:, derivative.live, :, None]
        return found

    def solve(self, grid: Grid, demography: Demography, guess: Movement | None = None) -> Movement:
        try:
            return super().solve(grid, demography, guess)
        except ConvergenceError as error:
            work = self.household.beliefs.stack.work
            if work is None or (frisch := work["frisch"].max()) <= _HUGE_FRISCH:
                raise
            raise ConvergenceError(
                f"The solver failed: with Frisch = {frisch:g}, hours are so high a power of pay "
                f"that they overflow. Lower Frisch to {_HUGE_FRISCH:g} or less."
            ) from error

    def has_quick_news(self, low: Household, high: Household) -> bool:
        """It does not follow hours through knots that move with a limit."""
        return all(np.array_equal(self.calc_floors(x), self.floors) for x in (low, high))

    def _require_means(self) -> None:
        household, birth = self.household, self.household.birth
        move = birth.move
        cash = move.gross[:, None] * birth.assets[0] / move.growth + move.income
        spare = cash - self.floors[0, :, None]
        starves = ~move.mark_workers() & (spare < _NEXT_TO_NOTHING * household.income_scale)
        starves &= (move.prob > 0.0) & (move.mix[0, :, None] > 0.0)
        if starves.any() and not household.immortal:
            where = f" in state {starves.any(axis=1).argmax()}" if household.states > 1 else ""
            raise InvalidInputError(
                f"Some newborns{where} have no income and no means to consume: their wage or their "
                "transitory shock is 0, or LbrDisutil is infinite, and their assets are "
                f"{birth.assets[0]:.2g}. Let them work (for a shock of 0, raise IncUnemp), or give "
                "them assets with kLogInitMean."
            )


def _require_income(stack: Move) -> None:
    if not (stack.mark_workers() | (stack.income > 0.0))[stack.prob > 0.0].any():
        raise InvalidInputError(
            "This household has no income in any state, so it ends with no means to consume. It "
            "needs a positive wage with a finite LbrDisutil, or a positive Transfer; and a "
            "transitory shock above 0."
        )
