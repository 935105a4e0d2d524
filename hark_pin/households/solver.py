"""Newton's method on a household's backward step, kept from one price to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import ConvergenceError
from hark_pin.households.grid import Grid
from hark_pin.households.model import Household
from hark_pin.numerics.iteration import Anderson, Trail
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator

_TOLERANCE = 1e-10  # on the relative error in consumption
_MOST_NEWTON_STEPS = 40
_MOST_PLAIN_CYCLES = 2600
_EXACT_SYSTEM_TOLERANCE, _ROUGH_SYSTEM_TOLERANCE, _NEAR = 1e-4, 1e-3, 0.03
# Cash is rounded in proportion to the depth of the limit, however little is consumed there.
DEPTH_IN_ROUNDING = 0.02


class Equation(ABC):
    """``x = F(x)``, where ``F`` goes back through one cycle of periods.

    ``x[state, point]`` is of the first period, and nearly linear in wealth, as consumption is.
    """

    is_exact = True  # whether the derivative is, or else only nearly so
    grids: tuple[int, ...] = ()  # their sizes, if the points are those of several

    @abstractmethod
    def start(self) -> Array:
        """An ``x`` with too much consumption."""

    @abstractmethod
    def sweep(self, x: Array, differentiate: bool = False) -> tuple[Array, list[Operator]]:
        """``F(x)``; and if asked, the factors of ``F'(x)``, one for each period."""

    @abstractmethod
    def measure_change(self, old: Array, new: Array) -> float:
        """The largest relative one; infinite if the new cannot be a solution."""

    def explain_failure(self, x: Array) -> None:
        """Raise a better error than the solver's, given the last ``x`` that was finite."""
        return


class Guess(NamedTuple):
    """The ``x`` of an equation on any grid, as ``[state, ..., gridpoint]``."""

    gridpoints: Array  # [state, gridpoint]
    values: Array

    def transfer(self, gridpoints: Array) -> Array:
        """To other gridpoints that are as far from their limit."""
        if np.array_equal(self.gridpoints, gridpoints):
            return self.values
        out = np.empty((*self.values.shape[:-1], gridpoints.shape[1]))
        old, new = (x - x[:, :1] for x in (self.gridpoints, gridpoints))
        is_shared = (old == old[0]).all() and (new == new[0]).all()
        for states in [slice(None)] if is_shared else map(slice, range(len(old)), count(1)):
            known, points, values = old[states][0], new[states][0], self.values[states]
            cell = known[:-1].searchsorted(points, "right") - 1
            share = (points - known[cell]) / (known[cell + 1] - known[cell])
            out[states] = (1.0 - share) * values[..., cell] + share * values[..., cell + 1]
        return out


@dataclass(eq=False)
class Solver:
    """Solves a run of similar problems on one grid, each from the answers to those before.

    ``nearby`` is a first guess. ``position`` places the next problem in the run, as a price does.
    """

    grid: Grid
    nearby: Guess | None = None
    tolerance: float = _TOLERANCE
    position: float | None = None
    _trail: Trail = field(default_factory=Trail)
    _system: Resolvent | None = None
    _placed: tuple[bytes, Array, Array] | None = None

    def place(self, household: Household, floors: Array) -> tuple[Array, Array]:
        """`Grid.place`, which is done again only if the floors have moved."""
        if self._placed is None or self._placed[0] != floors.tobytes():
            self._placed = floors.tobytes(), *self.grid.place(household, floors)
        return self._placed[1:]

    def guess(self, gridpoints: Array) -> Array | None:
        along = None if self.position is None else self._trail.guess(self.position)
        return self.nearby.transfer(gridpoints) if along is None and self.nearby else along

    def remember(self, answer: Guess | None) -> None:
        """That of the problem at the present position, on this grid."""
        self.nearby = answer
        if answer is not None and self.position is not None:
            self._trail.add(self.position, answer.values)

    def find_fixed_point(self, equation: Equation, guess: Array | None) -> Array:
        found = None if guess is None else self._take_newton_steps(equation, guess)
        return self._descend(equation) if found is None else found

    def _descend(self, equation: Equation) -> Array:
        """Plain steps from too much consumption, until Newton's work."""
        x, change, next_newton = equation.start(), np.inf, 0
        for cycle in range(_MOST_PLAIN_CYCLES):
            stepped = equation.sweep(x)[0]
            if not np.isfinite(stepped).all():
                break
            previous, change, x = change, equation.measure_change(x, stepped), stepped
            # The error left is about change / (1 - rate), where rate = change / previous.
            is_settled = cycle > 0 and change < self.tolerance * (1.0 - change / previous)
            if is_settled or change < 1e-14:
                return x
            if cycle == next_newton:
                self._system, next_newton = None, 2 * cycle + 5
                if (found := self._take_newton_steps(equation, x)) is not None:
                    return found
        equation.explain_failure(x)
        raise ConvergenceError(
            f"On {self.grid.count:,} points, the consumption function still changed by "
            f"{change:.3g} a step when the solver stopped. Raise aGridCount if you set it; "
            "otherwise the problem is at the edge of having a solution, so lower DiscFac."
        )

    def _take_newton_steps(self, equation: Equation, x: Array) -> Array | None:
        """The fixed point, unless the steps stray."""
        previous, needs_system, mixer = np.inf, self._system is None, Anderson()
        for _ in range(_MOST_NEWTON_STEPS):
            trial = self._propose(equation, x, needs_system)
            change = equation.measure_change(x, trial)
            has_strayed = change == np.inf
            if has_strayed and needs_system:
                return None
            if has_strayed:
                needs_system = True  # The old system misled; try the same step with a new one.
                continue
            if _estimate_error_left(change, previous) < self.tolerance:
                return trial
            # An old system serves, also from the last problem, while it gains a digit a step.
            needs_system = change > 0.1 * min(previous, 1.0)
            if not equation.is_exact and change < _NEAR:
                # A new one would gain little, but the steps so far show what the old one misses.
                needs_system, unit = change > previous, np.abs(trial) + 1e-300
                trial = mixer.propose(x.ravel(), (trial - x).ravel(), unit.ravel()).reshape(x.shape)
            if needs_system:
                mixer = Anderson()
            x, previous = trial, change
        return None

    def _propose(self, equation: Equation, x: Array, needs_system: bool) -> Array:
        """``x + (I - F')^-1 (F(x) - x)``, with the last ``F'`` unless it needs a new one."""
        stepped, derivatives = equation.sweep(x, differentiate=needs_system)
        if derivatives:
            self._system = None  # The old one's memory serves the new.
            scale = partial(_weigh_by_size, stepped)
            self._system = Resolvent(derivatives, scale, uses=3, grids=equation.grids)
        assert self._system is not None
        try:
            tolerance = _EXACT_SYSTEM_TOLERANCE if equation.is_exact else _ROUGH_SYSTEM_TOLERANCE
            trial = x + self._system.solve(stepped - x, tolerance)
        except ConvergenceError:
            return np.full(x.shape, np.nan)
        trial[stepped == 0.0] = 0.0  # Those at a natural limit have nothing to eat.
        return trial


def _weigh_by_size(x: Array) -> Array:
    return 1.0 / np.where(np.abs(x) > 1e-100, np.abs(x), 1.0)


def _estimate_error_left(change: float, previous: float) -> float:
    """Near the answer, steps shrink at least as fast as they just did."""
    is_near = previous < 0.01
    return change * min(change / previous, 1.0) if is_near else change
