"""What a mass of households today goes on to consume and to hold, at each later date."""

from __future__ import annotations

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.law import Chain


class Expectations:
    """Consumption and assets, date by date, per unit of permanent income at each knot today."""

    def __init__(self, chain: Chain, horizon: int) -> None:
        policy, move = chain.policy, chain.household.moves[0]
        operator, (mix, factor) = chain.make_operator(0, 1.0), chain.weigh(0, 1.0)
        self.cons_today, self.states = policy.cons[0].ravel(), len(mix)
        self.assets = operator.pull_repeatedly(policy.assets[0], horizon).reshape(horizon, -1)
        returns = mix @ (factor * move.gross[:, None] / move.growth).sum(axis=1)
        self.cons: Array | None = None
        if np.ptp(returns) > 1e-14 or move.excess.any():
            self.cons = operator.pull_repeatedly(policy.cons[0], horizon).reshape(horizon, -1)
            return
        # With one return for all, the budget gives consumption for half the work.
        self.gross, self.earnings = returns[0], np.empty((horizon - 1, self.states))
        earned, staying = mix @ (factor * move.income).sum(axis=1), mix * factor.sum(axis=1)
        for date in range(horizon - 1):
            self.earnings[date], earned = earned, staying @ earned

    def apply(self, masses: Array) -> Array:
        """``[output, date, column]`` for masses ``[state and knot, column]``."""
        out = np.empty((2, len(self.assets), masses.shape[1]))
        cons, assets = out
        np.matmul(self.assets, masses, out=assets)
        if self.cons is not None:
            np.matmul(self.cons, masses, out=cons)
            return out
        by_state = masses.reshape(self.states, len(masses) // self.states, -1).sum(axis=1)
        cons[0] = self.cons_today @ masses
        cons[1:] = self.gross * assets[:-1] + self.earnings @ by_state - assets[1:]
        return out
