"""Fit discount factors under aggregate risk, through the economy that has none.

That economy is quick to fit and close to the risky one. Its targets are moved by the gap between
the two, until the risky one meets the true targets.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from hark_pin._progress import show_progress
from hark_pin.economy.calibration.fitting import Fitter
from hark_pin.economy.calibration.spreads import Spread
from hark_pin.economy.calibration.targets import LorenzTargets
from hark_pin.economy.clearing.household_type import HouseholdSource, HouseholdType
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.clearing.terms import Offer, Terms
from hark_pin.economy.sectors.capital import CapitalEconomy
from hark_pin.errors import ConvergenceError
from hark_pin.households.grid import GridRequest
from hark_pin.models.krusell_smith.economy import RiskyEconomy
from hark_pin.models.krusell_smith.result import KrusellSmithResult
from hark_pin.results.calibration import Calibration
from hark_pin.results.steady_state import make_steady_state

_TOLERANCE, _LORENZ_TOLERANCE, _MOST_ROUNDS = 1e-4, 5e-4, 12


class _Compiled(NamedTuple):
    """All that a fit asks about where a household came from."""

    name: str = "household"
    compiled: bool = True


def calibrate(
    economy: RiskyEconomy,
    grids: list[GridRequest],
    spread: Spread,
    solve: Callable[[Spread], KrusellSmithResult],
    ratio: float,
    targets: LorenzTargets,
    fit_spread: bool,
    progress: bool,
) -> Calibration:
    types = [
        HouseholdType(
            economy.make_averaged(kind, 1.0, 1.0), weight, grid, cast(HouseholdSource, _Compiled())
        )
        for kind, (weight, grid) in enumerate(zip(economy.weights.tolist(), grids))
    ]
    supply, aimed, moved = AssetSupply(types), ratio, targets if fit_spread else None
    fitter = Fitter(supply, spread, progress)
    with show_progress("Calibrating", progress, unit="economies") as bar:
        for _ in range(_MOST_ROUNDS):
            fitter.fit(_make_offer(economy, supply.trend, aimed), moved, 1e-7)
            found, calm = solve(fitter.spread), make_steady_state(fitter.trial.members, progress)
            reached = float((found.series["K"] / found.series["Y"]).mean())
            aimed *= ratio / reached
            bar.update()
            if moved is not None:
                gaps = found.calc_lorenz_shares(targets.percentiles) - targets.measure(calm)
                change = np.abs(targets.shares - gaps - moved.shares).max()
                moved = (
                    replace(targets, shares=targets.shares - gaps)
                    if change > _LORENZ_TOLERANCE
                    else None
                )
            if moved is None and abs(reached / ratio - 1.0) < _TOLERANCE:
                break
        else:
            raise ConvergenceError(
                f"After {_MOST_ROUNDS} rounds, K/Y is {reached:.6g} against a target of {ratio:g}. "
                "Raise act_T, or lower the market's tolerance."
            )
        shares = targets.measure(found)
    if fit_spread:
        targets.warn_if_missed(shares, fitter.spread.width)
    series = found.series
    return replace(
        fitter.report(calm, targets),
        KtoY=reached,
        KtoY_target=ratio,
        AtoY=float((series["A"] / (series["wRte"] * series["L"])).mean()),
        lorenz_shares=shares,
        equilibrium=found,
        _fitted_spread=fit_spread,
    )


def _make_offer(economy: RiskyEconomy, trend: float, ratio: float) -> Offer:
    """The return, and the assets in units of the wage, that go with a capital ratio."""
    if economy.fixed_prices is not None:
        terms = Terms.untaxed(economy.fixed_prices[0], ratio * trend)
        return lambda _: terms
    calm = replace(economy.firm, tfp=1.0)  # Its productivity is an array, by aggregate state.
    return CapitalEconomy(calm).make_offer(calm.calc_return_at_ratio(ratio), trend)
