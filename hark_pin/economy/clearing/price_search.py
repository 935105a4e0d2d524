"""Find the return at which households' assets meet a demand for them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._progress import Progress, show_progress
from hark_pin.economy.clearing.supply import AssetSupply, Clearing, Trial
from hark_pin.economy.clearing.terms import Offer
from hark_pin.economy.interface import Economy
from hark_pin.errors import (
    ConvergenceError,
    HarkPinWarning,
    NoEquilibriumError,
    NoSolutionError,
    NoSteadyStateError,
    _warn,
)
from hark_pin.households.problem import ROUGH_COUNT
from hark_pin.numerics.roots import Root, find_brackets, find_root, find_roots

_ROUGH_TOLERANCE, _ROUGH_SOLVER_TOLERANCE = 1e-4, 1e-5
_NEAR_ENOUGH = 1e-2  # From here the search aims at the root as well as a rough grid can.
_WORST_JUMP = 2e-3
_USUAL_SLOPE = 10.0
# Supply bends back only through a strong income effect, which shows in one of these.
_HIGH_CRRA, _WEAK_SLOPE = 3.0, 1.5
_SCAN_POINTS, _FINER_COUNTS = 28, (400, 1600)
_UNRESOLVED, _NEIGHBOURHOODS = 1e-2, (0.01, 0.05, 0.002)


@dataclass(frozen=True)
class SearchOptions:
    tolerance: float
    progress: bool
    bracket: tuple[float, float] | None = None  # bounds on the return
    guess: float | None = None
    noisy: bool = False
    preferred: float | None = None  # of several equilibria, the nearest to this return is taken


def clear(supply: AssetSupply, economy: Economy, options: SearchOptions) -> Clearing:
    """Search on rough grids, then on full ones, and last by the economy's own way of adding up."""
    economy.require_trade(supply)
    with show_progress("Clearing the market", options.progress, unit="prices") as bar:
        search, trial = _search(supply, economy, options, bar)
        slope = search.root.slope
        if supply.aggregators is not None:
            trial = search.repeat_inexactly()
        search.warn_if_unsettled()
    return Clearing(
        trial, search.evaluations, 2.0 * (slope if options.noisy else search.root.slope)
    )


def _search(
    supply: AssetSupply, economy: Economy, options: SearchOptions, bar: Progress
) -> tuple[_PriceSearch, Trial]:
    """Close to infinite assets a rough grid can miss the root, so finer ones must miss it too."""
    refusal = None
    for count in (ROUGH_COUNT, *filter(supply.can_search_on, _FINER_COUNTS)):
        search = _PriceSearch(supply, economy, options, bar)
        try:
            search.find_roughly(count)
            trial = search.polish()
        except NoEquilibriumError as error:
            if not search.is_near_infinite_assets:
                raise
            refusal = refusal or error
            continue
        if refusal is None or _is_resolved(trial):
            search.warn_of_others()
            return search, trial
    assert refusal is not None
    raise refusal


def _is_resolved(trial: Trial) -> bool:
    """Whether its grids agree on its assets. They can also make a root that is not there."""
    return all(
        x.refinement.calc_error() < _UNRESOLVED * x.refinement.calc_size() for x in trial.members
    )


