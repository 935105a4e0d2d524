"""A lottery in the form that is quickest when it is applied many times.

Point ``i`` of ``row`` reaches the gridpoints of state ``to`` from ``first[row, to, layer, i]`` on.
Their weights are ``data[start[n]:start[n + 1]]``, where ``n`` counts through ``first``. There is
one layer if the atoms are summed, and else one for each.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.band import ROWS, add_multiple, dot, eliminate
from hark_pin.kernels.jit import kernel, lean_kernel
from hark_pin.kernels.lanes import add_lanes


@lean_kernel
def measure(index: Array, live: Array, first: Array, start: Array) -> None:
    """Fill ``first`` and ``start``, which are zero on entry."""
    rows, states, atoms, count = index.shape
    for row in range(rows):
        for to in range(states):
            lowest, origin, seen = first[row, to, 0], start[(row * states + to) * count :], False
            highest = origin[1:]
            for atom in range(atoms):
                if live[to, atom]:
                    landing = index[row, to, atom]
                    for i in range(count):
                        lowest[i] = min(lowest[i], landing[i]) if seen else landing[i]
                        highest[i] = max(highest[i], landing[i])
                    seen = True
            for i in range(count):
                origin[i + 1] = origin[i] + highest[i] + 4 - lowest[i]


@lean_kernel
def outline(
    first: Array, start: Array, joined: bool, band_first: Array, band_start: Array
) -> float:
    """Fill the profile of a band that holds the matrix; return the work of factoring it.

    Joined, unknowns run by gridpoint and then by state. Otherwise they run by state and then by
    gridpoint, and the band holds only the moves that stay in a state.
    """
    rows, states, layers, count = first.shape
    band_start[0] = end = lowest = highest = 0
    work = 0.0
    for r in range(states * count):
        state, i = (r % states, r // states) if joined else (r // count, r % count)
        if state == 0 or not joined:
            lowest, highest = i, i + 1
            own = (state % rows) * states + state
            for block in range(0 if joined else own, rows * states if joined else own + 1):
                for layer in range(layers):
                    n = (block * layers + layer) * count + i
                    gridpoint = first[block // states, block % states, layer, i]
                    lowest = min(lowest, gridpoint)
                    highest = max(highest, gridpoint + start[n + 1] - start[n])
        band_first[r] = lowest * states if joined else state * count + lowest
        end = max(end, highest * states if joined else state * count + highest)
        band_start[r + 1] = band_start[r] + end - band_first[r]
        work += (r - band_first[r]) * (end - r)
    return work


@lean_kernel
def merge(
    index: Array, weight: Array, factor: Array, first: Array, start: Array, data: Array
) -> None:
    """Add each atom's weights, times its factor, to ``data``."""
    rows, states, atoms, count = index.shape
    for row in range(rows):
        for to in range(states):
            origin, lowest = start[(row * states + to) * count :], first[row, to, 0]
            for atom in range(atoms):
                branch = factor[to, atom]
                if branch == 0.0:
                    continue
                landing, shares = index[row, to, atom], weight[row, to, atom]
                for i in range(count):
                    nodes = shares[i, 0], shares[i, 1], shares[i, 2], shares[i, 3]
                    add_lanes(data, origin[i] + landing[i] - lowest[i], branch, nodes)


@lean_kernel
def factor(
    first: Array,
    start: Array,
    data: Array,
    markov: Array,
    row_scale: Array,
    shift: float,
    joined: bool,
    band_first: Array,
    band_start: Array,
    band: Array,
    room: Array,
) -> None:
    """Fill a band of `outline` with the factors of ``shift`` times the identity, less the matrix.

    ``room`` holds `ROWS` zeros for each unknown, and for one more.
    """
    rows, states, layers, count = first.shape
    state_step, gridpoint_step = (1, states) if joined else (count, 1)
    # Lanes that straddle two lines of the cache take twice as long.
    block = room[(64 - np.intp(room.ctypes.data) % 64) // room.itemsize :]
    for top in range(0, band_first.size, ROWS):
        left, bottom = top, min(top + ROWS, band_first.size)
        for r in range(top, bottom):
            left = min(left, band_first[r])
        for r in range(top, bottom):
            source, i = (r % states, r // states) if joined else (r // count, r % count)
            row, origin = source % rows, r - top - left * ROWS
            block[origin + r * ROWS] += shift
            for to in range(0 if joined else source, states if joined else source + 1):
                scale = markov[source, to] * row_scale[source, i]
                for layer in range(layers):
                    n = np.uintp(((row * states + to) * layers + layer) * count + i)
                    entry = np.uintp(
                        origin + (to * state_step + first.flat[n] * gridpoint_step) * ROWS
                    )
                    for k in range(np.uintp(start[n]), np.uintp(start[n + np.uintp(1)])):
                        block[entry] -= scale * data[k]
                        entry += np.uintp(gridpoint_step * ROWS)
        eliminate(band_first, band_start, top, left, block, band)


@lean_kernel
def pull(
    first: Array,
    start: Array,
    data: Array,
    markov: Array,
    row_scale: Array,
    out: Array,
    room: Array,
) -> None:
    """Add the weighted sum of ``out[k - 1]``, scaled, to each ``out[k, from, i]``.

    ``room`` is as large as ``row_scale``.
    """
    rows, states, layers, count = first.shape
    for k in range(1, len(out)):
        for row in range(rows):
            for to in range(states):
                ahead, expected = out[k - 1, to], room[to]
                for layer in range(layers):
                    origin = start[((row * states + to) * layers + layer) * count :]
                    lowest = first[row, to, layer]
                    for i in range(count):
                        at, gridpoint, size = origin[i], lowest[i], origin[i + 1] - origin[i]
                        if size == 4:  # One atom, for which a general loop is twice as slow.
                            total = dot(data, at, ahead, gridpoint, 4)
                        else:
                            total = dot(data, at, ahead, gridpoint, size)
                        expected[i] = total + expected[i] if layer else total
            for source in range(row, states, rows):
                behind, scales = out[k, source], row_scale[source]
                for to in range(states):
                    chance, expected = markov[source, to], room[to]
                    if chance != 0.0:
                        for i in range(count):
                            behind[i] += chance * scales[i] * expected[i]


@kernel
def push(first: Array, start: Array, data: Array, markov: Array, out: Array) -> None:
    """Add to each ``out[k, to, gridpoint]`` the mass that arrives from ``out[k - 1, from, i]``."""
    rows, states, layers, count = first.shape
    leaving = np.empty(count, dtype=out.dtype)
    for k in range(1, len(out)):
        for row in range(rows):
            for to in range(states):
                for i in range(count):
                    leaving[i] = 0.0
                for source in range(row, states, rows):
                    scale, behind = markov[source, to], out[k - 1, source]
                    if scale != 0.0:
                        for i in range(count):
                            leaving[i] += scale * behind[i]
                ahead = out[k, to]
                for layer in range(layers):
                    origin = start[((row * states + to) * layers + layer) * count :]
                    lowest = first[row, to, layer]
                    for i in range(count):
                        moved, size = leaving[i], origin[i + 1] - origin[i]
                        if abs(moved.real) + abs(moved.imag) > 1e-200:  # Denormals are slow.
                            add_multiple(ahead, lowest[i], moved, data, origin[i], size)
