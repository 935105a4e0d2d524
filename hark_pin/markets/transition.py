"""Perfect-foresight paths of a market, by quasi-Newton steps on the households' Jacobians."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lu_factor, lu_solve

from hark_pin._checks import as_number, as_numbers, require_choice
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.agents.shifting import (
    list_income_parameters,
    read_deviations,
)
from hark_pin.dynamics.path import Snapshot, check_budget, follow_path
from hark_pin.errors import ConvergenceError, InvalidInputError, _warn
from hark_pin.household.model import Household
from hark_pin.markets.acceleration import Anderson
from hark_pin.markets.clearing import Economy
from hark_pin.markets.equilibrium import Equilibrium, make_equilibrium
from hark_pin.markets.price_search import Demand, SearchOptions, clear
from hark_pin.markets.savers import Saver
from hark_pin.markets.solved import Solved
from hark_pin.markets.transition_result import Transition

_TOLERANCE, _MOST_STEPS = 1e-9, 150
_STEP = 1e-6
_MOST_UNSETTLED = 0.01  # of the largest deviation in capital


def calc_transition(
    solved: Solved,
    shocks: Mapping[str, Any],
    permanent: Mapping[str, float],
    initial: Any,
    horizon: int,
    linear: bool,
    progress: bool,
) -> Transition:
    solved.require_dynamics()
    paths = read_deviations(shocks, horizon)
    if not isinstance(permanent, Mapping):
        raise InvalidInputError(f"permanent must map names to changes, but is {permanent!r:.60}.")
    lasting = {
        name: as_number(f"The permanent change in {name}", x) for name, x in permanent.items()
    }
    common = set.intersection(*(set(list_income_parameters(s.agent)) for s in solved.savers))
    for name in (*paths, *lasting):
        require_choice("shock", name, ["TFP", "DiscFac", *sorted(common)])
    tfp = solved.firm.tfp + lasting.get("TFP", 0.0) + paths.get("TFP", 0.0)
    as_numbers("TFP along the path", tfp, 0.0, exclusive=True)
    ending = _solve_with(solved, lasting, progress) if any(lasting.values()) else solved
    if linear:
        series, iterations = _linearise(solved, paths, lasting, initial, horizon), 1
    else:
        path = _Path(ending, paths, _make_starts(solved, ending, initial), horizon)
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


class _Path:
    """The market along a path that ends in an equilibrium, whose wage is the households' unit."""

    def __init__(
        self, ending: Solved, paths: dict[str, Array], starts: list[Snapshot], horizon: int
    ) -> None:
        self.ending, self.starts, self.horizon = ending, starts, horizon
        tfp = ending.firm.tfp + paths.get("TFP", np.zeros(horizon))
        self.firm = replace(ending.firm, tfp=tfp)
        changes = [{x: path[t] for x, path in paths.items() if x != "TFP"} for t in range(horizon)]
        self.dated = [[shifter.shift(x) for x in changes] for shifter in ending.make_shifters()]
        self.per_assets = ending.equilibrium.wRte / ending.savers[0].trend
        held = (s.weight * (x.mass * x.sources[0]).sum() for s, x in zip(ending.savers, starts))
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

    def factor_jacobian(self) -> Any:
        """The residual's derivative in log capital, at the final equilibrium."""
        equilibrium, firm = self.ending.equilibrium, self.ending.firm
        assets = {
            x: pair[1]
            for x, pair in self.ending.calc_jacobians(["R", "wRte"], self.horizon).items()
        }
        of_return = (firm.capital_share - 1.0) * (equilibrium.R - 1.0 + firm.depreciation)
        response = of_return * assets["R"] + firm.capital_share * equilibrium.wRte * assets["wRte"]
        derivative = -np.eye(self.horizon)
        derivative[:, :-1] += response[:, 1:] / (self.ending.savers[0].trend * equilibrium.K)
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
        for saver, steady, dated, start in zip(
            self.ending.savers, self.ending.populations, self.dated, self.starts
        ):
            priced = list(map(Household.reprice, dated, return_ratios, wage_ratios))
            total += saver.weight * follow_path(steady, priced, start)
        return total


