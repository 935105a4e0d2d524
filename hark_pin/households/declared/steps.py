"""A declared model's steps at one date, and the mistakes that they may show."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, cast

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, NoSolutionError, UnsupportedModelError
from hark_pin.households.declared.calls import MoveCall
from hark_pin.households.declared.declaration import Choices, Declaration
from hark_pin.households.model import Birth, Household
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.households.support import describe_declared, require_no_splurge
from hark_pin.households.tables.steps import SHORTFALL, Steps, spare_the_starving
from hark_pin.households.utility import Utility
from hark_pin.kernels.declared import count_below
from hark_pin.numerics.product_grids import Branches, Routes, Space

_TINY_DEBT = -1e-300  # Of the two gridpoints at a kink in the return, it marks the debtor's.
_TRIED = np.array([0.0, 0.1, 0.3, 0.6, 1.0, 1.6, 2.5, 4.0, 7.0, 12.0, 20.0])  # in periods' incomes
_FACTOR, _ROUNDING, _LARGEST = 2.0, 1e-6, sys.float_info.max


@dataclass(frozen=True, eq=False)
class DeclaredPlan:
    """One date's choices by period, with the points and expectations that they were made for."""

    space: Space
    choices: list[Choices]
    expected: Array  # by period, as `Expectation` keeps them


class DeclaredSteps(Steps):
    """At the parameters of a ``dated`` household, who makes some ``choices`` in each period."""

    open_top = is_compiled = True

    def __init__(self, dated: Household, choices: Sequence[Choices], loop: Any) -> None:
        model = self.model = cast(Declaration, dated.model)
        self.dated = dated
        self.choices = choices
        self.name = "household"
        self.degrees = model.degrees
        self.limitation = describe_declared(model.takes_wage)
        self.exogenous = ("P",) if "yNrm" in model.outputs else ("P", "Y")
        self.loop, self.knows_value = loop, model.value is not None

    def run(
        self, left: int | None, routes: Routes, points: Mapping[str, Array], cash: float = 0.0
    ) -> Branches:
        """With the `Declaration.results` alone, as the step gives them."""
        choices = self.choices[self.dated.get_next_period(left) % len(self.choices)]
        return MoveCall(self.dated, left, routes)(self.loop, choices, points, cash)

    def take(
        self, left: int | None, routes: Routes, points: Mapping[str, Array], extra_cash: float = 0.0
    ) -> Branches:
        kept = (1.0 - self.dated.splurge) * extra_cash
        return self.complete(left, self.run(left, routes, points, kept), extra_cash)

    def complete(self, left: int | None, branches: Branches, extra_cash: float = 0.0) -> Branches:
        """Add what follows from a step's results: income, cash, any shortfall and any splurge."""
        model, draws, to = self.model, self.model.get_draws(self.dated, left), branches.routes.to
        found = {"yNrm": draws.income[to, :, None]} | branches.outcomes
        found |= {x: draws.records[to, :, model.fields.index(x), None] for x in model.shocks}
        names = model.results[len(model.expected) :]
        if any(count_below(found[x], 0.0 if x == "cNrm" else -_LARGEST) for x in names):
            self.require_numbers(left, branches, names)
            found |= {name: np.nan_to_num(found[name], posinf=0.0, neginf=0.0) for name in names}
            found["cNrm"] = found["cNrm"].clip(0.0)
        found["mNrm"] = found["bNrm"] + found["yNrm"]
        found[SHORTFALL] = found["aNrm"] + found["cNrm"] - found["mNrm"]
        if share := self.dated.splurge:
            spent = self.dated.splurge_per_income * found["yNrm"]
            found |= {name: found[name] + spent for name in ("cNrm", "mNrm", "yNrm")}
            found["cNrm"] += share * extra_cash
        return Branches(branches.routes, branches.points, branches.prob, branches.growth, found)

    def require_numbers(self, left: int | None, branches: Branches, names: Iterable[str]) -> None:
        """Only those with nothing to consume may have none."""
        outcomes, model = branches.outcomes, self.model
        has_means = ~(outcomes["cNrm"] <= 0.0) & (branches.prob[..., None] > 0.0)
        for name in names:
            is_bad = (
                np.isnan(outcomes[name]) if name in model.expected else ~np.isfinite(outcomes[name])
            )
            if (is_bad := is_bad & has_means).any():
                what = "never sets it, or sets it to NaN" if is_bad.all() else "gives it no number"
                raise InvalidInputError(
                    f"out.{name} is {outcomes[name][is_bad][0]}: step {what}, as at "
                    f"{self.describe(left, branches, is_bad)}. Every outcome needs a finite value."
                )

    def describe(self, left: int | None, branches: Branches, marked: Array) -> str:
        """The inputs of the first marked outcome."""
        route, atom, point = np.argwhere(marked)[0]
        to = branches.routes.to[route]
        record = dict(
            zip(self.model.fields, self.model.get_draws(self.dated, left).records[to, atom])
        )
        inputs = {name: x[route, point] for name, x in branches.points.items()}
        inputs |= {name: record[name] for name in ("PermShk", "TranShk", *self.model.shocks)}
        where = f"period {self.dated.get_next_period(left)} and state {to}"
        return f"{', '.join(f'{name} = {x:g}' for name, x in inputs.items())} in {where}"

    def list_newborns(self, birth: Birth) -> tuple[Space, Array]:
        first = {
            name: cast(Array, birth.move.values)[f"{name}Init"][0, :1] for name in self.model.states
        }
        return Space("aNrm", birth.assets[None], first), birth.asset_prob

    def mark_employed(self, left: int | None, branches: Branches) -> Array:
        return self.model.get_draws(self.dated, left).employed[branches.routes.to, :, None]

    def calc_bundle(self, left: int | None, branches: Branches) -> Array:
        return self.model.calc_bundle(self.dated, left, branches)

    def calc_utility(self, left: int | None, branches: Branches, utility: Utility) -> Array:
        return self._evaluate("utility", left, branches)

    def calc_value(self, left: int | None, branches: Branches, utility: Utility) -> Array | None:
        if self.model.value is None:
            return None
        require_no_splurge(self.dated, "a value that the model's own plan gives", "calc_welfare()")
        last, survival = self.dated.max_age, self.dated.beliefs.stack.survival
        if last and survival[(last - 1) % len(survival)].any():
            raise UnsupportedModelError(
                f"This model's value is that of the life that it plans, but T_age ends lives by "
                f"surprise after {last} periods. For welfare, set T_age=None, and end "
                "lives through LivPrb."
            )
        return self._evaluate("value", left, branches)

    def _evaluate(self, name: str, left: int | None, branches: Branches) -> Array:
        values = self.model.evaluate(name, self.dated, left, branches)
        cons = branches.outcomes["cNrm"]
        return spare_the_starving(branches, values, cons / self.dated.income_scale)


