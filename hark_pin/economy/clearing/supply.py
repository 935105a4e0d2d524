"""The types of an economy, as one supplier of assets."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from hark_pin._threads import map_on_threads
from hark_pin.distribution.convergence import SolvedType, are_worth_threads, find_common_trend
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.economy.clearing.household_type import HouseholdType, Reaction
from hark_pin.economy.clearing.terms import (
    Aggregator,
    Offer,
    PerWorker,
    Terms,
    Totals,
    add_by_neutral_dist,
)
from hark_pin.errors import (
    ConvergenceError,
    NoEquilibriumError,
    NoSolutionError,
    NoSteadyStateError,
)
from hark_pin.households.limits import UnboundedDebtError
from hark_pin.households.problem import ROUGH_COUNT
from hark_pin.numerics.roots import compare

# HARK's solver stops at a tolerance, so the supply that it gives has small jumps.
_JUMPY_TOLERANCE, _JUMPY_STEP = 1e-6, 1e-8
_TAX_TOLERANCE, _MOST_ROUNDS = 1e-9, 40


@dataclass(frozen=True, eq=False)
class Trial:
    """What the households do on some terms: each type's response, and the weighted totals."""

    terms: Terms
    responses: list[Reaction]
    members: list[SolvedType]  # the types that have any weight
    totals: Totals
    labour: float
    withheld: float  # the part of its pay that the households' own taxes take

    @property
    def populations(self) -> list[CrossSection]:
        return [response.refinement.population for response in self.responses]

    def calc_leakage(self, trend: float) -> float:
        """What is paid after tax and no household receives, in units of the wage."""
        paid = self.terms.net_return / trend
        return self.withheld + sum(
            x.weight * (paid * x.population.aggregates.assets - x.population.calc_capital_income())
            for x in self.members
        )


@dataclass(frozen=True, eq=False)
class Clearing:
    trial: Trial
    evaluations: int
    slope: float  # of excess supply, relative to demand, in the log of the return over the least


