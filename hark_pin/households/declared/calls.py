"""The calls of a model's two functions, prepared once for the many that a fixed point takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.households.declared.compiling import explain_numba
from hark_pin.households.declared.declaration import Choices, Declaration, read_only
from hark_pin.households.model import Household
from hark_pin.households.tables.steps import is_shared
from hark_pin.kernels import product
from hark_pin.kernels.declared import count_below, raise_rows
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
    """`backward` on a space, in the period after ``entry``, which is left with some chances."""

    def __init__(
        self, today: Household, entry: int | None, chances: Mapping[str, Array], space: Space
    ) -> None:
        self.model, self.shape = cast(Declaration, today.model), (today.states, *space.shape)
        self.p = SimpleNamespace(**self.model.get_draws(today, entry).values, **chances)
        self.grids = {name: read_only(x.reshape(self.shape)) for name, x in space.points.items()}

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


def call_step(
    model: Declaration,
    loop: Any,
    choices: Choices,
    to: Array,
    records: Array,
    points: Mapping[str, Array],
    cash: float = 0.0,
) -> dict[str, Array]:
    """The `Declaration.results`, as ``[route, atom, point]``, for ``records[route, atom]``."""
    states = np.array([points[name] for name in (*model.states, "aNrm")], float)
    shape = len(model.results), *records.shape[:2], states.shape[2]
    require_memory(8.0 * math.prod(shape), "The table of outcomes", FEWER_POINTS)
    out, scratch = np.empty(shape), np.empty(1, model.record_type)
    try:
        loop(choices.arrays, to, records, states, cash, scratch, scratch.view(float), out)
    except (KeyError, NumbaError, UnsupportedBytecodeError) as error:
        raise explain_numba(error) from error
    return dict(zip(model.results, out))


class MoveCall:
    """A move's steps on some routes, from any points. ``left`` is the period, or None for birth."""

    def __init__(self, dated: Household, left: int | None, routes: Routes) -> None:
        self.model, self.move = cast(Declaration, dated.model), dated.get_move(left)
        draws, self.routes = self.model.get_draws(dated, left), routes
        self.records, self.prob, self.growth = (x[routes.to] for x in draws[:3])
        self._factors: dict[float, Array] = {}

    @classmethod
    def leaving(cls, dated: Household, left: int, source: Space) -> MoveCall:
        """On all routes. It serves every grid."""
        known, shared = _calls.setdefault(dated, {}), is_shared(source)
        if (left, shared) not in known:
            known[left, shared] = cls(dated, left, Routes.of(dated.moves[left].markov, shared))
        return known[left, shared]

    def __call__(
        self, loop: Any, choices: Choices, points: Mapping[str, Array], cash: float = 0.0
    ) -> Branches:
        found = call_step(self.model, loop, choices, self.routes.to, self.records, points, cash)
        return Branches(self.routes, points, self.prob, self.growth, found)

    def weigh_atoms(self, degree: float) -> Array:
        if degree not in self._factors:
            self._factors[degree] = self.prob * self.growth**degree
        return self._factors[degree]

    @cached_property
    def _chances(self) -> Array:
        return np.ascontiguousarray(self.routes.weigh(self.move.markov))

    @cached_property
    def ended(self) -> Array:
        """The states from which no future counts."""
        return np.flatnonzero(self.move.discount == 0.0)

    def expect(self, branches: Branches, expectation: Expectation) -> Array:
        """As amounts. They are one where no future counts."""
        points = branches.outcomes["aNrm"].shape[2]
        means = np.zeros((len(expectation.names), self._chances.shape[1], points))
        for name, degree, out in zip(expectation.names, expectation.degrees.tolist(), means):
            product.average(branches.outcomes[name], self.weigh_atoms(degree), self._chances, out)
        amounts = np.ascontiguousarray(means.swapaxes(0, 1))
        raise_rows(amounts, expectation.roots)
        if self.ended.size:
            amounts[self.ended] = 1.0
        return amounts.reshape(-1, points)


_calls: WeakKeyDictionary[Household, dict[tuple[int, bool], MoveCall]] = WeakKeyDictionary()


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
    def _points(self) -> dict[str, Array]:
        return {name: x[self.steps.routes.rows] for name, x in self.space.points.items()}

    @cached_property
    def _backward(self) -> BackwardCall:
        chances = self.steps.model.get_draws(self.tomorrow, self.period).chances
        entry = self.period - 1 if self.period else None
        return BackwardCall(self.today, entry, chances, self.space)

    def run(self, later: Choices) -> Branches:
        return self.steps(self.get_loop(later), later, self._points)

    def expect(self, later: Choices) -> tuple[Array, Branches]:
        """The amounts, and the branches that give them."""
        branches = self.run(later)
        return self.steps.expect(branches, self.expectation), branches

    def choose(self, amounts: Array) -> Choices:
        return self._backward(self.expectation.restore(amounts))

    def overspends(self, branches: Branches) -> bool:
        """Negative consumption may have a finite marginal utility, and so pass unseen."""
        if self.steps.ended.size or not count_below(branches.outcomes["cNrm"], 0.0):
            return False
        least = branches.outcomes["cNrm"].min(axis=2)[branches.prob > 0.0].min()
        rounding = 1e-9 * (self.today.income_scale + abs(self.space.gridpoints[:, 0]).max())
        return bool(least < -rounding)
