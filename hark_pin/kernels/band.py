"""Matrices whose band varies by row: assembly from a lottery, products, and LU without pivots.

Row ``r`` holds columns ``first[r]`` onward in ``data[start[r]:start[r + 1]]``. Rows and columns
are ordered by knot and then by state, which keeps the band narrow. A row never ends before the
one above it, so the factors fit in the same storage.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel


@kernel
def measure_profile(index: Array, width: int, live: Array) -> tuple[Array, Array, float]:
    """Return ``first``, ``start`` and the multiplications that factoring will take."""
    rows, states, atoms, count = index.shape
    lowest = np.empty(count, dtype=np.int32)
    highest = np.empty(count, dtype=np.int32)
    for i in range(count):
        lowest[i], highest[i] = i, i - width + 1
    for row in range(rows):
        for to in range(states):
            for atom in range(atoms):
                if live[to, atom]:
                    landing = index[row, to, atom]
                    for i in range(count):
                        lowest[i] = min(lowest[i], landing[i])
                        highest[i] = max(highest[i], landing[i])
    first = np.empty(count * states, dtype=np.int64)
    start = np.empty(count * states + 1, dtype=np.int64)
    start[0], end, work = 0, 0, 0.0
    for i in range(count):
        end = max(end, (highest[i] + width) * states)
        for r in range(i * states, (i + 1) * states):
            first[r] = lowest[i] * states
            start[r + 1] = start[r] + end - first[r]
            work += (r - first[r]) * (end - r)
    return first, start, work


@kernel
def assemble(
    index: Array,
    weight: Array,
    mix: Array,
    factor: Array,
    row_scale: Array,
    first: Array,
    start: Array,
    data: Array,
) -> None:
    """Add the lottery's matrix, from (row) to (column), to ``data``."""
    rows, states, atoms, count, width = weight.shape
    origin = np.empty(count, dtype=np.int64)
    step = np.uintp(states)
    for source in range(states):
        row = source if rows > 1 else 0
        for i in range(count):
            origin[i] = start[i * states + source] - first[i * states + source]
        for to in range(states):
            for atom in range(atoms):
                branch = mix[source, to] * factor[to, atom]
                if branch == 0.0:
                    continue
                landing, shares = index[row, to, atom], weight[row, to, atom]
                for i in range(count):
                    entry = np.uintp(origin[i] + landing[i] * states + to)
                    scaled = branch * row_scale[source, i]
                    data[entry] += scaled * shares[i, 0]
                    data[entry + step] += scaled * shares[i, 1]
                    if width == 4:
                        data[entry + step + step] += scaled * shares[i, 2]
                        data[entry + step + step + step] += scaled * shares[i, 3]


@kernel
def _add_multiple(target: Array, at: int, scale: float, source: Array, of: int, size: int) -> None:
    into, out_of = np.uintp(at), np.uintp(of)
    for k in range(np.uintp(size)):
        target[into + k] += scale * source[out_of + k]


@kernel
def _dot(left: Array, at: int, right: Array, of: int, size: int) -> float:
    total, one, other = 0.0, np.uintp(at), np.uintp(of)
    for k in range(np.uintp(size)):
        total += left[one + k] * right[other + k]
    return total


@kernel
def factor_shifted(first: Array, start: Array, data: Array, shift: float) -> Array:
    """Return the LU factors of ``shift * I - B``, with the pivots stored inverted."""
    factors = np.empty_like(data)
    longest = 0
    for r in range(first.size):
        longest = max(longest, start[r + 1] - start[r])
    # Working on a copy of the row shows the compiler that the two arrays do not overlap.
    line = np.empty(longest, dtype=data.dtype)
    for r in range(first.size):
        size = start[r + 1] - start[r]
        for k in range(size):
            line[k] = -data[start[r] + k]
        line[r - first[r]] += shift
        for above in range(first[r], r):
            at = above - first[r]
            if line[at] != 0.0:
                pivot = start[above] + above - first[above]
                line[at] *= factors[pivot]
                rest = start[above + 1] - pivot - 1
                _add_multiple(line, at + 1, -line[at], factors, pivot + 1, rest)
        line[r - first[r]] = 1.0 / line[r - first[r]]
        for k in range(size):
            factors[start[r] + k] = line[k]
    return factors


@kernel
def solve(first: Array, start: Array, factors: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of ``LU y = x``."""
    for r in range(first.size):
        x[r] -= _dot(factors, start[r], x, first[r], r - first[r])
    for r in range(first.size - 1, -1, -1):
        pivot = start[r] + r - first[r]
        known = _dot(factors, pivot + 1, x, r + 1, start[r + 1] - pivot - 1)
        x[r] = (x[r] - known) * factors[pivot]


@kernel
def solve_transposed(first: Array, start: Array, factors: Array, x: Array) -> None:
    """Overwrite ``x`` with the solution of ``y LU = x``."""
    for r in range(first.size):
        pivot = start[r] + r - first[r]
        x[r] *= factors[pivot]
        _add_multiple(x, r + 1, -x[r], factors, pivot + 1, start[r + 1] - pivot - 1)
    for r in range(first.size - 1, -1, -1):
        _add_multiple(x, first[r], -x[r], factors, start[r], r - first[r])


@kernel
def list_powers(first: Array, start: Array, data: Array, out: Array) -> None:
    """Fill ``out[k]`` with ``B**k out[0]``."""
    for k in range(1, out.shape[0]):
        x = out[k - 1]
        for r in range(first.size):
            out[k, r] = _dot(data, start[r], x, first[r], start[r + 1] - start[r])


@kernel
def sum_powers(
    first: Array, start: Array, data: Array, x: Array, terms: int
) -> tuple[Array, Array]:
    """Return the sum of ``x B**k`` over ``k < terms``, and ``x B**terms``."""
    total, term, following = np.zeros_like(x), x.copy(), np.empty_like(x)
    for _ in range(terms):
        for r in range(first.size):
            total[r] += term[r]
            following[r] = 0.0
        for r in range(first.size):
            if abs(term[r].real) + abs(term[r].imag) > 1e-200:  # Denormal numbers are slow.
                _add_multiple(following, first[r], term[r], data, start[r], start[r + 1] - start[r])
        term, following = following, term
    return total, term
