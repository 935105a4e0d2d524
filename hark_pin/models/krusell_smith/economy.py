"""An economy with aggregate risk, and the history of its shocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._caching import cached_property
from hark_pin._checks import as_probabilities, in_index_order
from hark_pin._types import Array
from hark_pin.economy.sectors.capital import Firm
from hark_pin.errors import InvalidInputError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.households.moves import Cycle, Move
from hark_pin.kernels import capital_path

# Up to this standard deviation, two nodes give expectations to about a millionth.
_SMALL_SHOCK = 0.015
# From row to column: (bad, unemployed), (bad, employed), (good, unemployed), (good, employed).
# The chain of the JEDC (2010) comparison project, which Carroll, Slacalek and Tokuoka use.
JEDC_CHAIN = (
    (0.525, 0.35, 0.03125, 0.09375),
    (0.038889, 0.836111, 0.002083, 0.122917),
    (0.09375, 0.03125, 0.291667, 0.583333),
    (0.009115, 0.115885, 0.024306, 0.850694),
)
_ROUNDING = 1e-4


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

    @classmethod
    def without_jobs(cls, given: ArrayLike) -> EmploymentChain:
        """A chain of aggregate states alone, in which everyone is in one state of employment."""
        chain = as_probabilities("MrkvArray", in_index_order("MrkvArray", given), _ROUNDING)
        if chain.ndim != 2 or chain.shape[0] != chain.shape[1]:
            raise InvalidInputError(f"MrkvArray has shape {chain.shape}; it must be square.")
        count = len(chain)
        system = np.eye(count) - chain.T + 1.0
        law = np.linalg.lstsq(system, np.ones(count), rcond=None)[0]
        if np.linalg.matrix_rank(system) < count or law.min() < 1e-9:
            raise InvalidInputError("In MrkvArray every aggregate state must recur.")
        return cls(chain, np.ones((count, count, 1, 1)), np.ones((count, 1)), law)

    @property
    def jobs(self) -> int:
        """The states of employment; the employed come last."""
        return self.shares.shape[1]

    def draw(self, periods: int, first: int, seed: int) -> Array:
        cumulative, states = self.aggregate.cumsum(axis=1)[:, :-1], [first]
        draws = np.random.default_rng(seed).random(periods - 1)
        following = (draws[:, None] > cumulative[:, None]).sum(axis=2).tolist()
        for date in range(periods - 1):
            states.append(following[states[-1]][date])
        return np.array(states)


@dataclass(frozen=True, eq=False)
class RiskyEconomy:
    """Households are normalised by their permanent income alone, so their income is in goods.

    All quantities are over aggregate permanent productivity.
    """

    firm: Firm  # with a TFP for each aggregate state
    chain: EmploymentChain
    hours: float
    benefit: Array  # [z], as a share of the wage
    annuities: bool
    households: list[Household]  # as read, with the shocks of the employed
    weights: Array
    shocks: AggregateShocks
    fixed_prices: tuple[float, float] | None  # the return and the wage of a small open economy

    @cached_property
    def incomes(self) -> Array:
        """Each type's sum of permanent income."""
        return self.weights * [x.birth.calc_income_moment(1.0).real for x in self.households]

    @cached_property
    def labour(self) -> Array:
        earnings = [Demography(household).calc_mean_earnings() for household in self.households]
        return self.hours * self.chain.shares[:, -1] * (self.incomes @ earnings)

    @cached_property
    def mean_growth(self) -> float:
        return float(np.exp(self.chain.long_run @ np.log(self.shocks.growth)))

    @cached_property
    def price_terms(self) -> tuple[float, float, Array, Array]:
        """Capital's share, what is left of it, and by state the scales of output and the wage."""
        if self.fixed_prices is not None:
            gross, wage = self.fixed_prices
            return 0.0, gross, np.zeros(self.labour.size), np.full(self.labour.size, wage)
        firm = self.firm
        wages = firm.calc_wage(1.0 / self.labour)
        return (
            firm.capital_share,
            1.0 - firm.depreciation,
            firm.calc_output(1.0, self.labour),
            wages,
        )

    @cached_property
    def pay(self) -> Array:
        """``[z, e]``: the benefit, and hours net of the tax that pays for it."""
        if self.chain.jobs == 1:
            return np.full(self.chain.shares.shape, self.hours)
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
        spread = max(map(np.ptp, (self.firm.tfp, self.labour, self.pay[:, 0], self.shocks.growth)))
        chance = 1.0 - self.chain.aggregate.max(axis=1).min()
        return bool(min(spread, chance) < _ROUNDING) and not self.shocks.are_random

    def calc_prices(self, capital: Any, state: Any, transitory: Any) -> tuple[Any, Any]:
        """The return, and the wage of a unit of effective labour."""
        share, kept, outputs, wages = self.price_terms
        intensity = capital / transitory
        gross = kept + share * outputs[state] * intensity ** (share - 1.0)
        return gross, wages[state] * intensity**share

    def summarise(self, capital: Any, state: Any, transitory: Any) -> Any:
        """What households forecast from: capital, adjusted for the transitory shock's output."""
        share, kept, outputs, _ = self.price_terms
        return capital_path.summarise(capital, transitory, 1.0, kept, outputs[state], share)

    def make_household(
        self, kind: int, markov: Array, born: Array, gross: Array, pay: Array, growth: Any = 1.0
    ) -> Household:
        """A type whose states run through those of employment, again and again.

        ``gross``, ``pay`` and ``growth`` are the return on capital, mean income and aggregate
        growth on arrival in each state.
        """
        jobs = self.chain.jobs
        household = self.households[kind]
        premium = 1.0 / household.moves[0].survival.item() if self.annuities else 1.0

        def expand(move: Move, chances: Array) -> Move:
            working = (np.arange(gross.size) % jobs == jobs - 1)[:, None]
            # The unemployed have no transitory shock, so their atoms merge by permanent shock.
            _, first, group = np.unique(move.growth[0], return_index=True, return_inverse=True)
            merged = np.zeros(group.size)
            merged[first] = np.bincount(group, move.prob[0])
            ones = np.ones((gross.size, 1))
            return Move(
                survival=np.full(len(chances), move.survival.item()),
                discount=np.full(len(chances), move.discount.item()),
                markov=np.ascontiguousarray(chances),
                gross=gross * premium,
                excess=ones * move.excess,
                growth=ones * np.reshape(growth, (-1, 1)) * move.growth,
                income=pay[:, None] * np.where(working, move.income, 1.0),
                prob=np.where(working, move.prob, merged),
                employed=working & move.employed,
                limit=0.0,
            )

        moves = Cycle.of([expand(household.moves[0], markov)])
        birth = replace(household.birth, move=expand(household.birth.move, born[None]))
        return replace(household, beliefs=moves, moves=moves, birth=birth)

    def make_dated(self, kind: int, before: int, state: int) -> Household:
        """The move between two aggregate states, at a return and a wage of one."""
        markov, born = self.chain.employment[before, state], self.chain.shares[state]
        return self.make_household(kind, markov, born, np.ones(born.size), self.pay[state])

    def make_averaged(self, kind: int, gross: float, wage: float) -> Household:
        """The household of the economy whose aggregate states are averaged out."""
        chain = self.chain
        flows = np.einsum(
            "z,zy,ze,zyef->ef", chain.long_run, chain.aggregate, chain.shares, chain.employment
        )
        shares = flows.sum(axis=1)
        markov = np.where(
            shares[:, None] > 0.0, flows / np.maximum(shares, 1e-300)[:, None], shares
        )
        prices = np.full(chain.jobs, gross), wage * chain.long_run @ self.pay
        household = self.make_household(kind, markov, shares, *prices, self.mean_growth)
        return replace(household, cohort_growth=self.mean_growth)
