"""The consumer who chooses hours: its parameters, its refusals and its solutions for HARK."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.interpolation import LinearInterp
from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.agents.declared import PINDeclaredConsumerType
from hark_pin.agents.declared_model import DeclaredModel, Rule, make_cash_policy, read_by_age
from hark_pin.errors import ConvergenceError, HarkPinError, InvalidInputError
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.declared.declaration import Choices
from hark_pin.households.declared.fixed_point import DeclaredProblem
from hark_pin.households.demography import Demography
from hark_pin.households.limits import calc_top_mpcs, require_solution
from hark_pin.households.model import Bequest, Household
from hark_pin.households.solver import Solver
from hark_pin.models.hours.equations import HOURS, LARGEST
from hark_pin.models.standard.solutions import (
    get_functions,
    list_marginal_values,
    make_cash_solutions,
    read_continuation,
)

# HARK's newborns have assets of exp(-12) by default, which stands for none.
_NEXT_TO_NOTHING = 1e-5
_HUGE_FRISCH = 20.0


def _require_small_powers(values: Array) -> None:
    """Earnings are a product of two powers, each of which must stay well inside `LARGEST`."""
    logs = values["Frisch"] * np.log(values["wage"] * values["TranShk"] / values["LbrDisutil"])
    if (np.abs(logs[values["Frisch"] > _HUGE_FRISCH]) > 0.9 * math.log(LARGEST)).any():
        raise ConvergenceError("Hours overflow.")


class HoursProblem(DeclaredProblem):
    """It refuses what has no answer, by the parameters that users know."""

    def __init__(self, household: Household, *others: Any) -> None:
        stack, birth = household.moves.stack, household.birth
        if not (stack.mark_workers() | (stack.income > 0.0))[stack.prob > 0.0].any():
            raise InvalidInputError(
                "This household has no income in any state, so it ends with no means to consume. "
                "It needs a positive wage with a finite LbrDisutil, or a positive Transfer; and a "
                "transitory shock above 0."
            )
        with self._blaming_frisch(household):
            _require_small_powers(cast(Array, stack.values)[stack.mark_workers()])
            super().__init__(household, *others)
        move = birth.move
        cash = move.gross[:, None] * birth.assets[0] / move.growth + move.income
        spare = cash - self.floors[0, :, None]
        starves = ~move.mark_workers() & (spare < _NEXT_TO_NOTHING * household.income_scale)
        starves &= (move.prob > 0.0) & (move.markov[0, :, None] > 0.0)
        if starves.any() and not household.immortal:
            where = f" in state {starves.any(axis=1).argmax()}" if household.states > 1 else ""
            raise InvalidInputError(
                f"Some newborns{where} have no income and no means to consume: their wage or their "
                "transitory shock is 0, or LbrDisutil is infinite, and their assets are "
                f"{birth.assets[0]:.2g}. Let them work (for a shock of 0, raise IncUnemp), or give "
                "them assets with kLogInitMean."
            )

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        with self._blaming_frisch(self.household):
            return super().solve(solver, demography)

    @staticmethod
    @contextmanager
    def _blaming_frisch(household: Household) -> Iterator[None]:
        try:
            yield
        except HarkPinError as error:
            if (frisch := cast(Array, household.birth.move.values)["Frisch"].max()) <= _HUGE_FRISCH:
                raise
            raise ConvergenceError(
                f"The solver failed: with Frisch = {frisch:g}, hours are so high a power of pay "
                f"that they overflow. Lower Frisch to {_HUGE_FRISCH:g} or less."
            ) from error


class HoursModel(DeclaredModel):
    needs_check = False

    def make_problem(
        self, household: Household, last: tuple[Any, ...] | None = None
    ) -> HoursProblem:
        frisch = cast(Array, household.birth.move.values)["Frisch"].max()
        problem = HoursProblem(
            household, last and _make_choices(last[0], last[1], household.crra * frisch)
        )
        problem.last = last
        return problem

    def calc_top_mpcs(self, household: Household) -> Array | None:
        """The very rich do not work, so with no bequests they are the standard model's."""
        if household.bequest.factor:
            return None
        require_solution(household, top_mpc := calc_top_mpcs(household))
        return top_mpc

    def scale_income(self, household: Household, income: float) -> float:
        """By the hours of one who lives from hand to mouth."""
        values, crra = cast(Array, household.beliefs.stack.values), household.crra
        if not (wage := values["wage"].max()) > 0.0:
            return income
        frisch, cost = values["Frisch"].max(), values["LbrDisutil"][values["wage"] > 0.0].min()
        return income * float((wage ** (1.0 - crra) / cost) ** (frisch / (1.0 + crra * frisch)))

    def list_inputs(self, agent: Agent) -> list[str]:
        return [*super().list_inputs(agent), "BeqFac", "BeqShift"]

    def tabulate(self, agent: Agent, states: int) -> dict[str, Array]:
        """Where the disutility is infinite, an hour pays nothing instead."""
        is_idle = np.asarray(agent.LbrDisutil, dtype=object) == np.inf
        finite = np.where(is_idle, 1.0, agent.LbrDisutil).tolist()
        values = {
            "wage": as_numbers("wage", agent.wage, 0.0),
            "Transfer": as_numbers("Transfer", agent.Transfer),
            "LbrDisutil": as_numbers(
                "LbrDisutil, unless it is np.inf,", finite, 0.0, exclusive=True
            ),
            "Frisch": np.array(as_number("Frisch", agent.Frisch, 0.0, exclusive=True)),
        }
        tables = {name: read_by_age(agent, name, x, states) for name, x in values.items()}
        return tables | {
            "wage": tables["wage"] * ~read_by_age(agent, "LbrDisutil", is_idle, states)
        }

    def read(self, agent: Agent, household: Household) -> Household:
        if (lowest := household.beliefs.stack.income.min()) < 0.0:
            raise InvalidInputError(
                f"A transitory shock is {lowest:g}, but it multiplies the pay for an hour and "
                "cannot be negative. Put costs in Transfer."
            )
        if factor := as_number("BeqFac", getattr(agent, "BeqFac", 0.0), 0.0):
            shift = as_number("BeqShift", getattr(agent, "BeqShift", 0.0))
            household = replace(household, bequest=Bequest(factor, shift))
        return super().read(agent, household)

    def read_ending(self, solution: Any, household: Household) -> tuple[Any, ...]:
        return tuple(read_continuation(solution, household))

    def write_rules(self, agent: Agent, dated: Household, rules: list[Rule]) -> list[Any]:
        """Consumption is still a function of cash, earnings included."""
        marginal = list_marginal_values(agent, dated.crra)
        unknown = np.full((len(rules), dated.states), np.nan)  # Future income is a choice.
        solutions = make_cash_solutions(agent, make_cash_policy(rules), hNrm=unknown, **marginal)
        for solution, rule in zip(solutions, rules):
            rates = [dict(zip(_RATES, row[-len(_RATES) :])) for row in rule.records.tolist()]
            functions = [
                HoursFunction(x, dated.crra, y) for x, y in zip(get_functions(solution), rates)
            ]
            solution.LbrFunc = functions if isinstance(solution.cFunc, list) else functions[0]
        return solutions


