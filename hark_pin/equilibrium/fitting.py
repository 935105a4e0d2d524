"""Fit discount factors to a capital ratio and a Lorenz curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.optimize import minimize_scalar

from hark_pin._progress import show_progress
from hark_pin._reports import Report
from hark_pin._types import Array
from hark_pin.distribution.inequality import Ranking
from hark_pin.distribution.levels import rank_households
from hark_pin.equilibrium.accounts import Equilibrium
from hark_pin.equilibrium.roots import find_root
from hark_pin.equilibrium.supply import AssetSupply, Trial
from hark_pin.errors import NoEquilibriumError, UnsupportedModelError

_LEAST_SPREAD, _SPREADS = 1e-5, 0.001 * 2.0 ** np.arange(9)
_LOG_FACTORS = (math.log(0.01), math.log(2.0))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Report):
    """Fitted discount factors, and how well they fit.

    Attributes
    ----------
    DiscFac, DiscFacSpread : float
    KtoY, KtoY_target : float
        Over output or over labour income, as the market's ``KtoY_over`` says.
    percentiles, lorenz_shares, lorenz_targets : array
        The shares are NaN if nobody dies, when wealth in levels has no distribution.
    equilibrium : Equilibrium
    """

    DiscFac: float
    DiscFacSpread: float
    KtoY: float
    KtoY_target: float
    percentiles: Array
    lorenz_shares: Array
    lorenz_targets: Array
    equilibrium: Equilibrium
    _sample: Ranking | None

    _title = "Calibration"

    @property
    def distance(self) -> float:
        """The Euclidean distance between the Lorenz shares and their targets."""
        return float(np.linalg.norm(self.lorenz_shares - self.lorenz_targets))

    def to_frame(self) -> pd.DataFrame:
        """The fitted values beside their targets."""
        rows: dict[str, Any] = {x: (getattr(self, x), np.nan) for x in ("DiscFac", "DiscFacSpread")}
        rows["KtoY"] = (self.KtoY, self.KtoY_target)
        for point, *pair in zip(self.percentiles, self.lorenz_shares, self.lorenz_targets):
            rows[f"share of the poorest {100 * point:g}%"] = pair
        rows["distance"] = (self.distance, np.nan)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["model", "target"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the model's Lorenz curve against the targets; return the axes."""
        ax = self.equilibrium.steady_state.plot_lorenz(ax)
        if self._sample is not None:
            self._sample.plot_lorenz(ax, "Data", color="black", linestyle="--")
        ax.plot(self.percentiles, self.lorenz_targets, "o", color="black", label="Targets")
        ax.legend()
        return ax


def _find_first_minimum(measure_gap: Callable[[float], float]) -> float:
    """Double the spread until the fit worsens. Far out, one type holds all and the gap is flat."""
    tried, least = [_LEAST_SPREAD, _LEAST_SPREAD], math.inf
    for spread in _SPREADS.tolist():
        tried.append(spread)
        if (gap := measure_gap(spread)) > least:
            break
        least = gap
    best = minimize_scalar(
        measure_gap, bounds=(tried[-3], tried[-1]), options={"xatol": 1e-3 * tried[-1]}
    )
    return float(best.x) if best.x > 2.0 * _LEAST_SPREAD else 0.0


class Fitter:
    """The target fixes prices, so only the households are solved again."""

    def __init__(
        self,
        supply: AssetSupply,
        demand: float,
        gross_return: float,
        centre: float,
        spread: float,
        pattern: Array,
        factors: Array,
        progress: bool,
    ) -> None:
        if own := [kind for kind in supply.types if not kind.origin.compiled]:
            raise UnsupportedModelError(
                f"calibrate needs the compiled solver; {own[0].origin.name} has its own."
            )
        self.supply, self.gross_return, self.progress = supply, gross_return, progress
        self.centre, self.spread, self.evaluations, self._slope = centre, spread, 0, 200.0
        self._pattern, self._log_highest = pattern, math.log(centre + spread * pattern.max())
        self._demand, self._factors = demand, factors

    def fit(self, percentiles: Array, targets: Array | None, tolerance: float) -> None:
        """Find the centre, and with targets the spread too."""

        def find_gaps(spread: float) -> Array:
            self._fit_centre(spread, 1e-6)
            members = self.trial.members
            return rank_households(members, "aLvl").calc_lorenz_shares(percentiles) - targets

        with show_progress("Calibrating", self.progress, unit="economies") as self._bar:
            self.supply.coarsen(1e-8)
            spread, slopes = self.spread, None
            if targets is not None:
                spread = _find_first_minimum(lambda x: float(np.square(find_gaps(x)).sum()))
            if targets is not None and spread > 0.0:
                slopes = (find_gaps(1.02 * spread) - find_gaps(0.98 * spread)) / (0.04 * spread)
            self._fit_centre(spread, 1e-6)
            self.supply.refit()
            if slopes is not None:  # One Gauss-Newton step removes the rough grid's error.
                step = -float(slopes @ find_gaps(spread) / (slopes @ slopes))
                spread += step if abs(step) < 0.1 * spread else 0.0
            self._fit_centre(spread, tolerance / 2.0)
            while self.supply.refine():
                self._fit_centre(spread, tolerance / 2.0)

    def _fit_centre(self, spread: float, tolerance: float) -> None:
        """Search over the factor of the most patient, who hold most wealth at any spread."""
        types = self.supply.types
        offsets = spread * self._pattern

        def list_ratios(log_highest: float) -> list[float]:
            factors = np.maximum(math.exp(log_highest) - offsets.max() + offsets, 1e-3)
            return (factors / self._factors).tolist()

        def make_trial(log_highest: float) -> Trial:
            self._bar.update()
            # The most patient go first, since their assets are the ones that may be infinite.
            pairs = list(zip(types, list_ratios(log_highest)))[::-1]
            return self.supply.add_up([x.respond(self.gross_return, y) for x, y in pairs][::-1])

        def calc_excess(x: float) -> float:
            excess, trials[x] = self.supply.measure_excess(lambda: make_trial(x), self._demand)
            return excess

        trials: dict[float, Trial | None] = {}
        root = find_root(calc_excess, self._log_highest, self._slope, tolerance, _LOG_FACTORS)
        trial = trials[root.x]
        self.evaluations += root.evaluations
        centre = math.exp(root.x) - offsets.max()
        if trial is None or abs(root.value) > max(tolerance, 1e-4) or centre + offsets.min() < 1e-3:
            raise NoEquilibriumError(
                f"The capital ratio is out of reach: at R = {self.gross_return:.6g}, the nearest "
                f"discount factor, {centre:.6g}, gives {'more' if root.value > 0 else 'less'} "
                f"capital than the target. Change the target.{self.supply.obstacle}"
            )
        self.supply.rest_at(trial)
        self._log_highest = root.x
        self.centre, self.spread, self.trial, self._slope = centre, spread, trial, root.slope
