"""How results print and plot."""

from collections.abc import Mapping
from html import escape

import pandas as pd
from matplotlib.axes import Axes

_ACCURACY = {
    "A_error": "bound on the grid's error in households' assets",
    "top_share": "share of wealth at or beyond the top of a grid",
    "euler_error": "mean relative error of consumption",
    "iterations": "trials that the search took",
}
PER_INCOME = _ACCURACY | {
    "A": "assets, per unit of permanent income",
    "C": "consumption, per unit of permanent income",
    "M": "cash on hand, per unit of permanent income",
    "P": "mean permanent income",
    "L": "effective hours, per unit of permanent income",
}
PER_HEAD = _ACCURACY | {
    "K": "capital",
    "L": "labour",
    "Y": "output",
    "C": "consumption",
    "R": "gross return, before any tax or annuity",
    "wRte": "wage, before any tax",
    "KtoY": "capital over output",
    "TFP": "productivity",
    "DeprRte": "rate of depreciation",
    "leakage": "capital income that reaches no household",
    "capital_residual": "households' capital over the firm's, less one",
    "goods_residual": "output that is not accounted for, as a share",
    "K_error": "bound on the grid's error in capital",
    "K_se": "standard error of capital",
    "B": "public debt",
    "G": "government spending",
    "pensions": "pensions paid",
    "revenue": "taxes on wages and on capital income",
    "LbrTaxRte": "rate of tax on wages",
}


class Report:
    """A result that prints as a titled table. In a notebook, each row says what it is."""

    _title = ""
    _meanings = PER_INCOME

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _summarise(self) -> pd.DataFrame:
        return self.to_frame()

    def __repr__(self) -> str:
        table = self._summarise().to_string(float_format="{:.6g}".format, na_rep="")
        return f"{self._title}\n{table}"

    def _explain(self, label: str) -> str:
        return self._meanings.get(label.partition("[")[0], "")

    def _repr_html_(self) -> str:
        table, legend = self._summarise(), ""
        if table.index.name == "date":
            legend = "; ".join(f"{label}: {self._explain(label)}" for label in table)
        elif "meaning" not in table:
            table = table.assign(meaning=[self._explain(str(label)) for label in table.index])
        titles = (table.index.name or "", *table.rename(columns={"meaning": ""}))
        head = "".join(f"<th>{escape(str(title))}</th>" for title in titles)
        rows = "".join(
            f"<tr><th>{escape(str(label))}</th>{''.join(map(_make_cell, values))}</tr>"
            for label, *values in table.itertuples()
        )
        return (
            f"<div><b>{escape(self._title)}</b><table><thead><tr>{head}</tr></thead>"
            f"<tbody>{rows}</tbody></table><small>{escape(legend)}</small></div>"
        )


def _make_cell(value: float | bool | str) -> str:
    if isinstance(value, str):
        return f'<td style="text-align: left">{escape(value)}</td>'
    if isinstance(value, bool):
        return f"<td>{value}</td>"
    return "<td></td>" if pd.isna(value) else f"<td>{value:.6g}</td>"


def tabulate(figures: Mapping[str, float | None]) -> pd.DataFrame:
    """One row for each figure that applies."""
    known = {name: float(value) for name, value in figures.items() if value is not None}
    return pd.DataFrame({"value": known})


def get_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
