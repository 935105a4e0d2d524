"""A household at each date of a path: one date at a time, or all dates in arrays for a kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, overload

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.households.model import Birth, Household
from hark_pin.households.moves import Cycle, Move, Ratios

_OF_BIRTH = ("assets", "asset_prob", "excess_share", "income", "income_prob")


class DateTable(NamedTuple):
    """Each array has a first axis for the date, with one entry if it never changes."""

    moves: Move  # [date, period, ...]
    birth: Birth


def list_arrays(household: Household) -> list[Array]:
    """All that a `DateTable` holds. Records are seen as plain numbers."""
    birth, parts = household.birth, list[Any]()
    for move in (household.moves.stack, birth.move):
        move.map(parts.append)
    arrays = map(np.asarray, [*parts, *(getattr(birth, name) for name in _OF_BIRTH)])
    return [np.ascontiguousarray(x).view(float) if x.dtype.names else x for x in arrays]


def differ_in_arrays_only(one: Household, other: Household) -> bool:
    def describe(x: Household) -> tuple[Any, ...]:
        lives = x.cycles, x.max_age, x.cohort_growth, x.population_growth, x.birth.draws_pay
        tastes = x.model, x.crra, x.bequest, x.splurge, x.own_tax, x.rich_excess_share
        sizes = x.moves.widths, x.birth.move.prob.shape, x.birth.assets.size, x.birth.income.size
        return lives, tastes, sizes

    is_plain = all(x.moves is x.beliefs and x.parameters is None for x in (one, other))
    return is_plain and describe(one) == describe(other)


def _assemble(arrays: Sequence[Array], like: Household) -> DateTable:
    """The reverse of `list_arrays`."""
    given = iter(arrays)

    def take(old: Any) -> Array:
        return next(given).view(old.dtype) if np.asarray(old).dtype.names else next(given)

    moves, first = like.moves.stack.map(take), like.birth.move.map(take)
    others: dict[str, Any] = dict(zip(_OF_BIRTH, given))
    return DateTable(moves, replace(like.birth, move=first, **others))


class Course(Sequence[Household]):
    """Each date's household is one of a few ``nodes``, or a blend of them, at some ``ratios``.

    The first node is the household at rest, who follows the last date. So ``mixture`` and the
    ratios have one entry more than there are dates. The mixture is a node's number, or the weights
    on how each later node differs from the first.
    """

    def __init__(
        self, nodes: Sequence[Household], mixture: Array, ratios: Ratios | None = None
    ) -> None:
        self.nodes, self.mixture, self.ratios = nodes, mixture, ratios
        self._plain: Course = self  # the same with no ratios
        self._each: dict[int, Household] = {}

    @classmethod
    def of(cls, steady: Household, dated: Iterable[Household]) -> Course:
        if isinstance(dated, Course):
            return dated
        numbers = {steady: 0}
        mixture = [numbers.setdefault(x, len(numbers)) for x in (*dated, steady)]
        return cls(list(numbers), np.array(mixture))

    def at(self, **multiples: Any) -> Course:
        """As `Household.at`, with arrays by date."""
        priced = Course(self.nodes, self.mixture, Ratios(**multiples))
        priced._plain = self
        return priced

    def evaluate(self, function: Callable[[Household], Any]) -> Array:
        """By date, for a function that is as smooth in the parameters as the household is."""
        assert self.ratios is None
        return self._blend(np.array(list(map(function, self.nodes))))[:-1]

    @cached_property
    def table(self) -> DateTable | None:
        """Unless more changes than arrays do, as with a shock to tastes."""
        if self.ratios is None:
            return _assemble(self._arrays, self.nodes[0]) if self._arrays else None
        ratios, plain, resting = self.ratios, self._plain.table, self.nodes[0]
        has_amounts = (
            resting.moves.stack.values is not None or 0.0 < abs(resting.bequest.shift) < np.inf
        )
        if plain is None or has_amounts:
            return None
        columns: list[Any] = [x[:, None] if isinstance(x, np.ndarray) else x for x in ratios]
        by_period = Ratios(*columns)
        birth, assets = plain.birth.move.at(ratios, {}), by_period.amounts * plain.birth.assets
        return DateTable(
            plain.moves.at(by_period, {}), replace(plain.birth, move=birth, assets=assets)
        )

    @cached_property
    def _arrays(self) -> list[Array] | None:
        if not all(differ_in_arrays_only(self.nodes[0], x) for x in self.nodes):
            return None
        by_node = map(np.array, zip(*map(list_arrays, self.nodes)))
        return [x[:1] if (x == x[0]).all() else self._blend(x) for x in by_node]

    def _blend(self, by_node: Array) -> Array:
        if self.mixture.ndim == 1:
            return by_node[self.mixture]
        first, changes = by_node[0], np.zeros(by_node[1:].shape)
        np.subtract(by_node[1:], first, out=changes, where=by_node[1:] != first)
        return first + np.tensordot(self.mixture, changes, 1)

    def __len__(self) -> int:
        return len(self.mixture) - 1

    def __iter__(self) -> Iterator[Household]:
        return map(self.__getitem__, range(len(self)))

    @overload
    def __getitem__(self, date: int) -> Household: ...
    @overload
    def __getitem__(self, date: slice) -> list[Household]: ...
    def __getitem__(self, date: int | slice) -> Household | list[Household]:
        if isinstance(dates := range(len(self))[date], range):
            return [self[x] for x in dates]
        if dates not in self._each:
            self._each[dates] = self._make(dates)
        return self._each[dates]

    def _make(self, date: int) -> Household:
        if self.ratios is not None:
            ratios = (float(x[date]) if isinstance(x, np.ndarray) else x for x in self.ratios)
            return self._plain[date].at(**dict(zip(Ratios._fields, ratios)))
        mixture, resting = self.mixture[date], self.nodes[0]
        if mixture.ndim == 0 or not mixture.any():
            return resting if mixture.ndim else self.nodes[mixture]
        assert self._arrays is not None
        stack, birth = _assemble([x[date % len(x)] for x in self._arrays], resting)
        moves = Cycle(stack, resting.moves.widths)
        return replace(resting, beliefs=moves, moves=moves, birth=birth)