_RATES = ("wage", "transfer", "disutility", "frisch")  # as a `HoursFunction` keeps them


def _make_choices(assets: Array, cons: Array, power: float) -> Choices:
    """The plan of consumption functions ``[state, gridpoint]``, from where limits last bind."""
    first = int((assets <= assets[:, :1] + 1e-13 * np.abs(cons)).sum(axis=1).min()) - 1
    if first + 1 == assets.shape[1]:  # Nothing is ever saved.
        assets, cons, first = assets[:, :1] + np.arange(2.0), np.full((len(assets), 2), np.inf), 0
    assets, cons = np.hstack([assets[:, :1], assets[:, first + 1 :]]), cons[:, first:]
    with np.errstate(all="ignore"):
        effort = np.minimum(cons**-power, LARGEST)
    return Choices(
        ("aNrm", "mNrm", "cons", "effort"), np.array([assets, assets + cons, cons, effort])
    )


@dataclass(frozen=True, eq=False)
class HoursFunction:
    """``LbrFunc``, of ``bNrm`` and ``TranShk``. Stored agents name this class."""

    cFunc: LinearInterp
    crra: float
    rates: dict[str, float]

    def __call__(self, bNrm: ArrayLike, TranShk: ArrayLike) -> Any:
        balances, skills = np.broadcast_arrays(np.asarray(bNrm, dtype=float), TranShk)
        if not balances.size:
            return balances.copy()
        found = self.choose(as_numbers("bNrm", balances), as_numbers("TranShk", skills, 0.0))
        return found["Lbr"][()]

    def choose(self, balances: Array, skills: Array) -> dict[str, Array]:
        cash, cons = (np.array([x], dtype=float) for x in (self.cFunc.x_list, self.cFunc.y_list))
        names, arrays = _make_choices(cash - cons, cons, self.crra * self.rates["frisch"])
        record = [1.0, 0.0, 1.0, 1.0, self.crra, *(self.rates[name] for name in _RATES)]
        rule = Rule(PINHoursConsumerType, *names, arrays=arrays, records=np.array([record]))
        return rule.choose(0, balances, TranShk=skills)


