"""Perfect-foresight paths of a market, by quasi-Newton steps on the households' Jacobians."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import lu_factor, lu_solve

from hark_pin._checks import as_number
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.population import Population
from hark_pin.dynamics.path import check_budget, follow_path, make_dated
from hark_pin.dynamics.shocks import Shifts, Shock, pad_path
from hark_pin.dynamics.steps import Snapshot, Timeline
from hark_pin.equilibrium.acceleration import Anderson
from hark_pin.equilibrium.accounts import Equilibrium, make_equilibrium
from hark_pin.equilibrium.firm import Firm
from hark_pin.equilibrium.household_type import HouseholdType
from hark_pin.equilibrium.price_search import Demand, SearchOptions, clear
from hark_pin.equilibrium.responses import SolvedMarket
from hark_pin.equilibrium.supply import AssetSupply
from hark_pin.equilibrium.transition_result import Transition
from hark_pin.errors import ConvergenceError, InvalidInputError, _warn
from hark_pin.household.model import Holdings, Household

_TOLERANCE, _MOST_STEPS = 1e-9, 150
_STEP = 1e-6
_MOST_UNSETTLED = 0.01  # of the largest deviation in capital


@dataclass(frozen=True, eq=False)
class News:
    """What is learned at date 0: paths of additions to parameters, and lasting additions."""

    paths: dict[Shock, Array]
    lasting: Shifts
    initial: Equilibrium | float | None
    horizon: int
    moved: Array | None = None  # between Markov states, at date 0


def calc_transition(
    solved: SolvedMarket, ending: SolvedMarket, news: News, linear: bool, progress: bool
) -> Transition:
    """The path from one equilibrium to that which holds after the lasting changes."""
    lasting, horizon = news.lasting, news.horizon
    if linear:
        series, iterations = _linearise(solved, news), 1
    else:
        path = _MarketPath(ending, news, _make_starts(solved, ending, news.initial))
        series, iterations = path.solve(progress)
    gaps = (series["K"] / ending.equilibrium.K - 1.0).to_numpy()
    # A linear response to a lasting change settles near the new equilibrium, not at it.
    unsettled = abs(gaps[-1] - (gaps[-2 - horizon // 10] if linear and lasting else 0.0))
    gaps = np.abs(gaps)
    if unsettled > max(_MOST_UNSETTLED * gaps.max(), 1e-5):
        _warn(
            f"The horizon is too short: at date {horizon - 1}, capital is still {unsettled:.3%} "
            f"from where it settles, {unsettled / gaps.max():.1%} of its largest gap. Raise T."
        )
    residual = float(series["residual"].abs().max())
    return Transition(series, residual, iterations, solved.equilibrium, ending.equilibrium)


class _MarketPath:
    """The market along a path that ends in an equilibrium, whose wage is the households' unit."""

    def __init__(self, ending: SolvedMarket, news: News, starts: list[Snapshot]) -> None:
        paths, horizon = news.paths, news.horizon
        self.ending, self.starts, self.horizon = ending, starts, horizon
        self.timelines = list(map(Timeline, ending.populations))
        tfp = ending.firm.tfp + paths.get("TFP", np.zeros(horizon))
        self.firm = replace(ending.firm, tfp=tfp)
        own = {shock: path for shock, path in paths.items() if shock != "TFP"}
        self.dated = [make_dated(x.shift, own, news.moved, horizon) for x in ending.make_shifters()]
        self.per_assets = ending.equilibrium.wRte / ending.types[0].trend
        held = (
            kind.weight * start.add_up([x.assets for x in start.sources])
            for kind, start in zip(ending.types, starts)
        )
        self.first_capital = self.per_assets * sum(held)
        if not self.first_capital > 0.0:
            raise InvalidInputError(
                f"Initial capital is {self.first_capital:.4g}; it must be positive."
            )
        self.resting = np.full(horizon, np.log(ending.equilibrium.K))
        # Earnings, in units of the wage, do not depend on prices.
        self.labour = self._follow(np.ones(horizon), np.ones(horizon))["L"].to_numpy()

    def evaluate(self, log_saving: Array) -> pd.DataFrame:
        """The series if ``exp(log_saving[t])`` is the capital of date ``t + 1``."""
        equilibrium, saving = self.ending.equilibrium, np.exp(log_saving)
        capital = np.append(self.first_capital, saving[:-1])
        returns, wages = (
            f(capital / self.labour) for f in (self.firm.calc_return, self.firm.calc_wage)
        )
        outputs = self._households = self._follow(returns / equilibrium.R, wages / equilibrium.wRte)
        columns = {
            "K": capital,
            "L": self.labour,
            "Y": self.firm.calc_output(capital, self.labour),
            "C": equilibrium.wRte * outputs["C"],
            "R": returns,
            "wRte": wages,
            "TFP": self.firm.tfp,
            "residual": self.per_assets * outputs["A"] / saving - 1.0,
        }
        return pd.DataFrame(columns).rename_axis("date")

    def factor_jacobian(self) -> tuple[Array, Array]:
        """The residual's derivative in log capital, at the final equilibrium."""
        equilibrium, firm = self.ending.equilibrium, self.ending.firm
        assets = {
            x: pair[1]
            for x, pair in self.ending.calc_jacobians(["R", "wRte"], self.horizon).items()
        }
        of_return = (firm.capital_share - 1.0) * (equilibrium.R - 1.0 + firm.depreciation)
        response = of_return * assets["R"] + firm.capital_share * equilibrium.wRte * assets["wRte"]
        derivative = -np.eye(self.horizon)
        derivative[:, :-1] += response[:, 1:] / (self.ending.types[0].trend * equilibrium.K)
        return lu_factor(derivative)

    def solve(self, progress: bool) -> tuple[pd.DataFrame, int]:
        factors, mixer = self.factor_jacobian(), Anderson(memory=12)
        guess, best, least = self.resting, self.resting, np.inf
        with show_progress("Finding the path", progress, unit="steps") as bar:
            for iteration in range(1, _MOST_STEPS + 1):
                with np.errstate(all="ignore"):
                    series = self.evaluate(guess)
                    gaps = np.log1p(series["residual"].to_numpy())
                if np.abs(gaps).max() < _TOLERANCE:
                    check_budget(self._households)
                    return series, iteration
                bar.update()
                if not (size := float(np.linalg.norm(gaps))) < 3.0 * least:
                    guess, mixer = (guess + best) / 2.0, Anderson(memory=12)
                    continue
                if size < least:
                    best, least = guess, size
                step = mixer.propose(guess, -lu_solve(factors, gaps)) - guess
                guess = guess + step * min(1.0, 1.0 / np.abs(step).max())
        raise ConvergenceError(
            f"The capital market is still {least:.3g} from clearing along the path, after "
            f"{_MOST_STEPS} steps. Try a smaller shock, or a longer T."
        )

    def _follow(self, return_ratios: Array, wage_ratios: Array) -> pd.DataFrame:
        total = 0.0
        for kind, timeline, dated, start in zip(
            self.ending.types, self.timelines, self.dated, self.starts
        ):
            priced = list(map(Household.reprice, dated, return_ratios, wage_ratios))
            total += kind.weight * follow_path(timeline, priced, start, self.horizon)
        return total


