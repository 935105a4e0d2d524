"""Read a declared model's parameters from an agent, and write its plans as HARK's solutions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from numpy.typing import ArrayLike

from hark_pin._checks import as_numbers, require_choice
from hark_pin._hark import Agent, get_entry, read_univariate
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.read.income import get_pension
from hark_pin.households.declared.calls import call_step
from hark_pin.households.declared.compiling import compile_step
from hark_pin.households.declared.declaration import CHANCE, Choices, Declaration
from hark_pin.households.declared.fixed_point import DeclaredProblem
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import PAY, Move, stop_working
from hark_pin.kernels.declared import GROWTH, RFREE, SPREAD
from hark_pin.kernels.euler import LARGEST_RATIO
from hark_pin.models.standard.solutions import make_cash_solutions, straighten

_MOST_MISFIT = 1e-4  # between a consumption function and the step that it stands for


class DeclaredModel(Declaration):
    def make_problem(
        self, household: Household, last: tuple[Any, ...] | None = None
    ) -> DeclaredProblem:
        return DeclaredProblem(household)

    def list_inputs(self, agent: Agent) -> list[str]:
        """What it reads of an agent, besides what is read of a basic one."""
        firsts = (name + "Init" for name in self.states)
        return ["CRRA", *self.parameters, *firsts, *(name + "Dstn" for name in self.shocks)]

    def tabulate(self, agent: Agent, states: int) -> dict[str, Array]:
        """Its parameters and shocks as ``[period, state, ...]``, the terminal period included."""
        names = [*self.parameters, *(name + "Init" for name in self.states)]
        tables = {x: read_by_age(agent, x, as_numbers(x, getattr(agent, x)), states) for x in names}
        return tables | self._tabulate_shocks(agent)

    def _tabulate_shocks(self, agent: Agent) -> dict[str, Array]:
        """Every combination of them. A period with fewer repeats its last, with no chance."""
        if not self.shocks:
            return {}
        periods = []
        for period in range(agent.T_cycle):
            names = [name + "Dstn" for name in self.shocks]
            dstns = (
                get_entry(agent, x, period)
                if hasattr(getattr(agent, x), "__getitem__")
                else getattr(agent, x)
                for x in names
            )
            values, chances = zip(*map(read_univariate, dstns, names))
            grids = [x.ravel() for x in np.meshgrid(*values, indexing="ij")]
            periods.append(np.array([*grids, reduce(np.multiply.outer, chances).ravel()]))
        width = max(x.shape[1] for x in periods)
        table = np.array([np.pad(x, ((0, 0), (0, width - x.shape[1])), "edge") for x in periods])
        table[:, -1] *= np.arange(width) < np.array([[x.shape[1]] for x in periods])
        table = np.concatenate([table, table[-1:]])[:, None]
        return dict(zip((*self.shocks, CHANCE), np.moveaxis(table, 2, 0)))

    def read(self, agent: Agent, household: Household) -> Household:
        """A move has the parameters of the period that it leads into."""
        tables, periods = self.tabulate(agent, household.states), household.periods
        kind = np.dtype([("TranShk", float), *((x, float, y.shape[2:]) for x, y in tables.items())])
        has_pension = self.takes_wage and get_pension(agent) is not None
        wage = getattr(agent, "_market_wage", None)
        if wage and "Transfer" in tables:  # `Household.at` could not tell it from a pension.
            tables["Transfer"] = tables["Transfer"] / wage

        def add_values(move: Move, entered: Array | int) -> Move:
            values = np.empty(move.income.shape, kind)
            values["TranShk"] = move.income / (1.0 - household.splurge)
            for name, table in tables.items():
                values[name] = np.expand_dims(table[entered], move.income.ndim - 1)
            if not self.takes_wage:
                return replace(move, values=values)
            values = stop_working(values, move.retired) if has_pension else values
            pay = sum(values[name] for name in PAY if name in tables)
            return replace(move, income=pay * move.income, values=values)

        entered = np.arange(1, periods + 1) % (periods + (household.cycles == 1))
        beliefs = moves = household.beliefs.map(partial(add_values, entered=entered))
        if household.moves is not household.beliefs:
            moves = household.moves.map(partial(add_values, entered=entered))
        birth = replace(household.birth, move=add_values(household.birth.move, 0))
        household = replace(household, beliefs=beliefs, moves=moves, birth=birth)
        return household.at(amounts=1.0 / wage) if wage else household

    def write(
        self, agent: Agent, dated: Household, problem: Any, plan: Any, last: Any
    ) -> list[Any]:
        """A plan as HARK's solutions, and then the terminal one, if the horizon is finite."""
        if agent.vFuncBool:
            raise UnsupportedModelError(
                f"No vFunc is made for a {type(agent).__name__}, whose value may depend on hours "
                "or on more than cash. Set vFuncBool=False; calc_newborn_value() gives a newborn's."
            )
        choices = list(plan.choices)
        if dated.cycles and not dated.lives_terminal:
            choices.append(problem.make_ending(dated, plan.space[-1]))
        before = [period % dated.periods - 1 for period in range(len(plan.choices))]
        entries: list[int | None] = [x if x >= 0 else None for x in before]
        entries.append(dated.periods - 1)
        kind = getattr(agent, "_without_chain", type(agent))
        records = (self.get_draws(dated, left).records[:, 0].copy() for left in entries)
        rules = [Rule(kind, *x.names, arrays=x.arrays, records=y) for x, y in zip(choices, records)]
        solutions = self.write_rules(
            agent, dated, rules[: len(plan.choices) - dated.lives_terminal]
        )
        if dated.cycles:
            solutions += [last] if last is not None else self.write_rules(agent, dated, rules[-1:])
        return solutions

    def write_rules(self, agent: Agent, dated: Household, rules: list[Rule]) -> list[Any]:
        """A solution for each: with HARK's ``cFunc`` of cash, if that says all."""
        if self._is_of_cash(dated, rules[0]):
            solutions = make_cash_solutions(agent, make_cash_policy(rules))
        else:
            solutions = [ConsumerSolution() for _ in rules]
            for solution, rule in zip(solutions, rules):
                solution.cFunc = rule.make_functions(agent, "cNrm")
                floors = rule.choices.get("aNrm").reshape(dated.states, -1)[:, 0]
                solution.mNrmMin = floors if isinstance(agent, MarkovConsumerType) else floors[0]
        for solution, rule in zip(solutions, rules):
            solution.rule = rule
            for name in (*self.states, *self.outputs):
                setattr(
                    solution, f"{name.removesuffix('Nrm')}Func", rule.make_functions(agent, name)
                )
        return solutions

    def _is_of_cash(self, dated: Household, rule: Rule) -> bool:
        if "mNrm" not in rule.choices.names or self.states or self.shocks or "yNrm" in self.outputs:
            return False
        assets, cash = (rule.choices.get(name)[0] for name in ("aNrm", "mNrm"))
        cash = np.where(np.isfinite(cash), cash, assets[0])
        for income in dated.income_scale * np.array([0.0, 0.5, 1.5]):
            saved = rule.choose(0, bNrm=cash - income, TranShk=income)["aNrm"]
            is_saver = cash > assets[0]
            if not np.allclose(saved[is_saver], assets[is_saver], _MOST_MISFIT, _MOST_MISFIT):
                return False
        return True


