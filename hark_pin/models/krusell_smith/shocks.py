"""Growth regimes, permanent and transitory shocks to aggregate productivity, and their history."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._types import Array

# Up to this standard deviation, two nodes give expectations to about a millionth.
_SMALL_SHOCK = 0.015


class History(NamedTuple):
    """By date: the aggregate state, all permanent growth, and the transitory shock."""

    states: Array
    growth: Array
    transitory: Array

    def skip(self, dates: int) -> History:
        return History(*(x[dates:] for x in self))


@dataclass(frozen=True, eq=False)
class AggregateShocks:
    growth: Array  # [z], the expected factor
    permanent: Array  # [z, point], equally likely
    transitory: Array

    @cached_property
    def outcomes(self) -> tuple[Array, Array, Array]:
        """Growth, the transitory shock and their chance, as ``[z, outcome]``, for expectations."""
        (psi, psi_prob), (xi, xi_prob) = map(_compress, (self.permanent, self.transitory))
        first, second = psi.shape[1], xi.shape[1]
        return (
            self.growth[:, None] * psi.repeat(second, axis=1),
            np.tile(xi, first),
            psi_prob.repeat(second, axis=1) * np.tile(xi_prob, first),
        )

    @property
    def are_random(self) -> bool:
        return self.outcomes[0].shape[1] > 1

    def draw(self, states: Array, seed: int) -> History:
        psi, xi = (
            x[states, np.random.default_rng([seed, stream]).integers(x.shape[1], size=states.size)]
            for stream, x in enumerate((self.permanent, self.transitory), 1)
        )
        return History(states, self.growth[states] * psi, xi)

    def keep_calm(self, states: Array) -> History:
        return History(states, self.growth[states], np.ones(states.size))


def _compress(points: Array) -> tuple[Array, Array]:
    """Gauss's rule for each row: ``n`` nodes with the same first ``2 n - 1`` moments."""
    spread = points.std(axis=1)
    wanted = 1 + (spread.max() > 1e-12) + (spread.max() > _SMALL_SHOCK) + (spread.max() > 0.1)
    count = min(int(wanted), points.shape[1])
    nodes, chances = np.ones((len(points), count)), np.full((len(points), count), 1.0 / count)
    for row in np.flatnonzero(spread > 1e-12):
        basis = np.linalg.qr(np.vander((points[row] - 1.0) / spread[row], count, True))[0]
        nodes[row], vectors = np.linalg.eigh(basis.T * points[row] @ basis)
        chances[row] = vectors[0] ** 2
    return nodes, chances
