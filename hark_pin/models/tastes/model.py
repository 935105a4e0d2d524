"""HARK's shocks to tastes: a period's utility is that of consumption over ``PrefShk``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.ConsumptionSaving.ConsPrefShockModel import (
    KinkyPrefConsumerType,
    PrefShockConsumerType,
    make_lognormal_PrefShkDstn,
)
from HARK.distributions import DiscreteDistribution
from HARK.interpolation import LinearInterp, LinearInterpOnInterp1D, MargValueFuncCRRA

from hark_pin._hark import Agent, read_univariate
from hark_pin._types import Array
from hark_pin.agents.declared_model import DeclaredModel, Rule, make_cash_policy
from hark_pin.agents.mixin import NeutralMeasureMixin
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.checks.family import has_standard_ending
from hark_pin.households.declared.declaration import HouseholdModel
from hark_pin.households.model import Household
from hark_pin.kernels.declared import interpolate
from hark_pin.models.standard.solutions import make_cash_solutions


def make_taste_shocks(
    T_cycle: int,
    PrefShkStd: Sequence[float],
    PrefShkCount: int,
    RNG: Any,
    PrefShk_tail_N: int = 0,
    PrefShk_tail_order: float = math.e,
    PrefShk_tail_bound: Sequence[float] = (0.02, 0.98),
) -> list[DiscreteDistribution]:
    """HARK's constructor fails on a life cycle after its first period."""
    if not hasattr(PrefShkStd, "__len__") or len(PrefShkStd) < T_cycle:
        raise InvalidInputError(
            f"PrefShkStd must be a list of T_cycle = {T_cycle} entries, but is {PrefShkStd!r:.60}."
        )
    settings = PrefShkCount, RNG, PrefShk_tail_N, PrefShk_tail_order, PrefShk_tail_bound
    return [make_lognormal_PrefShkDstn(1, [std], *settings)[0] for std in PrefShkStd[:T_cycle]]


def _with_taste_shocks(default: dict[str, Any]) -> dict[str, Any]:
    """A class's ``default_``, with that constructor."""
    constructors = default["params"]["constructors"] | {"PrefShkDstn": make_taste_shocks}
    return default | {"params": default["params"] | {"constructors": constructors}}


def backward(expected: Any, grids: Any, p: Any) -> dict[str, Array]:
    cons = (p.DiscFac * p.LivPrb * expected.vP) ** (-1.0 / p.CRRA)  # at a shock of one
    return {"mNrm": grids.aNrm + cons, "cons": cons}


def step(plan: Any, state: Any, shock: Any, p: Any, out: Any) -> None:
    cash, urge = state.bNrm + shock.TranShk, shock.PrefShk ** (1.0 - 1.0 / p.CRRA)
    out.aNrm = interpolate(cash, plan.aNrm, plan.aNrm, urge, plan.cons)
    out.cNrm = max(cash - out.aNrm, 0.0)
    out.vP = p.Rfree * (out.cNrm / urge) ** -p.CRRA


def _calc_utility(out: Any, p: Any) -> Array:
    bundle = out.cNrm / out.PrefShk
    return np.log(bundle) if p.CRRA == 1.0 else bundle ** (1.0 - p.CRRA) / (1.0 - p.CRRA)


class TastesModel(DeclaredModel):
    needs_check = False

    def tabulate(self, agent: Agent, states: int) -> dict[str, Array]:
        tables = super().tabulate(agent, states)
        tables["PrefShk"][-1] = 1.0  # HARK's terminal period has no shock.
        return tables

    def write(
        self, agent: Agent, dated: Household, problem: Any, plan: Any, last: Any
    ) -> list[Any]:
        """As HARK has them: a ``cFunc`` of cash and the shock, and a ``vPfunc`` from before it."""
        solutions, solved = [], len(plan.choices) - dated.lives_terminal
        for period, choices in enumerate(plan.choices[:solved]):
            rule = Rule(type(agent), *choices.names, arrays=choices.arrays, records=np.empty(0))
            shocks, chances = read_univariate(
                agent.PrefShkDstn[period % agent.T_cycle], "PrefShkDstn"
            )
            solutions.append(_make_solution(agent, rule, shocks, chances, dated.crra))
        return solutions + [deepcopy(agent.solution_terminal)] * (dated.cycles > 0)


def _make_solution(agent: Agent, rule: Rule, shocks: Array, chances: Array, crra: float) -> Any:
    if shocks.size == 1:  # Interpolation needs two.
        shocks, chances = shocks * np.array([1.0, 2.0]), np.array([1.0, 0.0])
    urges = shocks ** (1.0 - 1.0 / crra)
    each = [make_cash_solutions(agent, make_cash_policy([rule], urge))[0] for urge in urges]
    functions, cash = [x.cFunc for x in each], each[0].cFunc.x_list
    with np.errstate(divide="ignore"):
        marginal = sum(
            x * (f(cash) / y) ** -crra for x, y, f in zip(chances, urges, functions) if x
        )
    return ConsumerSolution(
        cFunc=LinearInterpOnInterp1D(functions, shocks),
        vPfunc=MargValueFuncCRRA(LinearInterp(cash, marginal ** (-1.0 / crra)), crra),
        mNrmMin=each[0].mNrmMin,
    )


TASTES = HouseholdModel(
    backward,
    step,
    expected={"vP": lambda p: -p.CRRA},
    shocks=("PrefShk",),
    least_income=lambda shock, p: shock.TranShk,
    utility=_calc_utility,
)
_MODEL = TastesModel(TASTES)


class _HasTastes(NeutralMeasureMixin):
    _described: Any  # HARK's class, whose solver and steps the model stands for

    @property
    def _model(self: Agent) -> TastesModel | None:
        """Unless only HARK's solver, or one of the user's, can give what is asked for."""
        is_harks = getattr(self, "solve_one_period", None) is self._described.default_["solver"]
        if not is_harks or self.vFuncBool or "CRRA" in getattr(self, "time_vary", ()):
            return None
        # The terminal period has no shock, which repeated cycles have no place to say.
        is_life = self.cycles == 1 and has_standard_ending(self)
        return _MODEL if self.cycles == 0 or is_life else None


class PINPrefShockConsumerType(_HasTastes, PrefShockConsumerType):
    """HARK's ``PrefShockConsumerType`` with the neutral measure.

    Its steady state has ``PrefShk`` too.
    """

    default_ = _with_taste_shocks(PrefShockConsumerType.default_)
    _described = PrefShockConsumerType


class PINKinkyPrefConsumerType(_HasTastes, KinkyPrefConsumerType):
    """HARK's ``KinkyPrefConsumerType`` with the neutral measure.

    A market sets its rate for saving, and keeps the gap up to its rate for borrowing.
    """

    default_ = _with_taste_shocks(KinkyPrefConsumerType.default_)
    _described = KinkyPrefConsumerType