class _PriceSearch:
    """The unknown ``x`` is the log of the return's gap over the least one."""

    def __init__(
        self, supply: AssetSupply, economy: Economy, options: SearchOptions, bar: Progress
    ) -> None:
        self.supply, self.economy, self.options, self.bar = supply, economy, options, bar
        self.tolerance = supply.limit_tolerance(options.tolerance) / 2.0
        low, high = options.bracket or (-math.inf, math.inf)
        self.bounds = (self._to_unknown(low), self._to_unknown(high))
        guess = options.guess or max(supply.guess_return(), economy.least_return + 0.005)
        self.root = Root(self._to_unknown(guess), 1.0, _USUAL_SLOPE, False, 0)
        self.direction, self.evaluations = 1.0, 0  # It is -1 where excess supply falls.
        self._trials: dict[float, Trial] = {}
        self._taxes: list[float] = []  # on wages, at each return that was tried
        self.others: list[float] = []  # the returns of the equilibria that were not taken
        self.is_near_infinite_assets = False

    def find_roughly(self, count: int) -> None:
        self._count = count
        self.supply.coarsen(_ROUGH_SOLVER_TOLERANCE, count)
        self._find(_ROUGH_TOLERANCE, 1e-9, near_enough=_NEAR_ENOUGH)
        found = self._is_root(0.5)
        if not found or self._may_have_other_roots():
            self._choose_among(self._scan(), found)
        self._settle(0.5)

    def polish(self) -> Trial:
        """Refine the grids at the rough price, and again if the exact price needs it."""
        self.root = replace(self.root, x=self.root.x if self.root.aim is None else self.root.aim)
        self.supply.refit(self._make_offer(self.root.x)(self.supply.seen))
        while True:
            self._find(self.tolerance, self.supply.finest_step)
            trial = self._settle(_WORST_JUMP)
            if not self.supply.refine():
                return trial

    def repeat_inexactly(self) -> Trial:
        noisy = self.options.noisy
        self.tolerance = max(self.tolerance, 2e-6 if noisy else 1e-8)
        self._find(self.tolerance, 1e-7 if noisy else 0.0, exact=False)
        return self._settle(_WORST_JUMP)

    def warn_if_unsettled(self) -> None:
        is_jumpy = self.options.noisy or not self.supply.is_compiled
        if abs(self.root.value) > max(10.0 * self.tolerance, 1e-4 if is_jumpy else 0.0):
            _warn(
                f"The market clears only to {2 * abs(self.root.value):.2g} of assets, because "
                "supply jumps there. Tighten the agents' tolerance, or simulate more households."
            )

    def _to_unknown(self, gross_return: float) -> float:
        return math.log(min(max(gross_return - self.economy.least_return, 1e-7), 1e3))

    def _to_return(self, x: float) -> float:
        return self.economy.least_return + math.exp(x)

    def _make_offer(self, x: float) -> Offer:
        return self.economy.make_offer(self._to_return(x), self.supply.trend)

    def _calc_excess(self, x: float, exact: bool = True) -> float:
        self.bar.update()
        self.evaluations += 1
        offer, scale = self._make_offer(x), self.economy.calc_scale(self.supply)
        excess, trial = self.supply.measure_excess(offer, scale, exact=exact)
        self._taxes.append(offer(self.supply.seen).tax)
        self.is_near_infinite_assets |= excess == 1.0
        if trial is not None:
            self._trials[x] = trial
        return self.direction * excess

    def _find(
        self, tolerance: float, width: float, exact: bool = True, near_enough: float = 0.0
    ) -> None:
        self._trials = {}
        self.root = find_root(
            lambda x: self._calc_excess(x, exact),
            guess=self.root.x,
            slope=self.root.slope,
            tolerance=tolerance,
            bounds=self.bounds,
            width=width,
            near_enough=near_enough,
        )

    def _is_root(self, worst: float) -> bool:
        small = abs(self.root.value) <= max(worst, self.tolerance)
        return self.root.bracketed and small and self.root.x in self._trials

    def _settle(self, worst: float) -> Trial:
        if not self._is_root(worst):
            raise NoEquilibriumError(self._explain())
        self.supply.rest_at(trial := self._trials[self.root.x])
        return trial

    def _may_have_other_roots(self) -> bool:
        crra = max(kind.household.crra for kind in self.supply.types)
        suspect = crra > _HIGH_CRRA or self.root.slope < _WEAK_SLOPE
        return self.supply.is_compiled and crra > 1.0 and suspect

    def _scan(self) -> dict[float, bool]:
        ends = self.bounds if self.options.bracket else tuple(np.log(self.economy.scanned))
        brackets = find_brackets(self._calc_excess, np.linspace(ends[0], ends[1], _SCAN_POINTS))
        # Debt mostly has a last, unstable equilibrium, on the way to a tax that takes all wages.
        is_ruinous = len(brackets) > 1 and not brackets[-1].rises and max(self._taxes) >= 1.0
        if is_ruinous and self.economy.government.is_given and not self.options.bracket:
            brackets.pop()
        known = self.root.x if self._is_root(_NEAR_ENOUGH) else None
        return find_roots(self._calc_excess, brackets, known)

    def _choose_among(self, roots: dict[float, bool], found: bool) -> None:
        """Take the preferred root, or else the one found, or else the economy's."""
        preferred = None if len(roots) < 2 else self.options.preferred
        if preferred or (roots and not found):
            wanted = self._to_unknown(preferred or self.economy.usual_return)
            nearest = min(roots, key=lambda x: abs(x - wanted))
            self.direction *= 1.0 if roots[nearest] else -1.0
            slope = (self._calc_excess(nearest + 1e-3) - self._calc_excess(nearest - 1e-3)) / 2e-3
            self.root = Root(nearest, 1.0, max(slope, 1e-3), False, 0)
            self._find(_ROUGH_TOLERANCE, 1e-9)
        others = sorted(roots, key=lambda x: abs(x - self.root.x))[1:]
        if others:
            confirmed = [x for x in others if not self.supply.is_compiled or self._confirm(x)]
            self.others = sorted(map(self._to_return, confirmed))
            self.supply.coarsen(_ROUGH_SOLVER_TOLERANCE, self._count)
            self._find(_ROUGH_TOLERANCE, 1e-9)

    def _confirm(self, x: float) -> bool:
        """Whether excess supply changes its sign near a rough root, on full grids too."""

        def calc_sign(at: float) -> float:
            offer = self._make_offer(at)
            self.supply.coarsen(_ROUGH_SOLVER_TOLERANCE, self._count)
            if abs(self._calc_excess(at)) < 1.0:
                with suppress(NoSolutionError, NoSteadyStateError, ConvergenceError):
                    self.supply.refit(offer(self.supply.seen))
                    if abs(excess := self._calc_excess(at)) < 1.0:
                        return excess
            return math.nan

        return any(calc_sign(x - step) * calc_sign(x + step) < 0.0 for step in _NEIGHBOURHOODS)

    def warn_of_others(self) -> None:
        if self.others:
            _warn(
                f"The market has several equilibria. This one has R near "
                f"{self._to_return(self.root.x):.4g}, and others have R near "
                f"{', '.join(f'{x:.4g}' for x in self.others)}. Choose one with "
                "solve(bracket=(low, high)).",
                HarkPinWarning,
            )

    def _explain(self) -> str:
        gross, obstacle = self._to_return(self.root.x), self.supply.obstacle
        demand = self.economy.demand_name
        if self.root.bracketed:
            return (
                f"No return clears the market: households' assets jump past {demand} at "
                f"R = {gross:.6g}. That happens where wealth or debt turns infinite, or with no "
                f"income risk and no deaths. Lower DiscFac, or add either.{obstacle}"
            )
        too_many, government = self.direction * self.root.value > 0.0, self.economy.government
        if min(self._taxes) >= 1.0:
            return government.explain_tax("Even at the best return tried,", min(self._taxes))
        if max(self._taxes) >= 1.0 and not too_many and self.options.bracket is None:
            return (
                f"No tax can pay for this government: households' assets fall short of {demand} at "
                "every return at which the tax on wages, LbrTaxRte, is under 100%. "
                f"{government.advise()}{obstacle}"
            )
        where = "" if self.options.bracket is None else " with R in [{:g}, {:g}]"
        fix = "Widen the bracket" if where else f"{'Lower' if too_many else 'Raise'} DiscFac"
        return (
            f"There is no equilibrium{where.format(*self.options.bracket or ())}: households' "
            f"assets {'exceed' if too_many else 'fall short of'} {demand} at every "
            f"return tried, even at R = {gross:.6g}. {fix}, or check BoroCnstArt and the newborns' "
            f"assets.{obstacle}"
        )
