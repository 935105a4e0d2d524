"""A declared model's steps at one date: the expectations that they give, and their table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.declared.calls import MoveCall
from hark_pin.households.declared.declaration import Choices, Declaration
from hark_pin.households.model import Birth, Household
from hark_pin.households.support import describe_declared, require_no_splurge
from hark_pin.households.tables.steps import SHORTFALL, Steps, spare_the_starving
from hark_pin.households.utility import Utility
from hark_pin.numerics.product_grids import Branches, Routes, Space

_TINY_DEBT = -1e-300  # Of the two knots at a kink in the return, it marks the debtor's.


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
        self.dated, self.choices, self.name, self.degrees = (
            dated,
            choices,
            "household",
            model.degrees,
        )
        self.limitation = describe_declared(model.takes_wage)
        self.exogenous = ("P",) if "yNrm" in model.outputs else ("P", "Y")
        self.loop, self.knows_value = loop, model.value is not None

    def run(
        self, left: int | None, routes: Routes, points: Mapping[str, Array], cash: float = 0.0
    ) -> Branches:
        """With the `Declaration.results` alone, as the step gives them."""
        choices = self.choices[self.dated.get_next_period(left) % len(self.choices)]
        return MoveCall(self.dated, left, routes, points)(self.loop, choices, cash)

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
        if not (found["cNrm"].min() >= 0.0 and all(np.isfinite(found[x].sum()) for x in names)):
            self.require_numbers(left, branches, names)
            found |= {name: np.nan_to_num(found[name], posinf=0.0, neginf=0.0) for name in names}
            found["cNrm"] = found["cNrm"].clip(0.0)
        found["mNrm"] = found["bNrm"] + found["yNrm"]
        found[SHORTFALL] = found["aNrm"] + found["cNrm"] - found["mNrm"]
        if share := self.dated.splurge:
            spent = self.dated.splurge_per_income * found["yNrm"]
            found |= {name: found[name] + spent for name in ("cNrm", "mNrm", "yNrm")}
            found["cNrm"] += share * extra_cash
        return replace(branches, outcomes=found)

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
        values, cons = (
            self.model.evaluate(name, self.dated, left, branches),
            branches.outcomes["cNrm"],
        )
        return spare_the_starving(branches, values, cons / self.dated.income_scale)


def mark_debtors(assets: Array, exposure: Array) -> Array:
    """A policy's knots without the first, which repeats the limit."""
    return np.where((assets == 0.0) & (exposure == 1.0), _TINY_DEBT, assets)[..., 1:]
