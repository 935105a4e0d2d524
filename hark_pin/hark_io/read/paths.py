"""Read the shocks that a user names, and their paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_numbers, require_memory
from hark_pin._types import Array
from hark_pin.dynamics.steps import Shock, pad_path
from hark_pin.errors import InvalidInputError

_FIRST_YEAR = 1000


def is_one_shock(given: Any) -> bool:
    """A tuple of names is a list of shocks, and a name with numbers is one."""
    is_indexed = isinstance(given, tuple) and len(given) > 1 and isinstance(given[0], str)
    return isinstance(given, str) or (is_indexed and not isinstance(given[1], str | tuple))


def read_shock(given: Any) -> Shock:
    if not is_one_shock(given):
        raise InvalidInputError(
            f"Give a parameter's name, a pair of a name and a state, or a list of them, not "
            f"{given!r:.60}."
        )
    if isinstance(given, str):
        return str(given)
    return (given[0], *(as_count(f"The state of {given[0]}", x, 0) for x in given[1:]))


def list_shocks(shocks: Shock | Sequence[Shock]) -> list[Shock]:
    is_list = pd.api.types.is_list_like(shocks) and not is_one_shock(shocks)
    return list(dict.fromkeys(map(read_shock, (list(shocks) if is_list else []) or [shocks])))


def read_deviations(shocks: Mapping[Shock, ArrayLike], horizon: int) -> dict[Shock, Array]:
    """Paths of deviations by shock, padded with zeros to the horizon."""
    require_memory(2e4 * horizon, f"A path of {horizon:,} dates", "lower T")
    if not isinstance(shocks, Mapping | pd.DataFrame):
        raise InvalidInputError(f"shocks must map names to paths, but is {type(shocks).__name__}.")
    paths = {}
    for given, path in shocks.items():
        shock = read_shock(given)
        values, is_matrix = _read_path(f"The path of {shock}", path, horizon), shock == "MrkvArray"
        if is_matrix and values.ndim == 2:
            values = values[None]
        if values.ndim != 1 + 2 * is_matrix or len(values) > horizon:
            raise InvalidInputError(
                f"The path of {shock} has shape {values.shape}; give at most T = {horizon} "
                f"{'matrices' if is_matrix else 'numbers'}."
            )
        paths[shock] = pad_path(values, horizon)
    return paths


def _read_path(name: str, path: ArrayLike, horizon: int) -> Array:
    """A column's index gives the dates, unless it is a calendar, whose first entry is date 0."""
    values = np.atleast_1d(as_numbers(name, path))
    if not isinstance(path, pd.Series) or not pd.api.types.is_numeric_dtype(path.index):
        if isinstance(path, pd.Series) and isinstance(
            path.index, pd.DatetimeIndex | pd.PeriodIndex
        ):
            return values[path.index.argsort()]
        return values
    dates = path.index.to_numpy()
    if dates[0] >= max(horizon, _FIRST_YEAR) and (np.diff(dates) == 1).all():
        return values
    if not (path.index.is_unique and np.isin(dates, np.arange(horizon)).all()):
        raise InvalidInputError(
            f"{name} has the index {dates.tolist()!r:.60}, which must hold distinct dates from 0 "
            f"to {horizon - 1}. Call to_numpy() to go by position."
        )
    return np.bincount(dates.astype(int), values)
