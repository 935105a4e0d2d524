"""GMRES. On our small systems scipy's spends most of its time in Python's loop over the basis."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.kernels.arnoldi import orthogonalise

VECTORS = 150
# Rounding may stall the true residual this far above a tolerance that the iteration has met.
_ROUNDING = 1e-9

LinearMap = Callable[[Array], Array]


def solve_iteratively(
    apply: LinearMap,
    target: Array,
    scale: Array,
    tolerance: float,
    precondition: LinearMap | None = None,
    guess: Array | None = None,
    restarts: int = 60,
) -> Array | None:
    """Solve ``apply(x) = target`` with residuals weighted by ``scale``; ``None`` if that fails."""

    def expand(flat: Array) -> Array:
        x = flat.reshape(target.shape) / scale
        return x if precondition is None else precondition(x)

    size = float(np.linalg.norm(target * scale))
    x = np.zeros_like(target) if guess is None else guess
    residual = (target if guess is None else target - apply(x)) * scale
    if np.linalg.norm(residual) <= tolerance * size:
        return x
    for _ in range(restarts):
        step, met = _minimise_residual(
            lambda flat: (apply(expand(flat)) * scale).ravel(), residual.ravel(), tolerance * size
        )
        x = x + expand(step)
        residual = (target - apply(x)) * scale
        left = float(np.linalg.norm(residual))
        if met and left <= max(2.0 * tolerance, _ROUNDING) * size:
            return x
        if not math.isfinite(left):
            break
    return None


def _minimise_residual(apply: LinearMap, residual: Array, goal: float) -> tuple[Array, bool]:
    """One cycle of Arnoldi's process: the best step in its basis, and whether it meets the goal."""
    size = float(np.linalg.norm(residual))
    basis = np.empty((VECTORS + 1, residual.size), dtype=residual.dtype)
    columns = np.zeros((VECTORS, VECTORS + 1), dtype=residual.dtype)  # of the Hessenberg matrix
    # The least residual is ``size`` over the length of the Hessenberg matrix's left null vector.
    null, null_square = np.ones(VECTORS + 1, dtype=residual.dtype), 1.0
    basis[0] = residual / size
    for used in range(1, VECTORS + 1):
        basis[used], column = apply(basis[used - 1]), columns[used - 1]
        column[used] = length = orthogonalise(basis, used, column)
        if not math.isfinite(length):
            return np.full_like(residual, np.nan), False
        null[used] = -(null[:used] @ column[:used]) / max(length, 1e-100)
        null_square += abs(null[used]) ** 2
        if met := size <= goal * math.sqrt(null_square):
            break
        tick()
    # Less the residual that is left, the target is in the span, so a square system remains.
    reached = -size * null[:used].conj() / null_square
    reached[0] += size
    try:
        return np.linalg.solve(columns[:used, :used].T, reached) @ basis[:used], met
    except np.linalg.LinAlgError:
        return np.full_like(residual, np.nan), False
