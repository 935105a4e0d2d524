"""Lorenz curves, top shares, the Gini coefficient and quantiles of a distribution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from hark_pin._caching import cached_property
from hark_pin._checks import align, as_fractions, as_numbers
from hark_pin._reports import get_axes
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError

# Edges ``[..., k + 1]``, and the masses ``[..., k]`` that are spread evenly between them.
Histogram = tuple[Array, Array]
_MOST_EDGES_AT_ONCE, _EDGES_KEPT = 1_000_000, 20_000
_NEGLIGIBLE = 1e-12


def add_histograms(parts: Iterable[Histogram]) -> Histogram:
    """One histogram with rising edges. An atom is a bar of no width."""
    waiting, size = [], 0
    for part in parts:
        waiting.append(part)
        if (size := size + part[0].size) > _MOST_EDGES_AT_ONCE:
            waiting, size = [thin(*_merge(waiting))], 0
    return _merge(waiting)


def make_atoms(values: Array, masses: Array) -> Histogram:
    return np.repeat(values.reshape(-1, 1), 2, axis=1), masses.reshape(-1, 1)


def _drop_masked(*columns: Any) -> tuple[Any, ...]:
    """Leave out the rows that are masked in any column."""
    masks = [np.ma.getmaskarray(x) for x in columns if np.ma.isMaskedArray(x)]
    if not masks or any(x is not None and np.shape(x) != masks[0].shape for x in columns):
        return columns
    return tuple(x if x is None else np.asarray(x)[~np.any(masks, axis=0)] for x in columns)


def _merge(parts: list[Histogram]) -> Histogram:
    if len(parts) == 1 and parts[0][0].ndim == 1 and (np.diff(parts[0][0]) >= 0.0).all():
        return parts[0]
    points, steps, jumps = [], [], []
    for edges, masses in parts:
        widths = np.diff(edges)
        wide = np.abs(widths) > 1e-9 * np.abs(edges[..., 1:]) + 1e-14
        density, jump = np.zeros((2, *edges.shape))
        np.divide(masses, widths, out=density[..., :-1], where=wide)
        jump[..., :-1] = masses * ~wide
        points.append(edges.ravel())
        steps.append(np.diff(density, prepend=0.0).ravel())
        jumps.append(jump.ravel())
    values = np.concatenate(points)
    order = np.argsort(values, kind="stable")
    firsts = np.flatnonzero(np.diff(values[order], prepend=-np.inf))
    values = values[order[firsts]]
    step, jump = (np.add.reduceat(np.concatenate(x)[order], firsts) for x in (steps, jumps))
    # Summing from the top keeps the rounding of large densities out of the wide bars there.
    between = np.append(-step[:0:-1].cumsum()[::-1] * np.diff(values), 0.0)
    kept = np.column_stack([jump != 0.0, np.ones(jump.size, dtype=bool)]).ravel()
    return np.repeat(values, 2)[kept], np.column_stack([jump, between]).ravel()[kept][:-1]


def thin(edges: Array, masses: Array) -> Histogram:
    """Join neighbouring bars, but only those that are few and light."""
    if masses.size <= _EDGES_KEPT:
        return edges, masses
    progress = np.abs(masses).cumsum() / np.abs(masses).sum() + np.linspace(0.0, 1.0, masses.size)
    crosses = np.diff(np.floor(_EDGES_KEPT / 4 * progress), prepend=-1.0) > 0.0
    firsts = np.flatnonzero(crosses | np.roll(crosses, 1))
    return np.append(edges[firsts], edges[-1]), np.add.reduceat(masses, firsts)


@dataclass(frozen=True, eq=False)
class Ranking:
    """A distribution function, as straight lines between rising values and rising ranks.

    ``mean`` is given if some of it lies beyond the last value, with next to no households.
    """

    values: Array
    ranks: Array
    mean: float | None = None

    @classmethod
    def from_histograms(cls, parts: Iterable[Histogram], mean: float | None = None) -> Ranking:
        values, masses = add_histograms(parts)
        ranks = np.append(0.0, masses.cumsum() / masses.sum())
        if masses.min() < 0.0:
            # Cubic lotteries leave ripples; smoothing them by distance preserves the mean.
            reach = np.gradient(values) + 1e-300
            ranks[1:-1] = isotonic_regression(ranks, weights=reach).x[1:-1].clip(0.0, 1.0)
        first = max(int(np.searchsorted(ranks, _NEGLIGIBLE)) - 1, 0)
        held = slice(first, int(np.searchsorted(ranks, 1.0 - _NEGLIGIBLE)) + 1)
        values, ranks = values[held], ranks[held]
        ranks[0], ranks[-1] = 0.0, 1.0
        return cls(values, ranks, mean)

    @classmethod
    def from_sample(cls, wealth: ArrayLike, weights: ArrayLike | None = None) -> Ranking:
        wealth, weights = _drop_masked(wealth, align("weights", weights, "wealth", wealth))
        values = as_numbers("wealth", wealth)
        masses = np.ones(values.shape) if weights is None else as_numbers("weights", weights, 0.0)
        if values.size != masses.size or np.squeeze(values).ndim > 1:
            raise InvalidInputError(
                f"wealth has shape {values.shape} and weights {masses.shape}; give two columns "
                "of the same length."
            )
        if masses.sum() == 0.0:
            raise InvalidInputError("weights are all zero; give some household a positive weight.")
        order = np.argsort(values, axis=None)
        ranks = np.append(0.0, masses.ravel()[order].cumsum())
        return cls(values.ravel()[order].repeat(2), (ranks / ranks[-1]).repeat(2)[1:-1])

    def calc_lorenz_shares(self, percentiles: ArrayLike) -> Array:
        ranks = as_fractions("percentiles", percentiles)
        below, values = self._locate(ranks)
        held = self._held[below] + (ranks - self.ranks[below]) * (self.values[below] + values) / 2.0
        return np.where(ranks == 1.0, 1.0, held / self._get_mean())[()]

    def calc_top_shares(self, fractions: ArrayLike) -> Array:
        return 1.0 - self.calc_lorenz_shares(1.0 - as_fractions("fractions", fractions))

    def calc_gini(self) -> float:
        steps = np.diff(self.ranks)
        average = self._held[:-1] + steps * (2.0 * self.values[:-1] + self.values[1:]) / 6.0
        return float(1.0 - 2.0 * (steps @ average) / self._get_mean())

    def calc_quantiles(self, percentiles: ArrayLike) -> Array:
        return self._locate(as_fractions("percentiles", percentiles))[1]

    def measure_gap(self, other: Ranking, percentiles: Array, least: float) -> float:
        """How far another's quantiles are from these, relatively: in value, or else in rank.

        Where few households lie, a quantile is ill determined although its rank is not.
        """
        ours, theirs = self.calc_quantiles(percentiles), other.calc_quantiles(percentiles)
        in_value = np.abs(ours - theirs) / (np.abs(ours) + least)
        ranks = np.interp(theirs, self.values, self.ranks)
        rarity = np.maximum(np.minimum(percentiles, 1.0 - percentiles), 1e-3)
        return float(np.minimum(in_value, np.abs(ranks - percentiles) / rarity).max())

    def plot_lorenz(self, ax: Axes | None, label: str, **style: Any) -> Axes:
        ax = get_axes(ax)
        if not ax.lines:
            ax.plot([0, 1], [0, 1], color="0.7", linewidth=0.8)
        percentiles = np.sin(np.linspace(0.0, np.pi / 2.0, 400))
        ax.plot(percentiles, self.calc_lorenz_shares(percentiles), label=label, **style)
        ax.set(xlabel="Share of households, poorest first", ylabel="Share of the total")
        ax.legend()
        return ax

    def _locate(self, ranks: Array) -> tuple[Array, Array]:
        """The last corner below each rank, and the value at the rank."""
        below = np.maximum(np.searchsorted(self.ranks, ranks) - 1, 0)
        step = self.ranks[below + 1] - self.ranks[below]
        share = (ranks - self.ranks[below]) / np.where(step > 0.0, step, 1.0)
        return below, self.values[below] + share * (self.values[below + 1] - self.values[below])

    @cached_property
    def _held(self) -> Array:
        parts = np.diff(self.ranks) * (self.values[1:] + self.values[:-1]) / 2.0
        return np.append(0.0, parts.cumsum())

    def _get_mean(self) -> float:
        mean = float(self._held[-1]) if self.mean is None else self.mean
        if not mean > 0.0:
            raise InvalidInputError(
                f"Shares are not defined, because the mean is {mean:.6g}, not positive; "
                "use calc_quantiles instead."
            )
        return mean
