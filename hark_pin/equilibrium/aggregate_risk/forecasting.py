"""Find the law of motion that households' own choices bear out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.equilibrium.acceleration import Anderson
from hark_pin.equilibrium.aggregate_risk.economy import RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.paths import CapitalPath
from hark_pin.equilibrium.aggregate_risk.result import require_inside
from hark_pin.equilibrium.aggregate_risk.rules import DecisionRules, Forecasters
from hark_pin.equilibrium.aggregate_risk.shocks import History
from hark_pin.equilibrium.aggregate_risk.start import StartingPoint
from hark_pin.errors import ConvergenceError, InvalidInputError

_FEWEST_VISITS = 10
# Slopes are scaled by a typical deviation of log capital, so that all unknowns count alike.
_TYPICAL_DEVIATION = 0.03


@dataclass(frozen=True, eq=False)
class Forecast:
    intercept: Array
    slope: Array
    r_squared: Array
    rules: DecisionRules
    path: CapitalPath
    iterations: int
    distance: float


@dataclass(frozen=True)
class FitOptions:
    discard: int
    nodes: int
    width: float
    tolerance: float
    most_loops: int
    progress: bool


def find_forecast(
    economy: RiskyEconomy,
    start: StartingPoint,
    history: History,
    follow: Callable[[DecisionRules, History], CapitalPath],
    search: FitOptions,
) -> Forecast:
    count, centre = len(economy.labour), np.log(start.capital)
    visits = np.bincount(history.states[search.discard :], minlength=count)
    is_open = economy.fixed_prices is not None  # Then no forecast is needed, and one loop does.
    if visits.min() < _FEWEST_VISITS:
        raise InvalidInputError(
            f"Aggregate state {visits.argmin()} occurs {visits.min()} times after T_discard, too "
            "few to fit its law. Raise act_T."
        )
    nodes = centre - search.width * np.cos(np.linspace(0.0, np.pi, search.nodes))
    nodes = np.array([centre]) if is_open else nodes
    forecasters = Forecasters(economy, start, nodes, search.tolerance)
    level, slope = _guess_law(economy, start)
    mixer = Anderson(damping=0.4)
    with show_progress("Fitting the law of motion", search.progress, unit="loops") as bar:
        for loop in range(1, search.most_loops + 1):
            intercept = centre + level - slope * centre
            rules = forecasters.solve(intercept, slope)
            path = follow(rules, history)
            if not path.capital.min() > 0.0:
                require_inside(path, nodes)
            fitted_level, fitted_slope, fit = _regress(
                economy, path, centre, search.discard, slope if economy.is_predictable else None
            )
            fitted = centre + fitted_level - fitted_slope * centre
            distance = float(
                max(np.abs(fitted - intercept).max(), np.abs(fitted_slope - slope).max())
            )
            bar.update()
            distance *= not is_open
            if distance < search.tolerance:
                require_inside(path, nodes)
                return Forecast(fitted, fitted_slope, fit, rules, path, loop, distance)
            point, target = (
                np.append(x, _TYPICAL_DEVIATION * y)
                for x, y in ((level, slope), (fitted_level, fitted_slope))
            )
            level, scaled = mixer.propose(point, target - point).reshape(2, -1)
            slope = np.clip(scaled / _TYPICAL_DEVIATION, 0.0, 0.999)
    require_inside(path, nodes)
    raise ConvergenceError(
        f"The law of motion did not converge in {search.most_loops} loops: believed and fitted "
        f"coefficients still differ by {distance:.3g}, against a tolerance of {search.tolerance:g} "
        f"(intercepts {fitted.round(5)}, slopes {fitted_slope.round(5)}). Raise max_loops or act_T."
    )


def _guess_law(economy: RiskyEconomy, start: StartingPoint) -> tuple[Array, Array]:
    """Half of any extra output is saved, and gaps close as for a representative agent."""
    firm, capital = economy.firm, start.capital
    output = firm.calc_output(capital, economy.labour)
    mean = economy.chain.long_run @ output
    product = firm.capital_share * mean / capital
    gross, crra = 1.0 + product - firm.depreciation, np.mean([x.crra for x in economy.households])
    curvature = (
        (1.0 - firm.capital_share) * product * (mean / capital - firm.depreciation) / (crra * gross)
    )
    stable_root = np.roots([1.0, -(1.0 + gross + abs(curvature)), gross]).min()
    level = 0.5 * (output - mean) / capital + np.log(economy.mean_growth)
    return level, np.full(output.size, stable_root)


def _regress(
    economy: RiskyEconomy, path: CapitalPath, centre: float, discard: int, slope: Array | None
) -> Array:
    """Log saving on log capital, both less ``centre``. With no shocks no slope can be fitted."""
    (states, growth, transitory), rows = path.history, []
    brought = np.log(economy.summarise(path.capital[:-1] / growth, states, transitory)) - centre
    saved = np.log(path.capital[1:]) - centre
    for state in range(len(economy.labour)):
        x, y = (logs[discard:][states[discard:] == state] for logs in (brought, saved))
        dx, dy = x - x.mean(), y - y.mean()
        weight = dx @ dy / (dx @ dx) if slope is None else slope[state]
        unexplained = np.sum((dy - weight * dx) ** 2) / max(dy @ dy, 1e-12 * dy.size)
        rows.append((y.mean() - weight * x.mean(), weight, 1.0 - unexplained))
    return np.array(rows).T
