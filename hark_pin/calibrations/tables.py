"""The one source of published figures, and of ours as the manual prints them.

Each file in ``figures`` is a table. A row is ours if its label says so.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import require_choice
from hark_pin.errors import InvalidInputError

FOLDER = Path(__file__).parent / "figures"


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
