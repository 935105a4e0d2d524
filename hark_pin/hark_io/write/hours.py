"""Add the rule for hours to a compiled solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.interpolation import LinearInterp
from numpy.typing import ArrayLike

from hark_pin._checks import as_numbers
from hark_pin._types import Array
from hark_pin.households.hours.labour import Labour
from hark_pin.households.model import Household
from hark_pin.households.moves import WORK


@dataclass(frozen=True, eq=False)
class HoursFunction:
    """``LbrFunc``, of ``bNrm`` and ``TranShk``. Stored agents name this class."""

    cFunc: LinearInterp
    crra: float
    rates: dict[str, float]  # the fields of `WORK` but the skill

    def __call__(self, bNrm: ArrayLike, TranShk: ArrayLike) -> Any:
        balances, skills = np.broadcast_arrays(np.asarray(bNrm, dtype=float), TranShk)
        if not balances.size:
            return balances.copy()
        balances, skills = as_numbers("bNrm", balances), as_numbers("TranShk", skills, 0.0)
        return self.choose(balances.ravel(), skills.ravel())["Lbr"].reshape(balances.shape)[()]

    def choose(self, balances: Array, skills: Array) -> dict[str, Array]:
        """``Lbr``, ``LbrEff``, ``yNrm``, and the share of a windfall that is ``kept`` as cash."""
        order = np.lexsort((balances, skills))  # Each search then starts near its end.
        work = np.zeros((1, order.size), WORK)
        for name, value in (self.rates | {"skill": skills[order]}).items():
            work[name] = value
        unearned = (balances[order] + work["transfer"] * work["skill"])[None, ..., None]
        knots, cons = (np.array([x], dtype=float) for x in (self.cFunc.x_list, self.cFunc.y_list))
        labour = Labour.choose(work, self.crra, unearned, knots, np.zeros(knots.shape), cons)
        found = {x: labour.evaluate(x) for x in ("Lbr", "LbrEff", "yNrm")} | {
            "kept": labour.damping
        }
        places = order.argsort()
        return {name: values.ravel()[places] for name, values in found.items()}


def add_hours(household: Household, solution: ConsumerSolution, period: int | None) -> None:
    """With no ``period`` it is the terminal one, which the last move leads into."""
    before = household.periods - 1 if period is None else period % household.periods - 1
    work = (household.birth.move if before < 0 else household.beliefs[before]).work
    assert work is not None
    functions = solution.cFunc if isinstance(solution.cFunc, list) else [solution.cFunc]
    if period is None:  # All is eaten, as in HARK's function, whose two knots are too few.
        functions = [LinearInterp(np.arange(4.0), np.arange(4.0))] * len(functions)
    rules = [
        HoursFunction(function, household.crra, dict(zip(WORK.names or (), rates.tolist())))
        for function, rates in zip(functions, work[:, 0])
    ]
    solution.LbrFunc = rules if isinstance(solution.cFunc, list) else rules[0]
    solution.hNrm = np.nan * solution.hNrm  # Future income is a choice.
