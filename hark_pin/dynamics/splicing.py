"""A Jacobian from two grids: its first dates from a fine one, and the rest from a coarse one.

The grid's error comes from jumps in the MPC near a limit, which households soon leave and do not
plan far ahead for. So nearly all of it lies in the first rows and columns of the fake-news matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import (
    GRID_FAULTS,
    Estimate,
    SolvedType,
    limit_points,
    make_comparison,
)
from hark_pin.dynamics.refinement import Yardstick, refine_responses
from hark_pin.errors import _collect_warnings
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.kernels.news import sum_diagonals

# Gives ``[shock, output, t, s]`` on a grid, for some of the shocks and so many dates.
News = Callable[[SolvedType, list[int], int], Array]
_BLOCK = 16
_WANTED = 7.0  # in units of the tolerance on assets; the worst entry of many is often unlucky


def refine_jacobians(
    member: SolvedType, calc_news: News, shocks: int, horizon: int, yardstick: Yardstick
) -> list[Estimate[Array]]:
    """Each estimate's member is the one that gives its first dates."""
    household, known = member.refinement.household, _Known(calc_news)
    keys, dates = list(range(shocks)), min(horizon, household.max_age or horizon)
    blocks: dict[int, Estimate[Array]] = {}

    def splice(grids: Sequence[SolvedType], keys: list[int]) -> dict[int, Array]:
        found = {}
        for key, news in known.get(grids[0], keys, horizon).items():
            fine = blocks[key].members[0] if blocks else grids[0]
            is_finer = fine.count > grids[0].count
            found[key] = _add_up(news, known.get(fine, [key], _BLOCK)[key] if is_finer else None)
        return found

    if household.cycles or dates < 2 * _BLOCK:  # A life costs most for its ages, at any horizon.
        return list(
            refine_responses([member], splice, keys, yardstick, dates, wanted=_WANTED).values()
        )
    coarse = limit_points(member, FIRST_COUNT)
    sizes = {key: yardstick.measure(x)[:, None, None] for key, x in splice([coarse], keys).items()}
    with _collect_warnings(), suppress(*GRID_FAULTS):  # Its whole matrix will be needed too.
        known.get(make_comparison([coarse])[0], keys, horizon)

    def scale_block(grids: Sequence[SolvedType], keys: list[int]) -> dict[int, Array]:
        found = known.get(grids[0], keys, _BLOCK).items()
        return {key: _add_up(x)[: yardstick.outputs] / sizes[key] for key, x in found}

    as_they_are = Yardstick(np.inf, 1.0, yardstick.outputs)
    blocks = refine_responses([member], scale_block, keys, as_they_are, _BLOCK, wanted=_WANTED)
    # What is left is smooth, so two grids seldom agree by luck.
    rests = refine_responses([coarse], splice, keys, yardstick, dates, 0.0, _WANTED)
    return [_join(blocks[key], rests[key]) for key in keys]


class _Known:
    """The matrices that have been found. A whole one also gives its first dates."""

    def __init__(self, calc_news: News) -> None:
        self.calc_news = calc_news
        self._found: dict[tuple[object, int, int], Array] = {}

    def get(self, member: SolvedType, keys: list[int], dates: int) -> dict[int, Array]:
        places = {key: (member.refinement, member.count, key) for key in keys}
        have = {x: self._found[y].shape[-1] for x, y in places.items() if y in self._found}
        if missing := [key for key in keys if have.get(key, 0) < dates]:
            found = self.calc_news(member, missing, dates)
            self._found |= {places[key]: news for key, news in zip(missing, found)}
        return {key: self._found[place][:, :dates, :dates] for key, place in places.items()}


def _add_up(news: Array, block: Array | None = None) -> Array:
    """The Jacobians of ``news[output, t, s]``, with any finer block in its place."""
    jacobians = news.copy()
    if block is not None:
        jacobians[:, _BLOCK:, :_BLOCK] += _carry_on(
            news, block[1, -1] - news[1, _BLOCK - 1, :_BLOCK]
        )
        jacobians[:, :_BLOCK, :_BLOCK] = block
    sum_diagonals(jacobians)
    return jacobians


def _carry_on(news: Array, extra: Array) -> Array | float:
    """What becomes of the extra assets that each column of a block ends with.

    They are spent as those of another column are, so that the budget holds at every date. The
    first column also has a shock's direct effects, and serves only if no other does.
    """
    assets = np.abs(news[1, _BLOCK - 1, :_BLOCK])
    for column in (1 + assets[1:].argmax(), 0):
        if assets[column] > np.abs(extra).max():
            return news[:, _BLOCK:, column, None] * extra / news[1, _BLOCK - 1, column]
    return 0.0


def _join(block: Estimate[Array], rest: Estimate[Array]) -> Estimate[Array]:
    finer = max(block.members, rest.members, key=lambda members: members[0].count)
    return Estimate(rest.value, finer, block.gap + rest.gap, block.truncation + rest.truncation)
