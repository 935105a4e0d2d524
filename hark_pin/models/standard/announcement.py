"""A lump sum that is announced before it is paid, on a grid of permanent income.

While households wait, its worth to them depends on their permanent income, so for those dates
income is a state again. Once it is paid the neutral measure takes over.

It is a grid of ``1 / p``, to which a lump sum's normalised size is proportional. Splitting income
between two of its points keeps both the income and the heads. The first point is zero, and stands
for the very rich.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._threads import map_in_shares
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers.payment import Effect, Payment, require_paid
from hark_pin.households.grid import cross_kink
from hark_pin.households.limits import step_floors
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.lottery import move_each
from hark_pin.models.standard.policy import BudgetProblem, choose_each
from hark_pin.statistics.levels import find_log_income_range

_CROWDED, _LEFT_OUT = 0.5, 1e-5  # the shares of heads beyond the crowded part, and beyond the ends
_FURTHEST = 50.0  # in logs, that a path is taken to move incomes
_SAMPLES = 16


class IncomeGrid:
    """``sizes`` are the normalised transfers at its points."""

    def __init__(self, payment: Payment, count: int, changed: Sequence[Household]) -> None:
        """``changed`` is the household at each date of the wait at which it is not at rest."""
        self.payment = payment
        if payment.is_proportional:
            self.inverses, self.sizes = np.array([0.0, 1.0]), np.full(2, payment.rate)
            return
        inner, outer = (
            np.array(find_log_income_range(payment.population, x)) for x in (_CROWDED, _LEFT_OUT)
        )
        centre, width = inner.mean(), np.ptp(inner) / 2.0
        reach = min(sum(_measure_reach(payment.population, x) for x in changed), _FURTHEST)
        ends = np.arcsinh((outer + [-reach, reach] - centre) / width)
        places, step = np.linspace(ends[1], ends[0], count - 1, retstep=True)
        self.inverses = np.append(0.0, np.exp(-centre - width * np.sinh(places)))
        # Each point gets the mean over its cell, so that a means test counts wherever it falls.
        around = places[:, None] + step * ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)
        paid = payment.pay_rest(np.exp(centre + width * np.sinh(around.ravel())))
        means = paid.reshape(around.shape).mean(axis=1)
        self.sizes = payment.rate + self.inverses * np.append(0.0, means)

    def split(self, inverses: Array) -> tuple[Array, Array]:
        """The two points around each value, and their shares, along a new last axis."""
        place = np.interp(inverses, self.inverses, np.arange(self.inverses.size))
        lower = np.minimum(place.astype(int), self.inverses.size - 2)
        return np.stack([lower, lower + 1], -1), np.stack([lower + 1 - place, place - lower], -1)

    def spread(self, incomes: Array) -> Array:
        """The income that one head with each of some incomes brings to each point."""
        points, shares = self.split(1.0 / incomes)
        out = np.zeros((self.inverses.size, incomes.size))
        out[points.T, np.arange(incomes.size)] = shares.T * incomes
        return out

    def place_households(self, timeline: Timeline) -> Array:
        """The stationary population's income, as ``[age, point, state, gridpoint]``."""
        whole = timeline.resting.mass
        mass = np.zeros((len(whole), self.inverses.size, *whole.shape[1:]))
        if not self.payment.is_proportional:
            inverses = self.inverses[1:, None]
            heads = self.payment.weigh_by(
                lambda x: inverses * self.spread(x)[1:]
            ).weigh_gridpoints()
            mass[:, 1:] = heads[:, : len(whole)].swapaxes(0, 1) / inverses[..., None]
        mass[:, 0] = whole - mass.sum(axis=1)
        return mass


def _measure_reach(population: CrossSection, dated: Household) -> float:
    """The most that one date can move the log of an income, or that of the newborns."""
    moved = np.log(dated.moves.stack.growth / population.demography.trend)
    born = np.log(dated.birth.income[[0, -1]] / population.household.birth.income[[0, -1]])
    return float(np.abs(moved).max() + np.abs(born).max())


