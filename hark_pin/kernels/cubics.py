"""Piecewise cubics through neighbouring gridpoints: the solver and the lotteries share them.

On the segment that starts at gridpoint ``k``, the weight of gridpoint ``first[k] + node`` at a
distance ``t`` is the sum over powers of ``basis[k, power, node] * t**power``. The last row
continues the last chord beyond the top.
"""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import helper, kernel, lean_kernel
from hark_pin.kernels.lanes import add_lanes

# A cubic across cells of very different widths oscillates. A cell of no width marks a kink.
_WIDEST_RATIO = 3.0
# The gridpoints follow the solution, so a tight bound on them could keep a solver from settling.
WIDEST_GRIDPOINT_RATIO = 12.0


@helper
def count_rows(assets: Array) -> int:
    """One if all states have the same points, which follow from their limit."""
    for state in range(len(assets)):
        if assets[state, 0] != assets[0, 0]:
            return len(assets)
    return 1


@helper
def find_segment(gridpoints: Array, value: float, guess: Any) -> Any:
    """Walk from a guess to the last gridpoint at or below a value, or to the first gridpoint."""
    segment, one, last = np.uintp(guess), np.uintp(1), np.uintp(gridpoints.size - 1)
    # Callers' values mostly rise. As an ``if``, this would make each search wait for the last.
    while value < gridpoints[segment] and segment > 0:
        segment -= one
    while segment < last and gridpoints[segment + one] <= value:
        segment += one
    return segment


@helper
def _are_alike(points: Array, at: int, ratio: float) -> bool:
    k, one = np.uintp(at), np.uintp(1)
    below, above = points[k] - points[k - one], points[k + one] - points[k]
    return (below < ratio * above) & (above < ratio * below)


@lean_kernel
def fill_basis(gridpoints: Array, spacing: Array, first: Array, basis: Array) -> None:
    """Fill ``first`` and ``basis``. A stencil never crosses a point where ``spacing`` is uneven.

    A stretch of under four gridpoints is linear, and so is everything if ``spacing`` is constant.
    """
    count = gridpoints.size
    begin = end = 0  # The smooth stretch that holds the segment.
    for k in range(count):
        if k == end:
            begin, end = k, k + 1
            while end < count - 1:
                if not _are_alike(spacing, end, _WIDEST_RATIO):
                    break
                if not _are_alike(gridpoints, end, WIDEST_GRIDPOINT_RATIO):
                    break
                end += 1
        if end - begin < 3:
            left = min(k, count - 2)
            first[k] = min(left, max(count - 4, 0))
            for power in range(4):
                for node in range(4):
                    basis[k, power, node] = 0.0
            basis[k, 0, k - first[k]] = 1.0
            if gridpoints[left + 1] > gridpoints[left]:
                slope = 1.0 / (gridpoints[left + 1] - gridpoints[left])
                basis[k, 1, left - first[k]] = -slope
                basis[k, 1, left - first[k] + 1] = slope
            continue
        first[k] = min(max(k - 1, begin), end - 3)
        start = np.intp(np.uint32(first[k]))  # The compiler then knows that it is not negative.
        a, b = gridpoints[start] - gridpoints[k], gridpoints[start + 1] - gridpoints[k]
        c, d = gridpoints[start + 2] - gridpoints[k], gridpoints[start + 3] - gridpoints[k]
        # Lagrange's four denominators share their factors, so one division serves them all.
        shared = 1.0 / ((b - a) * (c - a) * (d - a) * (c - b) * (d - b) * (d - c))
        for node, (p, q, r) in enumerate(((b, c, d), (a, c, d), (a, b, d), (a, b, c))):
            shared = -shared
            scale = shared * (q - p) * (r - p) * (r - q)
            basis[k, 0, node] = -scale * p * q * r
            basis[k, 1, node] = scale * (p * q + q * r + r * p)
            basis[k, 2, node] = -scale * (p + q + r)
            basis[k, 3, node] = scale


@helper
def fill_coefficients(first: Array, basis: Array, values: Array, out: Array) -> None:
    """Fill ``out[segment, power]`` with the polynomials that pass through ``values``."""
    for k in range(values.size):
        out[k, 0], start = values[k], np.intp(np.uint32(first[k]))
        # Differences keep a constant exactly constant.
        a, b = values[start] - values[k], values[start + 1] - values[k]
        c, d = values[start + 2] - values[k], values[start + 3] - values[k]
        for power in range(1, 4):
            terms = basis[k, power, 0] * a + basis[k, power, 1] * b
            out[k, power] = terms + basis[k, power, 2] * c + basis[k, power, 3] * d


@helper
def weigh_gridpoints(
    first: Array,
    basis: Array,
    segments: Array,
    distance: Array,
    scale: Array,
    landing: Array,
    shares: Array,
) -> None:
    """Fill each point's first gridpoint of four, and their weights times a scale."""
    for i in range(segments.size):
        k, term = np.uint32(segments[i]), scale[i]
        landing[i] = first[k]
        shares[i, 0] = shares[i, 1] = shares[i, 2] = shares[i, 3] = 0.0
        for power in range(4):
            nodes = basis[k, power, 0], basis[k, power, 1], basis[k, power, 2], basis[k, power, 3]
            add_lanes(shares, 4 * i, term, nodes)
            term *= distance[i]


@kernel
def fit_rows(gridpoints: Array, spacing: Array, values: Array, out: Array) -> None:
    """`fill_coefficients` for each row."""
    first = np.empty(gridpoints.shape[1], dtype=np.int32)
    basis = np.empty((gridpoints.shape[1], 4, 4))
    for row in range(len(gridpoints)):
        fill_basis(gridpoints[row], spacing[row], first, basis)
        fill_coefficients(first, basis, values[row], out[row])
