"""The change of measure itself: reweighting a distribution by its permanent shock."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
from HARK.distributions import DiscreteDistribution

from hark_pin._caching import cached_property
from hark_pin._checks import as_number
from hark_pin._hark import read_atoms, require_positive, require_usual_order
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError


def make_neutral_dstn(dstn: DiscreteDistribution, power: float = 1.0) -> DiscreteDistribution:
    """Reweight each outcome's probability by its permanent shock, raised to a power.

    Parameters
    ----------
    dstn : HARK.distributions.DiscreteDistribution
        Labelled or not, univariate or joint. The permanent shock psi is the variable labelled
        ``PermShk``, or else the first one. Its mean need not be one.
    power : float
        1 gives the permanent-income-neutral measure, 0 the ordinary one, 2 the one for
        variances, and ``1 - CRRA`` the one for welfare.

    Returns
    -------
    DiscreteDistribution
        A copy with the same atoms, labels and seed, and with probabilities proportional to
        ``pmv * psi**power``. The original is not changed.
    """
    pmv = _reweight(dstn, as_number("power", power), "dstn")
    neutral = deepcopy(dstn)
    neutral.pmv = pmv
    if hasattr(neutral, "probability"):
        neutral.probability = neutral.probability.copy(data=pmv)
    neutral.reset()
    return neutral


class NeutralDraws(DiscreteDistribution):
    """Stands in for one of an agent's income distributions during one period's draws.

    It is made anew each period and draws from the agent's generator, so it cannot go stale, and
    `initialize_sim` resets it.
    """

    def __init__(self, dstn: DiscreteDistribution, rng: np.random.Generator, name: str) -> None:
        self.__dict__ = dict(vars(dstn), _rng=rng, _source=(dstn, name))
        self.__dict__.pop("pmv", None)

    @cached_property
    def pmv(self) -> Array:
        """Worked out when first drawn from, since a cohort needs one age of a long life."""
        dstn, name = self._source
        require_usual_order(dstn, name)
        return _reweight(dstn, 1.0, name)

    def draw_events(self, N: int, *args: Any, **kwargs: Any) -> Array:
        return np.minimum(super().draw_events(N, *args, **kwargs), self.pmv.size - 1)

    def draw(self, N: int, atoms: Any = None, shuffle: bool = False, **kwargs: Any) -> Array:
        if not shuffle or N == 0:
            return super().draw(N, atoms, **kwargs)
        # HARK's shuffle rounds counts in a way that is biased unless atoms are equally likely.
        evenly = (np.arange(N) + self._rng.random()) / N
        events = np.searchsorted(np.cumsum(self.pmv)[:-1], self._rng.permutation(evenly))
        values = self.atoms if atoms is None else self.atoms[atoms] if np.isscalar(atoms) else atoms
        drawn = values[..., events]
        return drawn[0] if drawn.ndim == 2 and len(drawn) == 1 else drawn


def _reweight(dstn: DiscreteDistribution, power: float, name: str) -> Array:
    prob, atoms = read_atoms(dstn, name)
    labels = list(getattr(dstn, "_var_names", []))
    shock = atoms[labels.index("PermShk") if "PermShk" in labels else 0]
    require_positive(shock, name)
    with np.errstate(over="ignore", invalid="ignore"):
        weights = prob * shock**power
    if not 0.0 < (total := float(weights.sum())) < np.inf:
        raise InvalidInputError(f"psi**power overflows at power={power:g}; take a smaller power.")
    return weights / total
