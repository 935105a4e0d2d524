"""The error that a jump in a law of motion causes, as at a means test.

A grid moves the jump to the middle of its cell. The error depends on where in the cell it lay, so
two grids can agree by luck. It is measured here instead, from the size of the jump.
"""

from __future__ import annotations

import numpy as np

from hark_pin._types import Array
from hark_pin.numerics.product_grids import Space

# A jump is moved by at most half a cell; several in one direction add up to a little more.
_MOVED = 0.75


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
    if not widths.all():  # A kink in the budget repeats a knot.
        jumps, wide = np.zeros((len(values), widths.size)), widths > 0.0
        jumps[:, wide] = _find_jumps(values[:, np.append(True, wide)], widths[wide])
        return jumps
    slopes = np.diff(values) / widths
    outer = 3.0 * slopes[:, [1, -2]] - 2.0 * slopes[:, [2, -3]]
    below, above = (
        np.hstack([outer[:, :1], slopes[:, :-1]]),
        np.hstack([slopes[:, 1:], outer[:, 1:]]),
    )
    return (slopes - np.clip(slopes, np.minimum(below, above), np.maximum(below, above))) * widths
