"""Households in the form that the sequence-jacobian package takes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._reports import Report, get_axes, tabulate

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
    error : dict
        ``error[output][shock]`` is an estimate of the grid's largest error in that array.
    """

    jacobian: JacobianDict
    steady_state: SteadyStateDict
    error: dict[str, dict[str, float]] = field(default_factory=dict)

    _title = "Household block, steady state"

    def _explain(self, label: str) -> str:
        is_output = label in self.jacobian.outputs
        return (
            "an output: assets, consumption or labour"
            if is_output
            else "an input that can be shocked"
        )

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
