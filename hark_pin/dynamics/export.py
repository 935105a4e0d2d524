"""Households in the form that the sequence-jacobian package takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._checks import require_choice
from hark_pin._reports import Report, get_axes, tabulate
from hark_pin.dynamics.refinement import Response
from hark_pin.dynamics.shocks import Shock, make_label
from hark_pin.errors import InvalidInputError

if TYPE_CHECKING:  # It is slow to import.
    from sequence_jacobian import JacobianDict, SteadyStateDict


class Jacobians(tuple[Any, ...]):
    """A plain tuple, whose ``error`` bounds the entries of each array in it."""

    error: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)  # Stored arrays must not depend on a private class.


def pack_jacobians(responses: Mapping[Shock, Response], only: Shock | None) -> Jacobians:
    """Consumption's and assets', each by shock unless ``only`` one is asked for."""

    def arrange(parts: Mapping[Shock, Any]) -> tuple[Any, ...]:
        if only is not None:
            return tuple(parts[only])
        return tuple({shock: pair[row] for shock, pair in parts.items()} for row in range(2))

    packed = Jacobians(arrange({shock: x.value for shock, x in responses.items()}))
    packed.error = arrange({shock: x.error.tolist() for shock, x in responses.items()})
    return packed


@dataclass(frozen=True, eq=False, repr=False)
class HouseholdBlock(Report):
    """Households as a block of a sequence-jacobian model.

    Attributes
    ----------
    jacobian : sequence_jacobian.JacobianDict
        ``jacobian[output][shock]`` is a ``T`` by ``T`` array. Put it in the list of blocks that
        ``create_model`` takes.
    steady_state : sequence_jacobian.SteadyStateDict
        The outputs and the shocked parameters in the steady state.
    error : dict
        ``error[output][shock]`` is an estimate of the grid's largest error in that array.
    """

    jacobian: JacobianDict
    steady_state: SteadyStateDict
    error: dict[str, dict[str, float]] = field(default_factory=dict)

    _title = "Household block, steady state"

    def _explain(self, label: str) -> str:
        is_output = label in self.jacobian.outputs
        return "an output: assets or consumption" if is_output else "an input that can be shocked"

    def to_frame(self) -> pd.DataFrame:
        """The steady state."""
        return tabulate(dict(self.steady_state.items()))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a few columns of the first output's response to the first shock; return the axes."""
        ax, output, shock = get_axes(ax), self.jacobian.outputs[0], self.jacobian.inputs[0]
        matrix = self.jacobian[output][shock]
        for column in sorted({len(matrix) * step // 8 for step in range(4)}):
            ax.plot(matrix[:, column], label=f"{shock} at date {column}")
        ax.set(xlabel="Date", ylabel=f"Response of {output}")
        ax.legend()
        return ax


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
    packed = pack_jacobians(jacobians, None)
    nested, errors = (
        {label[output]: {label[x]: y for x, y in row.items()} for output, row in zip("CA", rows)}
        for rows in (packed, packed.error)
    )
    horizon = next(iter(jacobians.values())).value.shape[-1]
    return HouseholdBlock(
        JacobianDict(nested, name="households", T=horizon),
        SteadyStateDict({label[name]: value for name, value in levels.items()}),
        errors,
    )
