"""A distribution's masses as a density, and the error of jumps, for what is not smooth.

Quantiles and MPCs taken from masses at points would jump whenever a point crossed a threshold.

A grid moves a jump in a law of motion, as at a means test, to the middle of its cell. The error
depends on where in the cell it lay, so two grids can agree by luck. It is measured here instead,
from the size of the jump.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import isotonic_regression

from hark_pin._types import Array
from hark_pin.numerics.cubics import make_basis
from hark_pin.numerics.product_grids import Space

# A jump is moved by at most half a cell; several in one direction add up to a little more.
_MOVED = 0.75


class AssetIntervals:
    """Each gridpoint's stretch of assets, cut into ``pieces``. One at a kink is a true atom."""

    def __init__(self, assets: Array, pieces: int) -> None:
        flat = np.diff(assets) == 0.0
        is_atom = np.append(flat, False) | np.append(False, flat)
        edges = np.append(assets[0], assets[0] + _integrate_weights(assets).cumsum())
        edges[:-1][is_atom] = edges[1:][is_atom] = assets[is_atom]
        # Cubics over fast-widening cells have negative weights, which must not move other edges.
        edges = edges.clip(np.append(assets[0], assets), np.append(assets, assets[-1]))
        self._widths, self._pieces = np.diff(edges), pieces
        self._per_width = 1.0 / np.where(self._widths > 0.0, self._widths, np.inf)
        self._joined = (self._widths[1:] > 0.0) & (self._widths[:-1] > 0.0)
        inner = edges[:-1, None] + self._widths[:, None] * np.arange(pieces) / pieces
        self.edges = np.append(inner, edges[-1])

    def spread(self, mass: Array) -> Array:
        """From ``[..., gridpoint]`` to the mass between each edge and the next."""
        widths, density = self._widths, mass * self._per_width
        pair, rise = widths[1:] + widths[:-1], self._joined * (density[..., 1:] - density[..., :-1])
        # Masses at gridpoints follow the midpoint rule, and even spreads add variance. This undoes
        # both.
        moved = (1.0 / 48.0 - 1.0 / (24.0 * self._pieces**2)) * pair * rise
        mass = mass.copy()
        mass[..., :-1] += moved
        mass[..., 1:] -= moved
        if self._pieces == 1:
            return mass
        # Within an interval the distribution function is Hermite's cubic, so it has no kinks.
        tilts = np.zeros((*mass.shape[:-1], widths.size + 1), mass.dtype)
        tilts[..., 1:-1] = rise / np.where(self._joined, pair, 1.0)
        left, right = ((x * widths**2)[..., None] for x in (tilts[..., :-1], tilts[..., 1:]))
        u = np.linspace(0.0, 1.0, self._pieces + 1)
        bends = left * np.diff(-u * (1.0 - u) ** 2) + right * np.diff(u**2 * (u - 1.0))
        return (mass[..., None] / self._pieces + bends).reshape(*mass.shape[:-1], -1)


class Atoms:
    """Points that are true atoms, such as the newborns' assets, in the form of `AssetIntervals`."""

    def __init__(self, assets: Array) -> None:
        self.edges, self.size = np.repeat(assets, 2), 2 * assets.size

    def interpolate(self, values: Array) -> Array:
        return np.repeat(values, 2, axis=-1)

    def spread(self, mass: Array) -> Array:
        out = np.zeros((*mass.shape[:-1], self.size - 1), mass.dtype)
        out[..., ::2] = mass
        return out


def make_probabilities(assets: Array, mass: Array) -> Array:
    """The nearest masses that are not negative, with the same total and nearly the same mean."""
    total, widths = mass.sum(), np.diff(assets)
    if not total > 0.0:
        return np.zeros(mass.size)
    weights = np.maximum(widths, 1e-12 * widths[widths > 0.0].min())
    below = isotonic_regression(mass.cumsum()[:-1], weights=weights).x
    return np.diff(below.clip(0.0, total), prepend=0.0, append=total)


