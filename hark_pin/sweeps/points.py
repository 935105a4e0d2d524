"""The points of a sweep: reading them, solving one, and the table of all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hark_pin._checks import require_memory
from hark_pin.errors import InvalidInputError, _collect_warnings

Point = dict[str, Any]
NOTES = ["warnings", "error"]


@dataclass
class Outcome:
    """What came of one point."""

    figures: dict[str, Any] = field(default_factory=dict)
    summary: dict[Any, Any] = field(default_factory=dict)
    warnings: str | None = None
    error: str | None = None


@dataclass(frozen=True)
class Job:
    make_market: Callable[..., Any]
    summarise: Callable[[Any], Mapping[str, Any]] | None

    def solve(self, point: Point) -> Outcome:
        outcome = Outcome()
        with _one_thread(), _collect_warnings() as messages:
            try:
                result = _solve(self.make_market(**point))
                outcome.figures = result.to_frame()["value"].to_dict()
                outcome.summary = dict(self.summarise(result)) if self.summarise else {}
            except (Exception, SystemExit) as error:
                outcome.error = describe_error(error)
        outcome.warnings = " | ".join(dict.fromkeys(text for text, _ in messages)) or None
        return outcome


def _solve(model: Any) -> Any:
    """A market's equilibrium, or the steady state of households, whose ``solve`` returns none."""
    if hasattr(model, "solve"):
        model.progress = False
        result = model.solve()
        if result is None and hasattr(model, "calc_steady_state"):
            result = model.calc_steady_state()
        if hasattr(result, "to_frame"):
            return result
    raise InvalidInputError(
        "make_market must return one of hark_pin's markets, agents or populations, but returned "
        f"a {type(model).__name__}. Return the object itself, and not what its solve() gives; "
        "put a list of agents in a PINPopulation."
    )


def describe_error(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def read_points(grid: Any) -> tuple[list[Point], pd.Index | None]:
    """The points, and their labels if they came with any."""
    index = grid.index if isinstance(grid, pd.DataFrame | pd.Series) else None
    if isinstance(grid, pd.DataFrame):
        if not grid.columns.is_unique:
            raise InvalidInputError(
                f"grid_of_parameters has the columns {grid.columns.tolist()}; give each once."
            )
        grid = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        axes = [list(x) if pd.api.types.is_list_like(x) else [x] for x in grid.values()]
        require_memory(4e3 * math.prod(map(len, axes)), "This grid", "use fewer points")
        grid = [dict(zip(grid, values)) for values in itertools.product(*axes)] if axes else []
    points = list(grid) if isinstance(grid, Iterable) else [grid]
    if not points or not all(isinstance(point, Mapping) for point in points):
        raise InvalidInputError(
            "grid_of_parameters must hold at least one point: a dictionary of lists such as "
            "{'CRRA': [1.0, 2.0]}, a list of dictionaries, or a DataFrame."
        )
    return [dict(point) for point in points], index


def tabulate_outcomes(
    points: Sequence[Point], outcomes: Sequence[Outcome], index: pd.Index | None
) -> pd.DataFrame:
    """Of columns with one name, the notes keep it, then a parameter, then a summary."""
    notes = {name: [getattr(x, name) or np.nan for x in outcomes] for name in NOTES}
    taken: dict[Any, list[Any]] = dict(notes)

    def claim(rows: Sequence[Mapping[Any, Any]], suffix: str) -> dict[Any, list[Any]]:
        columns = {}
        for name in dict.fromkeys(itertools.chain(*rows)):
            values, label = [row.get(name, np.nan) for row in rows], name
            is_copy = name in taken and name not in NOTES and _repeats(rows, name, taken[name])
            if not is_copy:
                while label in taken:
                    label = f"{label}_{suffix}"
                taken[label] = columns[label] = values
        return columns

    parameters = claim(points, "parameter")
    summaries = claim([x.summary for x in outcomes], "summary")
    figures = claim([x.figures for x in outcomes], "result")
    columns = parameters | figures | summaries | notes
    return pd.DataFrame([dict(zip(columns, row)) for row in zip(*columns.values())], index=index)


def _repeats(rows: Sequence[Mapping[Any, Any]], name: Any, column: Sequence[Any]) -> bool:
    """Whether the rows only say again what a column does, as a result may of its parameters."""
    pairs = [(row[name], other) for row, other in zip(rows, column) if name in row]
    return all(np.isscalar(x) and np.isscalar(y) and x == y for x, y in pairs)


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        numba.set_num_threads(threads)