class AssetSupply:
    """``aggregators`` add each type up, if that is not to be done by the neutral measure.

    With ``pensions`` the retired supply no labour.
    """

    def __init__(
        self,
        types: Sequence[HouseholdType],
        aggregators: Sequence[Aggregator] | None = None,
        pensions: bool = False,
    ) -> None:
        self.types, self.aggregators, self.has_pensions = types, aggregators, pensions
        self.trend = find_common_trend([kind.lives for kind in types])
        for kind in types if pensions else ():
            kind.require_pensionable()
        self.retirees = pensions * sum(kind.weight * kind.retirees for kind in types)
        self.labour = sum(kind.weight * self.calc_usual_labour(kind) for kind in types)
        if not self.labour > 0.0:
            raise NoEquilibriumError(f"Mean labour income is {self.labour:g}; it must be positive.")
        self.is_compiled = all(kind.origin.compiled for kind in types)
        self.finest_step = 0.0 if self.is_compiled else _JUMPY_STEP  # in the log of an unknown
        self.obstacle = ""  # the last reason why a trial failed
        self._usual = PerWorker(self.retirees / self.labour, 0.0)
        self.seen = self._usual  # in the last trial

    def calc_usual_labour(self, kind: HouseholdType) -> float:
        """What a type's income shocks alone make of its labour."""
        return kind.earnings - self.has_pensions * kind.retirees

    def limit_tolerance(self, tolerance: float) -> float:
        return tolerance if self.is_compiled else max(tolerance, _JUMPY_TOLERANCE)

    def try_offer(
        self, offer: Offer, patience: Sequence[float] | None = None, exact: bool = True
    ) -> Trial:
        """The households on the terms that their own response leads to."""
        terms, factors = offer(self.seen), patience or [1.0] * len(self.types)
        for _ in range(_MOST_ROUNDS):
            trial = self.add_up(terms, self.respond(terms, factors), exact)
            self.seen = PerWorker(self.retirees / trial.labour, trial.totals.assets / trial.labour)
            terms, tried = offer(self.seen), trial.terms
            if (gap := self._measure_change(tried, terms)) is None:
                return replace(trial, terms=terms)
            if gap <= self.limit_tolerance(_TAX_TOLERANCE):
                return replace(trial, terms=terms._replace(pension=tried.pension, wage=tried.wage))
        raise ConvergenceError(
            f"After {_MOST_ROUNDS} rounds, pensions or the wage still move by {gap:.2g} when the "
            "tax responds to what households do. Lower PensionRte or CapTaxRte."
        )

    def _measure_change(self, old: Terms, new: Terms) -> float | None:
        """The relative change in what households respond to, if any of that follows the tax."""
        pairs = [(old.pension, new.pension)]
        if any(kind.household.model.takes_wage for kind in self.types):
            pairs.append((old.wage, new.wage))
        gaps = [abs(y - x) / (y or 1.0) for x, y in pairs if x is not None and y is not None]
        return max(gaps, default=None)

    def respond(self, terms: Terms, patience: Sequence[float]) -> list[Reaction]:
        """Each type's response. None is solved if any has infinite assets."""
        # The last go first, since a spread ends with the most patient.
        pairs = list(zip(self.types, patience))[::-1]
        posed = [(kind, kind.pose(terms, factor)) for kind, factor in pairs]
        is_large = _are_large(reaction for _, reaction in posed)
        return map_on_threads(lambda pair: pair[0].respond(pair[1]), posed, is_large)[::-1]

    def solve_at(self, offer: Offer) -> Trial:
        """The households at a given return, on grids that are fine enough."""
        self.refit(self.try_offer(offer).terms)
        return self.try_offer(offer, exact=False)

    def add_up(self, terms: Terms, responses: list[Reaction], exact: bool) -> Trial:
        members, parts, labour, withheld = [], [], 0.0, 0.0
        for position, (kind, response) in enumerate(zip(self.types, responses)):
            if kind.weight > 0.0:
                members.append(SolvedType.of(kind.weight, response.refinement, position))
                own = None if exact or self.aggregators is None else self.aggregators[position]
                parts.append((own or add_by_neutral_dist)(response.refinement.population))
                labour += kind.weight * (earned := self._calc_labour(members[-1], terms))
                withheld += kind.weight * kind.lives.calc_withheld(kind.household, earned)
        pairs = [(member.weight, part) for member, part in zip(members, parts)]
        totals = Totals(
            assets=float(sum(weight * x.assets for weight, x in pairs)),
            consumption=float(sum(weight * x.consumption for weight, x in pairs)),
            assets_se=math.hypot(*(weight * x.assets_se for weight, x in pairs)),
            income_found=float(sum(weight * x.income_found for weight, x in pairs)),
        )
        return Trial(terms, responses, members, totals, labour + withheld, withheld)

    def _calc_labour(self, member: SolvedType, terms: Terms) -> float:
        kind, earned = self.types[member.position], member.population.calc_labour()
        if earned is None:
            return self.calc_usual_labour(kind)
        return earned - (terms.pension or 0.0) * kind.retirees

    def measure_excess(
        self,
        offer: Offer,
        scale: float,
        patience: Sequence[float] | None = None,
        exact: bool = True,
    ) -> tuple[float, Trial | None]:
        """Excess supply between minus one and one. Anything infinite gives its sign alone."""
        if math.isinf(offer(self.seen).demand):
            if math.isinf(offer(self._usual).demand):
                return -1.0, None
            self.seen = self._usual  # At the last prices, hardly anyone worked.
        try:
            trial = self.try_offer(offer, patience, exact)
        except (NoSolutionError, NoSteadyStateError, ConvergenceError) as error:
            self.obstacle = f" The last obstacle was: {error}"
            return (-1.0 if isinstance(error, UnboundedDebtError) else 1.0), None
        if math.isinf(demand := trial.terms.demand * trial.labour):
            return -1.0, None
        return compare(trial.totals.assets, demand, scale), trial

    def require_earnings(self, trial: Trial) -> None:
        """Refuse households whose steps mix their pay with taxes or transfers."""
        for member in trial.members:
            kind, earned = self.types[member.position], self._calc_labour(member, trial.terms)
            kind.origin.require_earnings(earned, self.calc_usual_labour(kind))

    def guess_return(self) -> float:
        return min(kind.guess_return() for kind in self.types)

    def coarsen(self, tolerance: float, count: int = ROUGH_COUNT) -> None:
        for kind in self.types:
            kind.coarsen(tolerance, count)

    def can_search_on(self, count: int) -> bool:
        """Whether a whole search on so many points is quick, and the user allows that many."""
        return self.is_compiled and all(kind.can_search_on(count) for kind in self.types)

    def rest_at(self, trial: Trial) -> None:
        """Make a trial the latest, at which grids are fitted and refined."""
        for kind, response in zip(self.types, trial.responses):
            kind.rest_at(response)

    def refit(self, terms: Terms) -> None:
        """Go from the latest trial to terms near its own, on grids that follow the households."""
        for kind in self.types:
            kind.refit(terms)
        self.refine()

    def refine(self) -> bool:
        """Add points wherever the latest trial needs them, and say whether any did."""
        is_large = _are_large(kind.latest for kind in self.types)
        typical = sum(map_on_threads(HouseholdType.weigh_assets, self.types[::-1], is_large))
        return any(map_on_threads(lambda kind: kind.refine(typical), self.types[::-1], is_large))


def _are_large(reactions: Iterable[Reaction]) -> bool:
    return are_worth_threads(SolvedType.of(1.0, x.refinement) for x in reactions)