def mark_debtors(assets: Array, excess_share: Array) -> Array:
    """A policy's gridpoints without the first, which repeats the limit."""
    return np.where((assets == 0.0) & (excess_share == 1.0), _TINY_DEBT, assets)[..., 1:]


def check_declaration(problem: Any) -> None:
    """Take two steps back from the terminal period, in a `DeclaredProblem` at two scales."""
    household, model = problem.household, problem.model
    doubled = household.at(wage=_FACTOR, amounts=_FACTOR)
    # A period that has a future, with the one after it.
    left = int(household.beliefs.stack.discount.max(axis=1).argmax())
    floors = problem.floors[left].clip(min=0.0)[:, None]
    gridpoints, trials = floors + household.income_scale * _TRIED, []
    for dated, unit in ((household, 1.0), (doubled, _FACTOR)):
        space = problem.make_space(gridpoints, FIRST_COUNT, unit)
        last = problem.make_ending(dated, space)
        require_plan(last, left)
        amounts, first = (stage := problem.make_stage(left, space, dated, dated)).expect(last)
        problem.make_steps(dated, [last]).require_numbers(left, first, model.results)
        if np.isnan(amounts).any():
            explain_expectations(problem, left, last, first)
        choices = stage.choose(amounts)
        require_plan(choices, left)
        steps = problem.make_steps(dated, [choices])
        second = stage.run(choices)
        steps.require_numbers(left, second, model.results)
        _require_budget(steps, left, second, space)
        trials.append([_add_welfare(steps, left, x) for x in (first, second)])
    degrees = {x: float(x.endswith("Nrm")) for x in model.results[len(model.expected) :]}
    degrees |= dict(zip(model.expected, problem.expectation.degrees.tolist()))
    degrees |= dict.fromkeys(("utility", "value"), 1.0)
    if problem._last is None:  # One that the user gave is not doubled.
        for function, usual, larger in zip(("step", "backward"), *trials):
            _require_scaling(function, usual, larger, degrees)


