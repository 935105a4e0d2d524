"""The joint chain over cash and permanent income, which the neutral measure makes unnecessary."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, NoSteadyStateError
from hark_pin.households.demography import Demography
from hark_pin.households.moves import Move
from hark_pin.models.standard.lottery import Lottery
from hark_pin.numerics.linear_systems import VECTORS, solve_iteratively


class JointMatrix(NDArrayOperatorsMixin):
    """A column-stochastic matrix held sparse: ``survivors + outer(newborns, deaths)``.

    States are ordered by cash and then by permanent income. Once it is indexed or edited it keeps
    a dense copy, if memory allows, and is that array from then on.
    """

    ndim = 2
    _dense: Array | None = None

    def __init__(self, survivors: sparse.csr_array, newborns: Array, deaths: Array) -> None:
        self.survivors, self.newborns, self.deaths = survivors, newborns, deaths

    @property
    def shape(self) -> tuple[int, int]:
        return self.survivors.shape

    @property
    def T(self) -> Any:
        if self._dense is not None:
            return self._dense.T
        return JointMatrix(self.survivors.T, self.deaths, self.newborns)

    @property
    def is_edited(self) -> bool:
        if self._dense is None:
            return False
        return not all(np.array_equal(self._dense[x], self._build_rows(x)) for x in self._split())

    def dot(self, other: Any) -> Array:
        other = np.asarray(other)
        if self._dense is not None:
            return self._dense @ other
        return self.survivors @ other + np.multiply.outer(self.newborns, self.deaths @ other)

    def sum(self, axis: int | None = None, **options: Any) -> Any:
        if options:
            return self.toarray().sum(axis, **options)
        sums = (self.T if axis in (0, -2) else self).dot(np.ones(len(self)))
        return sums.sum() if axis is None else sums

    def toarray(self) -> Array:
        return self._build() if self._dense is None else self._dense

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        dense = np.asarray(self.toarray(), dtype=dtype)
        return dense.copy() if copy and dense is self._dense else dense

    def __getitem__(self, key: Any) -> Any:
        return self._keep_dense()[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._keep_dense()[key] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._keep_dense(), name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and not options:
            return _multiply(*inputs)
        if "out" in options:
            options["out"] = tuple(map(_as_editable, options["out"]))
        return getattr(ufunc, method)(*map(_as_array, inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.dot and len(args) == 2 and not options:
            return _multiply(*args)
        if function in (np.sum, np.shape):
            return self.shape if function is np.shape else self.sum(*args[1:], **options)
        edits = function in (np.fill_diagonal, np.copyto, np.put, np.putmask, np.place)
        return function(*map(_as_editable if edits else _as_array, args), **options)

    def _keep_dense(self) -> Array:
        self._dense = self.toarray()
        return self._dense

    def _build(self) -> Array:
        what = f"A dense {len(self):,} by {len(self):,} matrix"
        require_memory(8.0 * len(self) ** 2, what, "multiply by it with np.dot or @ instead")
        dense = np.empty(self.shape)
        for rows in self._split():
            dense[rows] = self._build_rows(rows)
        return dense

    def _split(self) -> list[slice]:
        """Runs of rows, so short that working on one needs no second copy of the matrix."""
        step = len(self) // 32 + 1
        return [slice(first, first + step) for first in range(0, len(self), step)]

    def _build_rows(self, rows: slice) -> Array:
        return self.survivors[rows].toarray() + np.outer(self.newborns[rows], self.deaths)


def _multiply(left: Any, right: Any) -> Array:
    return left.dot(right) if isinstance(left, JointMatrix) else right.T.dot(np.asarray(left).T).T


def _as_array(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_array(entry) for entry in value]
    return value.toarray() if isinstance(value, JointMatrix) else value


def _as_editable(value: Any) -> Any:
    return value._keep_dense() if isinstance(value, JointMatrix) else value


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
    require_room(survivors.gridpoints, incomes[1].size, move.prob.size)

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
    """Fold a maximum age into the matrix, leaving its stationary distribution exact.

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
    """The stationary distribution of a chain with deaths."""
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
