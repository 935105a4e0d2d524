"""The rule by which households forecast capital: fitting it to a path, and iterating it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.capital_path import summarise
from hark_pin.models.krusell_smith.economy import RiskyEconomy
from hark_pin.models.krusell_smith.paths import CapitalPath
from hark_pin.models.krusell_smith.shocks import History


@dataclass(frozen=True, eq=False)
class LawOfMotion:
    """Log saving as a polynomial in log capital, both less ``centre``.

    Each aggregate state has its own level and slope. The higher terms are common, since a state
    that is seldom visited could not tell them.
    """

    centre: float
    level: Array
    slope: Array
    bends: Array = field(default_factory=lambda: np.zeros(0))  # of the square, the cube, and so on

    @property
    def degree(self) -> int:
        return self.bends.size + 1

    @property
    def intercept(self) -> Array:
        return self.centre + self.level - self.slope * self.centre

    def predict(self, logs: Any, state: Any) -> Any:
        gap, bend = logs - self.centre, 0.0
        for term in self.bends.tolist()[::-1]:
            bend = (bend + term) * gap
        return self.centre + self.level[state] + (self.slope[state] + bend) * gap

    def pack(self, deviation: float) -> Array:
        """Each term's effect at a typical deviation of log capital, so that all count alike."""
        scaled = self.bends * deviation ** np.arange(2, self.degree + 1)
        return np.concatenate([self.level, deviation * self.slope, scaled])

    def unpack(self, packed: Array, deviation: float) -> LawOfMotion:
        level, slope, bends = np.split(packed, [self.level.size, 2 * self.level.size])
        return replace(
            self,
            level=level,
            slope=np.clip(slope / deviation, 0.0, 0.999),
            bends=bends / deviation ** np.arange(2, self.degree + 1),
        )

    def measure_distance(self, other: LawOfMotion) -> float:
        ours, theirs = (np.concatenate([x.intercept, x.slope, x.bends]) for x in (self, other))
        return float(np.abs(ours - theirs).max())

    def iterate(self, economy: RiskyEconomy, history: History, capital: float) -> Array:
        """The forecast of each date's capital from the first's, never corrected."""
        share, kept, outputs, _ = economy.price_terms
        (states, growth, transitory), forecast = history, [float(capital)]
        dates = zip(states.tolist(), outputs[states].tolist(), transitory.tolist())
        for (state, output, shock), later in zip(dates, growth[1:].tolist()):
            brought = summarise(forecast[-1], shock, 1.0, kept, output, share)
            saved = self.predict(math.log(max(brought, 1e-100)), state)
            forecast.append(math.exp(min(max(saved, -200.0), 200.0)) / later)
        return np.array(forecast)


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
