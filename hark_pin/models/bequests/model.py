"""A household that values what it leaves, as in HARK's warm-glow model.

One that dies with assets ``a`` gets ``factor * u(a + shift)``, so the Euler equation gains a term.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.households.grid import Grid
from hark_pin.households.limits import calc_patience
from hark_pin.households.model import Bequest, Household
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.model import BudgetModel
from hark_pin.models.standard.policy import BudgetProblem

_LEAST_MPC, _LEAST_EDGE = 1e-12, 1e-5


class BequestProblem(BudgetProblem):
    steps_at_once = False

    def make_ending(self, dated: Household) -> Continuation:
        """Death is certain, so consumption is in proportion to the estate plus the shift."""
        factor, shift = dated.bequest
        if factor == 0.0:
            return super().make_ending(dated)
        assets = np.array([[0.0, 0.0, 1e3, 1e9]]) + max(0.0, -shift)
        ratio = factor ** (-1.0 / dated.crra)
        cons = ratio * (assets + shift)
        cons[:, 0] = 0.0
        return Continuation(assets, cons, np.array([ratio / (1.0 + ratio)]))

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        stack, limits = super().restrict(today, stack, limits)
        return stack, np.maximum(limits, 0.0 - today.bequest.shift)

    def calc_top_mpcs(self, last: Array | None) -> Array:
        household = self.household
        terms = _list_terms(household, household.beliefs.stack) * max(household.cycles, 1)

        walk_back = partial(_walk_back, terms=terms, crra=household.crra)

        def calc_gap(mpc: float) -> float:
            return walk_back(mpc)[0] / mpc - 1.0

        if last is not None:
            return np.array(walk_back(last.item()))[:, None]
        if not calc_gap(_LEAST_MPC) > 0.0:
            return np.zeros((household.periods, 1))
        settled = brentq(calc_gap, _LEAST_MPC, 1.0, xtol=1e-300, rtol=1e-15)
        return np.array(walk_back(settled))[:, None]

    def step_top_mpcs(self, today: Household, stack: Move, later: Array) -> Array:
        terms = _list_terms(today, stack)
        if len(later) == 1:
            return np.array(_walk_back(later.item(), terms, today.crra))[:, None]
        return np.array(
            [[_step_mpc(x, *y, today.crra)] for x, y in zip(later[:, 0].tolist(), terms)]
        )

    def values_saving(self, move: Move) -> Array:
        return super().values_saving(move) | (self.household.bequest.factor > 0.0)

    def make_grid(self, count: int, top: float | None) -> Grid:
        """Next to an estate of minus the shift, consumption bends where the glow takes over."""
        grid, household = super().make_grid(count, top), self.household
        glow = household.bequest.factor * (1.0 - household.beliefs.stack.survival)
        if not glow.any():
            return grid
        spare = self.floors.min() + household.bequest.shift
        bend = spare + 0.1 * grid.income * glow[glow > 0.0].min() ** (1.0 / household.crra)
        return replace(grid, edge=min(grid.edge, max(bend, _LEAST_EDGE * grid.income)))

    def step(
        self,
        dates: Dates,
        held: Holdings,
        move: Move,
        ahead: Continuation,
        derivative: Lottery | None = None,
    ) -> tuple[Array, Array]:
        selfish, row_scale = super().step(dates, held, move, ahead, derivative)
        crra, (factor, shift) = dates.today.crra, dates.today.bequest
        if (glow := factor * (1.0 - move.survival.item())) == 0.0:
            return selfish, row_scale
        # Each motive alone asks for some consumption. Their marginal utilities add up.
        generous = np.maximum(held.assets + shift, 0.0) * glow ** (-1.0 / crra)
        generous[:, 0] = 0.0
        if not move.discount.any():
            return generous, np.zeros(row_scale.shape)
        lower, higher = np.minimum(selfish, generous), np.maximum(selfish, generous) + 1e-300
        cons = lower * (1.0 + (lower / higher) ** crra) ** (-1.0 / crra)
        if derivative is not None:
            row_scale *= (cons / (selfish + 1e-300)) ** (1.0 + crra)
        return cons, row_scale


def _list_terms(today: Household, stack: Move) -> list[tuple[float, float]]:
    """For each move, the weights of tomorrow and of the estate in the very rich's choice."""
    glows = today.bequest.factor * (1.0 - stack.survival)
    return list(zip(calc_patience(today, stack).ravel().tolist(), glows.ravel().tolist()))


def _walk_back(mpc: float, terms: list[tuple[float, float]], crra: float) -> list[float]:
    return [mpc := _step_mpc(mpc, *x, crra) for x in terms[::-1]][::-1]


def _step_mpc(later: float, patience: float, glow: float, crra: float) -> float:
    """``1 / mpc = 1 + (patience * later**-crra + glow)**(1 / crra)``."""
    if patience == 0.0:
        return 1.0 / (1.0 + glow ** (1.0 / crra))
    return later / (later + (patience + glow * later**crra) ** (1.0 / crra))


@dataclass(frozen=True)
class BequestModel(BudgetModel):
    problem_type: type[BudgetProblem] = BequestProblem

    def list_inputs(self, agent: Agent) -> list[str]:
        return ["CRRA", "BeqFac", "BeqShift"]

    def read(self, agent: Agent, household: Household) -> Household:
        return replace(household, bequest=Bequest(float(agent.BeqFac), float(agent.BeqShift)))
