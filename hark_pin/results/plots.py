"""The picture of a steady state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.numerics.densities import AssetIntervals, Atoms


def plot_densities(members: Sequence[SolvedType], ax: Axes) -> Axes:
    weightings = {"Weighted by permanent income": 1.0}
    growths = [member.population.demography for member in members]
    if not any(
        demography.household.immortal and demography.calc_drift(0.0) >= 0.0
        for demography in growths
    ):
        weightings["Households"] = 0.0
    gridpoints = np.unique(np.concatenate([_fold(m.population, 1.0)[0].ravel() for m in members]))
    gridpoints = gridpoints[:: max(1, gridpoints.size // 2000)]
    shares = _accumulate(members, 1.0, gridpoints)
    low, high = gridpoints[np.searchsorted(shares, [1e-3, 0.985]).clip(max=gridpoints.size - 1)]
    edges = np.linspace(low, high if high > low else low + 1.0, 61)
    for label, power in weightings.items():
        below = _accumulate(members, power, edges)
        if edges[0] <= gridpoints[0]:
            below[0] = 0.0  # The first bin holds those at the borrowing limit.
        ax.plot((edges[1:] + edges[:-1]) / 2.0, np.diff(below) / np.diff(edges), label=label)
    ax.set(xlabel=members[0].population.behaviour.asset_label, ylabel="Density", ylim=(0.0, None))
    ax.legend()
    return ax


def _fold(population: CrossSection, power: float) -> tuple[Array, Array]:
    return population.behaviour.fold(population.get_dist(power, degree=0.0).mass)


def _accumulate(members: Sequence[SolvedType], power: float, levels: Array) -> Array:
    """The share of ``p**power`` held with normalised assets up to each level."""
    below, total = np.zeros(levels.size), 0.0
    for member in members:
        population = member.population
        assets, masses = (x[population.mask] for x in _fold(population, power))
        for gridpoints, mass in zip(
            assets, member.weight * population.demography.calc_level(power) * masses
        ):
            intervals = AssetIntervals(gridpoints, 4) if gridpoints.size >= 4 else Atoms(gridpoints)
            below += np.interp(
                levels, intervals.edges, np.append(0.0, intervals.spread(mass).cumsum())
            )
            total += mass.sum()
    return below / total