class PINHoursConsumerType(PINDeclaredConsumerType):
    """A consumer who chooses hours ``n`` each period, after seeing the shocks.

    It earns ``wage * p * theta * n``, and loses the utility
    ``LbrDisutil * p**(1 - CRRA) * n**(1 + 1 / Frisch) / (1 + 1 / Frisch)``. It takes the parameters
    of `PINMarkovConsumerType` if it is made with any of a Markov chain's, and else those of
    `PINIndShockConsumerType`. Its solver is always the compiled one.

    A solution has ``LbrFunc(bNrm, TranShk)``, and a ``cFunc`` of ``mNrm``, which includes what is
    earned. A simulation and a steady state also have hours ``Lbr``, and ``LbrEff = theta * n``.
    With a ``Splurge``, households choose their hours for the pay that it leaves.

    Parameters
    ----------
    Frisch : float, default 0.5
        The elasticity of hours in their pay, at a given marginal utility.
    LbrDisutil : float, default 0.786
        With ``np.inf`` nobody works. This and the next two may be lists, whose entry ``t`` is for
        age ``t``, or arrays by Markov state.
    wage : float, default 1.0
        It is in goods, as are ``BoroCnstArt`` and the newborns' assets. A market sets it.
    Transfer : float, default 0.0
        The household also gets ``Transfer * p * theta``, whatever its hours.
    BeqMPC, BeqInt : float, optional
        A warm glow from estates, as for `PINBequestWarmGlowConsumerType`. Or give its ``BeqFac``
        and ``BeqShift``.

    Examples
    --------
    >>> from hark_pin import PINHoursConsumerType
    >>> agent = PINHoursConsumerType(cycles=0, Frisch=0.5, LbrDisutil=1.0)
    >>> agent.solve()
    >>> round(agent.calc_steady_state().calc_mean("Lbr"), 2)
    0.99
    """

    household_model, _model_type = HOURS, HoursModel

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if kwargs.keys() & {"BeqMPC", "BeqInt"}:
            usual = BequestWarmGlowConsumerType.default_["params"]
            built = {name: x for name, x in usual["constructors"].items() if name.startswith("Beq")}
            kwargs = {"BeqMPC": usual["BeqMPC"], "BeqInt": usual["BeqInt"]} | kwargs
            kwargs["constructors"] = built | (kwargs.get("constructors") or {})
        super().__init__(*args, **kwargs)

    def _follow(
        self, solution: Any, states: Array, balances: Array, inputs: Mapping[str, Array]
    ) -> dict[str, Array]:
        """By ``LbrFunc``, with the ``cFunc`` that the solution now has."""
        found: dict[str, Array] = defaultdict(partial(np.empty, balances.size))
        rules = solution.LbrFunc if isinstance(solution.LbrFunc, list) else [solution.LbrFunc]
        for state in np.unique(states).tolist():
            these = states == state
            rule = replace(rules[state], cFunc=get_functions(solution)[state])
            for name, values in rule.choose(balances[these], inputs["TranShk"][these]).items():
                found[name][these] = values
        return found