def solve_after(
    solved: SolvedMarket, types: list[HouseholdType], firm: Firm, progress: bool
) -> SolvedMarket:
    """The equilibrium of changed households and a changed firm that lies nearest to another."""
    supply, start = AssetSupply(types), solved.equilibrium.R
    options = SearchOptions(_TOLERANCE, progress, guess=start, preferred=start)
    clearing = clear(supply, Demand.of_firm(firm, supply), options)
    equilibrium = make_equilibrium(supply, firm, clearing, progress)
    ending = SolvedMarket(firm, types, clearing.trial.populations, equilibrium, solved.annuities)
    ending.require_dynamics()
    return ending


def _make_starts(
    solved: SolvedMarket, ending: SolvedMarket, initial: Equilibrium | float | None
) -> list[Snapshot]:
    populations, scale = solved.populations, solved.equilibrium.wRte
    if isinstance(initial, Equilibrium):
        populations, scale = [m.population for m in initial.steady_state._members], initial.wRte
        theirs, ours = (
            [(x.household.max_age, x.household.states, round(w, 10)) for x, w in zip(*pair)]
            for pair in (
                (populations, [member.weight for member in initial.steady_state._members]),
                (solved.populations, [kind.weight for kind in solved.types]),
            )
        )
        if theirs != ours:
            raise InvalidInputError(
                f"The initial equilibrium's types have (T_age, states, weight) {theirs}, and the "
                f"market's {ours}; they must match."
            )
    elif initial is not None:
        scale *= as_number("initial", initial, 0.0, exclusive=True)
    return [
        _take_snapshot(x, y.household, scale / ending.equilibrium.wRte)
        for x, y in zip(populations, ending.populations)
    ]


def _take_snapshot(population: Population, later: Household, asset_scale: float) -> Snapshot:
    if population.household.periods != later.periods:
        raise InvalidInputError(
            f"The initial equilibrium has T_cycle={population.household.periods}, and the market "
            f"{later.periods}; they must match."
        )
    return Timeline(population).resting.scale_assets(asset_scale)


def _linearise(solved: SolvedMarket, news: News) -> pd.DataFrame:
    """One Newton step after a tiny multiple of the news, scaled back up."""
    # A lasting change is one that ends well after the last date reported.
    horizon, dates = news.horizon, news.horizon * (2 if news.lasting else 1)
    paths = {shock: pad_path(path, dates) for shock, path in news.paths.items()}
    for shock, change in news.lasting.items():
        paths[shock] = paths.get(shock, 0.0) + np.multiply.outer(np.ones(dates), change)
    has_start = news.initial is not None or news.moved is not None
    size = _STEP / max([1e-2 if has_start else 1e-12, *(np.abs(x).max() for x in paths.values())])
    starts = resting = _make_starts(solved, solved, None)
    if news.initial is not None:
        given = _make_starts(solved, solved, news.initial)
        starts = [_blend(one, other, size) for one, other in zip(resting, given)]
    shares = (
        None if news.moved is None else size * news.moved + (1.0 - size) * np.eye(len(news.moved))
    )
    tiny = News({shock: size * path for shock, path in paths.items()}, {}, None, dates, shares)
    still, moved = (
        _MarketPath(solved, News({}, {}, None, dates), resting),
        _MarketPath(solved, tiny, starts),
    )
    base = still.evaluate(still.resting)
    step = lu_solve(still.factor_jacobian(), (moved.evaluate(still.resting) - base)["residual"])
    return (base + (moved.evaluate(still.resting - step) - base) / size).iloc[:horizon]


def _blend(one: Snapshot, other: Snapshot, share: float) -> Snapshot:
    """A population that is mostly ``one``, with a share of ``other``."""
    states = one.mass.shape[1]

    def join(*parts: Array) -> Array:
        return np.hstack([np.broadcast_to(x, (states, x.shape[1])) for x in parts]).copy()

    sources = [Holdings(*map(join, *pair)) for pair in zip(one.sources, other.sources)]
    mass = np.concatenate([(1.0 - share) * one.mass, share * other.mass], axis=-1)
    return Snapshot(sources, mass, (1.0 - share) * one.heads + share * other.heads)
