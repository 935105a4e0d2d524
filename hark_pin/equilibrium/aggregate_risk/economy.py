"""The primitives of a Krusell-Smith economy, and the households that live in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_probabilities, in_index_order
from hark_pin._types import Array
from hark_pin.equilibrium.firm import Firm
from hark_pin.errors import InvalidInputError
from hark_pin.household.model import Household, Move
from hark_pin.kernels import feedback

# From row to column: (bad, unemployed), (bad, employed), (good, unemployed), (good, employed).
# The chain of the JEDC (2010) comparison project, which Carroll, Slacalek and Tokuoka use.
JEDC_CHAIN = (
    (0.525, 0.35, 0.03125, 0.09375),
    (0.038889, 0.836111, 0.002083, 0.122917),
    (0.09375, 0.03125, 0.291667, 0.583333),
    (0.009115, 0.115885, 0.024306, 0.850694),
)
_ROUNDING = 1e-4


def weigh_nodes(nodes: Array, log_capital: float) -> Array:
    feedback.weigh_nodes(nodes, log_capital, weights := np.empty(nodes.size))
    return weights


@dataclass(frozen=True, eq=False)
class EmploymentChain:
    """Aggregate states, and employment given each move between them."""

    aggregate: Array  # [z, z']
    employment: Array  # [z, z', e, e'], unemployed first
    shares: Array  # [z, e], of households given z
    long_run: Array  # [z]

    @classmethod
    def read(cls, given: ArrayLike) -> EmploymentChain:
        joint = as_probabilities("MrkvIndArray", in_index_order("MrkvIndArray", given), _ROUNDING)
        if joint.ndim != 2 or joint.shape[0] != joint.shape[1] or len(joint) % 2:
            raise InvalidInputError(
                f"MrkvIndArray has shape {joint.shape}; it must be square, with an unemployed and "
                "an employed row for each aggregate state."
            )
        size, count = len(joint), len(joint) // 2
        blocks = joint.reshape(count, 2, count, 2).transpose(0, 2, 1, 3)
        reach = blocks.sum(axis=3)
        if (gap := np.ptp(reach, axis=2).max()) > _ROUNDING:
            raise InvalidInputError(
                f"In MrkvIndArray the next aggregate state depends on a household's employment, "
                f"by up to {gap:.3g}; the two rows of each state must give it the same chances."
            )
        system = np.eye(size) - joint.T + 1.0
        law = np.linalg.lstsq(system, np.ones(size), rcond=None)[0].reshape(count, 2)
        if np.linalg.matrix_rank(system) < size or law[:, 1].min() < 1e-9:
            raise InvalidInputError(
                "In MrkvIndArray every aggregate state must recur, with some households employed."
            )
        shares = law.clip(min=0.0) / law.clip(min=0.0).sum(axis=1, keepdims=True)
        possible = reach[..., None] > 0.0
        employment = np.where(
            possible, blocks / np.where(possible, reach[..., None], 1.0), shares[:, None]
        )
        if (
            gap := np.abs(np.einsum("ze,zyef->zyf", shares, employment) - shares).max()
        ) > 10 * _ROUNDING:
            raise InvalidInputError(
                f"In MrkvIndArray the unemployment rate depends on past aggregate states, by up "
                f"to {gap:.3g}; every move into a state must give that state's rate."
            )
        return cls(
            reach.mean(axis=2) / reach.mean(axis=2).sum(axis=1, keepdims=True),
            employment,
            shares,
            law.sum(axis=1),
        )

    def draw(self, periods: int, first: int, seed: int) -> Array:
        cumulative, states = self.aggregate.cumsum(axis=1)[:, :-1], [first]
        draws = np.random.default_rng(seed).random(periods - 1)
        following = (draws[:, None] > cumulative[:, None]).sum(axis=2).tolist()
        for date in range(periods - 1):
            states.append(following[states[-1]][date])
        return np.array(states)


@dataclass(frozen=True, eq=False)
class RiskyEconomy:
    """Households are normalised by their permanent income alone, so their income is in goods."""

    firm: Firm  # with a TFP for each aggregate state
    chain: EmploymentChain
    hours: float
    benefit: Array  # [z], as a share of the wage
    annuities: bool
    households: list[Household]  # as read, with the shocks of the employed
    weights: Array

    @cached_property
    def incomes(self) -> Array:
        """Each type's sum of permanent income."""
        return self.weights * [x.birth.calc_income_moment(1.0).real for x in self.households]

    @cached_property
    def labour(self) -> Array:
        return self.hours * self.chain.shares[:, 1] * self.incomes.sum()

    @cached_property
    def pay(self) -> Array:
        """``[z, e]``: the benefit, and hours net of the tax that pays for it."""
        unemployed, employed = self.chain.shares.T
        pay = np.column_stack([self.benefit, self.hours - self.benefit * unemployed / employed])
        if pay[:, 1].min() <= 0.0:
            raise InvalidInputError(
                f"IncUnemp = {self.benefit.max():g} needs a tax of all that the employed earn; "
                "lower it."
            )
        return pay

    @property
    def is_predictable(self) -> bool:
        """Whether capital settles in each aggregate state, so that no slope can be fitted."""
        spreads = (np.ptp(self.firm.tfp), np.ptp(self.labour), np.ptp(self.benefit))
        return bool(min(max(spreads), 1.0 - self.chain.aggregate.max(axis=1).min()) < _ROUNDING)

    def calc_prices(self, capital: Any, state: Any) -> tuple[Any, Any]:
        firm, per_worker = (
            replace(self.firm, tfp=self.firm.tfp[state]),
            capital / self.labour[state],
        )
        return firm.calc_return(per_worker), firm.calc_wage(per_worker)

    def make_household(
        self, kind: int, mix: Array, born: Array, gross: Array, pay: Array
    ) -> Household:
        """A type whose states alternate between unemployed and employed.

        ``gross`` and ``pay`` are the return on capital and mean income on arrival in each state.
        """
        household = self.households[kind]
        premium = 1.0 / household.moves[0].survival.item() if self.annuities else 1.0

        def expand(move: Move, chances: Array) -> Move:
            working = (np.arange(gross.size) % 2 == 1)[:, None]
            # The unemployed have no transitory shock, so their atoms merge by permanent shock.
            _, first, group = np.unique(move.growth[0], return_index=True, return_inverse=True)
            merged = np.zeros(group.size)
            merged[first] = np.bincount(group, move.prob[0])
            ones = np.ones((gross.size, 1))
            return Move(
                survival=np.full(len(chances), move.survival.item()),
                discount=np.full(len(chances), move.discount.item()),
                mix=np.ascontiguousarray(chances),
                gross=gross * premium,
                excess=ones * move.excess,
                growth=ones * move.growth,
                income=pay[:, None] * np.where(working, move.income, 1.0),
                prob=np.where(working, move.prob, merged),
                employed=working & move.employed,
                limit=0.0,
            )

        moves = (expand(household.moves[0], mix),)
        birth = replace(household.birth, move=expand(household.birth.move, born[None]))
        return replace(household, beliefs=moves, moves=moves, birth=birth)

    def make_dated(self, kind: int, before: int, state: int) -> Household:
        """The move between two aggregate states, at a return and a wage of one."""
        mix, born = self.chain.employment[before, state], self.chain.shares[state]
        return self.make_household(kind, mix, born, np.ones(2), self.pay[state])

    def make_forecaster(self, kind: int, nodes: Array, intercept: Array, slope: Array) -> Household:
        """The household whose state is a node of log capital, the aggregate state and employment.

        Marginal value between nodes is a polynomial, whose weights join the transition matrix.
        """
        chain, count = self.chain, len(self.chain.aggregate)
        forecasts = intercept + slope * nodes[:, None]
        spread = np.array([[weigh_nodes(nodes, x) for x in row] for row in forecasts])
        mix = np.einsum("kzl,zy,zyef->kzelyf", spread, chain.aggregate, chain.employment)
        gross, wage = self.calc_prices(np.exp(nodes)[:, None], np.arange(count))
        size = 2 * count * nodes.size
        pay = (wage[..., None] * self.pay).ravel()
        return self.make_household(
            kind, mix.reshape(size, size), np.full(size, 1.0 / size), np.repeat(gross, 2), pay
        )
