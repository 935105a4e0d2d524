"""A policy as straight lines, with the table that finds a household's line."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.households.model import Policy
from hark_pin.kernels.panel import KNOT
from hark_pin.kernels.tables import fill_lookup
from hark_pin.models.standard.sampling import straighten

_FEWEST_BITS, _MOST_BITS, _MOST_BUCKETS = 7, 14, 2**20
_CROWDED = 0.03  # the share of households whose bucket may hold several knots


class PolicyTable(NamedTuple):
    knots: Array  # [node, knot, column of kernels.panel]
    lookup: Array  # [node, bucket], with ``unit`` and ``bits`` as in `kernels.tables.find_bucket`
    unit: float
    bits: int

    @classmethod
    def of(
        cls,
        cash: Array,
        assets: Array,
        exposure: Array | None,
        unit: float,
        bits: int = _FEWEST_BITS,
    ) -> PolicyTable:
        gaps = np.diff(cash, append=np.inf)
        gaps[gaps == 0.0] = np.inf
        columns = [cash]
        for values in (assets,) if exposure is None else (assets, exposure):
            columns += [values, np.diff(values, append=0.0) / gaps]
        if exposure is not None:
            columns[-1][..., -2] = 0.0  # A share must not be extrapolated beyond the top.
        knots = np.stack(columns, axis=-1).reshape(-1, cash.shape[-1], len(columns))
        knots[:, -1, KNOT] = np.inf  # The last segment goes on for ever.
        doublings = math.log2((cash[..., -2] - cash[..., 0]).max() / unit + 1.0) + 1.0
        affordable = int(math.log2(_MOST_BUCKETS / (doublings * len(knots))))
        bits = max(min(bits, affordable), _FEWEST_BITS)
        lookup = np.empty((len(knots), math.ceil(doublings * 2**bits)), dtype=np.uint32)
        fill_lookup(knots[..., KNOT], unit, bits, lookup)
        return cls(knots, lookup, unit, bits)

    @classmethod
    def for_population(
        cls, policy: Policy, mass: Array, is_exposed: bool, unit: float
    ) -> PolicyTable:
        """With buckets as narrow as the lines are where the households are."""
        lines = straighten(policy)
        pieces = (lines.cash.shape[-1] - 1) // (policy.cash.shape[-1] - 1)
        widths = (
            np.diff(policy.cash) / pieces / (policy.cash[..., 1:] - policy.cash[..., :1] + unit)
        )
        order = widths.argsort(axis=None)
        below = np.abs(mass[..., :-1]).ravel()[order].cumsum()
        narrow = widths.flat[order[below.searchsorted(_CROWDED * below[-1])]]
        bits = math.ceil(-math.log2(max(narrow, 0.5**_MOST_BITS)))
        return cls.of(lines.cash, lines.assets, lines.exposure if is_exposed else None, unit, bits)