class Rule:
    """A period's plan and parameters, with the class whose model takes steps by them."""

    def __init__(self, kind: Any, *names: str, arrays: Array, records: Array) -> None:
        self.kind, self.names, self.arrays, self.records = kind, names, arrays, records

    @property
    def choices(self) -> Choices:
        return Choices(self.names, self.arrays)

    def choose(self, state: Any, bNrm: Any, **inputs: Any) -> dict[str, Array]:
        """The step at some bank balances. Inputs are shocks, a second state or ``Rfree``."""
        model: Declaration = self.kind._model
        to, balances, *given = np.broadcast_arrays(state, np.asarray(bNrm, float), *inputs.values())
        named, to = dict(zip(inputs, map(np.ravel, given))), to.astype(np.int64).ravel()
        records = self.records[to]
        records[:, SPREAD], records[:, GROWTH] = 0.0, 1.0
        for name in named.keys() - model.states.keys():
            records[:, model.fields.index(name)] = named[name]
        assets = balances.ravel() * records[:, GROWTH] / records[:, RFREE]
        points = {name: x[:, None] for name, x in (named | {"aNrm": assets}).items()}
        loop = compile_step(model, self.names)
        found = call_step(model, loop, self.choices, to, records[:, None], points)
        return {name: x.reshape(balances.shape) for name, x in found.items()}

    def make_functions(self, agent: Agent, output: str) -> Any:
        functions = [ChoiceFunction(self, output, state) for state in range(len(self.records))]
        return functions if isinstance(agent, MarkovConsumerType) else functions[0]


@dataclass(frozen=True, eq=False)
class ChoiceFunction:
    """An output, given ``bNrm`` and ``TranShk``, and by name any second state and further shocks.

    The second state is the last period's, at a ``PermShk`` of one unless that is given too.
    """

    rule: Rule
    output: str
    state: int

    def __call__(self, bNrm: ArrayLike, TranShk: ArrayLike, **others: ArrayLike) -> Any:
        model = self.rule.kind._model
        if missing := {*model.states, *model.shocks} - others.keys():
            raise InvalidInputError(f"This function also needs {', '.join(missing)}, by name.")
        for name in others:
            require_choice("argument", name, (*model.states, *model.shocks, "PermShk"))
        return self.rule.choose(self.state, bNrm, TranShk=TranShk, **others)[self.output][()]


def make_cash_policy(rules: Sequence[Rule], factor: float = 1.0) -> Policy:
    """Where plans have ``mNrm``: their consumption times a factor, finely sampled."""
    assets, cash = (np.array([rule.choices.get(x) for rule in rules]) for x in ("aNrm", "mNrm"))
    assets = np.where(np.abs(assets) < 1e-200, 0.0, assets)
    cons = np.minimum(factor * (cash - assets), LARGEST_RATIO * (1.0 + assets - assets[..., :1]))
    slopes = np.diff(cons[..., -2:])[..., 0] / np.diff((cons + assets)[..., -2:])[..., 0]
    assets, cons = (
        np.concatenate(x, -1) for x in ((assets[..., :1], assets), (0.0 * cons[..., :1], cons))
    )
    return straighten(Policy(assets, cons, np.zeros(cons.shape), slopes))


def read_by_age(agent: Agent, name: str, table: Array, states: int) -> Array:
    """As ``[period, state]``, with the last period's again for the terminal one.

    A list runs over the periods, and an array over the states, where both would fit.
    """
    periods, shape = agent.T_cycle, table.shape
    is_by_state = table.size == states and not isinstance(getattr(agent, name), list | tuple)
    if table.ndim == 1 and table.size == periods and not is_by_state:
        table = table[:, None]
    try:
        return np.broadcast_to(table, (periods, states))[[*range(periods), -1]]
    except ValueError:
        raise InvalidInputError(
            f"{name} has shape {shape}. Give one number, a list of T_cycle = {periods} of them, or "
            f"arrays of one for each of the {states} state(s)."
        ) from None