def _integrate_weights(assets: Array) -> Array:
    """The mass that each gridpoint would have under a density of one."""
    gridpoints, basis = make_basis(assets, assets)
    orders = np.arange(1, 5)
    integrals = np.einsum("kpn,kp->kn", basis[:-1], np.diff(assets)[:, None] ** orders / orders)
    return np.bincount(gridpoints[:-1].ravel(), integrals.ravel(), assets.size)


class Lines:
    """`AssetIntervals` along the main axis of a space, line after line, with no mass between.

    If it ``has_limit``, the mass at the first gridpoint is a true atom.
    """

    def __init__(self, space: Space, pieces: int, has_limit: bool) -> None:
        gridpoints = space.gridpoints.astype(float)
        is_smooth = space.main not in space.discrete and gridpoints.size >= 4
        self._repeated = int(has_limit and is_smooth)
        padded = np.append(gridpoints[: self._repeated], gridpoints)
        self._intervals = AssetIntervals(padded, pieces) if is_smooth else Atoms(gridpoints)
        place = np.interp(self._intervals.edges, gridpoints, np.arange(gridpoints.size))
        below = np.minimum(place.astype(int), gridpoints.size - 2)
        starts = np.arange(0, space.size, gridpoints.size)[:, None]
        self._below, self._share = (starts + below).ravel(), np.tile(place - below, starts.size)
        self._length, self.size = gridpoints.size, self._below.size

    def spread(self, mass: Array) -> Array:
        lines = mass.reshape(*mass.shape[:-1], -1, self._length)
        nothing = np.zeros((*lines.shape[:-1], 1))
        spread = self._intervals.spread(np.concatenate([nothing[..., : self._repeated], lines], -1))
        return np.concatenate([spread, nothing], -1).reshape(*mass.shape[:-1], -1)[..., :-1]

    def interpolate(self, values: Array) -> Array:
        """Values ``[..., point]`` at the edges."""
        if values.shape[-1] == 1:
            return values
        low = values[..., self._below]
        return low + self._share * (values[..., self._below + 1] - low)


def measure_jumps(space: Space, values: Array, mass: Array) -> list[Array]:
    """For each continuous axis and cell, the mass in it times the jump that values make in it."""
    values, mass, found = values.reshape(space.shape), mass.reshape(space.shape), []
    for axis, (name, grid) in enumerate(space.grids.items()):
        if name in space.discrete or grid.size < 5:
            continue
        along, held = (np.moveaxis(x, axis, -1).reshape(-1, grid.size) for x in (values, mass))
        in_cell = (held[:, 1:] + held[:, :-1]) / 2.0
        in_cell[:, 0], in_cell[:, -1] = held[:, 1], held[:, -2]  # Mass piles up at the very ends.
        found.append((in_cell * _find_jumps(along, np.diff(grid))).sum(axis=0))
    return found


def add_up_jumps(parts: list[list[Array]]) -> float:
    """Jumps in the same cell err together, and those in different cells independently."""
    return _MOVED * sum(float(np.linalg.norm(np.sum(axis, axis=0))) for axis in zip(*parts))


def _find_jumps(values: Array, widths: Array) -> Array:
    """What each cell rises by beyond the slopes on either side. A kink or a curve has nothing."""
    if not widths.all():  # A kink in the budget repeats a gridpoint.
        jumps, wide = np.zeros((len(values), widths.size)), widths > 0.0
        jumps[:, wide] = _find_jumps(values[:, np.append(True, wide)], widths[wide])
        return jumps
    slopes = np.diff(values) / widths
    outer = 3.0 * slopes[:, [1, -2]] - 2.0 * slopes[:, [2, -3]]
    below = np.hstack([outer[:, :1], slopes[:, :-1]])
    above = np.hstack([slopes[:, 1:], outer[:, 1:]])
    return (slopes - np.clip(slopes, np.minimum(below, above), np.maximum(below, above))) * widths
