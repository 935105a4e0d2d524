"""LU factors, without pivots, of matrices whose band varies by row.

Row ``r`` holds columns ``first[r]`` onward in ``data[start[r]:start[r + 1]]``. A row never ends
before the one above it, so the factors fit in the same storage.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel


@kernel
def add_multiple(target: Array, at: int, scale: float, source: Array, of: int, size: int) -> None:
    into, out_of = np.uintp(at), np.uintp(of)
    for k in range(np.uintp(size)):
        target[into + k] += scale * source[out_of + k]


@kernel
def dot(left: Array, at: int, right: Array, of: int, size: int) -> float:
    total, one, other = 0.0, np.uintp(at), np.uintp(of)
    for k in range(np.uintp(size)):
        total += left[one + k] * right[other + k]
    return total


@kernel
def factor(first: Array, start: Array, data: Array, line: Array) -> None:
    """Overwrite ``data`` with its factors, the pivots inverted. ``line`` has room for a row."""
    for r in range(first.size):
        size = start[r + 1] - start[r]
        # Working on a copy of the row shows the compiler that the two arrays do not overlap.
        for k in range(size):
            line[k] = data[start[r] + k]
        for above in range(first[r], r):
            at = above - first[r]
            if line[at] != 0.0:
                pivot = start[above] + above - first[above]
                line[at] *= data[pivot]
                add_multiple(line, at + 1, -line[at], data, pivot + 1, start[above + 1] - pivot - 1)
        line[r - first[r]] = 1.0 / line[r - first[r]]
        for k in range(size):
            data[start[r] + k] = line[k]


@kernel
def solve(first: Array, start: Array, factors: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of ``LU y = x``."""
    for r in range(first.size):
        x[r] -= dot(factors, start[r], x, first[r], r - first[r])
    for r in range(first.size - 1, -1, -1):
        pivot = start[r] + r - first[r]
        known = dot(factors, pivot + 1, x, r + 1, start[r + 1] - pivot - 1)
        x[r] = (x[r] - known) * factors[pivot]


@kernel
def solve_transposed(first: Array, start: Array, factors: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of ``y LU = x``."""
    for r in range(first.size):
        pivot = start[r] + r - first[r]
        x[r] *= factors[pivot]
        add_multiple(x, r + 1, -x[r], factors, pivot + 1, start[r + 1] - pivot - 1)
    for r in range(first.size - 1, -1, -1):
        add_multiple(x, first[r], -x[r], factors, start[r], r - first[r])
