"""Linear systems in the transition operator: directly if its band is narrow, else by GMRES."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError
from hark_pin.kernels import band, spans
from hark_pin.kernels.band import orthogonalise
from hark_pin.numerics.coarse_grid import CoarseSystem
from hark_pin.numerics.operator import Operator

VECTORS = 150
_UNAIDED = 60  # steps, which take about as long as making a `CoarseSystem`
# Rounding may stall the true residual this far above a tolerance that the iteration has met.
_ROUNDING = 1e-9
LinearMap = Callable[[Array], Array]
TOLERANCE = 1e-12
ALWAYS_FACTOR = 10**9  # as the number of a system's uses
# Makes the system of a chain with no deaths regular; each solve then gains about ten digits.
SHIFT = 1e-11
# An iterative solve costs about as much as this many multiplications in factoring.
_ITERATION_OVERHEAD, _ITERATION_WORK_PER_ENTRY = 1.6e7, 120.0
_MOST_OWN_WORK, _MOST_BAND_ENTRIES = 5e8, 1e8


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
    x, is_solved = _approach(
        apply, target, scale, tolerance, precondition, guess, [VECTORS] * restarts
    )
    return x if is_solved else None


def _approach(
    apply: LinearMap,
    target: Array,
    scale: Array,
    tolerance: float,
    precondition: LinearMap | None,
    guess: Array | None,
    cycles: Sequence[int],
) -> tuple[Array, bool]:
    """By GMRES in cycles of some lengths; and whether that reached the tolerance."""

    def expand(flat: Array) -> Array:
        x = flat.reshape(target.shape) / scale
        return x if precondition is None else precondition(x)

    size = float(np.linalg.norm(target * scale))
    x = np.zeros_like(target) if guess is None else guess
    residual = (target if guess is None else target - apply(x)) * scale
    if np.linalg.norm(residual) <= tolerance * size:
        return x, True
    for vectors in cycles:
        step, met = _minimise_residual(
            lambda flat: (apply(expand(flat)) * scale).ravel(),
            residual.ravel(),
            tolerance * size,
            vectors,
        )
        x = x + expand(step)
        residual = (target - apply(x)) * scale
        left = float(np.linalg.norm(residual))
        if met and left <= max(2.0 * tolerance, _ROUNDING) * size:
            return x, True
        if not math.isfinite(left):
            return np.zeros_like(target), False
    return x, False


def _minimise_residual(
    apply: LinearMap, residual: Array, goal: float, vectors: int
) -> tuple[Array, bool]:
    """One cycle of Arnoldi's process: the best step in its basis, and whether it meets the goal."""
    size = float(np.linalg.norm(residual))
    basis = np.empty((vectors + 1, residual.size), dtype=residual.dtype)
    columns = np.zeros((vectors, vectors + 1), dtype=residual.dtype)  # of the Hessenberg matrix
    # The least residual is ``size`` over the length of the Hessenberg matrix's left null vector.
    null, null_square = np.ones(vectors + 1, dtype=residual.dtype), 1.0
    basis[0] = residual / size
    for used in range(1, vectors + 1):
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


