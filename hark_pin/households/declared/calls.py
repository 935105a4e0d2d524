"""The calls of a model's two functions, prepared once for the many that a fixed point takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.households.declared.compiling import explain_numba
from hark_pin.households.declared.declaration import Choices, Declaration
from hark_pin.households.model import Household
from hark_pin.households.moves import Move
from hark_pin.households.tables.steps import is_shared
from hark_pin.kernels import product
from hark_pin.kernels.declared import raise_rows
from hark_pin.numerics.product_grids import FEWER_POINTS, Branches, Routes, Space


class Expectation:
    """What `backward` needs, ``E[growth**degree * outcome]``, kept as amounts: ``E**(1 / degree)``.

    Those are nearly linear in wealth. They are ``[state and name, point]``.
    """

    def __init__(self, today: Household) -> None:
        model = cast(Declaration, today.model)
        self.names, self.degrees = list(model.expected), model.find_degrees(model.expected, today)
        self.powers = np.where(self.degrees == 0.0, 1.0, self.degrees)
        self.roots = 1.0 / self.powers

    def restore(self, amounts: Array) -> Array:
        """The expectations themselves, as ``[state, name, point]``."""
        expected = amounts.reshape(-1, self.powers.size, amounts.shape[1]).copy()
        raise_rows(expected, self.powers)
        return expected


class BackwardCall:
    """`backward` on one period's space, entered by one move and left with some chances."""

    def __init__(
        self, today: Household, space: Space, entry: Move, patience: Array, survival: Array
    ) -> None:
        self.model, self.shape = cast(Declaration, today.model), (today.states, *space.shape)
        by_state = (slice(None), *[None] * len(space.shape))
        chances = {"DiscFac": patience[by_state], "LivPrb": survival[by_state]}
        self.p = self.model.name_values(today, cast(Array, entry.values)[:, 0][by_state], **chances)
        self.grids = {
            name: points.reshape(self.shape).view() for name, points in space.points.items()
        }
        for shared in (*self.grids.values(), *vars(self.p).values()):
            if isinstance(shared, np.ndarray):
                shared.flags.writeable = False

    def __call__(self, expected: Array) -> Choices:
        """From ``[state, name, point]``."""
        named = {x: expected[:, n].reshape(self.shape) for n, x in enumerate(self.model.expected)}
        plan = self.model.call(
            "backward", SimpleNamespace(**named), SimpleNamespace(**self.grids), self.p
        )
        if not isinstance(plan, dict):
            raise InvalidInputError(
                f"backward must return a dict of arrays by name, but returned {plan!r:.60}."
            )
        plan = self.grids | plan
        arrays = np.empty((len(plan), *self.shape))
        for n, (name, values) in enumerate(plan.items()):
            if getattr(values, "shape", None) != self.shape:
                self._require_fit(name, np.shape(values))
            arrays[n] = values
        return Choices(tuple(plan), arrays)

    def _require_fit(self, name: str, shape: tuple[int, ...]) -> None:
        fits = all(size in (1, full) for size, full in zip(shape, self.shape))
        if not (fits and len(shape) in (0, len(self.shape))):
            raise InvalidInputError(
                f"backward returns {name} with shape {shape}, but it must have that of its inputs, "
                f"{self.shape}: Markov states, and then the points of each grid."
            )


