"""Two loops of the fake-news algorithm."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, find_segment
from hark_pin.kernels.jit import kernel, lean_kernel
from hark_pin.kernels.lanes import add_lanes

DIAGONALS = 7  # A stencil spans four gridpoints.


@kernel
def shift_gridpoints(
    landings: Array, mass: Array, gridpoints: Array, spacing: Array, out: Array
) -> None:
    """Add to ``out[k, 3 + j - k]`` how the mass that lands on gridpoint ``k`` moves with ``j``.

    A gridpoint that moves takes with it every cubic through it.
    """
    first, basis = np.empty(gridpoints.size, dtype=np.int32), np.empty((gridpoints.size, 4, 4))
    moments, at = np.zeros((gridpoints.size, 4)), np.uintp(0)
    fill_basis(gridpoints, spacing, first, basis)
    for i in range(landings.size):
        at = find_segment(gridpoints, landings[i], at)
        t = max(landings[i] - gridpoints[at], 0.0)
        add_lanes(moments, at * np.uintp(4), mass[i], (1.0, t, t * t, t * t * t))
    for k in range(gridpoints.size):
        for moved in range(4):
            received, t = 0.0, gridpoints[first[k] + moved] - gridpoints[k]
            for power in range(4):
                received += moments[k, power] * basis[k, power, moved]
            for node in range(4):
                high = 2.0 * basis[k, 2, node] + 3.0 * t * basis[k, 3, node]
                out[first[k] + node, 3 + moved - node] -= (basis[k, 1, node] + t * high) * received


@lean_kernel
def apply_shifts(shifts: Array, moves: Array, out: Array) -> None:
    """Add to ``out[n]`` the change in mass when the gridpoints move by ``moves[n]``."""
    size = len(shifts)
    for n in range(len(moves)):
        for k in range(size):
            for j in range(max(k - 3, 0), min(k + 4, size)):
                out[n, k] += shifts[k, np.uintp(3 + j - k)] * moves[n, np.uintp(j)]


@lean_kernel
def sum_diagonals(news: Array) -> None:
    """Turn each ``news[n, t, s]`` into its Jacobian."""
    for n in range(len(news)):
        for date in range(1, news.shape[1]):
            earlier, later = news[n, date - 1], news[n, date, 1:]
            for lead in range(later.size):
                later[lead] += earlier[lead]
