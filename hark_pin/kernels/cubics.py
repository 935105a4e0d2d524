"""Piecewise cubics through neighbouring gridpoints: the solver and the lotteries share them.

On the segment that starts at gridpoint ``k``, the weight of gridpoint ``first[k] + node`` at a
distance ``t`` is the sum over powers of ``basis[k, power, node] * t**power``. The last row
continues the last chord beyond the top.

Fitting one function, or spreading one mass, is quicker by divided differences than by that basis.
"""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import helper, lean_kernel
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


@helper
def _end_stretch(gridpoints: Array, spacing: Array, begin: int) -> int:
    """The gridpoint at which the smooth stretch from ``begin`` ends."""
    for end in range(begin + 1, gridpoints.size - 1):
        is_even = _are_alike(spacing, end, _WIDEST_RATIO)
        if not (is_even & _are_alike(gridpoints, end, WIDEST_GRIDPOINT_RATIO)):
            return end
    return max(begin + 1, gridpoints.size - 1)


@helper
def _divide(change: float, gridpoints: Array, low: Any, high: Any) -> float:
    width = gridpoints[np.uintp(high)] - gridpoints[np.uintp(low)]
    return change / width if width > 0.0 else 0.0


@helper
def _find_nodes(k: int, begin: int, end: int) -> tuple[Any, Any, Any]:
    """For a segment's cubic: where its second and third differences start, and its third node."""
    second, third = min(k, end - 2), min(max(k - 1, begin), end - 3)
    return np.uintp(second), np.uintp(third), np.uintp(k + 2 if k < end - 1 else k - 1)


@lean_kernel
def fill_basis(gridpoints: Array, spacing: Array, first: Array, basis: Array) -> None:
    """Fill ``first`` and ``basis``. A stencil never crosses a point where ``spacing`` is uneven.

    A stretch of under four gridpoints is linear, and so is everything if ``spacing`` is constant.
    """
    count = gridpoints.size
    begin = end = 0  # The smooth stretch that holds the segment.
    for k in range(count):
        if k == end:
            begin, end = k, _end_stretch(gridpoints, spacing, k)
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
def fill_coefficients(gridpoints: Array, spacing: Array, values: Array, out: Array) -> None:
    """Fill ``out[segment, power]`` with the polynomials that pass through ``values``."""
    last, one, begin = gridpoints.size - 1, np.uintp(1), 0
    for k in range(np.uintp(last)):
        out[k, 0], out[k, 2], out[k, 3] = values[k], 0.0, 0.0
        out[k, 1] = _divide(values[k + one] - values[k], gridpoints, k, k + one)
    out[last, 0], out[last, 1], out[last, 2], out[last, 3] = values[last], out[last - 1, 1], 0, 0
    while begin < last:
        end = _end_stretch(gridpoints, spacing, begin)
        if end - begin >= 3:
            _bend_chords(gridpoints, begin, end, out)
        begin = end


@helper
def _bend_chords(gridpoints: Array, begin: int, end: int, out: Array) -> None:
    """Turn the chords of a smooth stretch into its cubics, by Newton's divided differences."""
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for k in range(np.uintp(begin), np.uintp(end - 1)):
        out[k, 2] = (out[k + one, 1] - out[k, 1]) / (gridpoints[k + two] - gridpoints[k])
    for k in range(np.uintp(begin), np.uintp(end - 2)):
        out[k, 3] = (out[k + one, 2] - out[k, 2]) / (gridpoints[k + three] - gridpoints[k])
    for segment in range(end - 1, begin - 1, -1):  # Those below still hold the differences.
        j, (second, third, node) = np.uintp(segment), _find_nodes(segment, begin, end)
        width, cubic = gridpoints[j + one] - gridpoints[j], out[third, 3]
        bend = out[second, 2] - (gridpoints[node] - gridpoints[j]) * cubic
        out[j, 1], out[j, 2], out[j, 3] = out[j, 1] - width * bend, bend - width * cubic, cubic


@helper
def spread_moments(gridpoints: Array, spacing: Array, moments: Array, out: Array) -> None:
    """Add to ``out`` the mass whose sums of ``t**power`` are ``moments[segment, power]``.

    It is the transpose of `fill_coefficients`, and leaves the moments at zero.
    """
    last, one, begin, below = gridpoints.size - 1, np.uintp(1), 0, 0.0
    while begin < last:
        end = _end_stretch(gridpoints, spacing, begin)
        if end - begin >= 3:
            _unbend_chords(gridpoints, begin, end, moments)
        begin = end
    moments[last - 1, 1] += moments[last, 1]
    for k in range(np.uintp(last)):
        above = _divide(moments[k, 1], gridpoints, k, k + one)
        out[k] += moments[k, 0] + below - above
        below = above
    out[last] += moments[last, 0] + below
    for row in range(last + 1):
        moments[row, 0] = moments[row, 1] = moments[row, 2] = moments[row, 3] = 0.0


@helper
def _unbend_chords(gridpoints: Array, begin: int, end: int, moments: Array) -> None:
    """The transpose of `_bend_chords`."""
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for segment in range(begin, end):
        k, (second, third, node) = np.uintp(segment), _find_nodes(segment, begin, end)
        width = gridpoints[k + one] - gridpoints[k]
        bend = moments[k, 2] - width * moments[k, 1]
        cubic = moments[k, 3] - width * moments[k, 2] - (gridpoints[node] - gridpoints[k]) * bend
        moments[k, 2] = moments[k, 3] = 0.0
        moments[second, 2] += bend
        moments[third, 3] += cubic
    of_cubic = of_bend = 0.0
    for j in range(np.uintp(begin), np.uintp(end - 1)):
        cubic = _divide(moments[j, 3], gridpoints, j, min(j + three, np.uintp(end)))
        bend = (moments[j, 2] + of_cubic - cubic) / (gridpoints[j + two] - gridpoints[j])
        moments[j, 1] += of_bend - bend
        of_cubic, of_bend = cubic, bend
    moments[end - 1, 1] += of_bend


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


@lean_kernel
def fit_rows(gridpoints: Array, spacing: Array, values: Array, out: Array) -> None:
    """`fill_coefficients` for each row."""
    for row in range(len(gridpoints)):
        fill_coefficients(gridpoints[row], spacing[row], values[row], out[row])


@lean_kernel
def evaluate_at(gridpoints: Array, terms: Array, points: Array, out: Array) -> None:
    """Fill ``out`` from the `fill_coefficients` of one row. Points below the first are lifted."""
    at = np.uintp(0)
    for i in range(points.size):
        point = gridpoints[0] if points[i] < gridpoints[0] else points[i]
        at = find_segment(gridpoints, point, at)
        t = point - gridpoints[at]
        out[i] = terms[at, 0] + t * (terms[at, 1] + t * (terms[at, 2] + t * terms[at, 3]))
