"""Which stationary distributions and moments exist, and by what margin."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._checks import as_number
from hark_pin._reports import Report, get_axes
from hark_pin.errors import InfiniteMomentWarning, _warn
from hark_pin.households.demography import KNIFE_EDGE, Demography

_CONDITIONS = {
    "szeidl": "households' wealth ratios settle even if nobody dies",
    "harmenberg": "income-weighted wealth ratios settle even if nobody dies",
    "death_modified_gic": "the mean wealth ratio across households is finite",
    "finite_mean_income": "mean permanent income is finite",
    "finite_mean_assets": "aggregate assets are finite",
    "finite_income_variance": "the variance of permanent income is finite",
}
_TAILS = {
    "pLvl": "permanent income",
    "aLvl": "wealth",
    "aNrm": "wealth ratio, across households",
    "aNrm_weighted": "wealth ratio, weighted by income",
}


@dataclass(frozen=True, eq=False, repr=False)
class StationarityReport(Report):
    """Whether an agent has a steady state, and which of its moments are finite.

    Attributes
    ----------
    factors : dict
        A growth factor for each condition, which holds when the factor is below one:
        ``szeidl``, ``harmenberg``, ``death_modified_gic``, ``finite_mean_income``,
        ``finite_mean_assets`` and ``finite_income_variance``. With ``T_age`` all are zero.
        Printing the report says what each one ensures.
    holds : dict
        Whether each condition holds.
    tail_indices : dict
        Pareto indices of ``pLvl``, ``aLvl``, ``aNrm`` and ``aNrm_weighted`` (by income). Moments
        of lower order than the index are finite. Zero means that no distribution is stationary.
    """

    factors: dict[str, float]
    holds: dict[str, bool]
    tail_indices: dict[str, float]

    def to_frame(self) -> pd.DataFrame:
        """One row for each condition and tail, with its distance from one as the margin."""
        rows = {
            name: (factor, 1.0 - factor, self.holds[name], _CONDITIONS[name])
            for name, factor in self.factors.items()
        }
        for name, index in self.tail_indices.items():
            meaning = f"tail index above one: {_TAILS[name]}"
            rows[f"tail_{name}"] = (index, index - 1.0, index > 1.0, meaning)
        columns = ["value", "margin", "holds", "meaning"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the margin of each condition; return the axes."""
        ax = get_axes(ax)
        colours = ["tab:blue" if holds else "tab:red" for holds in self.holds.values()]
        ax.barh(list(self.factors), [1.0 - x for x in self.factors.values()], color=colours)
        ax.axvline(0.0, color="black", linewidth=0.8)
        ax.set_xlabel("Margin (the condition holds if positive)")
        ax.invert_yaxis()
        return ax

    _title = "Stationarity"


def report_stationarity(demography: Demography) -> StationarityReport:
    household = demography.household
    ageless = household.max_age is None
    factors = {
        "szeidl": ageless * math.exp(demography.calc_drift(0.0)),
        "harmenberg": ageless * math.exp(demography.calc_drift(1.0)),
        "death_modified_gic": ageless * demography.calc_radius(0.0, 1.0),
        "finite_mean_income": demography.calc_factor(1.0),
        "finite_mean_assets": demography.calc_factor(1.0, 1.0),
        "finite_income_variance": demography.calc_factor(2.0),
    }
    tails = {
        "pLvl": demography.calc_tail_index(0.0, 1.0, 0.0),
        "aLvl": demography.calc_tail_index(0.0, 1.0, 1.0),
        "aNrm": demography.calc_tail_index(0.0, 0.0, 1.0),
        "aNrm_weighted": demography.calc_tail_index(1.0, 0.0, 1.0),
    }
    if household.immortal:
        spreads = demography.calc_radius(2.0) > 1.0 + KNIFE_EDGE
        factors["finite_income_variance"] = demography.calc_radius(2.0) if spreads else 0.0
        tails["pLvl"], tails["aLvl"] = (0.0, 0.0) if spreads else (math.inf, tails["aNrm"])
    holds = {name: factor < 1.0 - KNIFE_EDGE for name, factor in factors.items()}
    return StationarityReport(factors, holds, tails)


def calc_income_variance(LivPrb: float, PermShkSecondMoment: float) -> float:
    """The variance of permanent income when newborns have ``p = 1`` and there is no growth.

    This is equation 7 of Carroll, Slacalek and Tokuoka (2014), less one. HARK gives newborns a
    permanent shock at once, which multiplies ``E[p**2]`` by ``E[psi**2]``.

    Parameters
    ----------
    LivPrb : float
        The probability of surviving a period.
    PermShkSecondMoment : float
        ``E[psi**2]`` for a permanent shock of mean one.

    Returns
    -------
    float
        The variance; ``inf``, with a warning, if ``LivPrb * E[psi**2]`` is not below one.
    """
    survival = as_number("LivPrb", LivPrb, 0.0, 1.0, exclusive=True)
    factor = survival * as_number("PermShkSecondMoment", PermShkSecondMoment, 1.0)
    if factor >= 1.0:
        _warn(
            f"The variance of permanent income is infinite: LivPrb * E[psi**2] is {factor:.6g} "
            "and must be below 1.",
            InfiniteMomentWarning,
        )
        return math.inf
    return (1.0 - survival) / (1.0 - factor) - 1.0


def calc_perm_shk_second_moment(LivPrb: float, income_variance: float) -> float:
    """The ``E[psi**2]`` that gives a variance of permanent income.

    The inverse of `calc_income_variance`. Its log is the variance of a lognormal shock's log.

    Parameters
    ----------
    LivPrb : float
        The probability of surviving a period.
    income_variance : float
        The variance of permanent income, scaled to have mean one.

    Returns
    -------
    float
    """
    survival = as_number("LivPrb", LivPrb, 0.0, 1.0, exclusive=True)
    variance = as_number("income_variance", income_variance, 0.0)
    return (1.0 - (1.0 - survival) / (1.0 + variance)) / survival
