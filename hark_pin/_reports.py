"""How results print and plot."""

from collections.abc import Mapping
from html import escape

import pandas as pd
from matplotlib.axes import Axes

_ACCURACY = {
    "A_error": "estimated grid error in households' assets",
    "top_share": "share of wealth at or beyond the top of a grid",
    "euler_error": "mean relative error in the Euler equation",
    "iterations": "trials that the search took",
}
_GRID_ERRORS = ("A_error", "K_error", "R_error")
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
    "K_error": "estimated grid error in capital",
    "K_se": "standard error of capital",
    "B": "public debt",
    "G": "government spending",
    "pensions": "pensions paid",
    "revenue": "taxes on wages and on capital income",
    "LbrTaxRte": "rate of tax on wages",
}


class Report:
    """A result that prints as a titled table. Each row says what it is."""

    _title = ""
    _meanings = PER_INCOME

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _summarise(self) -> pd.DataFrame:
        return self.to_frame()

    def _omits_solver_error(self) -> bool:
        return False

    def _explain(self, label: str) -> str:
        meaning = self._meanings.get(label.partition("[")[0], "")
        if label in _GRID_ERRORS and self._omits_solver_error():
            return f"{meaning}; the solver's error comes on top"
        return meaning

    def _tabulate(self) -> pd.DataFrame:
        """What is shown, as text. Unless the rows are dates, the last column explains each."""
        table = self._summarise()
        if table.index.name != "date" and "meaning" not in table:
            table = table.assign(meaning=[self._explain(str(label)) for label in table.index])
        return table.apply(lambda column: column.map(_show))

    def __repr__(self) -> str:
        table = self._tabulate()
        lines = table.drop(columns="meaning", errors="ignore").to_string().splitlines()
        if "meaning" in table:
            lines[1:] = map("{}  {}".format, lines[1:], table["meaning"])
        return "\n".join([self._title, *lines])

    def _repr_html_(self) -> str:
        table, legend = self._tabulate(), ""
        if table.index.name == "date":
            legend = "; ".join(f"{label}: {self._explain(label)}" for label in table)
        titles = (table.index.name or "", *table.rename(columns={"meaning": ""}))
        head = "".join(f"<th>{escape(str(title))}</th>" for title in titles)
        rows = "".join(
            f"<tr><th>{escape(str(label))}</th>{''.join(map(_make_cell, table, values))}</tr>"
            for label, *values in table.itertuples()
        )
        return (
            f"<div><b>{escape(self._title)}</b><table><thead><tr>{head}</tr></thead>"
            f"<tbody>{rows}</tbody></table><small>{escape(legend)}</small></div>"
        )


def _show(value: float | bool | str) -> str:
    if isinstance(value, str | bool):
        return str(value)
    return "" if pd.isna(value) else f"{value:.6g}"


def _make_cell(column: str, text: str) -> str:
    style = ' style="text-align: left"' if column == "meaning" else ""
    return f"<td{style}>{escape(text)}</td>"


def tabulate(figures: Mapping[str, float | None]) -> pd.DataFrame:
    """One row for each figure that applies."""
    known = {name: float(value) for name, value in figures.items() if value is not None}
    return pd.DataFrame({"value": known})


def get_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
