"""The tables that a simulated household draws from, under one measure or another.

Whatever the measure, a household's weight is multiplied by the ratio of the outcome's true
``p``-weighted probability to the probability with which it was drawn. So the mean of weight
times a normalised variable is always that variable's aggregate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.households.demography import Demography, calc_cycle_radius, solve_backward
from hark_pin.households.model import Policy
from hark_pin.households.moves import Cycle, Move
from hark_pin.kernels import panel
from hark_pin.kernels.panel import fill_aliases

Measure = Literal["ordinary", "neutral", "tilted"]


@dataclass(frozen=True, eq=False)
class Sampler:
    """Outcomes by node. Nodes are periods by states and then birth; the last outcome is death."""

    chances: Array  # [node, outcome]
    outcomes: Array  # [node, outcome, column of kernels.panel]
    growths: Array  # [node, outcome], of permanent income
    targets: Array
    aliases: Array
    cumulative: Array  # given survival, with outcomes in rising order of the permanent shock
    strata: int
    newborn_assets: Array
    newborn_weights: Array
    drift: Array
    node_shares: Array  # the stationary share of simulated households at each node

    def get_tables(self, balanced: bool) -> tuple[object, ...]:
        picking = (
            self.aliases,
            self.cumulative,
            self.chances[:, -1].copy(),
            self.strata * balanced,
        )
        entering = (self.newborn_assets, self.newborn_weights)
        return (*picking, self.outcomes, self.targets, *entering, self.drift)


def make_sampler(demography: Demography, measure: Measure) -> Sampler:
    """``max_age`` must be absent, or equal to the number of periods."""
    household, birth = demography.household, demography.household.birth
    periods, states = household.periods, household.states
    width = states * max(move.prob.shape[1] for move in household.moves) + 1
    require_memory(
        100.0 * periods * states * width, "The table of shocks", "use fewer shock points"
    )
    if household.max_age is not None and measure == "tilted":
        measure = "neutral"  # Weights are bounded by age, and tilting would thin out the old.
    worth = _calc_worth(demography) if measure == "tilted" else np.ones((periods, states))
    chances = np.zeros((periods * states + 1, width))
    outcomes, targets = np.zeros((*chances.shape, 4)), np.zeros(chances.shape, dtype=np.uint32)
    growths, drawn_moves = np.ones(chances.shape), []
    for period, move in enumerate((*household.moves, birth.move)):
        born, arrival = period == periods, 0 if period == periods else (period + 1) % periods
        reach = (
            move.markov
            if born
            else demography.weigh_states(move) * (period + 1 != household.max_age)
        )
        true = reach[:, :, None] * demography.weigh_atoms(move, 1.0)
        drawn = _choose_chances(
            move, reach, true, worth[arrival], measure, born or household.immortal
        )
        order = np.argsort(move.growth.ravel(), kind="stable")
        rows, used = slice(period * states, period * states + len(reach)), slice(order.size)
        chances[rows, used] = drawn.reshape(len(reach), -1)[:, order]
        ratio = np.divide(true, drawn, out=np.zeros(true.shape), where=drawn > 0.0)
        columns = (move.gross[:, None] / move.growth, move.excess / move.growth, move.income, ratio)
        table = np.stack(np.broadcast_arrays(*columns), axis=-1)
        outcomes[rows, used] = table.reshape(len(reach), -1, 4)[:, order]
        growths[rows, used] = move.growth.ravel()[order]
        targets[rows, used] = arrival * states + order // move.prob.shape[1]
        drawn_moves.append(_summarise(move, drawn))
    lasting = chances.sum(axis=1)
    chances[:, -1] = np.where(lasting > 1.0 - 1e-14, 0.0, 1.0 - lasting)
    drawn_household = replace(
        household,
        moves=Cycle.of(drawn_moves[:-1]),
        birth=replace(birth, move=drawn_moves[-1]),
        population_growth=1.0,
    )
    drawn_growth = Demography(drawn_household)
    if not household.immortal:
        outcomes[-1, :, panel.REWEIGHT] *= demography.birth_rate / drawn_growth.birth_rate
    incomes = np.array([birth.income, birth.income_prob.cumsum()])
    mean_income = float(birth.calc_income_moment(1.0).real)
    assets = np.array([birth.assets, birth.assets * birth.excess_share, birth.asset_prob.cumsum()])
    return Sampler(
        chances=chances,
        outcomes=outcomes,
        growths=growths,
        targets=targets,
        aliases=build_aliases(chances),
        cumulative=chances[:, :-1].cumsum(axis=1) / np.where(lasting > 0.0, lasting, 1.0)[:, None],
        strata=max(np.unique(move.growth[0]).size for move in household.moves),
        newborn_assets=assets,
        newborn_weights=incomes if measure == "ordinary" else np.array([[mean_income], [1.0]]),
        drift=_calc_drift(
            chances,
            outcomes,
            targets,
            _calc_value_of_cash(demography),
            assets[:2] @ birth.asset_prob,
            mean_income,
        ),
        node_shares=drawn_growth.calc_masses(0.0)[0].ravel(),
    )


def build_aliases(chances: Array) -> Array:
    fill_aliases(chances, table := np.empty(chances.shape, dtype=np.uint64))
    return table


def calc_variance_factor(demography: Demography, sampler: Sampler, policy: Policy) -> float:
    """A number below one exactly when weighted assets have a finite variance."""
    household = demography.household
    if household.max_age is not None:
        return 0.0
    outcomes, targets, states = sampler.outcomes[:-1], sampler.targets[:-1], household.states
    returns = (
        outcomes[..., panel.FIXED] + household.rich_excess_share * outcomes[..., panel.VARYING]
    )
    squares = sampler.chances[:-1] * outcomes[..., panel.REWEIGHT] ** 2
    arrives = (targets % states)[..., None] == np.arange(states)

    def calc_radius(terms: Array) -> float:
        matrices = np.einsum("no,not->nt", terms, arrives).reshape(-1, states, states)
        return calc_cycle_radius(list(matrices))

    of_weights = calc_radius(squares)
    of_assets = calc_radius(squares * ((1.0 - policy.top_mpc.ravel()[targets]) * returns) ** 2)
    # Without deaths a factor of exactly one means that the weights never change.
    return (
        of_assets if household.immortal and of_weights < 1.0 + 1e-12 else max(of_weights, of_assets)
    )


def _calc_worth(demography: Demography) -> Array:
    """Each node's expected future income. Drawing in proportion to it keeps weights bounded."""
    matrices = demography.calc_matrices(1.0)
    if not demography.household.immortal:
        return solve_backward(matrices, np.ones((len(matrices), len(matrices[0]))))
    values, vectors = np.linalg.eig(reduce(np.matmul, matrices))
    worth = [np.abs(vectors[:, values.real.argmax()])]
    for matrix in matrices[:0:-1]:
        worth.insert(1, matrix @ worth[min(1, len(worth) - 1)])
    return np.array(worth)


