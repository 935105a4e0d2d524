"""The operator of HARK's standard budget: lotteries from gridpoint to gridpoint under a policy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from hark_pin._progress import tick
from hark_pin._threads import LEAST_FOR_A_THREAD
from hark_pin._types import Array
from hark_pin.households.behaviour import (
    EMPLOYMENT,
    Arrival,
    Inspection,
    WeightedDistribution,
    name_levels,
)
from hark_pin.households.dates import CashResponse, DiscreteBehaviour, Group, Snapshot
from hark_pin.households.demography import Demography
from hark_pin.households.model import Birth, Gridpoints, Household, Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.households.solver import Guess
from hark_pin.households.utility import Points, Prospects
from hark_pin.kernels.cohorts import follow, make_workspace
from hark_pin.kernels.lottery import pour
from hark_pin.kernels.utility import expect_utility
from hark_pin.models.standard.arrivals import BudgetArrival, evaluate_choice
from hark_pin.models.standard.euler import step_each_back
from hark_pin.models.standard.inspection import EulerStep, inspect_policy
from hark_pin.models.standard.lottery import Lottery, calc_bottom_factor, follow_bottom, move_each
from hark_pin.numerics.cubics import differentiate_cubics, fit_cubics, follow_top
from hark_pin.numerics.densities import AssetIntervals, Atoms
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator

_MOST_EULER_ERROR = 1e-4
# How each normalised variable grows with wealth, and the name of its level.
DEGREES = {"aNrm": 1, "cNrm": 1, "mNrm": 1, "bNrm": 1, "yNrm": 0, "MPC": 0, "Share": 0}

LEVELS = name_levels(DEGREES)


class BudgetBehaviour(DiscreteBehaviour):
    """``steps`` are those of the policy's Euler equation.

    With ``probabilities`` a lottery has two gridpoints.
    """

    degrees, levels = DEGREES, LEVELS
    exogenous: tuple[str, ...] = ("P", "Y")
    chosen: tuple[str, ...] = ("aNrm", "cNrm", "MPC", "Share")

    def __init__(
        self,
        demography: Demography,
        policy: Policy,
        steps: EulerStep = step_each_back,
        *,
        probabilities: bool = False,
    ) -> None:
        super().__init__(demography, policy.cons.shape[-1])
        self.policy, self.steps, self.probabilities = policy, steps, probabilities
        self.solved_up_to = policy.solved_up_to
        if self.household.splurge:  # Consumption then depends on income as well as on cash.
            self.chosen = tuple(x for x in self.chosen if x != "cNrm")
        self._lotteries: dict[int | None, Lottery] = {}

    @classmethod
    def of(cls, household: Household, policy: Policy) -> BudgetBehaviour:
        return cls(Demography(household, policy.top_mpc), policy)

    def get_policy(self) -> Policy:
        return self.policy

    def get_guess(self) -> Guess:
        return Guess(self.policy.assets[0], self.policy.cons[0])

    def with_policy(self, demography: Demography, policy: Policy) -> BudgetBehaviour:
        return BudgetBehaviour(demography, policy, self.steps, probabilities=self.probabilities)

    def for_degree(self, degree: float) -> BudgetBehaviour:
        twin = self.with_policy(self.demography, self.policy)
        twin.degree = degree
        return twin

    def unroll(self, household: Household, periods: Array) -> BudgetBehaviour:
        policy = self.policy.select(periods)
        return self.with_policy(Demography(household, policy.top_mpc), policy)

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
        return self.demography.weigh_states(move), self.demography.weigh_atoms(move, power)

    def make_operator(self, period: int, power: complex) -> Operator:
        return self.get_lottery(period).weigh(*self.weigh(period, power))

    def place_newborns(self, power: complex) -> Array:
        return self.place_each(np.array([power]))[0]

    def place_each(self, powers: Array) -> Array:
        birth = self.household.birth
        factors = self.demography.weigh_atoms(birth.move, powers[:, None, None])
        masses = np.full((len(powers), 1, birth.assets.size), birth.asset_prob, factors.dtype)
        return self.get_lottery(None).push_each(birth.move.markov, factors, masses)

    def _make_lottery(self, period: int | None) -> Lottery:
        household = self.household
        sources = household.birth.holdings if period is None else self.policy.get_sources(period)
        move, arrival = household.get_move(period), household.get_next_period(period)
        cash, assets = self.policy.cash[arrival], self.policy.assets[arrival]
        spacing = None if self.probabilities else assets
        lottery = Lottery.between(sources, move, cash, spacing, self.degree != 1.0)
        if self.degree not in (0.0, 1.0):
            landings = move.calc_landings(sources)
            landings[:, move.prob == 0.0] = np.nan  # which is never beyond an end
            if self.degree < 0.0:
                follow_bottom(lottery, landings, cash, self.degree)
            for to, gridpoints in enumerate(cash if self.degree > 0.0 else ()):
                follow_top(lottery.weight[:, to], landings[:, to], gridpoints, self.degree)
        return lottery

    def follow_cohorts(self, powers: Array, cohorts: Array, moves: int) -> tuple[Array, Array]:
        if self.household.periods == 1:
            return super().follow_cohorts(powers, cohorts, moves)
        if self.degree not in (0.0, 1.0) or self.shape[2] < 4:
            return self._follow_lotteries(powers, cohorts, moves)
        tick()
        policy, stack, (_, states, count) = self.policy, self.household.moves.stack, self.shape
        spacing = np.zeros(self.shape) if self.probabilities else policy.assets
        gridpoints = (policy.assets, policy.excess_share, policy.cash, spacing)
        sums = np.zeros((len(powers), *self.shape), dtype=cohorts.dtype)
        parts = _split(powers.astype(sums.dtype))
        cohort, *room = make_workspace(states, count, parts.size)
        moving = cohort[..., : parts.size].view(sums.dtype).transpose(2, 0, 1)
        moving[:] = cohorts
        demography = self.demography
        weights = demography.weigh_states(stack), demography.trend, self.degree == 0.0, parts
        follow(moves, gridpoints, stack.arrays, weights, _split(sums), cohort, tuple(room))
        return sums, moving

    def _follow_lotteries(self, powers: Array, cohorts: Array, moves: int) -> tuple[Array, Array]:
        sums = np.zeros((len(powers), *self.shape), dtype=cohorts.dtype)
        for period in (age % self.household.periods for age in range(moves)):
            sums[:, period] += cohorts
            chances, factors = self.weigh(period, powers[:, None, None])
            cohorts = self.get_lottery(period).push_each(chances, factors, cohorts)
            tick()
        return sums, cohorts

    def is_worth_threads(self) -> bool:
        return self.household.moves.outcomes * self.shape[2] >= LEAST_FOR_A_THREAD

    def may_have_several_dists(self) -> bool:
        """Under the Euler equation wealth has one resting place, if the states are connected."""
        household = self.household
        return not (household.is_connected and self.policy.solves_euler and household.periods == 1)

    def make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        def make_scale() -> Array:
            assets = self.policy.assets[0]
            return self._scale_by_wealth(np.maximum(assets, assets[:, 2:3]) - assets[:, :1])

        return Resolvent(cycle, make_scale, shift)

    def iterate_arrivals(self, mask: Array, pieces: int = 0) -> Iterator[BudgetArrival]:
        household, known = self.household, {}
        for source, rows, move, points, excess_share in self._list_departures():
            period = household.get_next_period(source)
            states = np.flatnonzero(mask[period] & move.markov[rows].any(axis=0)).tolist()
            intervals = None
            if pieces and states:
                if (key := points.tobytes()) not in known:
                    known = {
                        key: Atoms(points) if source is None else AssetIntervals(points, pieces)
                    }
                intervals = known[key]
                points, excess_share = (
                    intervals.edges,
                    np.interp(intervals.edges, points, excess_share),
                )
            for state in states:
                cash = move.calc_cash(points, excess_share, state)
                route = source, rows, move, period, state
                yield BudgetArrival(self.demography, self.policy, *route, cash, intervals)
            tick()

    def _list_departures(self) -> Iterator[tuple[int | None, slice, Move, Array, Array]]:
        household, birth = self.household, self.household.birth
        if not household.immortal:
            yield None, slice(1), birth.move, birth.assets, birth.excess_share
        for period, move in enumerate(household.moves[: household.moving_periods]):
            assets, excess_share = self.policy.get_sources(period)
            for row in range(len(assets)):
                rows = slice(None) if len(assets) == 1 else slice(row, row + 1)
                yield period, rows, move, assets[row], excess_share[row]

    def choose(
        self, variable: str, node: tuple[int, int], edges: Array, masses: Array
    ) -> tuple[Array, Array]:
        edges, masses = _cut_at(self.policy.cash[node], edges, masses)
        evaluate = partial(evaluate_choice, self.household, self.policy, variable, node)
        if variable != "MPC":
            return evaluate(edges), masses
        # It jumps at a kink, so each bar has ends of its own, just inside it.
        ends = edges[:-1, None] + np.diff(edges)[:, None] * np.array([1e-6, 1.0 - 1e-6])
        return evaluate(ends).round(10), masses[:, None]

    def fold(self, mass: Array) -> tuple[Array, Array]:
        return self.policy.assets, mass

    def may_be_negative(self) -> bool:
        return bool(self.policy.assets.min() < 0.0)

    def add_up(self, dist: WeightedDistribution, variable: str | None) -> Array:
        at_gridpoints = {"aNrm": "assets", "cNrm": "cons", "mNrm": "cash"}
        if variable not in at_gridpoints:
            return super().add_up(dist, variable)
        sums = np.einsum("tsk,tsk->ts", dist.mass, getattr(self.policy, at_gridpoints[variable]))
        if self.household.splurge and variable != "aNrm":
            return sums + self.household.splurge * super().add_up(dist, "yNrm")
        return sums

    def sum_propensities(
        self,
        dists: Sequence[WeightedDistribution],
        mask: Array,
        functions: Callable[[Array], Array],
    ) -> tuple[Array, Array]:
        """The MPC jumps where a limit starts to bind, so it is not summed over gridpoints."""
        policy = self.policy
        sums = np.zeros((len(dists), *mask.shape, len(EMPLOYMENT), self.shape[-1], 2))
        for arrival in self.iterate_arrivals(mask, pieces=1):
            node = (arrival.period, arrival.state)
            groups = arrival.move.label_employment(arrival.move.employed[arrival.state])
            for dist, out in zip(dists, sums):
                atoms, intervals = arrival.weigh(dist)
                pour(arrival.cash, intervals, atoms, groups, policy.cash[node], out[node])
        terms = fit_cubics(policy.cash, policy.assets, policy.cons)[:, :, None]
        widths = np.diff(policy.cash, append=policy.cash[..., -1:])[:, :, None]
        found = []
        for mass, moment in np.moveaxis(sums, -1, 1):
            centre = np.clip(moment / np.where(mass != 0.0, mass, 1.0), 0.0, widths)
            values = functions(self.household.add_splurge(differentiate_cubics(terms, centre)))
            found.append(mass * np.where(mass != 0.0, values, 0.0))
        return policy.assets, np.array(found)

    def calc_capital_income(self, dist: WeightedDistribution) -> float:
        household, policy, demography = self.household, self.policy, self.demography
        born = demography.calc_newborn_mass(1.0).real * household.birth.asset_prob[None]
        birth = household.birth.move
        total = birth.pay_returns(born, household.birth.holdings, birth.markov)
        for period, move in enumerate(household.moves):
            held, chances = policy.get_sources(period), demography.weigh_states(move)
            total += move.pay_returns(dist.movers[period], held, chances)
        return demography.calc_level(1.0) * total / demography.trend

    def calc_bottom_factor(self, variable: str, power: float, order: float) -> float:
        can_vanish = variable == "mNrm" and not self.policy.assets[..., 0].any()
        if variable == "cNrm" or can_vanish:
            return calc_bottom_factor(self.demography, self.policy, power, order)
        return 0.0

    def inspect(self, dist: WeightedDistribution, top_is_given: bool) -> Inspection:
        return inspect_policy(self, self.steps, dist, top_is_given)

    def obeys_euler(self, dist: WeightedDistribution) -> bool:
        plain = self.with_policy(self.demography, replace(self.policy, solves_euler=True))
        missed = cast(float, plain.inspect(dist, False).euler_error)
        return missed < _MOST_EULER_ERROR * self.demography.calc_level(1.0) * dist.mass.sum()

    def get_points(self) -> Gridpoints:
        return Gridpoints(self.policy.assets, self.policy.excess_share)

    def get_newborns(self, birth: Birth) -> tuple[Holdings, Array]:
        return birth.holdings, birth.asset_prob

    def push(self, group: Group) -> Array:
        """Where a group's permanent income lands, as ``[age, state, gridpoint]``."""
        period, move = group.first_age % self.household.periods, group.move
        assets, factor = self.policy.assets[period], self.demography.weigh_atoms(move, 1.0)
        cash = assets + self.policy.cons[period]
        lottery = Lottery.between(group.sources, move, cash, assets)
        return lottery.push_each(group.chances, factor[None], group.leaving)

    def advance(
        self, dated: Household, before: Snapshot, outputs: Sequence[str]
    ) -> tuple[Snapshot, dict[str, float]]:
        heads, births = self.demography.step_heads(dated, before.heads, before.births)
        mass = self._move_survivors(dated, before)
        earnings, retired = self.add_up_pay(dated, before)
        if births != 0.0:
            born = self.make_newborns(dated, births)
            mass[:1] += self.push(born)
            earnings += born.leaving.sum() * born.chances[0] @ self.demography.calc_pay(born.move)
        after = Snapshot(self.get_points(), mass, heads, before.births)
        totals = {x: after.add_up(self._get_at_gridpoints(x)) for x in ("C", "A", *outputs)}
        totals["C"] += self.household.splurge * earnings
        gap = totals["C"] + totals["A"] - earnings - self._pay_returns(dated, before, births)
        others = {"P": mass.sum(), "Y": earnings, "gap": gap, "outside": 0.0, "retired": retired}
        return after, totals | others

    def _move_survivors(self, dated: Household, before: Snapshot) -> Array:
        mass, policy = np.zeros((len(before.mass), *self.shape[1:])), self.policy
        if self.household.periods == 1:
            for group in self.iterate_survivors(dated, before):
                mass[group.ages] += self.push(group)
            return mass
        left, entered = slice(len(mass) - 1), slice(1, len(mass))
        held, moves = cast(Gridpoints, before.sources).select(left), dated.moves.stack.select(left)
        gridpoints = policy.assets[entered] + policy.cons[entered], policy.assets[entered]
        chances, trend = self.demography.weigh_states(moves), self.demography.trend
        mass[entered] = move_each(before.mass[left], held, moves, chances, trend, gridpoints)
        return mass

    def calc_resources(self, dated: Household, before: Snapshot) -> float:
        return self._pay_returns(
            dated, before, self.demography.step_heads(dated, before.heads, before.births)[1]
        )

    def _pay_returns(self, dated: Household, before: Snapshot, births: float) -> float:
        movers, born = before.list_movers(self.household), self.make_newborns(dated, births)
        moves = dated.moves.stack.select(left := slice(len(movers)))
        held = cast(Gridpoints, before.sources).select(left)
        chances = self.demography.weigh_states(moves)
        brought = born.move.pay_returns(born.leaving[0], born.sources, born.chances)
        return (moves.pay_returns(movers, held, chances) + brought) / self.demography.trend

    def expect(self, period: int, output: str) -> Array:
        move = self.household.moves[period]
        pay = (self.demography.weigh_states(move) @ self.demography.calc_pay(move))[:, None]
        if output == "Y":
            return pay * np.ones(self.shape[1:])
        values = self._get_at_gridpoints(output)[self.household.get_next_period(period)]
        splurged = self.household.splurge * pay * (output == "C")
        return self.make_operator(period, 1.0).pull(values) + splurged

    def expect_utility(
        self,
        dated: Household,
        sources: Points | None,
        periods: Array,
        later: Prospects,
        counts: bool,
    ) -> Array:
        held, stack = cast(Gridpoints, sources), dated.moves.stack
        entered = (periods + 1) % dated.periods
        if sources is None:
            held = Gridpoints(*(x[None] for x in dated.birth.holdings))
            stack, entered = dated.birth.move.stacked, periods
        out = np.zeros((len(periods), stack.markov.shape[1], held.assets.shape[-1]))
        ahead = self.policy.assets, self.policy.cons, later.levels, later.periods
        tastes = float(counts), dated.splurge_per_income, 1.0 - dated.crra
        expect_utility(
            (periods, entered), (held.assets, held.excess_share), stack.arrays, ahead, *tastes, out
        )
        return out

    def start_from(self, resting: BudgetBehaviour, demography: Demography) -> BudgetBehaviour:
        return self.with_policy(demography, resting.policy)

    def iterate_recipients(self) -> Iterator[Arrival]:
        return self.iterate_intervals(np.ones(self.shape[:2], dtype=bool))

    def add_cash(self, arrival: BudgetArrival, sizes: Array, masses: Array) -> CashResponse:
        return arrival.add_cash(self.policy, sizes, masses)

    def _get_at_gridpoints(self, output: str) -> Array:
        if output == "P":
            return np.ones(self.shape)
        if output == "Share":  # At a kinked rate, the excess share marks the debtors.
            return self.policy.excess_share * (not self.household.debt_spread)
        return self.policy.cons if output == "C" else self.policy.assets


def _split(numbers: Array) -> Array:
    """A view with a last axis for the real part, and for the imaginary one if there is one."""
    return numbers.view(float).reshape(*numbers.shape, -1)


def _cut_at(gridpoints: Array, edges: Array, masses: Array) -> tuple[Array, Array]:
    """Cut the bars at the policy's gridpoints, so that none lies across a kink."""
    gridpoints = np.setdiff1d(gridpoints[(gridpoints > edges[0]) & (gridpoints < edges[-1])], edges)
    totals, places = np.append(0.0, masses.cumsum()), np.searchsorted(edges, gridpoints)
    totals = np.insert(totals, places, np.interp(gridpoints, edges, totals))
    return np.insert(edges, places, gridpoints), np.diff(totals)
