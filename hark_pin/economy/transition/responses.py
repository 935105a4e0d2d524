"""A market at its equilibrium, and how its households respond around it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from hark_pin._caching import cached_property
from hark_pin.distribution.convergence import SolvedType, add_up_output
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.jacobian import (
    find_jacobians,
    list_block_outputs,
    make_block,
    make_inattentive,
)
from hark_pin.dynamics.steps import Perturbation, Shock, Timeline, get_name
from hark_pin.economy.clearing.household_type import HouseholdType, ParameterShifts
from hark_pin.economy.clearing.terms import Terms
from hark_pin.economy.interface import Economy, Ends, Prices
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.course import Course
from hark_pin.households.model import Household
from hark_pin.households.moves import Cycle, Ratios
from hark_pin.results.dynamics import HouseholdBlock

_HIGHER, _MOST_UNSCALED, _DATES_BETWEEN_LOOKS = 1.1, 0.01, 25
Payee = TypeVar("Payee", Household, Course)


@dataclass(frozen=True, eq=False)
class SolvedMarket:
    """A market at its equilibrium."""

    economy: Economy
    types: list[HouseholdType]
    populations: list[CrossSection]
    equilibrium: Any  # of the economy's own kind
    terms: Terms
    annuities: bool
    exact: bool = True  # whether the neutral measure's matrices cleared it
    has_given_births: bool = False  # whether the user gave the types' shares of them

    @property
    def members(self) -> Sequence[SolvedType]:
        """The types that have any weight."""
        return self.equilibrium.steady_state._members

    @property
    def wage(self) -> float:
        """After tax. It is the unit of the households' amounts."""
        return self.equilibrium.steady_state.wage

    @property
    def prices(self) -> Prices:
        pension = None if self.terms.pension is None else self.terms.pension * self.wage
        return Prices(self.terms.net_return, self.wage, pension)

    def require_dynamics(self) -> None:
        if not self.exact:
            raise UnsupportedModelError(
                "Paths and Jacobians start from the equilibrium of method='matrix' with "
                "neutral_measure=True; set those."
            )
        _ = self.shifters  # It refuses agents that have no dynamics.

    @cached_property
    def shifters(self) -> list[ParameterShifts]:
        """For each of the members. Their households have yet to be paid a pension."""
        origins = (self.types[member.position].origin for member in self.members)
        return [origin.make_shifter(self.terms) for origin in origins]

    def pay(self, household: Payee, prices: Prices | None = None) -> Payee:
        """A shifter's household or course at some prices, or at those of the equilibrium."""
        if prices is None and self.terms.pension is None:
            return household
        net_return, wage, pension = prices or self.prices
        model = (household.nodes[0] if isinstance(household, Course) else household).model
        return household.at(
            returns=net_return / self.terms.net_return,
            wage=wage / self.wage,
            pension=None if pension is None else pension / self.wage,
            # Those who choose their hours have their amounts in goods, and all others in wages.
            amounts=1.0 if model.takes_wage else wage / self.wage,
        )

    def perturb_prices(self, shifter: ParameterShifts, slopes: Prices, name: str) -> Perturbation:
        """A step in something that moves households' prices at the given rates."""
        plain, pairs = shifter.shift({}), list(zip(self.prices, slopes))

        def reprice(change: float) -> Household:
            moved = Prices(*(x and x + change * slope for x, slope in pairs))
            return self.pay(plain, moved if change else None)

        level = min(x / slope for x, slope in pairs if x and slope)
        return Perturbation(reprice, shifter.step * level, name)

    def perturb_price(self, shifter: ParameterShifts, name: str) -> Perturbation:
        """A step in one of the `Prices`. All grids share the households that it makes."""
        if (shifter, name) not in self._perturbed:
            slopes = Prices(0.0, 0.0, 0.0)._replace(**{name: 1.0})
            self._perturbed[shifter, name] = self.perturb_prices(shifter, slopes, name)
        return self._perturbed[shifter, name]

    @cached_property
    def _perturbed(self) -> dict[tuple[ParameterShifts, str], Perturbation]:
        return {}

    def make_ends(self, horizon: int) -> Ends:
        """For a path that starts in this equilibrium, and ends in it."""
        last, trend, pension = self.equilibrium, self.types[0].trend, self.terms.pension
        retirees = (pension is not None) * sum(x.weight * x.retirees for x in self.types)
        labour = 0.0
        for member in self.members:
            kind = self.types[member.position]
            earned = float(member.population.add_up("Y").sum()) - (pension or 0.0) * kind.retirees
            labour += kind.weight * (earned + kind.lives.calc_withheld(kind.household, earned))
        saving = self.wage * add_up_levels(self.members, "A") / trend
        return Ends(horizon, saving, last.B, last.R, last, trend, labour, retirees)

    def perturb(self, shifter: ParameterShifts, shock: Shock) -> Perturbation:
        """``R`` and ``wRte`` are before tax, and the rates of tax stay as they are."""
        government, kept = self.economy.government, 1.0 - self.terms.tax
        if shock == "R":
            return self.perturb_prices(shifter, Prices(1.0 - government.capital_tax, 0, 0), "R")
        if shock == "wRte":
            return self.perturb_prices(shifter, Prices(0, kept, government.pension), "wRte")
        change, steady = shifter.perturb(shock), shifter.shift({})
        if not (self.annuities and get_name(shock) == "LivPrb"):
            return replace(change, make=lambda x: self.pay(change.make(x)))
        if shock != "LivPrb":
            raise UnsupportedModelError(
                f"With {shock!r}, fair annuities would differ by state. Set annuities=False."
            )
        return replace(
            change, make=lambda x: self.pay(_keep_annuities_fair(steady, change.make(x)))
        )