class Branching:
    """A move from every point of an income grid, as a stack of moves.

    The states that they lead to are the move's own, by growth and by the two points around the
    income that this gives. ``points`` and ``states`` say which each is.
    """

    def __init__(self, grid: IncomeGrid, move: Move, trend: float, extra: Array | None) -> None:
        """``extra`` is added to the income at each point that is reached."""
        rates = [np.unique(x[prob > 0.0]) for x, prob in zip(move.growth, move.prob)]
        states, growth = np.repeat(range(len(rates)), list(map(len, rates))), np.concatenate(rates)
        is_own = (move.growth[states] == growth[:, None]) & (move.prob[states] > 0.0)
        atoms = np.argsort(~is_own, axis=1, kind="stable")[:, : is_own.sum(axis=1).max()]
        points, shares = grid.split(np.outer(grid.inverses, trend / growth))
        count = len(points)
        self.points, self.states = points.reshape(count, -1), states.repeat(2)

        def tile(values: Array) -> Array:
            return np.repeat(np.asarray(values)[None], count, axis=0)

        def pick(by_atom: Array) -> Array:
            return tile(np.take_along_axis(by_atom, atoms, axis=1).repeat(2, axis=0))

        income = pick(move.income[states])
        self.moves = Move(
            survival=tile(move.survival),
            discount=tile(move.discount),
            markov=np.ascontiguousarray(move.markov[:, self.states] * shares.reshape(count, 1, -1)),
            gross=tile(move.gross[self.states]),
            excess=pick(move.excess[states]),
            growth=pick(move.growth[states]),
            income=income if extra is None else income + extra[self.points, None],
            prob=pick(move.prob[states] * is_own),
            employed=pick(move.employed[states]),
            limit=tile(move.limit),
            retired=tile(move.retired),
        )

    def gather(self, by_point: Array) -> Array:
        """From ``[point, state, ...]`` to what each branch reaches."""
        return by_point[self.points, self.states]

    def scatter(self, by_branch: Array, out: Array) -> None:
        out += (self._destinations @ by_branch.reshape(self.points.size, -1)).reshape(out.shape)

    @cached_property
    def _destinations(self) -> sparse.csc_array:
        states = self.states.max() + 1
        rows, size = (self.points * states + self.states).ravel(), self.points.size
        return sparse.csc_array(
            (np.ones(size), rows, np.arange(size + 1)), (len(self.points) * states, size)
        )


