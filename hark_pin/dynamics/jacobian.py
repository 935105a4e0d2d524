"""Sequence-space Jacobians by the fake-news algorithm (Auclert, Bardóczy, Rognlie, Straub 2021).

Ages are taken in stages from the oldest, so that memory does not grow with the length of life.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.convergence import Estimate, Member, add_up
from hark_pin.distribution.cross_section import Population
from hark_pin.dynamics.anticipation import (
    STEP,
    Changes,
    Perturbation,
    iterate_changes,
    require_slope,
)
from hark_pin.dynamics.expectations import Expectations, iterate_expectations
from hark_pin.dynamics.refinement import Response, Yardstick, refine_responses
from hark_pin.dynamics.steps import Group, Timeline, make_spare_resources
from hark_pin.households.model import Household, compress_rows
from hark_pin.numerics.cubics import find_segments, make_basis

_DATES_AT_ONCE = 64  # so that the work stays in the processor's cache
_ROUNDING = 1e-14
_NEGLIGIBLE = 1e-5  # A response under this share of income, per unit of the parameter, is zero.


def calc_jacobians(population: Population, shocks: Sequence[Perturbation], horizon: int) -> Array:
    """``[shock, output, t, s]``: consumption and assets per head at ``t``, of a change at ``s``."""
    size = 8.0 * horizon * (len(shocks) + 4) * (population.policy.cons[0].size + 2 * horizon)
    require_memory(size, f"A Jacobian with T = {horizon:,}", "lower T")
    news = _FakeNews(Timeline(population), shocks, horizon).add_up()
    for date in range(1, horizon):
        news[..., date, 1:] += news[..., date - 1, :-1]
    return news


def find_jacobians(
    members: Sequence[Member], shocks: Sequence[Sequence[Perturbation]], horizon: int
) -> list[Response]:
    """Of each shock, which ``shocks`` gives for each type, summed over the types."""

    def make_yardstick(members: Sequence[Member]) -> Yardstick:
        mean = add_up(members, "income") / sum(member.weight for member in members)
        income = mean * max(member.ladder.household.income_scale for member in members)
        return Yardstick(_NEGLIGIBLE * income, 100.0 * _NEGLIGIBLE * income)

    def refine(member: Member, own: Sequence[Perturbation]) -> list[Response]:
        def respond(grids: Sequence[Member], keys: list[int]) -> dict[int, Array]:
            found = calc_jacobians(grids[0].population, [own[key] for key in keys], horizon)
            return dict(zip(keys, found))

        yardstick, dates = (
            make_yardstick([member]),
            min(horizon, member.ladder.household.max_age or horizon),
        )
        estimates = refine_responses([member], respond, range(len(own)), yardstick, dates)
        for shock, estimate in zip(own, estimates.values()):
            _consume_spare_resources(member, shock, estimate)
        return [Response.of(estimate, yardstick) for estimate in estimates.values()]

    totals: list[Response] = []
    for member, own in zip(members, shocks):
        parts = [part.scale(member.weight) for part in refine(member, own)]
        totals = [x + y for x, y in zip(totals, parts)] or parts
    for shock, total in zip(shocks[0], totals):
        total.check(f"The Jacobian of {shock.name}", make_yardstick(members), members)
    return totals


def _consume_spare_resources(member: Member, shock: Perturbation, found: Estimate[Array]) -> None:
    if (refined := found.members[0]).count != member.count:
        spare = make_spare_resources(member, refined)
        (change,) = shock.differentiate(lambda side: [np.array(spare(side))])
        found.value[0][np.diag_indices(found.value.shape[-1])] += change


def make_inattentive(response: Response, update: float) -> Response:
    """For households who learn news with a probability each date, or else when it comes true.

    The recursion is that of Auclert, Rognlie and Straub (2020).
    """
    if update == 1.0:
        return response
    sticky = response.value.copy()
    sticky[..., 1:] *= update
    for date in range(1, sticky.shape[-2]):
        sticky[..., date, 1:] += (1.0 - update) * sticky[..., date - 1, :-1]
    return replace(response, value=sticky)  # Each entry is a mean of those that it was made of.


class _FakeNews:
    """The response at each date to news of a change, if all expect it for one date only."""

    def __init__(self, timeline: Timeline, shocks: Sequence[Perturbation], horizon: int) -> None:
        self.timeline, self.shocks, self.horizon = timeline, shocks, horizon
        # Those who stay in the youngest stage for another date need not be told apart.
        self.resting = timeline.resting.pool(timeline.list_stages(horizon)[-1].stop - 1)
        self.news = np.zeros((len(shocks), 2, horizon, horizon))
        births = timeline.growth.step_heads(timeline.household, self.resting.heads)[1]
        self.groups = list(timeline.iterate_groups(timeline.household, self.resting, births))

    def add_up(self) -> Array:
        timeline, later = self.timeline, None
        for shock in self.shocks:
            require_slope(timeline, shock)
        impacts, heads = zip(*map(self._respond_on_impact, self.shocks))
        stages = zip(
            iterate_expectations(timeline, self.horizon),
            iterate_changes(timeline, self.shocks, self.horizon),
        )
        for (ages, outlook), responses in stages:
            knot_shifts = self._respond_to_knots(ages)
            later = outlook if timeline.household.max_age is None else later
            for news, impact, changes in zip(self.news, impacts, responses):
                dates = len(outlook.assets)
                news[:, :dates, :1] += outlook.apply(impact[ages].sum(axis=0).reshape(-1, 1))
                self._add_choices(news[:, :dates], ages, changes, knot_shifts, outlook)
                if later is not None and changes.floors.any():
                    self._add_departures(news, ages, changes.floors, later)
            later = outlook
        for news, change in zip(self.news, heads):
            self._add_births(news, change, outlook)
        return self.news

    def _respond_on_impact(self, shock: Perturbation) -> tuple[Array, Array]:
        """The changes in the mass and in the heads, under the steady state's choices."""
        timeline, policy = self.timeline, self.timeline.policy

        def step(side: Household) -> tuple[Array, ...]:
            after, earnings, wealth = timeline.step_forward(side, self.resting, policy)
            return after.mass, after.heads, np.array([earnings, wealth])

        mass, heads, resources = shock.differentiate(step)
        if timeline.ages == 1:
            self._restore_cash(mass[0], resources.sum(), abs(shock.width))
        return mass, heads

    def _restore_cash(self, change: Array, resources: float, width: float) -> None:
        """Rounding the fortunes of a heavy tail can lose more cash than a weak shock brings."""
        cash = self.timeline.policy.cash[0]
        held = np.abs(self.resting.mass[0] * cash)
        lost = resources - (change * cash).sum()
        if abs(lost) * width < _ROUNDING * held.sum():
            state = held[:, -1].argmax()
            change[state, -2:] += lost / (cash[state, -1] - cash[state, -2]) * np.array([-1.0, 1.0])

    def _add_choices(
        self,
        news: Array,
        ages: slice,
        changes: Changes,
        shifts: sparse.csr_array,
        outlook: Expectations,
    ) -> None:
        """Knots move with choices, so both the values at them and the mass on them change."""
        mass, leads = self.resting.mass[ages].sum(axis=0).ravel(), len(changes.cons)
        cash = changes.cons.reshape(leads, -1)
        news[0, 0, :leads] += cash @ mass
        if changes.floors.any():
            assets = (changes.floors[..., None] * self._follow_floor(ages.start)).reshape(leads, -1)
            news[1, 0, :leads] += assets @ mass
            cash = cash + assets
        for first in range(0, leads, _DATES_AT_ONCE):
            dates = slice(first, min(first + _DATES_AT_ONCE, leads))
            news[:, :, dates] += outlook.apply(shifts @ cash[dates].T)
            tick()

    def _follow_floor(self, age: int) -> Array:
        """How far each knot moves with its state's floor."""
        assets = self.timeline.policy.assets[self.timeline.get_period(age)]
        if self.timeline.household.debt_spread and assets[:, 0].max() < 0.0:
            return np.minimum(assets, 0.0) / assets[:, :1]
        return np.ones(assets.shape)

    def _add_departures(self, news: Array, ages: slice, floors: Array, later: Expectations) -> None:
        """Households on knots that moved with the floor also start the next date elsewhere."""
        timeline, age, period = self.timeline, ages.start, self.timeline.get_period(ages.start)
        following = ages.stop % timeline.ages
        group = self._list_arrivals(slice(following, following + 1))[-1]
        mass = self.resting.mass[ages].sum(axis=0)
        resting = timeline.policy.assets[period]
        # A step grows with the knot's height, or rounding would swallow it among the rich.
        steps, sides = STEP * np.maximum(resting - resting[:, :1], 1.0), []
        by_state = np.eye(len(mass))[..., None] * mass / (2.0 * steps)
        for sign in (-1.0, 1.0):
            assets = resting + sign * steps * self._follow_floor(age)
            sources = compress_rows(assets, timeline.policy.exposure[period])
            sides.append(
                timeline.push(group._replace(sources=sources, leaving=by_state), timeline.policy)
            )
        moved = (sides[1] - sides[0]).reshape(len(mass), -1).T
        response = later.apply(moved)[:, : self.horizon - 1] @ floors.T
        news[:, 1 : 1 + response.shape[1], : len(floors)] += response

    def _add_births(self, news: Array, heads: Array, outlook: Expectations) -> None:
        """A shift of heads between ages or states changes later deaths, and so later births."""
        timeline, household = self.timeline, self.timeline.household
        all_alike = household.max_age is None and np.ptp(household.moves[0].survival) == 0.0
        if all_alike or not heads.any():
            return
        births = np.zeros(self.horizon)
        for date in range(1, self.horizon):
            heads, births[date] = timeline.growth.step_heads(household, heads)
        newborns = next(timeline.iterate_groups(household, self.resting, 1.0))
        lives = outlook.apply(timeline.push(newborns, timeline.policy).reshape(-1, 1))[..., 0]
        news[:, :, 0] += [np.convolve(births, life)[: self.horizon] for life in lives]

    def _list_arrivals(self, ages: slice) -> list[Group]:
        """The groups that reach some ages, each as if it reached the first of them."""
        arrivals = []
        for group in self.groups:
            first, last = (max(age - group.first_age, 0) for age in (ages.start, ages.stop))
            if first < min(last, len(group.leaving)):
                leaving = group.leaving[first:last].sum(axis=0, keepdims=True)
                arrivals.append(group._replace(first_age=ages.start, leaving=leaving))
        return arrivals

    def _respond_to_knots(self, ages: slice) -> sparse.csr_array:
        """How the mass at each knot (row) moves with the cash at each knot (column).

        A knot that moves takes with it every cubic through it.
        """
        policy, period = self.timeline.policy, self.timeline.get_period(ages.start)
        (states, count), arrivals = policy.cons.shape[1:], self._list_arrivals(ages)
        diagonals = np.zeros((7, states, count))
        for state, cash in enumerate(policy.cash[period]):
            knots, basis = make_basis(cash, policy.assets[period, state])
            moments = sum(self._measure_landings(x, state, cash) for x in arrivals)
            received = np.einsum("pk,kpn->kn", moments, basis)
            offsets = (cash[knots] - cash[:, None])[:, None]
            linear, square, cube = (basis[:, power, :, None] for power in (1, 2, 3))
            slopes = linear + offsets * (2.0 * square + 3.0 * offsets * cube)
            # A stencil spans four knots, so the matrix has seven diagonals.
            places = (3 + np.arange(4) - np.arange(4)[:, None]) * count + knots[:, None]
            entries = (-slopes * received[:, None]).ravel()
            diagonals[:, state] = np.bincount(places.ravel(), entries, 7 * count).reshape(7, count)
        banded = (diagonals.reshape(7, -1), np.arange(-3, 4))
        return sparse.dia_array(banded, shape=(states * count,) * 2).tocsr()

    def _measure_landings(self, group: Group, state: int, cash: Array) -> Array:
        """By ``[power, segment]``, the arriving mass times powers of its distance from the knot."""
        atoms, moments = self.timeline.growth.weigh_atoms(group.move, 1.0), np.zeros((4, cash.size))
        leaving = group.chances[:, state, None] * group.leaving[0]
        rows = leaving.sum(axis=0)[None] if len(group.sources.assets) == 1 else leaving
        for points, assets, exposure in zip(rows, *group.sources):
            landings = group.move.calc_cash(assets, exposure, state).ravel()
            (segment, distance), mass = (
                find_segments(cash, landings),
                np.outer(atoms[state], points),
            )
            for moment in moments:
                moment += np.bincount(segment, mass.ravel(), cash.size)
                mass = mass.ravel() * distance
        return moments
