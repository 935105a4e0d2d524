"""Pour evenly spread mass into the cells between knots."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import find_segment
from hark_pin.kernels.jit import kernel


@kernel
def pour(
    edges: Array, mass: Array, chances: Array, groups: Array, knots: Array, out: Array
) -> None:
    """Spread ``chances[atom] * mass[j]`` between ``edges[atom, j]`` and the next edge.

    ``out[groups[atom], cell]`` gains the mass, and the mass times its distance into the cell.
    """
    one, last = np.uintp(1), np.uintp(knots.size - 1)
    for atom in range(len(edges)):
        if chances[atom] == 0.0:
            continue
        sums, cell = out[groups[atom]], np.uintp(0)
        for j in range(mass.size):
            amount = chances[atom] * mass[j]
            if abs(amount) < 1e-18:
                continue
            low = max(min(edges[atom, j], edges[atom, j + 1]), knots[0])
            high = max(edges[atom, j], edges[atom, j + 1], low)
            cell = find_segment(knots, low, cell)
            while cell < last and knots[cell + one] < high:
                end = knots[cell + one]
                part = amount * (end - low) / (high - low)
                sums[cell, 0] += part
                sums[cell, 1] += part * (0.5 * (low + end) - knots[cell])
                amount, low, cell = amount - part, end, cell + one
            sums[cell, 0] += amount
            sums[cell, 1] += amount * (0.5 * (low + high) - knots[cell])
