"""What fills the table: one step of a model, from any points and for every draw of its shocks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.households.model import Birth, Household
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.households.support import Limitation
from hark_pin.households.utility import Utility
from hark_pin.numerics.product_grids import Branches, Routes, Space

# The period left, or None for birth; the exogenous state left; and the one entered.
RouteKey = tuple[int | None, int, int]
FAILED = "_failed"  # an outcome that is one where the step gave no number
SHORTFALL = "_short"  # an outcome: the cash that a household lacks to stay above its limit
_NOTHING = 1e-8  # of income, as is consumed at a natural limit
_MOST_BYTES_KEPT = 2**28
BELOW_FLOOR = 1e-8  # Rounding takes nobody further.
ZERO_SURVIVAL = "With use_solution=True, HARK's solvers need 1e-12 where LivPrb is 0."


class Steps(ABC):
    """A model's steps at one date. ``left`` is the period that they leave, or None for birth."""

    name: str
    limitation: Limitation
    degrees: Mapping[str, int]  # how each outcome grows with wealth
    exogenous: tuple[str, ...] = ("P",)
    open_top = False  # whether the main state is wealth, which grows linearly above its grid
    solved_up_to = math.inf
    # Whether they are known to keep the budget, to ignore the state left, and to be quick.
    is_compiled = False
    knows_value = False  # whether `calc_value` gives one

    @abstractmethod
    def take(
        self, left: int | None, routes: Routes, points: Mapping[str, Array], extra_cash: float = 0.0
    ) -> Branches:
        """From ``points[route, point]``, with any extra cash before the choice."""

    def list_newborns(self, birth: Birth) -> tuple[Space | None, Array]:
        """The points that they start from, unless the step draws those; and their chances."""
        return None, np.ones(1)

    def mark_employed(self, left: int | None, branches: Branches) -> Array:
        raise NotImplementedError

    def calc_bundle(self, left: int | None, branches: Branches) -> Array:
        """The amount of consumption alone that has a period's utility."""
        return branches.outcomes["cNrm"]

    def calc_utility(self, left: int | None, branches: Branches, utility: Utility) -> Array:
        bundle = self.calc_bundle(left, branches)
        return utility(spare_the_starving(branches, bundle, bundle).clip(0.0))

    def calc_value(self, left: int | None, branches: Branches, utility: Utility) -> Array | None:
        """That of the period and all that follows, if it is not a sum of periods' utilities."""
        return None


class RouteOutcomes(NamedTuple):
    """`Branches` on one route."""

    prob: Array
    growth: Array
    outcomes: dict[str, Array]


def stack_routes(
    routes: Routes, points: Mapping[str, Array], parts: Sequence[RouteOutcomes]
) -> Branches:
    """A route with fewer atoms than another repeats its last, with no chance."""
    atoms = np.arange(max(part.prob.size for part in parts))

    def stack(arrays: list[Array]) -> Array:
        if len(arrays) == 1:
            return arrays[0][None]
        return np.array(np.broadcast_arrays(*(x[atoms.clip(max=len(x) - 1)] for x in arrays)))

    prob = np.array([np.pad(part.prob, (0, atoms.size - part.prob.size)) for part in parts])
    outcomes = {
        name: stack([x.outcomes.get(name, np.zeros((x.prob.size, 1))) for x in parts])
        for name in dict.fromkeys(name for part in parts for name in part.outcomes)
    }
    return Branches(routes, points, prob, stack([part.growth for part in parts]), outcomes)


def list_routes(household: Household) -> Iterator[RouteKey]:
    if not household.immortal:
        yield from ((None, 0, to) for to in np.flatnonzero(household.birth.move.markov[0]).tolist())
    for period, move in enumerate(household.moves[: household.moving_periods]):
        yield from ((period, row, to) for row, to in np.argwhere(move.markov).tolist())


def take_from(steps: Steps, left: int | None, markov: Array, source: Space | None) -> Branches:
    """On every route of a move, from the points of one period."""
    if source is None:
        return steps.take(left, Routes.of(markov, False), {})
    routes = Routes.of(markov, steps.is_compiled and is_shared(source))
    return steps.take(left, routes, {name: x[routes.rows] for name, x in source.points.items()})


def refine_grids(grids: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Further states' grids, as much finer as so many points of assets are than the usual.

    One of integers stays as it is.
    """

    def refine(grid: Array) -> Array:
        cells = max(round((grid.size - 1) * count / FIRST_COUNT), 1)
        return np.interp(np.linspace(0, grid.size - 1, cells + 1), np.arange(grid.size), grid)

    return {name: x if x.dtype.kind == "i" else refine(x) for name, x in grids.items()}


def is_shared(space: Space) -> bool:
    """Whether all states of a period have the same gridpoints, which follow from their limit."""
    return len(set(space.gridpoints[:, 0].tolist())) == 1


def spare_the_starving(branches: Branches, values: Array, cons: Array) -> Array:
    """Nobody stays at a limit from which they may starve, but the poorest are counted there.

    ``cons`` is in periods' incomes.
    """
    if (assets := branches.points.get("aNrm")) is None or assets.shape[1] < 2:
        return values
    starves = (cons <= _NOTHING) & (assets == assets[:, :1])[:, None]
    return np.where(starves, np.roll(values, -1, axis=2), values)


def has_room(kept: Sized, branches: Branches) -> bool:
    """Whether to keep a period's branches beside those of so many others."""
    return len(kept) * sum(x.nbytes for x in branches.outcomes.values()) < _MOST_BYTES_KEPT
