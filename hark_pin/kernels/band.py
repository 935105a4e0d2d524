"""LU factors, without pivots, of matrices whose band varies by row.

Row ``r`` holds columns ``first[r]`` onward in ``data[start[r]:start[r + 1]]``. A row never ends
before the one above it, so the factors fit in the same storage. The upper factor has a unit
diagonal, and the lower one's diagonal is stored inverted.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import helper, kernel, lean_kernel
from hark_pin.kernels.lanes import add_lanes, read_lanes

ROWS = 8  # are eliminated together, one in each lane


@helper
def add_multiple(target: Array, at: int, scale: float, source: Array, of: int, size: int) -> None:
    into, out_of = np.uintp(at), np.uintp(of)
    for k in range(np.uintp(size)):
        target[into + k] += scale * source[out_of + k]


@helper
def dot(left: Array, at: int, right: Array, of: int, size: int) -> float:
    total, one, other = 0.0, np.uintp(at), np.uintp(of)
    for k in range(np.uintp(size)):
        total += left[one + k] * right[other + k]
    return total


@helper
def _subtract_row(block: Array, at: Any, data: Array, first: Any, end: Any, below: Any) -> None:
    """From the columns after that at ``at``, a multiple in each lane of ``data[first:end]``."""
    for k in range(first, end):
        add_lanes(block, at + (k - first + np.uintp(1)) * np.uintp(ROWS), -data[k], below)


@helper
def eliminate(first: Array, start: Array, top: int, left: int, block: Array, data: Array) -> None:
    """Factor the `ROWS` rows from ``top`` on. They move to ``data``, and leave the block zero.

    They stand in ``block[(column - left) * ROWS + row - top]``.
    """
    rows, one = np.uintp(ROWS), np.uintp(1)
    for r in range(left, top - 1, 2):  # Two finished rows share one pass through the block.
        pivot, end = np.uintp(start[r] + r - first[r]), np.uintp(start[r + 1])
        other, last = np.uintp(start[r + 1] + r + 1 - first[r + 1]), np.uintp(start[r + 2])
        at, below = np.uintp(r - left) * rows, read_lanes(block, (r - left) * ROWS)
        _subtract_row(block, at, data, pivot + one, min(pivot + one + one, end), below)
        beside, shared = read_lanes(block, at + rows), max(end - pivot, one + one) - one
        for k in range(one, shared):
            upper, lower = -data[pivot + one + k], -data[other + k]
            add_lanes(block, at + (k + one) * rows, upper, below)
            add_lanes(block, at + (k + one) * rows, lower, beside)
        _subtract_row(block, at + shared * rows, data, other + shared, last, beside)
    for r in range(top - (top - left) % 2, min(top + ROWS, first.size)):
        pivot, end = np.uintp(start[r] + r - first[r]), np.uintp(start[r + 1])
        at = np.uintp(r - left) * rows
        if r >= top:
            entry = np.uintp((first[r] - left) * ROWS + r - top)
            inverse = 1.0 / block[at + np.uintp(r - top)]
            for k in range(np.uintp(start[r]), end):
                data[k], block[entry] = block[entry], 0.0
                entry += rows
            for k in range(pivot, end):
                data[k] *= inverse
            data[pivot] = inverse
        _subtract_row(block, at, data, pivot + one, end, read_lanes(block, at))


@lean_kernel
def solve(first: Array, start: Array, factors: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of ``LU y = x``."""
    for r in range(first.size):
        known = dot(factors, start[r], x, first[r], r - first[r])
        x[r] = (x[r] - known) * factors[start[r] + r - first[r]]
    for r in range(first.size - 1, -1, -1):
        pivot = start[r] + r - first[r]
        x[r] -= dot(factors, pivot + 1, x, r + 1, start[r + 1] - pivot - 1)


@lean_kernel
def solve_transposed(first: Array, start: Array, factors: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of ``y LU = x``."""
    for r in range(first.size):
        pivot = start[r] + r - first[r]
        add_multiple(x, r + 1, -x[r], factors, pivot + 1, start[r + 1] - pivot - 1)
    for r in range(first.size - 1, -1, -1):
        x[r] *= factors[start[r] + r - first[r]]
        add_multiple(x, first[r], -x[r], factors, start[r], r - first[r])


@kernel
def orthogonalise(basis: Array, used: int, overlaps: Array) -> float:
    """Make row ``used`` a unit vector, orthogonal to those before it; return its length first."""
    new = basis[used]
    for row in range(used):
        old, overlap = basis[row], 0.0 * new[0]
        for k in range(new.size):
            overlap += old[k].conjugate() * new[k]
        for k in range(new.size):
            new[k] -= overlap * old[k]
        overlaps[row] = overlap
    square = 0.0
    for k in range(new.size):
        square += new[k].real ** 2 + new[k].imag ** 2
    length = np.sqrt(square)
    for k in range(new.size):
        new[k] *= 1.0 / length
    return length