class Resolvent:
    """The inverse of ``shift * I - B``, where ``B`` is the product of a cycle's operators.

    Factoring all states together costs the cube of their number. With many, each state's own
    band is factored, and serves to precondition GMRES. ``make_scale`` weights its residuals;
    ``uses`` is about how many systems will be solved. On a product of ``grids``, with those sizes,
    the band is wide. It is factored only if that is cheap, or if GMRES fails.
    """

    def __init__(
        self,
        operators: Sequence[Operator],
        make_scale: Callable[[], Array],
        shift: float = 1.0,
        uses: int = 1,
        grids: tuple[int, ...] = (),
    ) -> None:
        wide = len(grids) > 1
        self._grids = grids if wide and len(operators) == 1 else None
        self._coarse: CoarseSystem | None = None
        self.operators, self._make_scale, self.shift = operators, make_scale, shift
        self._factors: _Factors | None = None
        self._whole: _Layout | None = None
        self.direct = False
        if len(operators) == 1:
            layout = self._whole = _Layout(operators[0], joined=True)
            affordable = uses * _estimate_iteration(operators[0])
            states = len(operators[0].row_scale)
            is_line = states == 1 and not wide
            self.direct = layout.work < (_MOST_OWN_WORK if is_line else affordable)
            layout = layout if self.direct else _Layout(operators[0], joined=False)
            # A band this wide means large shocks, under which GMRES is quick unaided.
            if self.direct or (layout.work < _MOST_OWN_WORK * states and not wide):
                self._factors = _Factors(layout, operators[0], shift)

    @cached_property
    def scale(self) -> Array:
        return self._make_scale()

    def solve(self, values: Array, tolerance: float) -> Array:
        """The ``x`` with ``shift * x - pull(x) = values``."""

        if self.direct:
            return self._get_factors().solve(values)

        def apply(x: Array) -> Array:
            return self.shift * x - reduce(lambda y, step: step.pull(y), self.operators[::-1], x)

        found = self._iterate(apply, values, tolerance, transposed=False)
        return self._get_factors().solve(values) if found is None else found

    def accumulate(
        self, inflow: Array, tolerance: float = TOLERANCE, guess: Array | None = None
    ) -> Array:
        """The ``x`` with ``shift * x - push(x) = inflow``."""
        found = self._iterate(lambda x: self.shift * x - self._push(x), inflow, tolerance, guess)
        return self._get_factors().solve_transposed(inflow) if found is None else found

    def find_stationary(
        self, start: Array, guess: Array | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        """The mass of one, in the long run, that grows from ``start``.

        ``shift`` must be the growth of total mass over a cycle, times ``1 + SHIFT``.
        """
        radius = self.shift / (1.0 + SHIFT)

        def apply(x: Array) -> Array:
            return radius * x - self._push(x) + start * x.sum()

        mass = self._iterate(apply, start, tolerance, guess)
        if mass is None:
            solve = self._get_factors().solve_transposed
            mass = solve(SHIFT * solve(start))
        return mass / mass.sum()

    def _push(self, mass: Array) -> Array:
        for operator in self.operators:
            mass = operator.push(mass)
        return mass

    def _get_factors(self) -> _Factors:
        assert self._factors is not None
        return self._factors

    def _iterate(
        self,
        apply: LinearMap,
        target: Array,
        tolerance: float,
        guess: Array | None = None,
        transposed: bool = True,
    ) -> Array | None:
        """Solve by GMRES, or return ``None`` with the whole band factored."""
        if self.direct:
            return None
        precondition, whole = None, self._whole
        if self._grids and self._coarse is None:
            guess, is_solved = _approach(
                apply, target, self.scale, tolerance, None, guess, [_UNAIDED]
            )
            if is_solved:
                return guess
            with suppress(RuntimeError):  # The small system may be singular.
                self._coarse = CoarseSystem(self.operators[0], self.shift, self._grids)
        if (own := self._factors or self._coarse) is not None:
            precondition = own.solve_transposed if transposed else own.solve
        can_factor = whole is not None and whole.start[-1] < _MOST_BAND_ENTRIES
        restarts = 2 if can_factor else 60
        found = solve_iteratively(
            apply, target, self.scale, tolerance, precondition, guess, restarts
        )
        if found is not None:
            return found
        if whole is None or not can_factor:
            raise ConvergenceError(
                f"A linear system in {target.size:,} unknowns did not converge: the chain mixes "
                "too slowly for its size. Lower aGridCount, or use fewer states."
            )
        self._factors, self.direct = _Factors(whole, self.operators[0], self.shift), True
        return None


class _Layout:
    """The profile of a band. Joined, unknowns run by gridpoint and then state; else in reverse."""

    def __init__(self, operator: Operator, joined: bool) -> None:
        size, reach, self.joined = operator.row_scale.size, operator.spans, joined
        self.first, self.start = np.empty(size, dtype=np.int64), np.empty(size + 1, dtype=np.int64)
        self.work = spans.outline(reach.first, reach.start, joined, self.first, self.start)


def _estimate_iteration(operator: Operator) -> float:
    return _ITERATION_OVERHEAD + _ITERATION_WORK_PER_ENTRY * operator.data.size


class _Factors:
    """The LU factors of ``shift * I - B``, without the moves between states unless joined."""

    def __init__(self, layout: _Layout, operator: Operator, shift: float) -> None:
        self.layout, size = layout, int(layout.start[-1])
        what = f"A linear system in {layout.first.size:,} unknowns"
        require_memory(float(operator.data.itemsize) * size, what, "lower aGridCount")
        self.data = np.empty(size, dtype=operator.data.dtype)
        self.shape = operator.row_scale.shape
        matrix = (operator.spans.first, operator.spans.start, operator.data, operator.markov)
        profile = (layout.first, layout.start, self.data)
        room = np.zeros((layout.first.size + 1) * band.ROWS, self.data.dtype)
        spans.factor(*matrix, operator.row_scale, shift, layout.joined, *profile, room)

    def solve(self, values: Array) -> Array:
        flat = self._flatten(values)
        band.solve(self.layout.first, self.layout.start, self.data, flat)
        return self._fold(flat)

    def solve_transposed(self, mass: Array) -> Array:
        flat = self._flatten(mass)
        band.solve_transposed(self.layout.first, self.layout.start, self.data, flat)
        return self._fold(flat)

    def _flatten(self, values: Array) -> Array:
        return (values.T if self.layout.joined else values).flatten()

    def _fold(self, flat: Array) -> Array:
        if self.layout.joined:
            return np.ascontiguousarray(flat.reshape(self.shape[::-1]).T)
        return flat.reshape(self.shape)
