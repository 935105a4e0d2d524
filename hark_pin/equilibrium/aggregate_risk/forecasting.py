"""Find the law of motion that households' own choices bear out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.equilibrium.acceleration import Anderson
from hark_pin.equilibrium.aggregate_risk.economy import RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.paths import CapitalPath, DecisionRules
from hark_pin.equilibrium.aggregate_risk.result import require_inside
from hark_pin.equilibrium.aggregate_risk.start import StartingPoint
from hark_pin.errors import ConvergenceError, InvalidInputError
from hark_pin.household.solver import Problem, Solver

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
    states: Array,
    follow: Callable[[DecisionRules, Array], CapitalPath],
    search: FitOptions,
) -> Forecast:
    count, centre = len(economy.labour), np.log(start.capital)
    visits = np.bincount(states[search.discard :], minlength=count)
    if visits.min() < _FEWEST_VISITS:
        raise InvalidInputError(
            f"Aggregate state {visits.argmin()} occurs {visits.min()} times after T_discard, too "
            "few to fit its law. Raise act_T."
        )
    nodes = centre - search.width * np.cos(np.linspace(0.0, np.pi, search.nodes))
    solvers = _make_solvers(start, count * search.nodes, search.tolerance)
    level, slope = _guess_law(economy, start)
    mixer = Anderson(damping=0.4)
    with show_progress("Fitting the law of motion", search.progress, unit="loops") as bar:
        for loop in range(1, search.most_loops + 1):
            intercept = centre + level - slope * centre
            policies = [
                s.solve(Problem(economy.make_forecaster(k, nodes, intercept, slope)))
                for k, s in enumerate(solvers)
            ]
            cons = np.array([policy.cons.reshape(nodes.size, count, 2, -1) for policy in policies])
            rules = DecisionRules(
                nodes, np.array([policy.assets[0, 0] for policy in policies]), cons
            )
            path = follow(rules, states)
            if not path.capital.min() > 0.0:
                require_inside(path, nodes)
            fitted_level, fitted_slope, fit = _regress(
                path, centre, search.discard, slope if economy.is_predictable else None, count
            )
            fitted = centre + fitted_level - fitted_slope * centre
            distance = float(
                max(np.abs(fitted - intercept).max(), np.abs(fitted_slope - slope).max())
            )
            bar.update()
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


def _make_solvers(start: StartingPoint, copies: int, tolerance: float) -> list[Solver]:
    """Each type keeps the grid of the start, and takes its policy there as the first guess."""
    solvers = []
    for ladder in start.ladders:
        policy = ladder.population.policy
        assets, cons = (np.tile(x, (1, copies, 1)) for x in (policy.assets, policy.cons))
        guess = replace(policy, assets=assets, cons=cons)
        solvers.append(Solver(ladder.grid, guess, min(1e-7, 0.01 * tolerance)))
    return solvers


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
    return 0.5 * (output - mean) / capital, np.full(output.size, stable_root)


def _regress(
    path: CapitalPath, centre: float, discard: int, slope: Array | None, count: int
) -> Array:
    """Log capital on its lag, both less ``centre``. With no shocks the slope is not identified."""
    logs, states, rows = np.log(path.capital[discard:]) - centre, path.states[discard:], []
    for state in range(count):
        x, y = logs[:-1][states == state], logs[1:][states == state]
        dx, dy = x - x.mean(), y - y.mean()
        weight = dx @ dy / (dx @ dx) if slope is None else slope[state]
        unexplained = np.sum((dy - weight * dx) ** 2) / max(dy @ dy, 1e-12 * dy.size)
        rows.append((y.mean() - weight * x.mean(), weight, 1.0 - unexplained))
    return np.array(rows).T
