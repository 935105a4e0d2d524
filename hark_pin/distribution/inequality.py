"""Lorenz curves, top shares, the Gini coefficient and quantiles of a weighted sample."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from hark_pin._checks import as_fractions, as_numbers
from hark_pin._reports import get_axes
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError

Atoms = tuple[Array, Array]  # values and their masses


@dataclass(frozen=True, eq=False)
class Ranking:
    """Values in rising order, with the share of households up to and including each."""

    values: Array
    ranks: Array

    @classmethod
    def from_atoms(cls, parts: Iterable[Atoms]) -> Ranking:
        values, masses = (np.concatenate(arrays) for arrays in zip(*parts))
        order = np.argsort(values, kind="stable")
        values, ranks = values[order], np.cumsum(masses[order]) / masses.sum()
        if masses.min() < 0.0:
            # Cubic lotteries leave ripples; smoothing them by distance preserves the mean.
            last = np.append(np.diff(values) > 0.0, True)
            values, ranks = values[last], ranks[last]
            if values.size > 1:
                ranks[:-1] = isotonic_regression(ranks[:-1], weights=np.diff(values)).x
        ranks = np.clip(ranks, 0.0, 1.0)
        ranks[-1] = 1.0
        held = np.diff(ranks, prepend=0.0) > 0.0
        return cls(values[held], ranks[held])

    @classmethod
    def from_sample(cls, wealth: Any, weights: Any = None) -> Ranking:
        values = as_numbers("wealth", wealth)
        masses = np.ones(values.shape) if weights is None else as_numbers("weights", weights, 0.0)
        if values.size != masses.size or np.squeeze(values).ndim > 1:
            raise InvalidInputError(
                f"wealth has shape {values.shape} and weights {masses.shape}; give two columns "
                "of the same length."
            )
        if masses.sum() == 0.0:
            raise InvalidInputError("weights are all zero; give some household a positive weight.")
        return cls.from_atoms([(values.ravel(), masses.ravel())])

    def calc_lorenz_shares(self, percentiles: Any) -> Array:
        return np.interp(as_fractions("percentiles", percentiles), *self._trace_lorenz_curve())

    def calc_top_shares(self, fractions: Any) -> Array:
        return 1.0 - self.calc_lorenz_shares(1.0 - as_fractions("fractions", fractions))

    def calc_gini(self) -> float:
        ranks, shares = self._trace_lorenz_curve()
        return float(1.0 - np.diff(ranks) @ (shares[1:] + shares[:-1]))

    def calc_quantiles(self, percentiles: Any) -> Array:
        return self.values[np.searchsorted(self.ranks, as_fractions("percentiles", percentiles))]

    def plot_lorenz(self, ax: Any, label: str, **style: Any) -> Any:
        ax = get_axes(ax)
        if not ax.lines:
            ax.plot([0, 1], [0, 1], color="0.7", linewidth=0.8)
        percentiles = np.sin(np.linspace(0.0, np.pi / 2.0, 400))
        ax.plot(percentiles, self.calc_lorenz_shares(percentiles), label=label, **style)
        ax.set(xlabel="Share of households, poorest first", ylabel="Share of the total")
        ax.legend()
        return ax

    def _trace_lorenz_curve(self) -> tuple[Array, Array]:
        held = np.cumsum(self.values * np.diff(self.ranks, prepend=0.0))
        if not held[-1] > 0.0:
            raise InvalidInputError(
                f"Shares are not defined, because the mean is {held[-1]:.6g}, not positive; "
                "use calc_quantiles instead."
            )
        return np.append(0.0, self.ranks), np.append(0.0, held / held[-1])
