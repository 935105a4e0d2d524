"""Recursive preferences (Epstein and Zin 1989), declared through the public interface.

With ``k = 1 - 1 / EIS``, ``B = DiscFac * LivPrb``, and ``mu`` the certainty equivalent of the next
period's ``U``, lifetime utility as a constant level of consumption is::

    D * U**k = c**k + B * D' * mu**k        D = 1 + B * D'

``D`` is the discounted length of life. Dividing by it keeps ``U`` finite as ``EIS`` nears one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.agents.declared import PINDeclaredConsumerType
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.declared.declaration import HouseholdModel
from hark_pin.kernels.declared import interpolate

# A power this small gives the geometric mean to five digits or more, and does not yet round badly.
_NEARLY_LOG = 1e-5
_LONGEST = 1e4  # Where B >= 1, a life has no finite length, and any D serves.
_LEAST_CONSUMPTION = 1e-9  # of the lowest cells of the grid, for those who have nothing


def backward(expected: Any, grids: Any, p: Any) -> dict[str, Array]:
    patience = p.DiscFac * p.LivPrb
    _require_preferences(p, patience)
    later = patience * expected.Length
    length = np.minimum(1.0 + patience.mean() * expected.Length, _LONGEST)
    equivalent = expected.Risk ** (1.0 / _calc_risk_power(p.CRRA))
    # The first-order condition: c**(k - 1) = B * D' * mu**(k - 1) * mu'(a)
    slope = equivalent**p.CRRA * expected.vP
    cons = equivalent * (later * slope) ** -p.EIS
    bias = later / np.maximum(length - 1.0, 1e-300)  # It is one, unless B differs by state.
    return {"mNrm": grids.aNrm + cons, "mu": equivalent, "length": length, "bias": bias}


def step(plan: Any, state: Any, shock: Any, p: Any, out: Any) -> None:
    cash, k = state.bNrm + shock.TranShk, 1.0 - 1.0 / p.EIS
    out.aNrm = interpolate(cash, plan.mNrm, plan.aNrm)
    out.cNrm = cash - out.aNrm
    out.Length = interpolate(out.aNrm, plan.aNrm, plan.length)
    cons = max(out.cNrm, _LEAST_CONSUMPTION * (plan.aNrm[2] - plan.aNrm[0]))
    weight = 1.0 - 1.0 / out.Length
    gap = math.log(interpolate(out.aNrm, plan.aNrm, plan.mu) / cons)
    if abs(k) < _NEARLY_LOG:
        lead = weight * gap  # log(U / c)
    else:
        lead = math.log(1.0 - weight + plan.bias[0] * weight * math.exp(k * gap)) / k
    level = math.log(cons) + lead
    out.Risk = math.exp(_calc_risk_power(p.CRRA) * level)
    # The envelope condition: U'(m) = (U / c)**(1 - k) / D
    out.vP = p.Rfree * math.exp(lead / p.EIS - p.CRRA * level) / out.Length


def _calc_risk_power(crra: float) -> float:
    return 1.0 - crra if abs(1.0 - crra) > _NEARLY_LOG else _NEARLY_LOG


def _require_preferences(p: Any, patience: Array) -> None:
    if not p.EIS.min() > 0.0:
        raise InvalidInputError(f"EIS must be above 0, but is {p.EIS.min():g}.")
    if patience.min() == patience.max():
        return
    is_log = abs(1.0 - p.CRRA) <= _NEARLY_LOG or np.abs(1.0 - 1.0 / p.EIS).min() < _NEARLY_LOG
    if is_log or np.ptp(p.EIS):
        raise UnsupportedModelError(
            f"DiscFac * LivPrb runs from {patience.min():g} to {patience.max():g} across Markov "
            "states. Recursive utility then has no limit at an EIS or a CRRA of 1, and no meaning "
            "if EIS differs by state too. Give all states one LivPrb, or change EIS and CRRA."
        )


def _calc_crra(level: Array, crra: float) -> Array:
    return np.log(level) if crra == 1.0 else level ** (1.0 - crra) / (1.0 - crra)


def _calc_value(out: Any, p: Any) -> Array:
    """That of consuming ``U`` for life. At ``EIS = 1 / CRRA`` it is the usual value."""
    return out.Length * _calc_crra(out.Risk ** (1.0 / _calc_risk_power(p.CRRA)), p.CRRA)


class PINEpsteinZinConsumerType(PINDeclaredConsumerType):
    """A consumer whose aversion to risk is apart from its willingness to substitute over time.

    With ``k = 1 - 1 / EIS``, and ``V`` over permanent income::

        V**k = c**k + DiscFac * LivPrb * E[(PermGroFac * psi * V')**(1 - CRRA)]**(k / (1 - CRRA))

    At ``EIS = 1 / CRRA`` it is the standard household. It takes the parameters of
    `PINMarkovConsumerType` if it is made with any of a Markov chain's, and else those of
    `PINIndShockConsumerType`. Its solver is always the compiled one.

    A newborn's value is the CRRA value of the constant consumption that has the same ``V``, so a
    gain in welfare is the share of all consumption that is worth as much.

    If ``EIS`` is above one and income can be zero, the solver may be slow, or give up with an
    error. A small ``IncUnemp`` avoids that.

    Parameters
    ----------
    EIS : float, default 0.5
        The elasticity of intertemporal substitution. One gives the limit of the formula.
    CRRA : float, default 5.0
        Relative risk aversion.

    Examples
    --------
    >>> from hark_pin import PINEpsteinZinConsumerType
    >>> agent = PINEpsteinZinConsumerType(cycles=0, EIS=1.5, CRRA=5.0)
    >>> round(agent.calc_steady_state().A, 2)
    0.65
    """

    default_ = PINDeclaredConsumerType.default_ | {
        "params": PINDeclaredConsumerType.default_["params"] | {"CRRA": 5.0}
    }
    household_model = HouseholdModel(
        backward,
        step,
        expected={
            "vP": lambda p: -p.CRRA,
            "Risk": lambda p: _calc_risk_power(p.CRRA),
            "Length": 0.0,
        },
        parameters={"EIS": 0.5},
        least_income=lambda shock, p: shock.TranShk,
        utility=lambda out, p: _calc_crra(out.cNrm, p.CRRA),
        value=_calc_value,
    )
