"""Sequence-space Jacobians, each on a grid that is fine enough, and packed for users."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from hark_pin._checks import require_choice, require_memory
from hark_pin._threads import with_one_blas_thread
from hark_pin._types import Array
from hark_pin.distribution.convergence import Estimate, SolvedType, add_up, add_up_output
from hark_pin.dynamics.fake_news import calc_news, check_smoothness
from hark_pin.dynamics.refinement import Response, Yardstick, follow_kinks
from hark_pin.dynamics.splicing import refine_jacobians
from hark_pin.dynamics.steps import Perturbation, Shock, Timeline, make_label, make_spare_resources
from hark_pin.errors import InvalidInputError
from hark_pin.kernels.news import sum_diagonals
from hark_pin.results.dynamics import HouseholdBlock

_NEGLIGIBLE = 1e-5  # A response under this share of income, per unit of the parameter, is zero.


def calc_jacobians(
    member: SolvedType, shocks: Sequence[Perturbation], horizon: int, further: Sequence[str] = ()
) -> Array:
    """``[shock, output, t, s]``: an output per head at ``t``, of a change at ``s``.

    The outputs are consumption, assets, and any ``further`` ones.
    """
    news = _make_news(member, shocks, horizon, further)
    sum_diagonals(news.reshape(-1, horizon, horizon))
    return news


def _make_news(
    member: SolvedType, shocks: Sequence[Perturbation], horizon: int, further: Sequence[str]
) -> Array:
    timeline = Timeline(member, shocks[0].steady)
    points = math.prod(timeline.behaviour.shape[1:])
    size = 8.0 * horizon * (len(shocks) + 4) * (points + (2 + len(further)) * horizon)
    require_memory(size, f"A Jacobian with T = {horizon:,}", "lower T")
    fused = timeline.household.model.calc_news if timeline.problem.is_compiled else None
    if fused is None or (news := fused(timeline, shocks, horizon, further)) is None:
        news = calc_news(timeline, shocks, ("C", "A", *further), horizon)
    return news


@with_one_blas_thread()
def find_jacobians(
    members: Sequence[SolvedType],
    shocks: Sequence[Sequence[Perturbation]],
    horizon: int,
    further: Sequence[str] = (),
) -> list[Response]:
    """Of each shock, which ``shocks`` gives for each type, summed over the types."""

    def make_yardstick(members: Sequence[SolvedType]) -> Yardstick:
        mean = add_up(members, "income") / sum(member.weight for member in members)
        income = mean * max(member.refinement.household.income_scale for member in members)
        return Yardstick(_NEGLIGIBLE * income, 100.0 * _NEGLIGIBLE * income, 2 + len(further))

    def refine(member: SolvedType, own: Sequence[Perturbation]) -> list[Response]:
        def make_news(grid: SolvedType, keys: list[int], dates: int) -> Array:
            return _make_news(grid, [own[key] for key in keys], dates, outputs)

        labour = member.population.behaviour.labour_output
        outputs = [labour if name == "L" else name for name in further]

        yardstick = make_yardstick([member])
        Timeline(member, own[0].steady).require_solver()
        for shock in () if member.refinement.source.is_compiled else own:
            check_smoothness(Timeline(member, shock.steady), shock, float(yardstick.instead))
        estimates = refine_jacobians(follow_kinks(member), make_news, len(own), horizon, yardstick)
        for shock, estimate in zip(own, estimates):
            _consume_spare_resources(member, shock, estimate)
        return [Response.of(estimate, yardstick) for estimate in estimates]

    totals: list[Response] = []
    for member, own in zip(members, shocks):
        parts = [part.scale(member.weight) for part in refine(member, own)]
        totals = [x + y for x, y in zip(totals, parts)] or parts
    for member, own in zip(members, shocks):
        for shock, total in zip(own, totals):
            _spread_over_heads(total.value, member, shock, members, further)
    for shock, total in zip(shocks[0], totals):
        total.check(f"The Jacobian of {shock.name}", make_yardstick(members), members)
    return totals


def _spread_over_heads(
    jacobians: Array,
    member: SolvedType,
    shock: Perturbation,
    members: Sequence[SolvedType],
    further: Sequence[str],
) -> None:
    """Totals become amounts per head, if a shock changes the number of one type."""
    timeline, horizon = Timeline(member, shock.steady), jacobians.shape[-1]
    (heads,) = shock.differentiate(lambda side: [timeline.count_heads([side], horizon)])
    if heads.any():
        levels = [add_up_output(members, name) for name in ("C", "A", *further)]
        jacobians -= np.multiply.outer(levels, member.weight * toeplitz(heads, 0.0 * heads))


def _consume_spare_resources(
    member: SolvedType, shock: Perturbation, found: Estimate[Array]
) -> None:
    if (refined := found.members[0]).population is not member.population:
        spare = make_spare_resources(member, refined)
        (change,) = shock.differentiate(lambda side: [np.array(spare(side))])
        found.value[0][np.diag_indices(found.value.shape[-1])] += change


def make_inattentive(response: Response, update: float) -> Response:
    """For households who learn news with a probability each date, or else when it comes true.

    The recursion is that of Auclert, Rognlie and Straub (2020).
    """
    if update == 1.0:
        return response
    sticky = response.value.copy()
    sticky[..., 1:] *= update
    for date in range(1, sticky.shape[-2]):
        sticky[..., date, 1:] += (1.0 - update) * sticky[..., date - 1, :-1]
    return replace(response, value=sticky)  # Each entry is a mean of those that it was made of.


class Jacobians(tuple[Any, ...]):
    """A plain tuple, whose ``error`` bounds the entries of each array in it."""

    error: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)  # Stored arrays must not depend on a private class.


def pack_jacobians(
    responses: Mapping[Shock, Response], only: Shock | None, rows: Sequence[int] = (0, 1)
) -> Jacobians:
    """Those of some outputs, each by shock unless ``only`` one is asked for."""

    def arrange(parts: Mapping[Shock, Any]) -> tuple[Any, ...]:
        if only is not None:
            return tuple(parts[only][row] for row in rows)
        return tuple({shock: x[row] for shock, x in parts.items()} for row in rows)

    packed = Jacobians(arrange({shock: x.value for shock, x in responses.items()}))
    packed.error = arrange({shock: x.error.tolist() for shock, x in responses.items()})
    return packed


def list_block_outputs(members: Sequence[SolvedType]) -> list[str]:
    """Those besides ``C`` and ``A``: labour, if everyone chooses it."""
    return ["L"] * all(member.refinement.household.model.takes_wage for member in members)


def make_block(
    jacobians: Mapping[Shock, Response],
    levels: Mapping[Shock, float],
    names: Mapping[Shock, str] | None,
) -> HouseholdBlock:
    from sequence_jacobian import JacobianDict, SteadyStateDict

    names = {} if names is None else names
    if not isinstance(names, Mapping):
        raise InvalidInputError(f"names must map old names to new ones, but is {names!r:.60}.")
    renamed = {make_label(name): new for name, new in names.items()}
    for name in renamed:
        require_choice("variable to rename", name, map(make_label, levels))
    label = {name: renamed.get(make_label(name), make_label(name)) for name in levels}
    if len(set(label.values())) < len(label):
        raise InvalidInputError(f"names gives two variables one name: {label}.")
    outputs = "CAL"[: len(next(iter(jacobians.values())).value)]
    packed = pack_jacobians(jacobians, None, range(len(outputs)))
    nested, errors = (
        {label[output]: {label[x]: y for x, y in row.items()} for output, row in zip(outputs, rows)}
        for rows in (packed, packed.error)
    )
    horizon = next(iter(jacobians.values())).value.shape[-1]
    return HouseholdBlock(
        JacobianDict(nested, name="households", T=horizon),
        SteadyStateDict({label[name]: value for name, value in levels.items()}),
        errors,
    )