class Announcement:
    """For the standard budget. Arrays are ``[age or period, point of income, state, gridpoint]``.

    ``dated`` and ``plans`` are those with no transfer, from date 0 to the date of payment.
    """

    def __init__(
        self,
        timeline: Timeline,
        payment: Payment,
        dated: Sequence[Household],
        plans: Sequence[Policy],
        points: int,
    ) -> None:
        self.timeline, self.dated, self.plans = timeline, dated, plans
        changed = [x for x in dated if x is not timeline.steady]
        self.household, self.grid = timeline.household, IncomeGrid(payment, points, changed)
        self.count, self.problem = self.grid.inverses.size, cast(BudgetProblem, timeline.problem)
        self._branchings: dict[tuple[Move, bool], Branching] = {}
        periods, states, gridpoints = timeline.behaviour.shape
        atoms = self.household.moves.stack.prob.shape[2]
        # Those of the plans, the masses and one move's branches.
        arrays = 3 * len(dated) * periods + 3 * timeline.ages + 12 * atoms
        size = 8.0 * self.count * states * gridpoints * arrays
        require_memory(size, "This announcement", "lower date or aGridCount")
        work = self.count * gridpoints // periods  # in points of a whole life
        self._is_large = self.problem.steps_at_once and self.problem.is_worth_a_thread(2 * work)

    def pay(self, horizon: int) -> Effect:
        timeline, last = self.timeline, len(self.dated) - 1
        if not self.grid.sizes.any():
            return Effect(np.zeros(timeline.resting.mass.shape), np.zeros((2, last + 1)), 0.0)
        # Those who will all outlive the horizon, and choose alike, need not be told apart.
        pooled = timeline.list_stages(horizon)[-1].stop - 1
        without = timeline.resting.pool(pooled)
        mass = replace(without, mass=self.grid.place_households(timeline)).pool(pooled).mass
        held = self._tile_gridpoints(timeline.population.policy)
        totals, unpaid = np.zeros((2, last + 1)), 0.0
        for date, (gridpoints, cons) in enumerate(self._plan()):
            births = timeline.demography.step_heads(
                self.dated[date], without.heads, without.births
            )[1]
            mass, brought = self._advance(date, mass, births, held, gridpoints.assets, cons)
            without, usual = timeline.step_forward(self.plans[date], self.dated[date], without)
            eaten, saved = (self._add_up(mass, x) for x in (cons, gridpoints.assets))
            paid = (date == last) * self.grid.sizes * mass.sum(axis=(0, 2, 3))
            eaten += self.household.splurge * (usual["Y"] + paid.sum())
            totals[:, date], held = (eaten - usual["C"], saved - usual["A"]), gridpoints
            unpaid += eaten + saved - brought - usual["Y"] - paid.sum() - usual["gap"]
        if self.grid.sizes.min() < 0.0:
            require_paid(unpaid, np.abs(paid).sum())
        return Effect(mass.sum(axis=1) - without.mass, totals, paid.sum())

    def _plan(self) -> list[tuple[Holdings, Array]]:
        """The gridpoints of assets, and consumption at them, at each date."""
        household, resting = self.household, self._tile(self.timeline.population.policy.assets)
        choices = [(self._tile_gridpoints(x), self._tile(x.cons)) for x in self.plans]
        top_mpcs = [self._tile(x.top_mpc) for x in self.plans]

        def choose(date: int, period: int) -> None:
            (gridpoints, cons), (later_gridpoints, later_cons) = choices[date : date + 2]
            later = later_gridpoints.assets, later_cons, top_mpcs[date + 1]
            branching = self._branch(date + 1, period, believed=True)
            entered, moves = household.get_next_period(period), branching.moves
            ahead = Continuation(*(branching.gather(x[entered]) for x in later))
            limits = np.full(self.count, self.dated[date].beliefs[period].limit)
            held = Holdings(resting[period].copy(), gridpoints.excess_share[period])
            if household.debt_spread:
                _follow_kink(held, step_floors(household, ahead.assets[..., 0], moves, limits))
            dates = Dates(*self.dated[date : date + 2])
            held, cons[period] = choose_each(self.problem, dates, held, limits, moves, ahead)
            gridpoints.assets[period] = held.assets
            tick()

        # The last period of a life has nothing to wait for.
        periods = range(household.periods - (household.cycles > 0))
        for date in reversed(range(len(choices) - 1)):
            map_in_shares(partial(choose, date), periods, self._is_large)
        return choices

    def _advance(
        self, date: int, before: Array, births: float, held: Holdings, assets: Array, cons: Array
    ) -> tuple[Array, float]:
        """The mass at the end of a date, and the assets with their return that came into it."""
        household, demography = self.household, self.timeline.demography
        birth = self.dated[date].birth
        incomes = births * self.grid.spread(birth.income) @ birth.income_prob
        born = np.outer(incomes, birth.asset_prob)
        newborns = Holdings(*(self._tile(x[None])[0] for x in birth.holdings))
        groups: list[tuple[int, int | None, Array, Holdings]] = [(0, None, born[:, None], newborns)]
        for age in range(len(before) - (household.max_age is not None)):
            period = age % household.periods
            sources = Holdings(held.assets[period], held.excess_share[period])
            groups.append(((age + 1) % len(before), period, before[age], sources))
        after = np.zeros(before.shape)

        def move(group: tuple[int, int | None, Array, Holdings]) -> float:
            (age, left, leaving, sources), trend = group, demography.trend
            branching, entered = self._branch(date, left), household.get_next_period(left)
            moves = branching.moves
            chances = moves.markov if left is None else demography.weigh_states(moves)
            saved = branching.gather(assets[entered])
            gridpoints = saved + branching.gather(cons[entered]), saved
            branching.scatter(
                move_each(leaving, sources, moves, chances, trend, gridpoints), after[age]
            )
            tick()
            return moves.pay_returns(leaving, sources, chances) / trend

        # If ages end, no two groups reach the same one.
        is_large = self._is_large and household.max_age is not None
        return after, sum(map_in_shares(move, [x for x in groups if x[2].any()], is_large))

    def _branch(self, date: int, period: int | None, believed: bool = False) -> Branching:
        dated, is_paid = self.dated[date], date == len(self.dated) - 1
        move = dated.beliefs[period] if believed and period is not None else dated.get_move(period)
        if (move, is_paid) not in self._branchings:
            extra = (1.0 - dated.splurge) * self.grid.sizes if is_paid else None
            trend = self.timeline.demography.trend
            self._branchings[move, is_paid] = Branching(self.grid, move, trend, extra)
        return self._branchings[move, is_paid]

    def _tile(self, by_period: Array) -> Array:
        return np.repeat(by_period[:, None], self.count, axis=1)

    def _tile_gridpoints(self, policy: Policy) -> Holdings:
        return Holdings(self._tile(policy.assets), self._tile(policy.excess_share))

    def _add_up(self, mass: Array, values: Array) -> float:
        if len(values) == 1:  # All ages choose alike.
            return float(np.vdot(mass.sum(axis=0), values))
        return float(np.vdot(mass, values[: len(mass)]))


def _follow_kink(held: Holdings, floors: Array) -> None:
    """A cheque may let some borrow who could not, and a tax may make some save."""
    for node in map(tuple, np.argwhere((floors < 0.0) != (held.assets[..., 0] < 0.0))):
        held.assets[node], held.excess_share[node] = cross_kink(held.assets[node], floors[node])
