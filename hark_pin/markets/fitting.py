"""Fit discount factors to a capital ratio and a Lorenz curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from hark_pin._reports import Report, make_progress_bar
from hark_pin._types import Array
from hark_pin.distribution.inequality import Ranking
from hark_pin.distribution.levels import rank_households
from hark_pin.distribution.population import Member, Population
from hark_pin.errors import NoEquilibriumError, UnsupportedModelError
from hark_pin.markets.clearing import Economy, Trial
from hark_pin.markets.equilibrium import Equilibrium
from hark_pin.markets.firm import Firm
from hark_pin.markets.supply import add_by_neutral_law

_LEAST_SPREAD, _SPREADS = 1e-5, 0.001 * 2.0 ** np.arange(9)
_LOG_FACTORS = (math.log(0.01), math.log(2.0))
_SEARCH_POINTS = 120


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Report):
    """Fitted discount factors, and how well they fit.

    Attributes
    ----------
    DiscFac, DiscFacSpread : float
    KtoY, KtoY_target : float
        Over output or over labour income, as the market's ``KtoY_over`` says.
    percentiles, lorenz_shares, lorenz_targets : array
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

    def plot(self, ax: Any = None) -> Any:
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
        economy: Economy,
        firm: Firm,
        gross_return: float,
        centre: float,
        spread: float,
        pattern: Array,
        progress: bool,
    ) -> None:
        if own := [saver for saver in economy.savers if not saver.compiled]:
            raise UnsupportedModelError(
                f"calibrate needs the compiled solver; {type(own[0].agent).__name__} has its own."
            )
        self.economy, self.gross_return, self.progress = economy, gross_return, progress
        self.centre, self.spread, self.evaluations, self._slope = centre, spread, 0, 200.0
        self._pattern = pattern
        self._households = [saver.household.reprice(gross_return) for saver in economy.savers]
        per_worker = firm.calc_capital_per_worker(gross_return)
        self._demand = per_worker * economy.labour * economy.trend / firm.calc_wage(per_worker)

    def fit(self, percentiles: Array, targets: Array | None, tolerance: float) -> None:
        """Find the centre, and with targets the spread too."""

        def measure_gap(spread: float) -> float:
            self._fit_centre(spread, 1e-6)
            members = [
                Member(s.weight, x) for s, x in zip(self.economy.savers, self.trial.populations)
            ]
            gaps = rank_households(members, "aLvl").calc_lorenz_shares(percentiles) - targets
            return float(gaps @ gaps)

        with make_progress_bar("Calibrating", self.progress, unit="economies") as self._bar:
            for saver in self.economy.savers:
                saver.coarsen(_SEARCH_POINTS, 1e-8)
            spread = self.spread
            if targets is not None:
                spread = _find_first_minimum(measure_gap)
            self._fit_centre(spread, 1e-6)
            for saver in self.economy.savers:
                saver.refine()
            self._fit_centre(spread, tolerance / 2.0)

    def _fit_centre(self, spread: float, tolerance: float) -> None:
        """Search over the factor of the most patient, who hold most wealth at any spread."""
        savers = self.economy.savers
        offsets = spread * self._pattern

        def make_trial(log_highest: float) -> Trial:
            self._bar.update()
            factors = np.maximum(math.exp(log_highest) - offsets.max() + offsets, 1e-3)
            populations: list[Population] = []
            for saver, household, factor in reversed(list(zip(savers, self._households, factors))):
                ratio = factor / saver.agent.DiscFac
                patient = household.map_moves(
                    lambda m, x=ratio: replace(m, discount=x * m.discount)
                )  # type: ignore[misc]
                populations.insert(0, saver.respond(self.gross_return, patient))
            return Trial(self.gross_return, populations, list(map(add_by_neutral_law, populations)))

        guess = math.log(self.centre + self.spread * self._pattern.max())
        options = (guess, self._slope, tolerance, _LOG_FACTORS)
        root, trial = self.economy.search(make_trial, lambda _: self._demand, *options)
        self.evaluations += root.evaluations
        centre = math.exp(root.x) - offsets.max()
        if trial is None or abs(root.value) > 1e-4 or centre + offsets.min() < 1e-3:
            raise NoEquilibriumError(
                f"The capital ratio is out of reach: at R = {self.gross_return:.6g}, the nearest "
                f"discount factor, {centre:.6g}, gives {'more' if root.value > 0 else 'less'} "
                f"capital than the target. Change the target.{self.economy.obstacle}"
            )
        self.centre, self.spread, self.trial, self._slope = centre, spread, trial, root.slope