def require_plan(choices: Choices, period: int) -> None:
    if np.isnan(choices.arrays).any():
        name, *where = np.argwhere(np.isnan(choices.arrays))[0]
        raise InvalidInputError(
            f"backward gives NaN for {choices.names[name]}, at aNrm = "
            f"{choices.get('aNrm')[tuple(where)]:g} in period {period} and state {where[0]}. It "
            "may give infinity, as for consumption in a last period, where DiscFac and LivPrb are "
            "0 and all that is expected is 1."
        )


def explain_expectations(problem: Any, period: int, later: Choices, branches: Branches) -> NoReturn:
    """Some are NaN, or rest on negative consumption."""
    steps, left = problem.make_steps(problem.household, [later]), period % problem.household.periods
    steps.require_numbers(left, branches, problem.model.results)
    where = steps.describe(left, branches, ~(branches.outcomes["cNrm"] > 0.0))
    fix = "Give the worst outcome some income, as with a small IncUnemp."
    if problem.model.least_income is None:
        fix = "Tighten BoroCnstArt, or give the model a least_income, which sets a natural limit."
    raise NoSolutionError(f"step leaves nothing to consume at {where}. {fix}")


def _require_budget(steps: DeclaredSteps, left: int, branches: Branches, space: Space) -> None:
    """Markets and cheques rely on ``aNrm + cNrm = bNrm + yNrm``."""
    for cash in (0.0, steps.dated.income_scale):
        tried = steps.run(left, branches.routes, branches.points, cash) if cash else branches
        found = steps.complete(left, tried).outcomes
        floors = space.gridpoints[branches.routes.to, :1, None]
        size = _ROUNDING * (np.abs(found["mNrm"]) + steps.dated.income_scale)
        is_off = (np.abs(found[SHORTFALL]) > size) & (tried.outcomes["cNrm"] > size)
        if is_off.any():
            fix = "If income is not shock.TranShk, add yNrm to the outputs and set it"
            raise InvalidInputError(
                f"In step, out.aNrm + out.cNrm differs from state.bNrm plus income by "
                f"{found[SHORTFALL][is_off][0]:.3g}, at {steps.describe(left, tried, is_off)}. "
                f"{'' if cash else fix + '. '}Take the assets with their return from state.bNrm, "
                "which also holds any cheque."
            )
        if (is_below := found["aNrm"] < floors - size).any():
            raise InvalidInputError(
                f"step sets out.aNrm to {found['aNrm'][is_below][0]:g}, below the borrowing limit, "
                f"at {steps.describe(left, tried, is_below)}. The limit is the first of plan.aNrm."
            )


def _add_welfare(steps: DeclaredSteps, left: int, branches: Branches) -> dict[str, Array]:
    """The outcomes, with any utility and value as the amounts that have them."""
    whole, utility = steps.complete(left, branches), Utility(1.0 - steps.dated.crra)
    found = dict(branches.outcomes)
    if steps.model.utility is not None:
        with np.errstate(all="ignore"):
            found["utility"] = utility.invert(
                steps.model.evaluate("utility", steps.dated, left, whole)
            )
    if steps.model.value is not None and utility.power:
        found["value"] = utility.invert(steps.model.evaluate("value", steps.dated, left, whole))
    return found


def _require_scaling(
    function: str,
    usual: Mapping[str, Array],
    larger: Mapping[str, Array],
    degrees: Mapping[str, float],
) -> None:
    typical = np.median(usual["cNrm"])
    is_fed = usual["cNrm"] > _ROUNDING * typical
    for name in filter(usual.__contains__, degrees):
        wanted, found = _FACTOR ** degrees[name] * usual[name][is_fed], larger[name][is_fed]
        is_level = name.endswith("Nrm") or degrees[name] == 0.0  # It may be zero.
        rounding = _ROUNDING * (typical ** degrees[name] if is_level else 0.0)
        if not (is_off := ~np.isclose(found, wanted, _ROUNDING, rounding, equal_nan=True)).any():
            continue
        ratio = _FACTOR ** degrees[name] * found[is_off][0] / wanted[is_off][0]
        what = f"the consumption that has its {name}" if name in ("utility", "value") else name
        raise UnsupportedModelError(
            f"This model does not scale with permanent income. When income and all other amounts "
            f"double, {name if what != name else function} multiplies {what} by {ratio:.6g}, and "
            f"not by {_FACTOR ** degrees[name]:.6g}. Check the degrees in expected; end an "
            "output's name in Nrm if it is an amount; and make each constant that is one a "
            "parameter, with its degree in amounts."
        )
