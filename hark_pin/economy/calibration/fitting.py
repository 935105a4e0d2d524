"""Fit discount factors to mean assets and a Lorenz curve."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.refinement import LEAST_ASSETS
from hark_pin.economy.calibration.spreads import Spread, find_best_width, interpolate_nearby
from hark_pin.economy.calibration.targets import LorenzTargets
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.clearing.terms import Offer
from hark_pin.errors import NoEquilibriumError
from hark_pin.numerics.roots import find_root
from hark_pin.results.calibration import Calibration
from hark_pin.results.steady_state import SteadyState
from hark_pin.statistics.levels import rank_households

_ROUGH_TOLERANCE, _LEAST_FACTOR = 1e-5, 1e-3
_ROUGH_GRID_ERROR = 1e-3  # Where a fine grid is about to take over, a closer fit is wasted.
_LOG_FACTORS = (math.log(0.01), math.log(2.0))


class Fitter:
    """Moves the types' discount factors at a fixed return, so only households are solved again."""

    def __init__(self, supply: AssetSupply, spread: Spread, progress: bool) -> None:
        self.supply, self.progress = supply, progress
        self.spread, self._factors, self.evaluations, self._slope = spread, spread.values, 0, 200.0
        self._log_highest: dict[float, Array] = {}  # by width, on the present grids

    def fit(self, offer: Offer, targets: LorenzTargets | None, tolerance: float) -> None:
        """Find the centre at which assets meet the demand, and with targets the width too."""
        self._offer, self._targets, self._log_highest = offer, targets, {}
        tolerance = self.supply.limit_tolerance(tolerance)
        with show_progress("Calibrating", self.progress, unit="economies") as self._bar:
            self.supply.coarsen(1e-8)
            width = self.spread.width
            if targets is not None:
                width, slopes = find_best_width(self._find_gaps)
            self._fit_centre(width, _ROUGH_GRID_ERROR)
            self.supply.refit(self.trial.terms)
            self._log_highest = {}
            if targets is not None and width > 0.0:
                # One Gauss-Newton step removes the rough grid's error.
                step = -float(slopes @ self._find_gaps(width) / (slopes @ slopes))
                width += step if abs(step) < 0.1 * width else 0.0
            self._fit_centre(width, tolerance / 2.0)
            while self.supply.refine():
                self._fit_centre(width, tolerance / 2.0)

    def report(self, steady: SteadyState, targets: LorenzTargets) -> Calibration:
        shares, labour = targets.measure(steady), self.trial.labour
        if self._targets is not None:
            targets.warn_if_missed(shares, self.spread.width)
        return Calibration(
            DiscFac=self.spread.centre,
            DiscFacSpread=self.spread.width,
            KtoY=self.trial.totals.assets / labour,
            KtoY_target=self.trial.terms.demand,
            percentiles=targets.percentiles,
            lorenz_shares=shares,
            lorenz_targets=targets.shares,
            equilibrium=None,
            _sample=targets.sample,
            AtoY=self.trial.totals.assets / labour,
            steady_state=steady,
            _fitted_spread=self._targets is not None,
        )

    def _find_gaps(self, width: float) -> Array:
        assert self._targets is not None
        self._fit_centre(width, _ROUGH_TOLERANCE)
        ranking = rank_households(self.trial.members, "aLvl")
        return ranking.calc_lorenz_shares(self._targets.percentiles) - self._targets.shares

    def _guess_log_highest(self, width: float) -> float:
        if len(self._log_highest) < 2:
            return math.log(self.spread.values.max())
        return float(interpolate_nearby(self._log_highest, width)[0, 0])

    def _fit_centre(self, width: float, tolerance: float) -> None:
        """Search over the factor of the most patient, who hold most wealth at any spread."""
        least, trial = math.inf, None
        vars(self).pop("trial", None)  # It would hold its memory throughout the search.
        # Debts can bring mean assets to zero, which is no scale for a gap.
        scale = max(LEAST_ASSETS - abs(self._offer(self.supply.seen).demand), 0.0)

        def make_spread(log_highest: float) -> Spread:
            centre = math.exp(log_highest) - width * self.spread.pattern.max()
            return replace(self.spread, centre=float(centre), width=width)

        def calc_excess(x: float) -> float:
            nonlocal least, trial
            self._bar.update()
            patience = (np.maximum(make_spread(x).values, _LEAST_FACTOR) / self._factors).tolist()
            excess, latest = self.supply.measure_excess(
                self._offer, scale * self.supply.labour, patience
            )
            if abs(excess) < least:  # Keeping every trial of many long lives costs gigabytes.
                least, trial = abs(excess), latest
            return excess

        guess = self._guess_log_highest(width)
        root = find_root(
            calc_excess,
            guess,
            self._slope,
            tolerance,
            _LOG_FACTORS,
            self.supply.finest_step / 100.0,
        )
        spread = make_spread(root.x)
        self.evaluations += root.evaluations
        missed = abs(root.value) > max(tolerance, 1e-4)
        if trial is None or missed or spread.values.min() < _LEAST_FACTOR:
            # An obstacle's own advice is to change DiscFac, which is what is being fitted.
            cause = self.supply.obstacle.partition(". ")[0].rstrip(".")
            raise NoEquilibriumError(
                f"The target, which needs assets of {self._offer(self.supply.seen).demand:.4g} "
                "times a period's labour income, is out of reach: the nearest discount factor, "
                f"{spread.centre:.6g}, gives {'more' if root.value > 0 else 'less'}. Change KtoY "
                "or AtoY. They are per period, so a quarterly ratio is four times an annual one."
                f"{cause}{'.' * bool(cause)}"
            )
        self.supply.rest_at(trial)
        self._log_highest[width] = np.array([root.x])
        self.spread, self.trial, self._slope = spread, trial, root.slope
