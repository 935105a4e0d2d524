"""How results print and plot."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes


class Report:
    """A result that prints as a titled table."""

    _title = ""

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _summarise(self) -> pd.DataFrame:
        return self.to_frame()

    def __repr__(self) -> str:
        table = self._summarise().to_string(float_format="{:.6g}".format, na_rep="")
        return f"{self._title}\n{table}"


def tabulate(figures: Mapping[str, float | None]) -> pd.DataFrame:
    """One row for each figure that applies."""
    known = {name: float(value) for name, value in figures.items() if value is not None}
    return pd.DataFrame({"value": known})


def get_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
