"""The operator of HARK's standard budget: lotteries from knot to knot under a policy."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from hark_pin._types import Array
from hark_pin.distribution.stationary import LawSolver
from hark_pin.households.demography import Growth
from hark_pin.households.model import Policy
from hark_pin.households.standard.lottery import Lottery
from hark_pin.households.standard.tails import follow_bottom, follow_top
from hark_pin.numerics.operator import Operator


class Chain(LawSolver):
    """With ``probabilities`` each lottery has two knots."""

    def __init__(
        self, growth: Growth, policy: Policy, degree: float = 1.0, *, probabilities: bool = False
    ) -> None:
        super().__init__(growth, policy.cash.shape, degree)
        self.policy, self.probabilities = policy, probabilities
        self._lotteries: dict[int | None, Lottery] = {}

    def get_lottery(self, period: int | None) -> Lottery:
        """The lottery out of a period, or with ``None`` out of birth."""
        if period in self._lotteries:
            return self._lotteries[period]
        lottery, household = self._make_lottery(period), self.household
        # A life cycle uses each once, and keeping them would only cost memory.
        if period is None or (household.max_age or np.inf) > household.periods:
            self._lotteries[period] = lottery
        return lottery

    def weigh(self, period: int, power: complex | Array) -> tuple[Array, Array]:
        move = self.household.moves[period]
        return self.growth.weigh_states(move), self.growth.weigh_atoms(move, power)

    def make_operator(self, period: int, power: complex) -> Operator:
        return self.get_lottery(period).weigh(*self.weigh(period, power))

    def place_newborns(self, power: complex) -> Array:
        birth = self.household.birth
        factor = self.growth.weigh_atoms(birth.move, power)
        mass = birth.asset_prob[None].astype(factor.dtype)
        return self.get_lottery(None).push(birth.move.mix, factor, mass)

    def _make_lottery(self, period: int | None) -> Lottery:
        if period is None:
            birth = self.household.birth
            sources, move, arrival = birth.holdings, birth.move, 0
        else:
            sources, move = self.policy.get_sources(period), self.household.moves[period]
            arrival = (period + 1) % self.household.periods
        cash, assets = self.policy.cash[arrival], self.policy.assets[arrival]
        spacing = None if self.probabilities else assets
        lottery = Lottery.between(sources, move, cash, spacing, capped=self.degree != 1.0)
        if self.degree < 0.0:
            follow_bottom(lottery, sources, move, cash, self.degree)
        elif self.degree not in (0.0, 1.0):
            follow_top(lottery, sources, move, cash, self.degree)
        return lottery

    def _push_cohorts(self, period: int, powers: Array, cohorts: Array) -> Array:
        weights = self.weigh(period, powers[:, None, None])
        return self.get_lottery(period).push_each(*weights, cohorts)

    def _may_have_several_laws(self) -> bool:
        """Under the Euler equation wealth has one resting place, if the states are connected."""
        links = sum(move.mix != 0.0 for move in self.household.moves)
        connected = np.all(links) or connected_components(links, connection="strong")[0] == 1
        return not (connected and self.policy.solves_euler and self.household.periods == 1)

    def _get_scale(self) -> Array:
        assets = self.policy.assets[0]
        return self._scale_by_wealth(np.maximum(assets, assets[:, 2:3]) - assets[:, :1])
