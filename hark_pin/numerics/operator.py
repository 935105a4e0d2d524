"""The transition operator of one period, stored as runs of neighbouring grid points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.kernels import spans

_PUSHES_AT_ONCE = 64
# On a fine grid the atoms land far apart. A span that sums them may be this many times their size.
EMPTIEST = 3

_POINTS_PER_COLUMN = 64  # With more than these, matrices cost more to build than they save.
_FULLEST_SPARSE = 0.05  # Dense products are about twenty times as quick for each entry.
_SMALL = 128  # points, on which a sparse matrix takes longer to build than a dense one to use


@dataclass(frozen=True, eq=False)
class Spans:
    """The run of gridpoints that each ``[row, to, layer, point]`` reaches, and its storage."""

    first: Array
    start: Array


@dataclass(frozen=True, eq=False)
class Operator:
    """The transition operator, on arrays ``[state, gridpoint]``. Only pulls use ``row_scale``.

    A state's row is its number modulo that of the rows, so one row may serve all states.
    """

    spans: Spans
    data: Array
    markov: Array
    row_scale: Array

    def pull_repeatedly(self, values: Array, count: int) -> Array:
        """The values after 0, 1, ... pulls, as ``[..., pulls, state, gridpoint]``."""
        out = np.zeros((*values.shape[:-2], count, *values.shape[-2:]))
        out[..., :1, :, :] = values[..., None, :, :]
        for sequence in [out] if out.ndim == 3 else out:
            self.pull_along(sequence)
        return out

    def pull_along(self, values: Array) -> None:
        """Add the pull of each of ``values[n, state, gridpoint]`` to the next, in turn."""
        matrix = (self.spans.first, self.spans.start, self.data, self.markov, self.row_scale)
        spans.pull(*matrix, values, np.empty(self.row_scale.shape))

    def pull(self, values: Array) -> Array:
        return self.pull_repeatedly(values, 2)[1]

    def pull_each(self, values: Array) -> Array:
        """Pull many ``[..., state, gridpoint]`` at once; if enough, as products of matrices."""
        rows, states, _, count = self.spans.first.shape
        columns = values.reshape(-1, states, values.shape[-1])
        if 0 < _POINTS_PER_COLUMN * len(columns) < count:
            pulled = np.array([self.pull(column) for column in columns])
            return pulled.reshape(values.shape)
        out = np.zeros((len(columns), len(self.markov), count))
        for (row, to), block in zip(np.ndindex(rows, states), self._blocks):
            sources = slice(row, None, rows)
            out[:, sources] += (
                self.markov[sources, to, None] * (block @ columns[:, to].T).T[:, None]
            )
        return (out * self.row_scale).reshape(*values.shape[:-2], len(self.markov), count)

    def push_each(self, masses: Array) -> Array:
        """Push many ``[column, state, point]`` at once, as products of matrices."""
        (rows, states), out = self.spans.first.shape[:2], np.zeros(masses.shape)
        for (row, to), block in zip(np.ndindex(rows, states), self._blocks):
            sources = slice(row, None, rows)
            out[:, to] += (block.T @ (self.markov[sources, to] @ masses[:, sources]).T).T
        return out

    @cached_property
    def _blocks(self) -> list[Array | sparse.csr_array]:
        """For each ``[row, to]``, the matrix from points to gridpoints, with its layers summed."""
        count, blocks = self.spans.first.shape[3], []
        for data, (rows, columns) in self._iterate_entries():
            if data.size > _FULLEST_SPARSE * count**2 or count <= _SMALL:
                blocks.append(
                    np.bincount(rows * count + columns, data, count**2).reshape(count, -1)
                )
            else:
                blocks.append(sparse.csr_array((data, (rows, columns)), (count, count)))
        return blocks

    def _iterate_entries(self) -> Iterator[tuple[Array, tuple[Array, Array]]]:
        """For each ``[row, to]``: the weights, and their points and gridpoints."""
        (layers, count), start = self.spans.first.shape[2:], self.spans.start
        lengths, size = np.diff(start), layers * count
        gridpoints = np.arange(start[-1]) + np.repeat(
            self.spans.first.ravel() - start[:-1], lengths
        )
        points = np.repeat(np.arange(lengths.size) % count, lengths)
        for entries in map(slice, start[:-1:size], start[size::size]):
            yield self.data[entries], (points[entries], gridpoints[entries])

    def pool(self, labels: Array) -> sparse.csr_array:
        """The matrix that pulls values by ``[state, label]``, where each gridpoint has a label."""
        (rows, states), shape = self.spans.first.shape[:2], (labels.size, labels.max() + 1)
        blocks = [
            sparse.csr_array((x, (y, labels[z])), shape) for x, (y, z) in self._iterate_entries()
        ]
        chances = self.markov.tolist()
        table = [
            [x * blocks[n % rows * states + to] for to, x in enumerate(row)]
            for n, row in enumerate(chances)
        ]
        return sparse.diags_array(self.row_scale.ravel()) @ sparse.block_array(table, format="csr")

    def push(self, mass: Array) -> Array:
        return self.list_pushes(mass, 1)[1]

    def push_repeatedly(self, mass: Array, times: int) -> tuple[Array, Array]:
        """The sum of the masses before each push, and the mass after the last."""
        total = np.zeros_like(mass)
        for done in range(0, times, _PUSHES_AT_ONCE):
            masses = self.list_pushes(mass, min(_PUSHES_AT_ONCE, times - done))
            total, mass = total + masses[:-1].sum(axis=0), masses[-1]
        return total, mass

    def list_pushes(self, mass: Array, times: int) -> Array:
        out = np.zeros((times + 1, *mass.shape), dtype=self.data.dtype)
        out[0] = mass
        spans.push(self.spans.first, self.spans.start, self.data, self.markov, out)
        return out