def add_up_levels(members: Sequence[SolvedType], name: str) -> float:
    return float(sum(x.weight * x.population.add_up(name).sum() for x in members))


def require_amounts_scale(market: SolvedMarket) -> None:
    """Refuse own code with an amount that would jump to the final wage at date 0.

    At a higher wage for ever, and with assets as much higher, households must do just the same.
    """
    for member, shifter in zip(market.members, market.shifters):
        if member.refinement.source.is_compiled:
            continue
        timeline = Timeline(member, market.pay(shifter.shift({})))
        net_return, wage, pension = market.prices
        higher = Prices(net_return, _HIGHER * wage, pension and _HIGHER * pension)
        dated, start = market.pay(shifter.shift({}), higher), timeline.resting.scale_assets(_HIGHER)
        resting = np.array([timeline.population.add_up(x).sum() for x in "CA"])
        plan = None
        before = np.inf
        while True:
            for _ in range(
                min(_DATES_BETWEEN_LOOKS, timeline.household.max_age or _DATES_BETWEEN_LOOKS)
            ):
                plan = timeline.step_backward(plan, dated, dated)
            totals = timeline.step_forward(plan, dated, start)[1]
            gap = np.abs(np.array([totals["C"], totals["A"]]) / _HIGHER - resting).max()
            if (gap := gap / resting[0] / (_HIGHER - 1.0)) < _MOST_UNSCALED:
                break
            if abs(gap - before) < 0.01 * gap:
                name = market.types[member.position].origin.name
                raise UnsupportedModelError(
                    f"The wage changes for good, but something in the solver or steps of this "
                    f"{name} does not follow it, and would be off by {gap:.1%} of the change. "
                    "Name the parameters that are amounts of income or wealth in its class, as in "
                    "wage_amounts = ('Benefit',)."
                )
            before = gap


def _keep_annuities_fair(steady: Household, shifted: Household) -> Household:
    """Survivors are paid less when fewer die."""
    if shifted is steady:
        return steady
    moves = Cycle.of(
        replace(new, gross=new.gross * (old.survival[0] or 1.0) / (new.survival[0] or 1.0))
        for old, new in zip(steady.moves, shifted.moves)
    )
    paid = moves[0 if steady.states > 1 else -1].gross  # HARK's rule for newborns
    birth = replace(shifted.birth, move=replace(shifted.birth.move, gross=paid))
    ratios = np.array([fair.gross[0] / x.gross[0] for fair, x in zip(moves, shifted.moves)])
    parameters = shifted.parameters and shifted.parameters.at(Ratios(returns=ratios))
    return replace(shifted, beliefs=moves, moves=moves, birth=birth, parameters=parameters)


def make_market_block(
    solved: SolvedMarket,
    shocks: Sequence[Shock],
    horizon: int,
    names: Mapping[Shock, str] | None,
    update: float,
) -> HouseholdBlock:
    solved.require_dynamics()
    equilibrium, shifters = solved.equilibrium, solved.shifters
    changes = [[solved.perturb(shifter, shock) for shock in shocks] for shifter in shifters]
    further = list_block_outputs(solved.members)
    members = [replace(x, has_given_births=solved.has_given_births) for x in solved.members]
    found = find_jacobians(members, changes, horizon, further)
    units = np.array([solved.wage, solved.wage, *[1.0] * len(further)])  # Labour is not in goods.
    in_goods = (
        replace(x, value=units[:, None, None] * x.value, error=units * x.error) for x in found
    )
    jacobians = {x: make_inattentive(y, update) for x, y in zip(shocks, in_goods)}
    steady = equilibrium.steady_state
    levels: dict[Shock, float] = {"C": equilibrium.C, "A": solved.wage * steady.A * steady.P}
    levels |= {name: add_up_output(members, name) for name in further}
    for shock in shocks:
        levels[shock] = getattr(equilibrium, str(shock), None) or sum(
            x.weight * shifter.get_level(shock) for x, shifter in zip(solved.members, shifters)
        )
    return make_block(jacobians, levels, names)
