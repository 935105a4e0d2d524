"""Sequence-space Jacobians by the fake-news algorithm (Auclert, Bardóczy, Rognlie, Straub 2021).

Only a parameter's direct effects on one backward and one forward step are differenced. All that
follows uses the exact derivative of those steps, so no solver drift can pass for a response.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.distribution.law import Chain
from hark_pin.distribution.population import Population
from hark_pin.dynamics.path import Snapshot, step_forward
from hark_pin.errors import UnsupportedModelError
from hark_pin.household.lottery import Lottery
from hark_pin.household.model import Household
from hark_pin.household.solver import get_continuation, linearise_step, step_back

# Knots that hold less than this share of income and of wealth cannot move an aggregate.
_EMPTY = 1e-15
LONGER_STEP = 100.0


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The household at two values of a parameter that lie ``width`` apart."""

    low: Household
    high: Household
    width: float
    name: str = ""
    further: Household | None = None  # if only one side moved: the same, by a longer step


class Linearisation:
    """The part of the work that every shock shares. Outputs are consumption and then assets."""

    def __init__(self, population: Population, horizon: int) -> None:
        household, policy = population.household, population.policy
        size = 8.0 * horizon * (7 * policy.cons.size + 6 * horizon)
        require_memory(size, f"A Jacobian with T = {horizon:,}", "lower T")
        self.population, self.horizon, self.start = population, horizon, Snapshot.of(population)
        self.chain, move = Chain(population.growth, policy), household.beliefs[0]
        self.outlook = (household.crra, get_continuation(policy, 0))
        _, derivative, row_scale = linearise_step(self.start.sources, move, *self.outlook)
        self.pass_back = _make_pulls(derivative, move.mix, move.prob, row_scale)
        expect = _make_pulls(self.chain.get_lottery(0), *self.chain.weigh(0, 1.0))
        self.expectations = np.array([expect(x[0], horizon) for x in (policy.cons, policy.assets)])
        held = np.abs(self.start.mass) * (household.income_scale + np.abs(policy.assets[0]))
        self.used = min(
            np.flatnonzero((held > _EMPTY * held.sum()).any(axis=0))[-1] + 2, held.shape[1]
        )
        self.responses = self._respond_to_knots()

    def calc_jacobians(self, shock: Perturbation) -> Array:
        """``[output, t, s]``: the response at date ``t`` to a change in the move into ``s``."""
        horizon, sources = self.horizon, self.start.sources
        low, high = (
            step_back(sources, side.beliefs[0], *self.outlook) for side in (shock.low, shock.high)
        )
        if shock.further is not None:
            self._require_slope(shock, low, high)
        changes = self.pass_back((high - low) / shock.width, horizon - 1)
        news = np.empty((2, horizon, horizon))
        news[:, :, 0] = self._respond_on_impact(shock)
        anticipated = changes[..., : self.used].reshape(horizon - 1, self.responses.shape[1])
        news[:, :, 1:] = (self.responses @ anticipated.T).reshape(2, horizon, horizon - 1)
        for date in range(1, horizon):
            news[:, date, 1:] += news[:, date - 1, :-1]
        return news

    def _require_slope(self, shock: Perturbation, low: Array, high: Array) -> None:
        assert shock.further is not None
        far = step_back(self.start.sources, shock.further.beliefs[0], *self.outlook)
        weights = np.abs(self.start.mass) / (self.start.mass.sum() * shock.width)
        near, longer = (
            np.vdot(weights, np.abs(x)) for x in (high - low, (far - low) / LONGER_STEP)
        )
        if near > 1.1 * longer + 1e-3:
            raise UnsupportedModelError(
                f"The response to {shock.name} has no finite derivative at the edge of its range: "
                f"consumption moves by {near:.3g} per unit over a tiny step, and by {longer:.3g} "
                "over a longer one. Start from a positive value, or use calc_path."
            )

    def _respond_to_knots(self) -> Array:
        """How each later output moves with today's consumption at each knot.

        Higher consumption moves a knot's cash up, and so hands mass down both of its segments.
        """
        chain, mass, used = self.chain, self.start.mass, self.used
        birth, growth = chain.household.birth, chain.growth

        def keep_lower(lottery: Lottery) -> Lottery:
            return replace(lottery, weight=lottery.weight * [1.0, 0.0])

        from_above = keep_lower(chain.get_lottery(0)).push(*chain.weigh(0, 1.0), mass)
        born = growth.calc_newborn_mass(1.0).real * growth.weigh_atoms(birth.move, 1.0)
        from_above += keep_lower(chain.get_lottery(None)).push(
            birth.move.mix, born, birth.asset_prob[None]
        )
        gaps = np.diff(chain.policy.cash[0, :, :used])
        gaps[gaps == 0.0] = np.inf
        steps = np.diff(self.expectations[..., :used])
        responses = np.zeros((*steps.shape[:-1], used))
        np.multiply(steps, -from_above[:, : used - 1] / gaps, out=responses[..., :-1])
        steps *= (from_above - mass)[:, 1:used] / gaps
        responses[..., 1:] += steps
        responses[0, 0] += mass[:, :used]
        return responses.reshape(2 * self.horizon, -1)

    def _respond_on_impact(self, shock: Perturbation) -> Array:
        population, cash = self.population, self.population.policy.cash[0]
        low, high = (
            step_forward(population, side, self.start, cash)[0] for side in (shock.low, shock.high)
        )
        flat = self.expectations.reshape(2, self.horizon, -1)
        response = flat @ (high.mass - low.mass).ravel() / shock.width
        move, birth = population.household.moves[0], population.household.birth
        if np.ptp(move.survival) > 0.0:
            # Deaths differ by state, so a shift between states changes later births too.
            heads, mix = (
                (high.heads - low.heads) / shock.width,
                population.growth.weigh_states(move),
            )
            births = np.zeros(self.horizon)
            for date in range(1, self.horizon):
                births[date] = heads @ (1.0 - mix.sum(axis=1))
                heads = heads @ mix + births[date] * birth.move.mix[0]
            newborn = birth.calc_income_moment(1.0).real * self.chain.place_newborns(1.0).ravel()
            response += [np.convolve(births, life)[: self.horizon] for life in flat @ newborn]
        return response


def _make_pulls(
    lottery: Lottery, mix: Array, factor: Array, row_scale: Array | None = None
) -> Callable[[Array, int], Array]:
    """A function that pulls values back again and again, and keeps each result.

    The band is quicker when there are many atoms and few states.
    """
    if lottery.band_entries < 4 * lottery.index.size:
        return lottery.to_band(mix, factor, row_scale).pull_repeatedly

    def pull_repeatedly(values: Array, count: int) -> Array:
        out = np.empty((count, *values.shape))
        out[:1] = values
        for later, earlier in zip(out, out[1:]):
            pulled = lottery.pull(mix, factor, later)
            earlier[:] = pulled if row_scale is None else row_scale * pulled
        return out

    return pull_repeatedly
