"""Fit a spread of discount factors to mean assets and a Lorenz curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from hark_pin._checks import align, as_fractions, as_numbers
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.refinement import LEAST_ASSETS
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.clearing.terms import Offer
from hark_pin.errors import (
    InvalidInputError,
    NoEquilibriumError,
    NoSteadyStateError,
    UnsupportedModelError,
    _warn,
)
from hark_pin.numerics.roots import find_root
from hark_pin.results.equilibrium import Calibration
from hark_pin.results.steady_state import SteadyState
from hark_pin.statistics.inequality import Ranking
from hark_pin.statistics.levels import rank_households

_WORST_GAP = 0.05
USUAL_TYPES = 7
_LEAST, _FIRST, _MOST = 1e-5, (0.002, 0.005), 0.3
# Far out, one type holds everything and the fit is flat, so the search must not leap there.
_LONGEST_STEP = 2.5
_TOLERANCE, _MOST_TRIALS = 1e-2, 25
_ROUGH_TOLERANCE, _LEAST_FACTOR = 1e-5, 1e-3
_ROUGH_GRID_ERROR = 1e-3  # Where a fine grid is about to take over, a closer fit is wasted.
_LOG_FACTORS = (math.log(0.01), math.log(2.0))


class HasLorenzShares(Protocol):
    def calc_lorenz_shares(self, percentiles: ArrayLike) -> Array: ...


@dataclass(frozen=True, eq=False)
class LorenzTargets:
    percentiles: Array
    shares: Array
    sample: Ranking | None = None

    @classmethod
    def from_sample(cls, percentiles: ArrayLike, sample: Ranking) -> LorenzTargets:
        points = np.ravel(as_fractions("percentiles", percentiles))
        return cls(points, sample.calc_lorenz_shares(points), sample)

    @classmethod
    def from_shares(cls, percentiles: ArrayLike, shares: ArrayLike) -> LorenzTargets:
        points = np.ravel(as_fractions("percentiles", percentiles))
        if isinstance(shares, pd.Series) and set(shares.index) == set(points.tolist()):
            shares = shares[points].to_numpy()
        shares = align("lorenz_targets", shares, "percentiles", percentiles)
        targets = np.ravel(as_numbers("lorenz_targets", shares))
        if targets.size != points.size:
            raise InvalidInputError(
                f"There are {targets.size} lorenz_targets for {points.size} percentiles; give one "
                "each."
            )
        if (targets > points).any() or targets.min() < -1.0:
            raise InvalidInputError(
                f"lorenz_targets are {targets.tolist()}, but each must be the fraction of wealth "
                f"held by the poorest, and so at most its percentile {points.tolist()}. Divide "
                "percentages by 100, and turn top shares into bottom shares."
            )
        return cls(points, targets)

    def measure(self, steady: HasLorenzShares) -> Array:
        """A fit to mean assets alone stands even if wealth in levels has no distribution."""
        try:
            return steady.calc_lorenz_shares(self.percentiles)
        except (NoSteadyStateError, UnsupportedModelError):
            return np.full(self.percentiles.size, np.nan)

    def warn_if_missed(self, shares: Array, spread: float) -> None:
        if (worst := np.abs(shares - self.shares).max()) > _WORST_GAP:
            _warn(
                f"The Lorenz targets are out of reach: the best spread, {spread:.5g}, still misses "
                f"one by {worst:.3f}. Change the income process, or the number of types."
            )


def make_midpoints(count: int) -> Array:
    """The equiprobable points of the uniform distribution from minus one to one."""
    return (2.0 * np.arange(count) + 1.0) / count - 1.0


@dataclass(frozen=True, eq=False)
class Spread:
    """Types' values as ``centre + width * pattern``."""

    centre: float
    width: float
    pattern: Array

    @classmethod
    def read(cls, values: Array, pattern: Array | None = None) -> Spread:
        """``pattern`` is the one that they were made with, if there is one for each."""
        pattern = make_midpoints(values.size) if pattern is None else pattern
        centre = float(values.min() + values.max()) / 2.0
        width = float(np.ptp(values) / (np.ptp(pattern) or 1.0))
        return cls(centre, width, (values - centre) / width if width else pattern)

    @property
    def values(self) -> Array:
        return self.centre + self.width * self.pattern


def interpolate_nearby(known: dict[float, Array], x: float) -> Array:
    """The coefficients, in the distance from ``x``, of the parabola through the nearest three."""
    near = sorted(known, key=lambda other: abs(other - x))[:3]
    return polynomial.polyfit(np.array(near) - x, [known[other] for other in near], len(near) - 1)


def find_best_width(find_gaps: Callable[[float], Array]) -> tuple[float, Array]:
    """The width with the least sum of squared gaps, and their slopes there.

    Each trial solves every type several times. Interpolating the gaps themselves needs a third
    of the trials that scipy's scalar minimisers make on their sum of squares.
    """
    tried = {width: find_gaps(width) for width in _FIRST}
    for _ in range(_MOST_TRIALS):
        best = min(tried, key=lambda x: float(tried[x] @ tried[x]))
        low = max((x for x in tried if x < best), default=_LEAST)
        high = min((x for x in tried if x > best), default=min(_LONGEST_STEP * best, _MOST))
        terms, widths = interpolate_nearby(tried, best), np.linspace(low, high, 4001)
        width = float(widths[np.square(polynomial.polyval(widths - best, terms)).sum(0).argmin()])
        if abs(width - best) <= _TOLERANCE * best and len(tried) > 2:
            break
        # The parabola misleads where it points at a width that was tried and found worse.
        if min(abs(width - x) for x in tried) <= _TOLERANCE * best:
            width = (best + (low if width < best else high)) / 2.0
        tried[width] = find_gaps(width)
    return (width if width > 2.0 * _LEAST else 0.0), terms[1]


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
