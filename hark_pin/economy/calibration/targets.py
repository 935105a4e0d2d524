"""The Lorenz shares that a calibration aims for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import align, as_fractions, as_numbers
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, NoSteadyStateError, UnsupportedModelError, _warn
from hark_pin.statistics.inequality import Ranking

_WORST_GAP = 0.05


class HasLorenzShares(Protocol):
    def calc_lorenz_shares(self, percentiles: ArrayLike) -> Array: ...


@dataclass(frozen=True, eq=False)
class LorenzTargets:
    percentiles: Array
    shares: Array
    sample: Ranking | None = None

    @classmethod
    def from_sample(cls, percentiles: ArrayLike, sample: Ranking) -> LorenzTargets:
        points = np.ravel(as_fractions("percentiles", percentiles))
        return cls(points, sample.calc_lorenz_shares(points), sample)

    @classmethod
    def from_shares(cls, percentiles: ArrayLike, shares: ArrayLike) -> LorenzTargets:
        points = np.ravel(as_fractions("percentiles", percentiles))
        if isinstance(shares, pd.Series) and set(shares.index) == set(points.tolist()):
            shares = shares[points].to_numpy()
        shares = align("lorenz_targets", shares, "percentiles", percentiles)
        targets = np.ravel(as_numbers("lorenz_targets", shares))
        if targets.size != points.size:
            raise InvalidInputError(
                f"There are {targets.size} lorenz_targets for {points.size} percentiles; give one "
                "each."
            )
        if (targets > points).any() or targets.min() < -1.0:
            raise InvalidInputError(
                f"lorenz_targets are {targets.tolist()}, but each must be the fraction of wealth "
                f"held by the poorest, and so at most its percentile {points.tolist()}. Divide "
                "percentages by 100, and turn top shares into bottom shares."
            )
        return cls(points, targets)

    def measure(self, steady: HasLorenzShares) -> Array:
        """A fit to mean assets alone stands even if wealth in levels has no distribution."""
        try:
            return steady.calc_lorenz_shares(self.percentiles)
        except (NoSteadyStateError, UnsupportedModelError):
            return np.full(self.percentiles.size, np.nan)

    def warn_if_missed(self, shares: Array, spread: float) -> None:
        if (worst := np.abs(shares - self.shares).max()) > _WORST_GAP:
            _warn(
                f"The Lorenz targets are out of reach: the best spread, {spread:.5g}, still misses "
                f"one by {worst:.3f}. Change the income process, or the number of types."
            )
