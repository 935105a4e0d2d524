"""The rule by which households forecast capital: fitting it to a path, and iterating it."""

from __future__ import annotations

import numpy as np

from hark_pin._types import Array
from hark_pin.models.krusell_smith.economy import RiskyEconomy
from hark_pin.models.krusell_smith.paths import CapitalPath
from hark_pin.models.krusell_smith.rules import LawOfMotion


class Sample:
    """The dates of a path that a law is fitted to, and judged on."""

    def __init__(self, economy: RiskyEconomy, path: CapitalPath, discard: int) -> None:
        self.economy, self.history = economy, path.history.skip(discard)
        states, growth, transitory = self.history
        self.capital = path.capital[discard:-1] / growth
        self.brought = np.log(economy.summarise(self.capital, states, transitory))
        self.saved = np.log(path.capital[discard + 1 :])

    def fit(self, believed: LawOfMotion, degree: int) -> tuple[LawOfMotion, Array]:
        """Least squares, with its fit by state. With no shocks, the believed slope is kept."""
        states, centre = self.history.states, believed.centre
        gap, saved = self.brought - centre, self.saved - centre
        columns = np.column_stack([saved, gap[:, None] ** np.arange(2, degree + 1)])
        # Each state's line is taken out of every column, and the common terms fit what is left.
        levels, slopes = np.empty((2, believed.level.size, degree))
        for state in range(len(levels)):
            x, y = gap[states == state], columns[states == state]
            dx, dy = x - x.mean(), y - y.mean(axis=0)
            is_known = self.economy.is_predictable
            slopes[state] = believed.slope[state] if is_known else dx @ dy / (dx @ dx)
            levels[state] = y.mean(axis=0) - slopes[state] * x.mean()
        left = columns - levels[states] - slopes[states] * gap[:, None]
        bends = np.linalg.lstsq(left[:, 1:], left[:, 0], rcond=None)[0]
        weights, visits = np.append(1.0, -bends), np.bincount(states)
        means = np.bincount(states, saved) / visits
        spread = np.maximum(np.bincount(states, (saved - means[states]) ** 2), 1e-12 * visits)
        unexplained = np.bincount(states, (left @ weights) ** 2) / spread
        return LawOfMotion(centre, levels @ weights, slopes @ weights, bends), 1.0 - unexplained

    def forecast(self, law: LawOfMotion) -> Array:
        return law.iterate(self.economy, self.history, self.capital[0])

    def calc_errors(self, forecast: Array) -> Array:
        """Den Haan's errors, in logs."""
        return np.abs(np.log(self.capital / forecast))
