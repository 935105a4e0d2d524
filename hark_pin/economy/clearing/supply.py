"""The types of an economy, as one supplier of assets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from hark_pin._threads import map_on_threads
from hark_pin.distribution.convergence import SolvedType, are_worth_threads, find_common_trend
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.economy.clearing.aggregators import Aggregator, Totals, add_by_neutral_law
from hark_pin.economy.clearing.household_type import HouseholdType, Reaction
from hark_pin.errors import (
    ConvergenceError,
    NoEquilibriumError,
    NoSolutionError,
    NoSteadyStateError,
)
from hark_pin.households.standard.limits import UnboundedDebtError
from hark_pin.numerics.roots import compare

# HARK's solver stops at a tolerance, so the supply that it gives has small jumps.
_JUMPY_TOLERANCE, _JUMPY_STEP = 1e-6, 1e-8


@dataclass(frozen=True, eq=False)
class Trial:
    """What the households do at one return: each type's response, and the weighted totals."""

    responses: list[Reaction]
    members: list[SolvedType]  # the types that have any weight
    totals: Totals
    labour: float

    @property
    def gross_return(self) -> float:
        return self.responses[0].gross_return

    @property
    def populations(self) -> list[CrossSection]:
        return [response.refinement.population for response in self.responses]

    def calc_leakage(self, trend: float) -> float:
        """What assets pay and no household receives, in units of the wage."""
        paid = self.gross_return / trend
        return sum(
            x.weight * (paid * x.population.aggregates.assets - x.population.calc_capital_income())
            for x in self.members
        )


@dataclass(frozen=True, eq=False)
class Clearing:
    trial: Trial
    evaluations: int
    slope: float  # of excess supply, relative to demand, in the log of the return over the least


class AssetSupply:
    """``aggregators`` add each type up, if that is not to be done by the neutral measure's law."""

    def __init__(
        self, types: Sequence[HouseholdType], aggregators: Sequence[Aggregator] | None = None
    ) -> None:
        self.types, self.aggregators = types, aggregators
        self.trend = find_common_trend([kind.lives for kind in types])
        self.labour = sum(kind.weight * kind.earnings for kind in types)
        if not self.labour > 0.0:
            raise NoEquilibriumError(f"Mean labour income is {self.labour:g}; it must be positive.")
        self.is_compiled = all(kind.origin.compiled for kind in types)
        self.finest_step = 0.0 if self.is_compiled else _JUMPY_STEP  # in the log of an unknown
        self.obstacle = ""  # the last reason why a trial failed

    def limit_tolerance(self, tolerance: float) -> float:
        return tolerance if self.is_compiled else max(tolerance, _JUMPY_TOLERANCE)

    def try_return(self, gross_return: float, exact: bool = False) -> Trial:
        return self.add_up(self.respond(gross_return, [1.0] * len(self.types)), exact)

    def respond(self, gross_return: float, patience: Sequence[float]) -> list[Reaction]:
        """Each type's response. None is solved if any has infinite assets."""
        # The last go first, since a spread ends with the most patient.
        pairs = list(zip(self.types, patience))[::-1]
        posed = [(kind, kind.pose(gross_return, factor)) for kind, factor in pairs]
        is_large = _are_large(reaction for _, reaction in posed)
        return map_on_threads(lambda pair: pair[0].respond(pair[1]), posed, is_large)[::-1]

    def solve_at(self, gross_return: float) -> Trial:
        """The households at a given return, on grids that are fine enough."""
        self.try_return(gross_return, exact=True)
        self.refit(gross_return)
        return self.try_return(gross_return)

    def add_up(self, responses: list[Reaction], exact: bool = True) -> Trial:
        members, parts, labour = [], [], 0.0
        for position, (kind, response) in enumerate(zip(self.types, responses)):
            if kind.weight > 0.0:
                members.append(SolvedType.of(kind.weight, response.refinement, position))
                own = None if exact or self.aggregators is None else self.aggregators[position]
                parts.append((own or add_by_neutral_law)(response.refinement.population))
                supplied = response.refinement.population.calc_labour()
                labour += kind.weight * (kind.earnings if supplied is None else supplied)
        pairs = [(member.weight, part) for member, part in zip(members, parts)]
        totals = Totals(
            assets=float(sum(weight * x.assets for weight, x in pairs)),
            consumption=float(sum(weight * x.consumption for weight, x in pairs)),
            assets_se=math.hypot(*(weight * x.assets_se for weight, x in pairs)),
            income_found=float(sum(weight * x.income_found for weight, x in pairs)),
        )
        return Trial(responses, members, totals, labour)

    def measure_excess(
        self, make_trial: Callable[[], Trial], demand: float, scale: float = 0.0
    ) -> tuple[float, Trial | None]:
        """Excess supply between minus one and one. Infinite assets or debts give its sign alone."""
        try:
            trial = make_trial()
        except (NoSolutionError, NoSteadyStateError, ConvergenceError) as error:
            self.obstacle = f" The last obstacle was: {error}"
            return (-1.0 if isinstance(error, UnboundedDebtError) else 1.0), None
        # Demand is given for a fixed supply of labour, and grows in proportion to it.
        return compare(trial.totals.assets, demand * trial.labour / self.labour, scale), trial

    def calc_adjustment(self, trial: Trial) -> float:
        """What the agents' own taxes and transfers add to mean labour income."""
        total = 0.0
        for member in trial.members:
            kind, supplied = self.types[member.position], member.population.calc_labour()
            earned = kind.earnings if supplied is None else supplied
            total += member.weight * (
                earned - kind.origin.calc_gross_earnings(earned, kind.earnings)
            )
        return total

    def guess_return(self) -> float:
        return min(kind.guess_return() for kind in self.types)

    def coarsen(self, tolerance: float) -> None:
        for kind in self.types:
            kind.coarsen(tolerance)

    def rest_at(self, trial: Trial) -> None:
        """Make a trial the latest, at which grids are fitted and refined."""
        for kind, response in zip(self.types, trial.responses):
            kind.rest_at(response)

    def refit(self, gross_return: float) -> None:
        """Go from the latest trial to a return near it, on grids that follow the households."""
        for kind in self.types:
            kind.refit(gross_return)
        self.refine()

    def refine(self) -> bool:
        """Add points wherever the latest trial needs them, and say whether any did."""
        is_large = _are_large(kind.latest for kind in self.types)
        typical = sum(map_on_threads(HouseholdType.weigh_assets, self.types[::-1], is_large))
        return any(map_on_threads(lambda kind: kind.refine(typical), self.types[::-1], is_large))


def _are_large(reactions: Iterable[Reaction]) -> bool:
    return are_worth_threads(SolvedType.of(1.0, x.refinement) for x in reactions)