def _calc_value_of_cash(demography: Demography) -> Array:
    """The sum of all future aggregate assets that a unit of cash brings about among the rich."""
    if demography.top_mpc is None:
        return np.ones(demography.household.periods * demography.household.states)
    saved, matrices = 1.0 - demography.top_mpc, []
    for period, move in enumerate(demography.household.moves):
        returns = (move.prob * move.calc_returns(demography.household.rich_excess_share)).sum(
            axis=1
        )
        reach = demography.weigh_states(move) * (period + 1 != demography.household.max_age)
        matrices.append(saved[period, :, None] * reach * returns / demography.trend)
    return solve_backward(matrices, saved).ravel()


def _choose_chances(
    move: Move, reach: Array, true: Array, worth: Array, measure: Measure, certain: bool
) -> Array:
    """The probabilities of drawing each ``[from, to, atom]``; what is left over is death."""
    if measure == "tilted":
        drawn = true * worth[:, None]
        return drawn / (drawn.sum(axis=(1, 2), keepdims=True) + (not certain))
    atoms = move.prob if measure == "ordinary" else move.prob * move.growth
    staying = reach / np.maximum(reach.sum(axis=1, keepdims=True), 1.0)
    return staying[:, :, None] * atoms / atoms.sum(axis=1, keepdims=True)


def _summarise(move: Move, drawn: Array) -> Move:
    """The move between states that the simulated households really make."""
    reach = drawn.sum(axis=2)
    survival = reach.sum(axis=1)
    markov = reach / np.where(survival > 0.0, survival, 1.0)[:, None]
    return replace(move, survival=np.where(survival > 1.0 - 1e-14, 1.0, survival), markov=markov)


def _calc_drift(
    chances: Array, outcomes: Array, targets: Array, value: Array, newborn: Array, income: float
) -> Array:
    """By node, coefficients of the expected change in weight, and in weighted cash at its value."""
    weighted = chances * outcomes[..., panel.REWEIGHT]
    fixed, varying, shift = (
        (weighted * value[targets] * outcomes[..., column]).sum(axis=1)
        for column in (panel.FIXED, panel.VARYING, panel.SHIFT)
    )
    weight, replaced = weighted.sum(axis=1), chances[:, -1] * income
    born = fixed[-1] * newborn[0] + varying[-1] * newborn[1] + shift[-1]
    of_weight = (weight - 1.0, replaced * weight[-1])
    return np.column_stack(
        [fixed, shift, varying, replaced * born, *of_weight, np.append(value, 0.0)]
    )
