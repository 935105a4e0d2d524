"""Find the law of motion that households' own choices bear out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._progress import Progress, show_progress
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, InvalidInputError
from hark_pin.models.krusell_smith.economy import History, RiskyEconomy
from hark_pin.models.krusell_smith.law_of_motion import Sample
from hark_pin.models.krusell_smith.paths import CapitalPath
from hark_pin.models.krusell_smith.result import is_inside, require_inside
from hark_pin.models.krusell_smith.rules import DecisionRules, Forecasters, LawOfMotion
from hark_pin.models.krusell_smith.start import StartingPoint
from hark_pin.numerics.iteration import Anderson

MOST_FORECAST_ERROR = 0.01
_HIGHEST_DEGREE = 5
# A higher degree is tried if it leaves less than this share of the error, or of the most allowed.
_WORTHWHILE = 0.8
_FEWEST_VISITS = 10
_TYPICAL_DEVIATION = 0.03  # of log capital
# Early beliefs send capital astray, so the grid waits for this distance, or for so many loops.
_ROUGHLY, _PATIENCE = 0.02, 8
# In log capital: the half-width that five nodes serve, and the most that a grid grows to.
_USUAL_WIDTH, _WIDEST, _MARGIN = 0.25, 3.0, 1.25


@dataclass(frozen=True, eq=False)
class Forecast:
    """A law that is borne out, with the choices and the path that it leads to."""

    law: LawOfMotion
    sample: Sample
    rules: DecisionRules
    path: CapitalPath
    iterations: int
    distance: float

    @cached_property
    def predicted(self) -> Array:
        return self.sample.forecast(self.law)

    @property
    def errors(self) -> Array:
        return self.sample.calc_errors(self.predicted)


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
    """Start from a log-linear law, and raise its degree while its forecast errs by too much."""
    visits = np.bincount(history.states[search.discard :], minlength=len(economy.labour))
    if visits.min() < _FEWEST_VISITS:
        raise InvalidInputError(
            f"Aggregate state {visits.argmin()} occurs {visits.min()} times after T_discard, too "
            "few to fit its law of motion. Raise act_T."
        )
    with show_progress("Fitting the law of motion", search.progress, unit="loops") as bar:
        beliefs = _Beliefs(economy, start, lambda rules: follow(rules, history), search, bar)
        found = beliefs.settle(_guess_law(economy, start))
        while (better := _find_better_law(economy, found)) is not None:
            try:
                higher = beliefs.settle(better)
            except ConvergenceError:
                break
            if not higher.errors.max() < found.errors.max():
                break
            found = higher
    return found


def _find_better_law(economy: RiskyEconomy, found: Forecast) -> LawOfMotion | None:
    """The lowest degree that would have forecast this path well enough, or else much better."""
    best, least = None, found.errors.max()
    if economy.fixed_prices is not None or economy.is_predictable or least < MOST_FORECAST_ERROR:
        return None
    for degree in range(found.law.degree + 1, _HIGHEST_DEGREE + 1):
        law = found.sample.fit(found.law, degree)[0]
        error = found.sample.calc_errors(found.sample.forecast(law)).max()
        if error < _WORTHWHILE * MOST_FORECAST_ERROR:
            return law
        if error < _WORTHWHILE * least or error < MOST_FORECAST_ERROR <= least:
            best, least = law, error
    return best


class _Beliefs:
    """Iterates on a law, on a grid of capital that grows if the path leaves it."""

    def __init__(
        self,
        economy: RiskyEconomy,
        start: StartingPoint,
        follow: Callable[[DecisionRules], CapitalPath],
        search: FitOptions,
        bar: Progress,
    ) -> None:
        self.economy, self.start, self.follow = economy, start, follow
        self.search, self.bar, self.loops = search, bar, 0
        self.is_open = economy.fixed_prices is not None  # Then nobody forecasts, and one loop does.
        self._place_nodes(math.log(start.capital), search.width, search.nodes)

    def settle(self, law: LawOfMotion) -> Forecast:
        search, mixer = self.search, Anderson(damping=0.4)
        for loop in range(1, search.most_loops + 1):
            rules = self.forecasters.solve(law)
            path = self.follow(rules)
            if not path.capital.min() > 0.0:
                require_inside(path, rules.nodes)
            sample = Sample(self.economy, path, search.discard)
            fitted = sample.fit(law, law.degree)[0]
            distance = 0.0 if self.is_open else fitted.measure_distance(law)
            self.loops += 1
            self.bar.update()
            if not is_inside(path, rules.nodes) and (
                distance < max(_ROUGHLY, search.tolerance) or loop % _PATIENCE == 0
            ):
                self._widen(path)
                mixer = Anderson(damping=0.4)
            elif distance < search.tolerance:
                return Forecast(fitted, sample, rules, path, self.loops, distance)
            scale = _TYPICAL_DEVIATION if law.degree == 1 else np.ptp(rules.nodes) / 4.0
            point, target = law.pack(scale), fitted.pack(scale)
            law = law.unpack(mixer.propose(point, target - point), scale)
        raise ConvergenceError(
            f"The law of motion did not converge in {search.most_loops} loops: believed and fitted "
            f"coefficients still differ by {distance:.3g}, against a tolerance of "
            f"{search.tolerance:g} (intercepts {fitted.intercept.round(5)}, slopes "
            f"{fitted.slope.round(5)}). Raise max_loops or act_T."
        )

    def _widen(self, path: CapitalPath) -> None:
        low, high = np.log([path.capital.min(), path.capital.max()])
        nodes = self.forecasters.nodes
        width = max(_MARGIN * (high - low), np.ptp(nodes)) / 2.0
        if not width <= _WIDEST:
            raise ConvergenceError(
                f"Capital does not settle: it ranges from {math.exp(low):.5g} to "
                f"{math.exp(high):.5g}. Make the aggregate shocks smaller or less persistent."
            )
        needed = 5 + math.ceil(math.log2(width / _USUAL_WIDTH))
        self._place_nodes((low + high) / 2.0, width, max(nodes.size, needed))

    def _place_nodes(self, middle: float, width: float, count: int) -> None:
        economy, refinements = self.economy, self.start.refinements
        require_room(economy, count, refinements[0].count, len(refinements))
        nodes = middle - width * np.cos(np.linspace(0.0, np.pi, count))
        nodes = np.array([middle]) if self.is_open else nodes
        self.forecasters = Forecasters(economy, self.start, nodes, self.search.tolerance)


def require_room(economy: RiskyEconomy, nodes: int, points: int, types: int) -> None:
    size = float(economy.chain.jobs * economy.shocks.outcomes[0].size * nodes)
    needed = 8.0 * size * (size + 100.0 * points * types)
    require_memory(needed, "The state space", "lower KGridCount or aGridCount")


def _guess_law(economy: RiskyEconomy, start: StartingPoint) -> LawOfMotion:
    """Half of any extra output is saved, and gaps close as for a representative agent."""
    firm, capital = economy.firm, start.capital
    output = firm.calc_output(capital, economy.labour)
    mean = economy.chain.long_run @ output
    gross = firm.calc_return_at_ratio(capital / mean)
    product, crra = gross - 1.0 + firm.depreciation, np.mean([x.crra for x in economy.households])
    curvature = (
        (1.0 - firm.capital_share) * product * (mean / capital - firm.depreciation) / (crra * gross)
    )
    stable_root = np.roots([1.0, -(1.0 + gross + abs(curvature)), gross]).min()
    level = 0.5 * (output - mean) / capital + np.log(economy.mean_growth)
    return LawOfMotion(math.log(capital), level, np.full(output.size, stable_root))
