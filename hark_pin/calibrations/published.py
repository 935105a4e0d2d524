"""Each calibration solved as its source did, beside the figures that the source printed.

Each file in ``figures`` is a table. A row is ours if its label says so.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import require_choice
from hark_pin.calibrations import cst, stationary
from hark_pin.errors import InvalidInputError

FOLDER = Path(__file__).parent / "figures"
_TOPS = (0.01, 0.1, 0.2, 0.4, 0.6, 0.8)
_CST = "Carroll, Slacalek and Tokuoka (2014)"
_AIYAGARI = (
    "Households face permanent and transitory shocks to income, and save in a firm's capital. "
    "A period is a quarter."
)
_CLEARED = "At this interest rate, households hold just the capital that the firm wants."
_FORECAST = (
    "Households forecast next quarter's log capital as an intercept plus a slope times today's, "
    "in bad times and in good."
)


def read_table(name: str) -> pd.DataFrame:
    """As text, which keeps the number of digits."""
    require_choice("table", name, sorted(path.stem for path in FOLDER.glob("*.csv")))
    return pd.read_csv(FOLDER / f"{name}.csv", index_col=0, dtype=str)


def mark_ours(table: pd.DataFrame) -> pd.Series:
    return table.index.str.contains(r"\b[Oo]urs?\b")


def get_published(name: str, row: str = "Published") -> list[float]:
    return read_table(name).loc[row].astype(float).tolist()


def compare_with_published(table: str, *ours: ArrayLike) -> pd.DataFrame:
    """One of the manual's tables of replication, with the given rows in place of ours.

    Parameters
    ----------
    table : str
        Its name, such as ``"cst_shares"``. An unknown name gives the list.
    *ours
        The figures of each of our rows, in order. With none, only the sources' rows come back.

    Returns
    -------
    pandas.DataFrame
    """
    figures = read_table(table).astype(float)
    is_ours = mark_ours(figures)
    if not ours:
        return figures[~is_ours]
    rows = [np.ravel(row) for row in ours]
    count, width = figures[is_ours].shape
    if [row.size for row in rows] != [width] * count:
        raise InvalidInputError(
            f"The table {table!r} needs {count} row(s) of {width} figure(s), for "
            f"{', '.join(figures)}; the rows given have {[row.size for row in rows]}."
        )
    figures.loc[is_ours] = np.array(rows, dtype=float)
    return figures


@dataclass(frozen=True)
class Comparison:
    label: str
    published: float | None
    ours: float
    decimals: int


@dataclass(frozen=True)
class Replication:
    """A solved economy, and the words that explain it."""

    result: Any
    economy: str
    figures: list[Comparison]
    meaning: str
    accuracy: str


def _show_share(error: float) -> str:
    return f"{np.format_float_positional(100.0 * error, 1, fractional=False, trim='-')}%"


def _describe_grid_error(error: float, variable: str) -> str:
    return (
        "Nothing was simulated, so there is no sampling noise. The error from the finite grid of "
        f"assets is estimated at {_show_share(error)} of {variable}."
    )


def _describe_forecast_error(found: Any) -> str:
    grid_error = _show_share(found.K_error / found.series["K"].mean())
    return (
        f"A forecast that never sees capital again is off by at most {found.den_haan_max:.2%} over "
        f"{len(found.series):,} quarters. The error from the finite grid of assets is estimated at "
        f"{grid_error} of capital, in the same economy without aggregate shocks. The coefficients "
        "also depend on the history of shocks drawn."
    )


def _compare_top_shares(result: Any, published: Sequence[float]) -> list[Comparison]:
    shares = zip(_TOPS, published, 100.0 * result.calc_top_shares(_TOPS))
    return [Comparison(f"Wealth of the richest {top:.0%}, %", x, y, 1) for top, x, y in shares]


def _compare_equilibrium(
    found: Any, period: str, capital: float | None, ratio: float | None, rate: float | None
) -> list[Comparison]:
    return [
        Comparison("Capital per head", capital, found.K, 2),
        Comparison(f"Capital over a {period}'s output", ratio, found.KtoY, 2),
        Comparison(f"Interest rate, % a {period}", rate, 100.0 * (found.R - 1.0), 2),
    ]


def _replicate_notebook(progress: bool) -> Replication:
    found = stationary.make_harmenberg_notebook(progress=progress).solve()
    capital, ratio = get_published("harmenberg_notebook")
    return Replication(
        found,
        f"The economy of Harmenberg's notebook (2021). {_AIYAGARI}",
        _compare_equilibrium(found, "quarter", capital, ratio, None),
        f"{_CLEARED} The notebook finds less capital because its grid stops at cash of 400, which "
        "cuts off the richest households.",
        _describe_grid_error(found.K_error / found.K, "capital"),
    )


def _replicate_paper(progress: bool) -> Replication:
    found = stationary.make_harmenberg_paper(progress=progress).solve()
    return Replication(
        found,
        f"The economy of Harmenberg's paper (2020). {_AIYAGARI}",
        _compare_equilibrium(found, "quarter", None, None, None),
        f"{_CLEARED} The paper prints no figures for this equilibrium.",
        _describe_grid_error(found.K_error / found.K, "capital"),
    )


def _replicate_cst(progress: bool) -> Replication:
    fit = cst.make_cst(progress=progress).calibrate()
    factor, *shares = get_published("cst_shares")
    return Replication(
        fit,
        f"The economy of {_CST}, with no aggregate shocks. {_AIYAGARI}",
        [
            Comparison("Discount factor", factor, fit.DiscFac, 4),
            Comparison("Capital over a quarter's output", fit.KtoY_target, fit.KtoY, 2),
            *_compare_top_shares(fit.steady_state, shares),
        ],
        "The discount factor is fitted to the capital ratio, and the shares follow. We use the "
        "parameters that the paper prints. The authors' archived program has larger permanent "
        "shocks and a coarse grid, which explain their higher shares, but not their lower discount "
        "factor. The manual has an example that shows it.",
        _describe_grid_error(fit.steady_state.A_error / fit.steady_state.A, "mean assets"),
    )


def _replicate_cstw_mpc(progress: bool) -> Replication:
    fit = cst.make_cstw_mpc(progress=progress).calibrate()
    factor, mpc = get_published("cstw_mpc", "Stored")
    return Replication(
        fit,
        f"The economy of Econ-ARK's cstwMPC, with one discount factor. {_AIYAGARI}",
        [
            Comparison("Discount factor", factor, fit.DiscFac, 5),
            Comparison("Wealth over a quarter's labour income", fit.KtoY_target, fit.KtoY, 2),
            Comparison("Mean annual MPC", mpc, fit.steady_state.calc_mpc(periods=4), 3),
        ],
        "The discount factor is fitted to the wealth ratio, and the MPC follows. The published "
        "figures are those stored with cstwMPC. They come from a simulation, and its factor ranges "
        "from 0.98911 to 0.98913.",
        _describe_grid_error(fit.steady_state.A_error / fit.steady_state.A, "mean assets"),
    )


def _replicate_hanc(progress: bool) -> Replication:
    found = stationary.make_druedahl_hanc(progress=progress).solve()
    capital, rate, ratio, productivity, wear = get_published("druedahl_firm")
    return Replication(
        found,
        "The economy of Druedahl's lecture (2023). Households with three discount factors face "
        "persistent shocks to income, and save in a firm's capital.",
        [
            *_compare_equilibrium(found, "period", capital, ratio, rate),
            Comparison("Productivity", productivity, found.TFP, 3),
            Comparison("Rate of depreciation", wear, found.DeprRte, 3),
        ],
        f"{_CLEARED} Productivity and depreciation are chosen to give that rate and a wage of one. "
        "The gaps have the sign and size of a coarser grid's error.",
        _describe_grid_error(found.K_error / found.K, "capital"),
    )


def _compare_forecasts(found: Any, economy: str) -> list[Comparison]:
    published = get_published("cst_laws", f"{economy}, published")
    labels = [f"{name}, {x} times" for name in ("Intercept", "Slope") for x in ("bad", "good")]
    ours = np.append(found.intercept, found.slope)
    return [Comparison(*figure, 3) for figure in zip(labels, published, ours)]


def _replicate_cst_krusell_smith(progress: bool) -> Replication:
    found = cst.make_cst_krusell_smith(progress=progress).solve()
    shares = get_published("cst_other_shares", "Aggregate shocks, published")
    return Replication(
        found,
        f"The economy of {_CST}, with aggregate shocks. {_AIYAGARI}",
        _compare_forecasts(found, "Permanent shocks") + _compare_top_shares(found, shares),
        f"{_FORECAST} The paper simulated 8,000 households for 1,100 quarters, which explains "
        "only part of the gaps.",
        _describe_forecast_error(found),
    )


def _replicate_ks_jedc(progress: bool) -> Replication:
    found = cst.make_ks_jedc(progress=progress).solve()
    calm = cst.make_cst(progress=progress, **cst.KS_JEDC_CHANGES).solve().steady_state
    shares = get_published("cst_other_shares", "KS-JEDC, published")
    return Replication(
        found,
        f"Krusell and Smith's economy, as {_CST} report it. Households face unemployment and "
        "aggregate shocks, but no permanent shocks.",
        _compare_forecasts(found, "KS-JEDC") + _compare_top_shares(calm, shares),
        f"{_FORECAST} The shares are those with no aggregate shocks, as in the paper. Ours are "
        "stationary; wealth takes far longer to spread than the 1,100 quarters that it simulated. "
        "That explains its lower top shares, but not the rest.",
        _describe_forecast_error(found),
    )


# For each name: what it shows, and what solves it.
REPLICATIONS: dict[str, tuple[str, Callable[[bool], Replication]]] = {
    "harmenberg_notebook": ("the equilibrium of Harmenberg's notebook", _replicate_notebook),
    "harmenberg_paper": ("the equilibrium of Harmenberg's paper", _replicate_paper),
    "cst": ("Carroll, Slacalek and Tokuoka's wealth shares", _replicate_cst),
    "cstw_mpc": ("the economy of cstwMPC, with one discount factor", _replicate_cstw_mpc),
    "druedahl_hanc": ("Druedahl's economy, with persistent income", _replicate_hanc),
    "cst_krusell_smith": ("permanent and aggregate shocks together", _replicate_cst_krusell_smith),
    "ks_jedc": ("Krusell and Smith's economy", _replicate_ks_jedc),
}
