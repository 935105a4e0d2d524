"""The joint chain over cash and permanent income, which the neutral measure makes unnecessary."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, NoSteadyStateError
from hark_pin.households.demography import Demography
from hark_pin.households.moves import Move
from hark_pin.models.standard.joint_matrix import JointMatrix
from hark_pin.models.standard.lottery import Lottery
from hark_pin.numerics.krylov import VECTORS, solve_iteratively


def require_room(cash_points: int, income_points: int, atoms: int) -> None:
    require_memory(
        float(cash_points) * income_points * (120.0 * atoms + 8.0 * VECTORS),
        f"A joint grid of {cash_points:,} by {income_points:,} points",
        "set neutral_measure=True, which needs no grid for permanent income, or use fewer points",
    )


def choose_income_grid(demography: Demography, count: int, horizon: int | None = None) -> Array:
    """Points even in logs, reaching as far as the tail of income needs."""
    household = demography.household
    logs = [np.log(move.growth / demography.trend) for move in household.moves]
    variance = max(float((m.prob * x**2).sum()) for m, x in zip(household.moves, logs))
    born = np.log(household.birth.income)
    if variance < 1e-20:
        return np.unique(household.birth.income)
    horizon = horizon or household.max_age
    if horizon is None and household.immortal:
        raise NoSteadyStateError(
            "Permanent income has no stationary distribution when nobody dies, so there is no "
            "joint distribution of (m, p). Set neutral_measure=True, or set LivPrb below 1."
        )
    top = math.inf
    if not household.immortal:
        ageless = Demography(replace(household, max_age=None))
        top = 9.0 / max(ageless.calc_tail_index(0.0, 1.0, 0.0) - 1.0, 0.3)
    if horizon is not None:
        drift = np.mean([(m.prob * np.exp(x) * x).sum() for m, x in zip(household.moves, logs)])
        top = min(top, horizon * abs(drift) + 6.0 * math.sqrt(horizon * variance))
    top = max(top, 1.0)
    return np.exp(np.linspace(born.min() - min(2.0 * top, 6.0), born.max() + top, count))


def build_joint_matrix(
    demography: Demography,
    move: Move,
    survivors: Lottery,
    newborns: Lottery,
    incomes: tuple[Array, Array],
) -> JointMatrix:
    """Combine the lotteries over cash with lotteries from ``incomes[0]`` to ``incomes[1]``."""
    birth, survival = demography.household.birth, float(demography.weigh_states(move).item())
    require_room(survivors.knots, incomes[1].size, move.prob.size)

    def combine(lottery: Lottery, step: Move, points: Array) -> sparse.csr_array:
        blocks = (
            sparse.kron(
                lottery.to_sparse(step.prob * (step.growth == factor)),
                _spread(points * factor / demography.trend, incomes[1]),
                format="csr",
            )
            for factor in np.unique(step.growth)
        )
        return sum(blocks, start=next(blocks))

    born = combine(newborns, birth.move, birth.income) @ np.kron(
        birth.asset_prob, birth.income_prob
    )
    moved = survival * combine(survivors, move, incomes[0])
    return JointMatrix(moved, born, np.full(moved.shape[1], 1.0 - survival))


def end_lives(matrix: JointMatrix, max_age: int) -> JointMatrix:
    """Fold a maximum age into the matrix, leaving its stationary law exact.

    Age is not in the state, so each point loses the share of its stationary mass that is too old.
    """
    cohort, movers = matrix.newborns, np.zeros(len(matrix))
    for _ in range(max_age - 1):
        movers, cohort = movers + cohort, matrix.survivors @ cohort
    mass = movers + cohort
    staying = np.divide(movers, mass, out=np.zeros(mass.size), where=mass > 0.0)
    survivors = sparse.csr_array(matrix.survivors * staying)
    return JointMatrix(survivors, matrix.newborns, 1.0 - survivors.sum(axis=0))


def solve_joint(matrix: JointMatrix, incomes: Array) -> Array:
    """The stationary law of a chain with deaths."""
    # Weighting by income keeps the rare, very rich as accurate as the rest.
    scale = np.tile(1.0 + incomes / _find_typical(matrix, incomes), len(matrix) // incomes.size)
    inflow = matrix.newborns * matrix.deaths.mean()
    mass = solve_iteratively(lambda x: x - matrix.survivors @ x, inflow, scale, 1e-12)
    if mass is None:
        raise ConvergenceError(
            f"The stationary distribution on {len(matrix):,} joint points did not converge: the "
            "chain mixes too slowly for its size. Use fewer points, or set neutral_measure=True."
        )
    return np.maximum(mass, 0.0) / np.maximum(mass, 0.0).sum()


def _spread(points: Array, grid: Array) -> sparse.csr_array:
    """The mean-preserving lottery from points onto a grid, cut off at its ends."""
    position = np.interp(points, grid, np.arange(grid.size))
    lower, columns = position.astype(int), np.arange(points.size)
    rows = np.append(lower, np.minimum(lower + 1, grid.size - 1))
    entries = np.append(1.0 - (position - lower), position - lower)
    return sparse.csr_array((entries, (rows, np.tile(columns, 2))), shape=(grid.size, points.size))


def _find_typical(matrix: JointMatrix, incomes: Array) -> float:
    return float(matrix.newborns.reshape(-1, incomes.size).sum(axis=0) @ incomes)
