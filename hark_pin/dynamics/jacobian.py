"""Sequence-space Jacobians by the fake-news algorithm (Auclert, Bardóczy, Rognlie, Straub 2021).

Only a parameter's direct effects on one backward and one forward step are differenced. All that
follows uses the exact derivative of those steps, so no solver drift can pass for a response.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.law import Chain
from hark_pin.distribution.population import Population
from hark_pin.dynamics.expectations import Expectations
from hark_pin.dynamics.path import Snapshot, step_forward
from hark_pin.errors import UnsupportedModelError
from hark_pin.household.curves import find_segments, make_basis
from hark_pin.household.model import Household
from hark_pin.household.solver import Continuation, linearise_step, step_back

LONGER_STEP = 100.0
_DATES_AT_ONCE = 64  # so that the work stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The household at two values of a parameter that lie ``width`` apart."""

    low: Household
    high: Household
    width: float
    name: str = ""
    further: Household | None = None  # if only one side moved: the same, by a longer step


class Linearisation:
    """The part of the work that every shock shares.

    Outputs are consumption and then assets, multiplied by ``scale``.
    """

    def __init__(self, population: Population, horizon: int, scale: float) -> None:
        household, policy = population.household, population.policy
        size = 8.0 * horizon * (7 * policy.cons.size + 6 * horizon)
        require_memory(size, f"A Jacobian with T = {horizon:,}", "lower T")
        self.population, self.horizon, self.start = population, horizon, Snapshot.of(population)
        self.chain, self.scale = Chain(population.growth, policy), scale
        self.outlook = (household.crra, Continuation.of(policy, 0))
        _, self.derivative = linearise_step(self.start.sources, household.beliefs[0], *self.outlook)
        self.expectations = Expectations(self.chain, horizon)
        self.knot_shifts = self._respond_to_knots()

    def calc_jacobians(self, shock: Perturbation) -> Array:
        """``[output, t, s]``: the response at date ``t`` to a change in the move into ``s``."""
        horizon, sources = self.horizon, self.start.sources
        low, high = (
            step_back(sources, side.beliefs[0], *self.outlook) for side in (shock.low, shock.high)
        )
        if shock.further is not None:
            self._require_slope(shock, low, high)
        news = np.empty((2, horizon, horizon))
        news[:, :, 0] = self.scale * self._respond_on_impact(shock)
        change = self.scale * (high - low) / shock.width
        for first in range(1, horizon, _DATES_AT_ONCE):
            dates = slice(first, min(first + _DATES_AT_ONCE, horizon))
            changes = self.derivative.pull_repeatedly(change, dates.stop - first + 1)
            changes, change = changes[:-1].reshape(-1, change.size), changes[-1]
            news[:, :, dates] = self.expectations.apply(self.knot_shifts @ changes.T)
            news[0, 0, dates] += changes @ self.start.mass.ravel()
            tick()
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

    def _respond_to_knots(self) -> sparse.csr_array:
        """How the mass at each knot (row) moves with today's consumption at each knot (column).

        Higher consumption moves a knot's cash up, and with it every cubic through that knot.
        """
        population, count = self.population, self.start.mass.shape[1]
        policy, law = population.policy, population.get_law()
        diagonals = np.zeros((7, *self.start.mass.shape))
        for arrival in population.iterate_arrivals():
            cash = policy.cash[0, arrival.state]
            knots, basis = make_basis(cash, policy.assets[0, arrival.state])
            segment, distance = find_segments(cash, arrival.cash.ravel())
            mass = population.calc_level(1.0) * np.outer(*arrival.weigh(law)).ravel()
            moments = [np.bincount(segment, mass * distance**power, count) for power in range(4)]
            received = np.einsum("pk,kpn->kn", moments, basis)
            offsets = (cash[knots] - cash[:, None])[:, None]
            linear, square, cube = (basis[:, power, :, None] for power in (1, 2, 3))
            slopes = linear + offsets * (2.0 * square + 3.0 * offsets * cube)
            # A stencil spans four knots, so the matrix has seven diagonals.
            places = (3 + np.arange(4) - np.arange(4)[:, None]) * count + knots[:, None]
            entries = -slopes * received[:, None]
            diagonals[:, arrival.state] += np.bincount(
                places.ravel(), entries.ravel(), 7 * count
            ).reshape(7, count)
        banded = (diagonals.reshape(7, -1), np.arange(-3, 4))
        return sparse.dia_array(banded, shape=(self.start.mass.size,) * 2).tocsr()

    def _respond_on_impact(self, shock: Perturbation) -> Array:
        population, cash = self.population, self.population.policy.cash[0]
        low, high = (
            step_forward(population, side, self.start, cash)[0] for side in (shock.low, shock.high)
        )
        change = (high.mass - low.mass).ravel() / shock.width
        response = self.expectations.apply(change[:, None])[..., 0]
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
            lives = self.expectations.apply(newborn[:, None])[..., 0]
            response += [np.convolve(births, life)[: self.horizon] for life in lives]
        return response