class StepCall:
    """`step` from some points, with the parameters and shocks ``records[route, atom]``."""

    def __init__(
        self, model: Declaration, to: Array, records: Array, points: Mapping[str, Array]
    ) -> None:
        self.model, states = (
            model,
            np.array([points[name] for name in (*model.states, "aNrm")], float),
        )
        self.shape = len(model.results), *records.shape[:2], states.shape[2]
        require_memory(8.0 * math.prod(self.shape), "The table of outcomes", FEWER_POINTS)
        self.arrays, rows = (
            (to, records, states),
            [np.empty(x.itemsize // 8) for x in model.record_types],
        )
        self.scratch = tuple(
            y for x, row in zip(model.record_types, rows) for y in (row.view(x), row)
        )

    def __call__(self, loop: Any, choices: Choices, cash: float = 0.0) -> dict[str, Array]:
        """The `Declaration.results`, as ``[route, atom, point]``."""
        out = np.empty(self.shape)
        try:
            loop(choices.arrays, *self.arrays, cash, self.scratch, out)
        except (KeyError, NumbaError, UnsupportedBytecodeError) as error:
            raise explain_numba(error) from error
        return dict(zip(self.model.results, out))


class MoveCall:
    """A move's steps on some routes, for any plan. ``left`` is the period, or None for birth."""

    def __init__(
        self, dated: Household, left: int | None, routes: Routes, points: Mapping[str, Array]
    ) -> None:
        model, to = cast(Declaration, dated.model), routes.to
        draws, self.move = model.get_draws(dated, left), dated.get_move(left)
        self.empty = Branches(routes, points, draws.prob[to], draws.growth[to], {})
        self._step = StepCall(model, to, draws.records[to], points)
        self._weights: tuple[list[Array], Array, Array] | None = None

    @classmethod
    def leaving(cls, dated: Household, left: int, source: Space) -> MoveCall:
        routes = Routes.of(dated.moves[left].markov, is_shared(source))
        return cls(dated, left, routes, {name: x[routes.rows] for name, x in source.points.items()})

    def __call__(self, loop: Any, choices: Choices, cash: float = 0.0) -> Branches:
        x = self.empty
        return Branches(x.routes, x.points, x.prob, x.growth, self._step(loop, choices, cash))

    def expect(self, branches: Branches, expectation: Expectation) -> Array:
        """As amounts. They are one where no future counts."""
        if self._weights is None:
            factors = [branches.weigh_atoms(degree) for degree in expectation.degrees.tolist()]
            chances = np.ascontiguousarray(branches.routes.weigh(self.move.markov))
            self._weights = factors, chances, np.flatnonzero(self.move.discount == 0.0)
        factors, chances, ended = self._weights
        means = np.zeros((len(factors), chances.shape[1], self._step.shape[3]))
        for name, factor, out in zip(expectation.names, factors, means):
            product.average(branches.outcomes[name], factor, chances, out)
        amounts = np.ascontiguousarray(means.swapaxes(0, 1))
        raise_rows(amounts, expectation.roots)
        if ended.size:
            amounts[ended] = 1.0
        return amounts.reshape(-1, amounts.shape[2])


@dataclass(eq=False)
class Stage:
    """The end of one period at a date: what is expected of the next move, and what is chosen."""

    get_loop: Callable[[Choices], Any]
    expectation: Expectation
    period: int
    space: Space
    today: Household
    tomorrow: Household

    @cached_property
    def steps(self) -> MoveCall:
        return MoveCall.leaving(self.tomorrow, self.period, self.space)

    @cached_property
    def _backward(self) -> BackwardCall:
        entry = self.today.get_move(self.period - 1 if self.period else None)
        move = self.tomorrow.beliefs[self.period]
        patience = move.discount / np.where(move.survival > 0.0, move.survival, 1.0)
        return BackwardCall(self.today, self.space, entry, patience, move.survival)

    def run(self, later: Choices) -> Branches:
        return self.steps(self.get_loop(later), later)

    def expect(self, later: Choices) -> tuple[Array, Branches]:
        """The amounts, and the branches that give them."""
        branches = self.run(later)
        return self.steps.expect(branches, self.expectation), branches

    def choose(self, amounts: Array) -> Choices:
        return self._backward(self.expectation.restore(amounts))

    def overspends(self, branches: Branches) -> bool:
        """Negative consumption may have a finite marginal utility, and so pass unseen."""
        least = branches.outcomes["cNrm"].min(axis=2)[branches.prob > 0.0].min()
        rounding = 1e-9 * (self.today.income_scale + abs(self.space.gridpoints[:, 0]).max())
        return bool(least < -rounding and self.steps.move.discount.all())
