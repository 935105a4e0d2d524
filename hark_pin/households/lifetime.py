"""Expected lifetime utility, from the end of life backwards.

Utility in levels is ``p**(1 - CRRA)`` times that of normalised consumption, so each step weights
the shocks by that power of their growth. It values the policy that is followed, optimal or not.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from hark_pin._caching import cached_property
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.demography import KNIFE_EDGE, calc_cycle_radius, solve_backward
from hark_pin.households.model import Birth, Household
from hark_pin.households.utility import LifeSum, Points, Prospects, Utility

_TOLERANCE, _ROUNDING, _MOST_STEPS = 1e-9, 1e-14, 60
_NEARLY_ONE = 1.0 - 1e-9
# If a life has no finite discounted length, any number serves, since CRRA is then not one.
_ANY_LENGTH = 100.0


class ValuedBehaviour(Behaviour):
    """A behaviour that can take expectations of utility."""

    @property
    def knows_value(self) -> bool:
        """Whether its steps give the utility of the rest of life, and not only of one period."""
        return False

    @abstractmethod
    def get_points(self) -> Points: ...

    @abstractmethod
    def get_newborns(self, birth: Birth) -> tuple[Any, Array]:
        """The points that they start from, and their chances."""

    @abstractmethod
    def expect_utility(
        self,
        dated: Household,
        sources: Points | None,
        periods: Array,
        later: Prospects,
        counts: bool,
    ) -> Array:
        """``[n, from, point]`` for survivors of ``periods[n]``; for newborns if no ``sources``.

        It is that of entry ``n`` of ``later``, and, if it ``counts``, of consuming on arrival.
        """

    @cached_property
    def prospects(self) -> Prospects:
        """In the steady state."""
        return Valuation(self, self.household).settle()

    def value_newborns(self) -> LifeSum:
        return Valuation(self, self.household).value_newborns(self.prospects)


class Valuation:
    """Values one date, given its behaviour and the parameters of the move into it.

    An age is a period of the cycle if lives have no last age.
    """

    def __init__(self, behaviour: ValuedBehaviour, dated: Household) -> None:
        self.behaviour, self.dated, household = behaviour, dated, behaviour.household
        self.utility = Utility(1.0 - household.crra)
        self.ages = household.max_age or household.periods
        self.moving = np.arange(self.ages - (household.max_age is not None))

    def value_newborns(self, later: Prospects, counts: bool = True) -> LifeSum:
        """Before their first move. The date's own consumption is left out unless it ``counts``."""
        birth, first = self.dated.birth, np.zeros(1, dtype=int)
        later = self._add_bequests(later.select(first), first, counts)
        by_point = self.behaviour.expect_utility(self.dated, None, first, later, counts)
        life = LifeSum(
            by_point[0, 0] @ self.behaviour.get_newborns(birth)[1],
            birth.move.markov[0] @ (counts + later.periods[0]),
        )
        by_income = self.utility.scale(life, birth.income).value
        return LifeSum(birth.income_prob @ by_income, life.periods)

    def step_back(
        self, sources: Points, later: Prospects, discounts: bool = True, counts: bool = True
    ) -> Prospects:
        """The prospects a date earlier. Only survival lowers them unless it ``discounts``."""
        levels, periods = self._expect(sources, self.moving, later, counts)
        stack = self.dated.beliefs.stack.discount if discounts else self.dated.moves.stack.survival
        periods = periods * stack[self.moving % self.dated.periods]
        if self.moving.size < self.ages:  # The oldest have nothing ahead.
            levels = np.concatenate([levels, np.ones((1, *levels.shape[1:]))])
            periods = np.concatenate([periods, np.zeros((1, periods.shape[1]))])
        tick()
        return Prospects(sources, levels, periods)

    def settle(self) -> Prospects:
        """The prospects if all dates are like this one."""
        shape, discount = (self.ages, *self.behaviour.shape[1:]), self.dated.beliefs.stack.discount
        found = Prospects(self.behaviour.get_points(), np.ones(shape), np.zeros(shape[:2]))
        if self.moving.size == self.ages:
            return self._find_fixed_point(found)
        for age in self.moving[::-1, None]:
            found.levels[age], periods = self._expect(found.points, age, found)
            found.periods[age] = periods * discount[age % self.dated.periods]
            tick()
        return found

    def _expect(
        self,
        sources: Points,
        ages: Array,
        later: Prospects,
        counts: bool = True,
        length: Array | None = None,
    ) -> tuple[Array, Array]:
        """For those of some ages who survive, as of the date that they enter."""
        left, entered = ages % self.dated.periods, (ages + 1) % self.ages
        later = self._add_bequests(later.select(entered), entered, counts)
        values = self.behaviour.expect_utility(self.dated, sources, left, later, counts)
        if length is None:
            markov = self.dated.moves.stack.markov[left]
            length = np.einsum("nft,nt->nf", markov, counts + later.periods)
        means = values / np.where(length > 0.0, length, 1.0)[..., None]
        return np.where(length[..., None] > 0.0, self.utility.invert(means), 1.0), length

    def _weigh_bequests(self, ages: Array) -> Array:
        """In periods of consumption, by ``[age, state]``. The oldest are sure to leave one."""
        deaths = 1.0 - self.dated.beliefs.stack.survival[ages % self.dated.periods]
        deaths[ages + 1 == self.dated.max_age] = 1.0
        return self.dated.bequest.factor * deaths

    def _add_bequests(self, later: Prospects, ages: Array, counts: bool) -> Prospects:
        """The prospects of some ages, with the utility of what they may now leave."""
        if not (counts and self.dated.bequest.factor):
            return later
        weights, periods = self._weigh_bequests(ages)[..., None], later.periods[..., None]
        estates = later.points.list_assets(ages % self.dated.periods) + self.dated.bequest.shift
        with np.errstate(invalid="ignore"):
            ahead = np.where(periods > 0.0, periods * self.utility(later.levels), 0.0)
            left = np.where(weights > 0.0, weights * self.utility(estates.clip(0.0)), 0.0)
        total = periods + weights
        levels = self.utility.invert((ahead + left) / np.where(total > 0.0, total, 1.0))
        return Prospects(later.points, np.where(total > 0.0, levels, 1.0), total[..., 0])

    def _find_fixed_point(self, start: Prospects) -> Prospects:
        """By Newton's method on the logs of the levels, over those of a single date."""
        discount, length = self.dated.beliefs.stack.discount, self._count_periods()
        if self.behaviour.knows_value:
            ahead = start._replace(periods=discount * length)
            return ahead._replace(levels=self._expect(start.points, self.moving, ahead)[0])
        first = self._expect(start.points, self.moving, start)[0]
        has_means, logs, size = first > 0.0, np.zeros(first.shape), np.inf
        rounding = _ROUNDING / (abs(self.utility.power) or 1.0)

        def make_guess(logs: Array) -> Prospects:
            return Prospects(start.points, first * np.exp(logs), discount * length)

        def step(logs: Array) -> Array:
            levels = self._expect(start.points, self.moving, make_guess(logs), length=length)[0]
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.where(has_means, np.log(levels / first), 0.0)

        for _ in range(_MOST_STEPS):
            if np.abs((stepped := step(logs)) - logs).max() < rounding or size < _TOLERANCE:
                return make_guess(stepped)
            if not np.isfinite(stepped).all():
                break
            later = 1.0 - np.exp(-self.utility.power * stepped) / length[..., None]
            amplify = self._sum_steps_roughly(has_means * later)
            change = _solve_linearised(step, logs, stepped, amplify, 10.0 * rounding**0.5)
            logs, size = logs + change.clip(-1.0, 1.0), np.abs(change).max()
            tick()
        raise ConvergenceError(
            f"Lifetime utility still moves by {size:.2g} a step, so it may be infinite. Lower "
            "DiscFac, or set T_age."
        )

    def _count_periods(self) -> Array:
        """The discounted length of a life with no last age, for those who survive a period."""
        markov, discount = self.dated.moves.stack.markov, self.dated.beliefs.stack.discount
        matrices = markov * np.roll(discount, -1, axis=0)[:, None]
        if calc_cycle_radius(matrices) >= 1.0 - KNIFE_EDGE:
            return np.full(discount.shape, _ANY_LENGTH)
        bequests = self._weigh_bequests((self.moving + 1) % self.ages)
        return solve_backward(matrices, 1.0 + np.einsum("nft,nt->nf", markov, bequests))

    def _sum_steps_roughly(self, later: Array) -> Callable[[Array], Array]:
        """From the relative changes of one step to about those of all steps.

        ``later`` is the share of each point's value that comes after the next date. It is taken to
        be spread as the households are.
        """
        behaviour, cycle = self.behaviour.for_degree(0.0), []
        for period, shares in enumerate(later.clip(0.0, _NEARLY_ONE)):
            operator = behaviour.make_operator(period, 0.0)
            staying = operator.pull(np.ones(shares.shape))
            cycle.append(
                replace(operator, row_scale=shares / np.where(staying > 0.0, staying, 1.0))
            )
        system = behaviour.make_system(cycle)

        def walk_back(gaps: Array, last: Array) -> Array:
            steps = np.empty(gaps.shape)
            for period in reversed(range(len(cycle))):
                last = steps[period] = gaps[period] + cycle[period].pull(last)
            return steps

        def amplify(gaps: Array) -> Array:
            once = walk_back(gaps, np.zeros(gaps.shape[1:]))[0]
            return walk_back(gaps, system.solve(once, 1e-6))

        return amplify


def _solve_linearised(
    step: Callable[[Array], Array],
    point: Array,
    stepped: Array,
    amplify: Callable[[Array], Array],
    width: float,
) -> Array:
    """The change that would make a point its own step. ``amplify`` gives that roughly."""

    def apply(gaps: Array) -> Array:
        change = amplify(gaps.reshape(point.shape))
        scale = width / (np.abs(change).max() or 1.0)
        return (change - (step(point + scale * change) - stepped) / scale).ravel()

    system = LinearOperator((point.size, point.size), apply, dtype=float)
    gaps = gmres(system, (stepped - point).ravel(), rtol=1e-4, restart=80, maxiter=1)[0]
    return amplify(gaps.reshape(point.shape))
