"""A transition, and households' Jacobians in the form that sequence-jacobian takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hark_pin._checks import as_labels, require_choice
from hark_pin._reports import PER_HEAD, Report, get_axes, tabulate
from hark_pin._types import Array
from hark_pin.results.equilibrium import BondEquilibrium, Equilibrium

_USUAL = ("K", "Y", "C", "wRte", "R")


@dataclass(frozen=True, eq=False, repr=False)
class Transition(Report):
    """A perfect-foresight path.

    Attributes
    ----------
    series : pandas.DataFrame
        By date and per head. In a capital market: ``K`` (the capital used at that date), ``L``,
        ``Y``, ``C``, ``R``, ``wRte``, ``TFP``, and the ``residual``: households' saving over next
        period's capital, less one. In a bond market: ``R`` (paid at that date, on the bonds bought
        at the one before), ``B``, ``Y``, ``C``, ``tax_rate``, and the ``residual``: households'
        saving less next period's debt, over ``Y``. A `Government` adds ``B``, ``G``, ``pensions``,
        ``revenue`` and ``LbrTaxRte``, as in `Equilibrium`, and ``budget_residual``: what its budget
        leaves over, as a share of ``Y``.
    residual : float
        The largest of either residual. For a linear response, that of the linearised market.
    iterations : int
        The number of trial paths.
    before, after : Equilibrium or BondEquilibrium
        The equilibrium that the path starts from, which is ``initial`` if that is one; and the one
        that it leads to.
    K_error, C_error, R_error : float or None
        Estimates of the grid's largest error in the deviations of ``K``, ``C`` and ``R`` from
        equilibrium, with what the horizon cuts off. A capital market has no ``R_error``, and a bond
        market no ``K_error``.
    """

    series: pd.DataFrame
    residual: float
    iterations: int
    before: Equilibrium | BondEquilibrium
    after: Equilibrium | BondEquilibrium
    K_error: float | None
    C_error: float
    R_error: float | None
    _calc_gains: Callable[[Array | None], pd.Series]

    _title = "Transition"
    _meanings = PER_HEAD | {
        "budget_residual": "what the government's budget leaves over, as a share of output",
        "tax_rate": "tax on labour income",
        "residual": "relative gap between households' saving and next period's capital or debt",
    }

    def to_frame(self) -> pd.DataFrame:
        """The series."""
        return self.series.copy()

    def plot(self, ax: Axes | None = None, variables: Sequence[str] = _USUAL) -> Axes:
        """Draw percentage deviations from the equilibrium ``before``; return the axes.

        The government's amounts are in percent of output, and its tax rate in percentage points.
        """
        if variables is _USUAL:
            variables = [name for name in _USUAL if name in self.series]
        for name in variables:
            require_choice("variable", name, [x for x in self.series if "residual" not in x])
        ax, units = get_axes(ax), dict.fromkeys(("B", "G", "pensions", "revenue"), self.before.Y)
        units |= {"tax_rate": 1.0, "LbrTaxRte": 1.0}
        for name in variables:
            level = getattr(self.before, name)
            style = "--" if name == "wRte" else "-"  # With given hours, it lies on top of output.
            ax.plot(100.0 * (self.series[name] - level) / units.get(name, level), style, label=name)
        ax.axhline(0.0, color="0.7", linewidth=0.8)
        ax.set(xlabel="Date", ylabel="Percent from the initial equilibrium")
        ax.legend()
        return ax

    def calc_welfare_by_cohort(self, type: ArrayLike | None = None) -> pd.Series:
        """What the path is worth to each cohort, as a fraction of its consumption from date 0 on.

        A cohort's mean remaining lifetime utility is compared with what it would have been in the
        equilibrium that the path starts from. The gain is the one fraction by which all of that
        consumption would have to rise, and not the mean of households' own gains. A linear path
        gives first-order gains.

        Parameters
        ----------
        type : int or list of int, optional
            Count only these types, numbered from 0 in the order of the agents.

        Returns
        -------
        pandas.Series
            By date of birth, up to ``T - 1``. Those born at ``-j`` have age ``j`` at date 0. If
            lives have no last age it starts at ``-T``; if nobody dies, its one entry, at -1, is for
            everyone. ``attrs["error"]`` estimates the grid's largest error, at the path's prices.
        """
        return self._calc_gains(None if type is None else as_labels("type", type).ravel())

    def plot_welfare_by_cohort(self, ax: Axes | None = None, type: ArrayLike | None = None) -> Axes:
        """Draw the gains of `calc_welfare_by_cohort`, in percent; return the axes."""
        gains, ax = 100.0 * self.calc_welfare_by_cohort(type), get_axes(ax)
        groups = {"Born before date 0": gains.loc[:-1], "Born later": gains.loc[0:]}
        for label, part in groups.items():
            if not part.empty:
                ax.bar(part.index, part, width=1.0, label=label)
        ax.axhline(0.0, color="0.7", linewidth=0.8)
        ax.set(xlabel="Date of birth", ylabel="Gain, % of remaining consumption")
        ax.legend()
        return ax

    def _summarise(self) -> pd.DataFrame:
        last = len(self.series) - 1
        shown = {t for t in (0, 1, 2, 5, 10, 20, 50, 100, last) if t <= last}
        return self.series.loc[sorted(shown)]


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
