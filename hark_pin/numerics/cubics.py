"""Evaluate the cubics between a policy's gridpoints."""

from __future__ import annotations

import numpy as np
from scipy.special import boxcox

from hark_pin._types import Array
from hark_pin.kernels import cubics


def fit_cubics(cash: Array, assets: Array, values: Array) -> Array:
    """The polynomial on each segment, as ``[..., segment, power]``; the last is beyond the top."""
    count = cash.shape[-1]
    out = np.empty((*cash.shape, 4))
    rows = (np.ascontiguousarray(x).reshape(-1, count) for x in (cash, assets, values))
    cubics.fit_rows(*rows, out.reshape(-1, count, 4))
    return out


def make_basis(gridpoints: Array, assets: Array) -> tuple[Array, Array]:
    """Each segment's four gridpoints, and their weights as ``[segment, power, node]``."""
    first, basis = np.empty(gridpoints.size, dtype=np.int32), np.empty((gridpoints.size, 4, 4))
    cubics.fill_basis(gridpoints, assets, first, basis)
    return first[:, None] + np.arange(4), basis


def find_segments(gridpoints: Array, points: Array) -> tuple[Array, Array]:
    """The segment of each point, and its distance into it. Points below the first are lifted."""
    points = np.maximum(points, gridpoints[0])
    segment = np.searchsorted(gridpoints, points, side="right") - 1
    return segment, points - gridpoints[segment]


def evaluate_cubics(terms: Array, distance: Array) -> Array:
    """Polynomials ``[..., power]`` at a distance into their segments."""
    high = terms[..., 2] + distance * terms[..., 3]
    return terms[..., 0] + distance * (terms[..., 1] + distance * high)


def differentiate_cubics(terms: Array, distance: Array) -> Array:
    return terms[..., 1] + distance * (2.0 * terms[..., 2] + 3.0 * distance * terms[..., 3])


def interpolate(cash: Array, assets: Array, values: Array, points: Array) -> Array:
    """Values at the gridpoints of one period and state, at other levels of cash, in rising runs."""
    out, flat = np.empty(np.shape(points)), np.ascontiguousarray(points, float).ravel()
    cubics.evaluate_at(
        np.ascontiguousarray(cash), fit_cubics(cash, assets, values), flat, out.ravel()
    )
    return out


def follow_top(weights: Array, landings: Array, gridpoints: Array, degree: float) -> None:
    """Make a lottery's weights above the top keep two powers: ``degree``, and the one below.

    A moment's future then has its exact Pareto growth, however much of it lies out there.
    """

    def raise_to_powers(values: Array) -> Array:
        x = (values - gridpoints[0]) / (gridpoints[-1] - gridpoints[0])
        return np.array([np.ones(x.size), boxcox(x, degree - 1.0), boxcox(x, degree)])

    if (beyond := landings > gridpoints[-1]).any():
        last = np.linalg.solve(raise_to_powers(gridpoints[-3:]), raise_to_powers(landings[beyond]))
        weights[beyond] = np.pad(last.T, ((0, 0), (1, 0)))
