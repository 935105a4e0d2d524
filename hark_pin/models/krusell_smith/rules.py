"""The households' problem under a believed law of motion, and the rules that solve it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from hark_pin._types import Array
from hark_pin.households.solver import Guess, Solver
from hark_pin.kernels.capital_path import summarise
from hark_pin.models.krusell_smith.economy import History, RiskyEconomy
from hark_pin.models.krusell_smith.start import StartingPoint
from hark_pin.models.standard.policy import BudgetProblem
from hark_pin.numerics.cubics import interpolate

# Polynomials are trusted this far beyond their nodes, in halves of the nodes' range.
_REACH = 1.05


def weigh_nodes(nodes: Array, points: Array) -> Array:
    """The weights of polynomial interpolation, as ``[..., node]``."""
    middle, half, degree = nodes.mean(), np.ptp(nodes) / 2.0 or 1.0, nodes.size - 1
    at_points, at_nodes = (
        chebyshev.chebvander(np.clip((x - middle) / half, -_REACH, _REACH), degree)
        for x in (points, nodes)
    )
    return (at_points @ np.linalg.inv(at_nodes)).reshape(*np.shape(points), nodes.size)


@dataclass(frozen=True, eq=False)
class DecisionRules:
    """Consumption at the gridpoints of assets, as a polynomial in log capital."""

    nodes: Array
    assets: Array  # [type, gridpoint]
    cons: Array  # [type, node, aggregate state, employment, gridpoint]

    def interpolate(self, capital: float, state: int) -> Array:
        return np.tensordot(
            weigh_nodes(self.nodes, np.log(capital)), self.cons[:, :, state], (0, 1)
        )

    def straighten(self, pieces: int = 4) -> DecisionRules:
        """The rules on more gridpoints, between which a simulation may take straight lines."""
        inner = np.linspace(self.assets[:, 1:-1], self.assets[:, 2:], pieces, False, axis=-1)
        parts = (self.assets[:, :1], inner.reshape(len(inner), -1), self.assets[:, -1:])
        assets = np.hstack(parts)
        cons = np.zeros((*self.cons.shape[:-1], assets.shape[1]))
        for node in np.ndindex(*cons.shape[:-1]):
            gridpoints = self.assets[node[0]]
            cons[node][1:] = interpolate(
                gridpoints, gridpoints, self.cons[node], assets[node[0], 1:]
            )
        return DecisionRules(self.nodes, assets, cons)


class Forecasters:
    """Each type as a Markov household, whose state is ``[node, z, outcome, employment]``.

    A node is one of the last date's log saving, and an outcome one of today's aggregate shocks.
    Marginal value between nodes is a polynomial, whose weights join the transition matrix.
    """

    def __init__(
        self, economy: RiskyEconomy, start: StartingPoint, nodes: Array, tolerance: float
    ) -> None:
        self.economy, self.nodes = economy, nodes
        growth, transitory, _ = economy.shocks.outcomes
        capital, states = np.exp(nodes)[:, None, None] / growth, np.arange(len(growth))[:, None]
        self.shape = (*capital.shape, economy.chain.jobs)
        self.logs = np.log(economy.summarise(capital, states, transitory))
        gross, wage = economy.calc_prices(capital, states, transitory)
        pay = (wage * transitory)[..., None] * economy.pay[:, None]
        self.budget = [
            np.broadcast_to(x, self.shape).flatten()
            for x in (gross[..., None], pay, growth[..., None])
        ]
        self.solvers = []
        # The start gives each type its grid and its first guess.
        for refinement in start.refinements:
            policy = refinement.population.policy
            guess = Guess(*(np.tile(x[0], (capital.size, 1)) for x in (policy.assets, policy.cons)))
            self.solvers.append(Solver(refinement.grid, guess, min(1e-7, 0.01 * tolerance)))

    def solve(self, law: LawOfMotion) -> DecisionRules:
        economy, chain, size = self.economy, self.economy.chain, int(np.prod(self.shape))
        states = np.arange(len(chain.aggregate))[:, None]
        spread = weigh_nodes(self.nodes, law.predict(self.logs, states))
        chances = (chain.aggregate, economy.shocks.outcomes[2], chain.employment)
        markov = np.einsum("kzsl,zy,yt,zyef->kzselytf", spread, *chances).reshape(size, size)
        born, policies = np.full(size, 1.0 / size), []
        for kind, solver in enumerate(self.solvers):
            household = economy.make_household(kind, markov, born, *self.budget)
            policies.append(BudgetProblem(household).solve_policy(solver))
        cons = np.array([policy.cons.reshape(*self.shape, -1) for policy in policies])
        assets = np.array([policy.assets[0, 0] for policy in policies])
        return DecisionRules(self.nodes, assets, self._fit_nodes(cons))

    def _fit_nodes(self, cons: Array) -> Array:
        """Today's shocks matter only through `RiskyEconomy.summarise`, so one rule fits all."""
        nodes, regimes, outcomes = self.logs.shape
        weights = weigh_nodes(self.nodes, self.logs.swapaxes(0, 1).reshape(regimes, -1))
        fit = np.linalg.pinv(weights).reshape(regimes, nodes, nodes, outcomes)
        return np.einsum("zlks,tkzsei->tlzei", fit, cons, order="C")


@dataclass(frozen=True, eq=False)
class LawOfMotion:
    """Log saving as a polynomial in log capital, both less ``centre``.

    Each aggregate state has its own level and slope. The higher terms are common, since a state
    that is seldom visited could not tell them.
    """

    centre: float
    level: Array
    slope: Array
    bends: Array = field(default_factory=lambda: np.zeros(0))  # of the square, the cube, and so on

    @property
    def degree(self) -> int:
        return self.bends.size + 1

    @property
    def intercept(self) -> Array:
        return self.centre + self.level - self.slope * self.centre

    def predict(self, logs: Any, state: Any) -> Any:
        gap, bend = logs - self.centre, 0.0
        for term in self.bends.tolist()[::-1]:
            bend = (bend + term) * gap
        return self.centre + self.level[state] + (self.slope[state] + bend) * gap

    def pack(self, deviation: float) -> Array:
        """Each term's effect at a typical deviation of log capital, so that all count alike."""
        scaled = self.bends * deviation ** np.arange(2, self.degree + 1)
        return np.concatenate([self.level, deviation * self.slope, scaled])

    def unpack(self, packed: Array, deviation: float) -> LawOfMotion:
        level, slope, bends = np.split(packed, [self.level.size, 2 * self.level.size])
        return replace(
            self,
            level=level,
            slope=np.clip(slope / deviation, 0.0, 0.999),
            bends=bends / deviation ** np.arange(2, self.degree + 1),
        )

    def measure_distance(self, other: LawOfMotion) -> float:
        ours, theirs = (np.concatenate([x.intercept, x.slope, x.bends]) for x in (self, other))
        return float(np.abs(ours - theirs).max())

    def iterate(self, economy: RiskyEconomy, history: History, capital: float) -> Array:
        """The forecast of each date's capital from the first's, never corrected."""
        share, kept, outputs, _ = economy.price_terms
        (states, growth, transitory), forecast = history, [float(capital)]
        dates = zip(states.tolist(), outputs[states].tolist(), transitory.tolist())
        for (state, output, shock), later in zip(dates, growth[1:].tolist()):
            brought = summarise(forecast[-1], shock, 1.0, kept, output, share)
            saved = self.predict(math.log(max(brought, 1e-100)), state)
            forecast.append(math.exp(min(max(saved, -200.0), 200.0)) / later)
        return np.array(forecast)
