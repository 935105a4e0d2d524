"""Find the mistakes in a declared model, and name the function and the cause."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, NoSolutionError, UnsupportedModelError
from hark_pin.households.declared.declaration import Choices
from hark_pin.households.declared.steps import DeclaredSteps
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.households.tables.steps import SHORTFALL
from hark_pin.households.utility import Utility
from hark_pin.numerics.product_grids import Branches, Space

_TRIED = np.array([0.0, 0.1, 0.3, 0.6, 1.0, 1.6, 2.5, 4.0, 7.0, 12.0, 20.0])  # in periods' incomes
_FACTOR, _ROUNDING = 2.0, 1e-6


def check_declaration(problem: Any) -> None:
    """Take two steps back from the terminal period, in a `DeclaredProblem` at two scales."""
    household, model = problem.household, problem.model
    doubled = household.reprice(1.0, _FACTOR).scale_amounts(_FACTOR)
    # A period that has a future, with the one after it.
    left = int(household.beliefs.stack.discount.max(axis=1).argmax())
    floors = problem.floors[left].clip(min=0.0)[:, None]
    knots, trials = floors + household.income_scale * _TRIED, []
    for dated, unit in ((household, 1.0), (doubled, _FACTOR)):
        space = problem.make_space(knots, FIRST_COUNT, unit)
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
    raise NoSolutionError(
        f"step leaves nothing to consume at {where}. "
        "Tighten BoroCnstArt, or give the model a least_income, from which the natural borrowing "
        "limit follows."
    )


def _require_budget(steps: DeclaredSteps, left: int, branches: Branches, space: Space) -> None:
    """Markets and cheques rely on ``aNrm + cNrm = bNrm + yNrm``."""
    for cash in (0.0, steps.dated.income_scale):
        tried = steps.run(left, branches.routes, branches.points, cash) if cash else branches
        found, floors = (
            steps.complete(left, tried).outcomes,
            space.knots[branches.routes.to, :1, None],
        )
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
    is_fed = usual["cNrm"] > _ROUNDING * np.median(usual["cNrm"])
    for name in filter(usual.__contains__, degrees):
        wanted, found = _FACTOR ** degrees[name] * usual[name][is_fed], larger[name][is_fed]
        is_level = name.endswith("Nrm") or degrees[name] == 0.0  # It may be zero.
        rounding = _ROUNDING * (np.median(usual["cNrm"]) ** degrees[name] if is_level else 0.0)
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
