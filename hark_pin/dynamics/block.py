"""Pack Jacobians for users, and for the sequence-jacobian package."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from hark_pin._checks import require_choice
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.refinement import Response
from hark_pin.dynamics.shocks import Shock, make_label
from hark_pin.errors import InvalidInputError
from hark_pin.results.household_block import HouseholdBlock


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