def _solve_with(solved: Solved, lasting: Mapping[str, float], progress: bool) -> Solved:
    """The equilibrium after lasting changes, found on copies of the agents."""
    tfp = as_number("TFP", solved.firm.tfp + lasting.get("TFP", 0.0), 0.0, exclusive=True)
    firm, changes = replace(solved.firm, tfp=tfp), {x: lasting[x] for x in lasting if x != "TFP"}
    savers = [
        Saver(shifter.shift_agent(changes), saver.weight, solved.annuities)
        for saver, shifter in zip(solved.savers, solved.make_shifters())
    ]
    economy = Economy(savers)
    options = SearchOptions(
        _TOLERANCE, progress, guess=solved.equilibrium.R, preferred=solved.equilibrium.R
    )
    clearing = clear(economy, Demand.of_firm(firm, economy), options)
    equilibrium = make_equilibrium(economy, firm, clearing, progress)
    ending = Solved(firm, savers, clearing.trial.populations, equilibrium, solved.annuities)
    ending.require_dynamics()
    return ending


def _make_starts(solved: Solved, ending: Solved, initial: Any) -> list[Snapshot]:
    populations, scale = solved.populations, solved.equilibrium.wRte
    if isinstance(initial, Equilibrium):
        populations, scale = [m.population for m in initial.steady_state._members], initial.wRte
        theirs, ours = (
            [(x.household.periods, x.household.states, round(w, 10)) for x, w in zip(*pair)]
            for pair in (
                (populations, [member.weight for member in initial.steady_state._members]),
                (solved.populations, [saver.weight for saver in solved.savers]),
            )
        )
        if theirs != ours:
            raise InvalidInputError(
                f"The initial equilibrium's types have (periods, states, weight) {theirs}, and the "
                f"market's {ours}; they must match."
            )
    elif initial is not None:
        scale *= as_number("initial", initial, 0.0, exclusive=True)
    return [Snapshot.of(x, scale / ending.equilibrium.wRte) for x in populations]


def _linearise(
    solved: Solved,
    paths: dict[str, Array],
    lasting: Mapping[str, float],
    initial: Any,
    horizon: int,
) -> pd.DataFrame:
    """One Newton step after a tiny multiple of the news, scaled back up."""
    # A lasting change is one that ends well after the last date reported.
    dates = 2 * horizon if lasting else horizon
    news = {
        name: np.pad(paths.get(name, np.zeros(horizon)), (0, dates - horizon))
        + lasting.get(name, 0.0)
        for name in {*paths, *lasting}
    }
    size = _STEP / max(
        [1e-2 if initial is not None else 1e-12, *(np.abs(x).max() for x in news.values())]
    )
    resting = _make_starts(solved, solved, None)
    starts = (
        resting
        if initial is None
        else list(
            map(_blend, resting, _make_starts(solved, solved, initial), [size] * len(resting))
        )
    )
    still, moved = (
        _Path(solved, {}, resting, dates),
        _Path(solved, {x: size * path for x, path in news.items()}, starts, dates),
    )
    base = still.evaluate(still.resting)
    step = lu_solve(still.factor_jacobian(), (moved.evaluate(still.resting) - base)["residual"])
    return (base + (moved.evaluate(still.resting - step) - base) / size).iloc[:horizon]


def _blend(one: Snapshot, other: Snapshot, share: float) -> Snapshot:
    """A population that is mostly ``one``, with a share of ``other``."""
    states = len(one.mass)
    assets, exposure = (
        np.hstack([np.broadcast_to(x, (states, x.shape[1])) for x in pair]).copy()
        for pair in zip(one.sources, other.sources)
    )
    mass = np.hstack([(1.0 - share) * one.mass, share * other.mass])
    return Snapshot((assets, exposure), mass, (1.0 - share) * one.heads + share * other.heads)
