"""Each calibration solved as its source did, beside the figures that the source printed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hark_pin.calibrations import cst, cst_program, druedahl, harmenberg
from hark_pin.calibrations.tables import get_published

_TOPS = (0.01, 0.1, 0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True)
class Replication:
    result: Any
    figures: Mapping[str, tuple[float | None, float]]  # published, and ours
    note: str
    variants: Mapping[str, list[float]] = field(default_factory=dict)  # further columns of ours

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(
            self.figures, orient="index", columns=["published", "ours"], dtype=float
        ).assign(**self.variants)


def _compare_top_shares(result: Any, published: Sequence[float]) -> dict[str, Any]:
    ours = 100.0 * result.calc_top_shares(_TOPS)
    return {f"wealth of the top {top:.0%}, %": pair for top, *pair in zip(_TOPS, published, ours)}


def _replicate_notebook(progress: bool) -> Replication:
    found = harmenberg.make_harmenberg_notebook(progress=progress).solve()
    capital, ratio = get_published("harmenberg_notebook")
    figures = {"K": (capital, found.K), "K/Y": (ratio, found.KtoY), "R": (None, found.R)}
    return Replication(
        found, figures, "The notebook's grid ends at m = 400, which cuts off the tail of wealth."
    )


def _replicate_paper(progress: bool) -> Replication:
    found = harmenberg.make_harmenberg_paper(progress=progress).solve()
    figures = {"K": (None, found.K), "K/Y": (None, found.KtoY), "R": (None, found.R)}
    return Replication(found, figures, "The paper prints no equilibrium figures for this economy.")


def _replicate_cst(progress: bool) -> Replication:
    fit = cst.make_cst(progress=progress).calibrate()
    published_factor, *published = get_published("cst_shares")
    shares = _compare_top_shares(fit.steady_state, published)
    figures = {"DiscFac": (published_factor, fit.DiscFac), "K/Y": (10.26, fit.KtoY)} | shares
    programs = {
        "their program": cst_program.fit_on_their_grid(),
        "the same, converged": cst_program.fit_converged(progress),
    }
    variants = {
        name: [factor, steady.A * (1.0 - 0.36), *(100.0 * steady.calc_top_shares(_TOPS))]
        for name, (factor, steady) in programs.items()
    }
    note = (
        "Ours is the calibration as printed. Their archived program has a larger variance of\n"
        "permanent shocks and a policy on 21 points. Those give its stored DiscFac, 0.9894,\n"
        "and its shares, which are near the published ones. The published 0.9888 is not explained."
    )
    return Replication(fit, figures, note, variants)


def _replicate_cstw_mpc(progress: bool) -> Replication:
    fit = cst.make_cstw_mpc(progress=progress).calibrate()
    factor, mpc = get_published("cstw_mpc", "Stored")
    figures: dict[str, Any] = {
        "DiscFac": (factor, fit.DiscFac),
        "wealth / labour income": (10.26, fit.KtoY),
        "mean annual MPC": (mpc, fit.steady_state.calc_mpc(periods=4)),
    }
    return Replication(
        fit,
        figures,
        "The stored results of cstwMPC come from a simulation, and range from 0.98911 to 0.98913.",
    )


def _replicate_hanc(progress: bool) -> Replication:
    found = druedahl.make_druedahl_hanc(progress=progress).solve()
    capital, rate, ratio, productivity, wear = get_published("druedahl_firm")
    figures: dict[str, Any] = {
        "r, %": (rate, 100.0 * (found.R - 1.0)),
        "K": (capital, found.K),
        "K/Y": (ratio, found.KtoY),
        "TFP": (productivity, found.TFP),
        "DeprRte": (wear, found.DeprRte),
    }
    return Replication(found, figures, "The gaps have the sign and size of a coarser grid's error.")


def _compare_laws(found: Any, economy: str) -> dict[str, Any]:
    laws = get_published("cst_laws", f"{economy}, published")
    names = [f"{name}, {state}" for name in ("intercept", "slope") for state in ("bad", "good")]
    return dict(zip(names, zip(laws, np.append(found.intercept, found.slope))))


_SHORT_RUN = "The paper simulated 8,000 households for 1,100 periods."


def _replicate_cst_krusell_smith(progress: bool) -> Replication:
    found = cst.make_cst_krusell_smith(progress=progress).solve()
    figures = _compare_laws(found, "Permanent shocks")
    shares = get_published("cst_other_shares", "Aggregate shocks, published")
    figures |= _compare_top_shares(found, shares)
    return Replication(found, figures, _SHORT_RUN)


def _replicate_ks_jedc(progress: bool) -> Replication:
    found = cst.make_ks_jedc(progress=progress).solve()
    calm = cst.make_cst(progress=progress, **cst.KS_JEDC_CHANGES).solve().steady_state
    figures = _compare_laws(found, "KS-JEDC")
    figures |= _compare_top_shares(calm, get_published("cst_other_shares", "KS-JEDC, published"))
    note = (
        "The shares are those with no aggregate shocks, as in the paper. Ours are stationary;\n"
        "wealth takes far longer to spread than the 1,100 periods that the paper simulated."
    )
    return Replication(found, figures, note)


REPLICATIONS: dict[str, Callable[[bool], Replication]] = {
    "harmenberg_notebook": _replicate_notebook,
    "harmenberg_paper": _replicate_paper,
    "cst": _replicate_cst,
    "cstw_mpc": _replicate_cstw_mpc,
    "druedahl_hanc": _replicate_hanc,
    "cst_krusell_smith": _replicate_cst_krusell_smith,
    "ks_jedc": _replicate_ks_jedc,
}
