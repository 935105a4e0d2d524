"""Households in the form that the sequence-jacobian package takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._checks import require_choice
from hark_pin._reports import Report, get_axes, tabulate
from hark_pin._types import Array
from hark_pin.dynamics.shocks import Shock, make_label
from hark_pin.errors import InvalidInputError

if TYPE_CHECKING:  # It is slow to import.
    from sequence_jacobian import JacobianDict, SteadyStateDict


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
    """

    jacobian: JacobianDict
    steady_state: SteadyStateDict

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
    jacobians: Mapping[Shock, Array],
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
    nested = {
        label[output]: {label[shock]: pair[row] for shock, pair in jacobians.items()}
        for row, output in enumerate("CA")
    }
    horizon = next(iter(jacobians.values())).shape[-1]
    return HouseholdBlock(
        JacobianDict(nested, name="households", T=horizon),
        SteadyStateDict({label[name]: value for name, value in levels.items()}),
    )
