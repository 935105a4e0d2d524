"""Hours with a separable disutility, and any warm glow from estates.

Hours ``n`` meet ``LbrDisutil * n**(1 / Frisch) = pay * c**-CRRA``, where ``pay`` is the wage times
the transitory shock. So earnings are ``reward * c**-power``, with ``power = CRRA * Frisch``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.households.declared.declaration import HouseholdModel
from hark_pin.kernels.declared import interpolate, raise_rows

LARGEST, _LAST_STEP, _MOST_STEPS = 1e150, 1e-8, 200


def backward(expected: Any, grids: Any, p: Any) -> dict[str, Array]:
    marginal = p.DiscFac * p.LivPrb * expected.vP
    if p.BeqFac:
        glow = p.BeqFac * (1.0 - p.LivPrb)
        marginal = marginal + np.where(glow > 0.0, glow * (grids.aNrm + p.BeqShift) ** -p.CRRA, 0.0)
    # Consumption and effort are powers of it, which a kernel takes several times as quickly.
    raised, powers = np.array([marginal, marginal]), np.empty((2, len(marginal)))
    powers[0], powers[1] = -1.0 / p.CRRA, p.Frisch[:, 0]
    raise_rows(raised.reshape(1, powers.size, -1), powers.ravel())
    cons, effort = raised
    return {"mNrm": grids.aNrm + cons, "cons": cons, "effort": np.minimum(effort, LARGEST)}


def step(plan: Any, state: Any, shock: Any, p: Any, out: Any) -> None:
    pay, power = p.wage * shock.TranShk, p.CRRA * p.Frisch
    reward = pay * (pay / p.LbrDisutil) ** p.Frisch
    unearned = state.bNrm + p.Transfer * shock.TranShk
    saves = unearned > plan.mNrm[0] - reward * plan.effort[0]
    if saves:
        out.cNrm = interpolate(unearned, plan.mNrm, plan.cons, -reward, plan.effort)
        if reward > 0.0 and plan.effort[0] == LARGEST:
            out.cNrm = _polish(out.cNrm, plan, unearned, reward, power)
    else:
        out.cNrm = _spend_everything(unearned - plan.aNrm[0], reward, power)
    marginal = out.cNrm**-p.CRRA
    earnings = reward * marginal**p.Frisch if reward > 0.0 else 0.0
    out.aNrm = max(unearned + earnings - out.cNrm, plan.aNrm[0]) if saves else plan.aNrm[0]
    out.cNrm = unearned + earnings - out.aNrm
    out.yNrm = earnings + p.Transfer * shock.TranShk
    out.Lbr = earnings / pay if pay > 0.0 else 0.0
    out.LbrEff = out.Lbr * shock.TranShk
    out.vP = p.Rfree * marginal


def _polish(cons: float, plan: Any, unearned: float, reward: float, power: float) -> float:
    """Where the limit means starving, earnings are too steep near it to interpolate.

    So take saving as a straight line in consumption, and solve the budget with exact earnings.
    """
    for _ in range(2):
        saved = interpolate(cons, plan.cons, plan.aNrm)
        slope = (interpolate(1.001 * cons, plan.cons, plan.aNrm) - saved) / (0.001 * cons)
        spare = unearned - saved + slope * cons
        cons = _spend_everything(spare / (1.0 + slope), reward / (1.0 + slope), power)
    return cons


def _spend_everything(spare: float, reward: float, power: float) -> float:
    """The root of ``c = spare + reward * c**-power``, by Newton's steps from below."""
    if reward == 0.0:
        return max(spare, 0.0)
    hand_to_mouth = reward ** (1.0 / (1.0 + power))
    cons = max(spare, hand_to_mouth)
    if spare < 0.0:
        cons = (reward / (hand_to_mouth - spare)) ** (1.0 / power)
        cons = max(cons, hand_to_mouth + spare)
    for _ in range(_MOST_STEPS):
        earnings = reward * cons**-power
        change = (spare + earnings - cons) / (1.0 + power * earnings / cons)
        cons += change
        if abs(change) * (1.0 + power) < _LAST_STEP * cons:
            break
    return cons


def _calc_least_income(shock: Any, p: Any) -> Array:
    """Those who are paid for their hours can meet any debt."""
    return np.where(p.wage * shock.TranShk > 0.0, np.inf, p.Transfer * shock.TranShk)


def _calc_utility(out: Any, p: Any) -> Array:
    power = 1.0 + 1.0 / p.Frisch
    consumed = np.log(out.cNrm) if p.CRRA == 1.0 else out.cNrm ** (1.0 - p.CRRA) / (1.0 - p.CRRA)
    return consumed - p.LbrDisutil * out.Lbr**power / power


HOURS = HouseholdModel(
    backward,
    step,
    expected={"vP": lambda p: -p.CRRA},
    # Stored agents hold a digest of these, in this order.
    parameters={"wage": 1.0, "Transfer": 0.0, "LbrDisutil": 0.786, "Frisch": 0.5},
    amounts={"LbrDisutil": lambda p: 1.0 - p.CRRA},
    outputs=("yNrm", "Lbr", "LbrEff"),
    least_income=_calc_least_income,
    utility=_calc_utility,
)
