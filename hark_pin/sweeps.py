"""Solve many economies, on processes or on a cluster."""

from __future__ import annotations

import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any

import numba
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from hark_pin._checks import as_count, require_memory
from hark_pin._progress import show_progress
from hark_pin.errors import HarkPinWarning, InvalidInputError, _collect_warnings, _warn

Row = dict[str, Any]
_SUSPECTS = 4


def sweep(
    make_market: Callable[..., Any],
    grid_of_parameters: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | pd.DataFrame,
    *,
    summarise: Callable[[Any], Mapping[str, Any]] | None = None,
    n_jobs: int = -1,
    progress: bool = True,
) -> pd.DataFrame:
    """Solve ``make_market(**point)`` at each point of a grid.

    It runs on joblib: on local processes by default, and on a Dask cluster inside
    ``with joblib.parallel_config(backend="dask")``. Each point uses one thread.

    Parameters
    ----------
    make_market : callable
        Takes a point's parameters by name and returns a market, such as any function of
        `hark_pin.calibrations`.
    grid_of_parameters : dict, list of dict, or pandas.DataFrame
        A dictionary of lists, for all their combinations; or the points themselves.
    summarise : callable, optional
        Takes the result of ``market.solve()``, and returns further columns as a dictionary.
    n_jobs : int
        The number of workers: -1 for all, and 1 to stay in this process.
    progress : bool

    Returns
    -------
    pandas.DataFrame
        A row for each point, in order: its parameters, the figures of the result's
        ``to_frame()``, those of ``summarise``, and the text of any ``warnings`` and ``error``.
        A point that fails has an error; the others' errors are missing values.

    Examples
    --------
    >>> from hark_pin import calibrations, sweep
    >>> table = sweep(calibrations.make_cst, {"CRRA": [1.0, 2.0]}, n_jobs=1)
    >>> table["KtoY"].round(1).tolist()
    [9.9, 10.3]
    """
    for name, function in (("make_market", make_market), ("summarise", summarise or dict)):
        if not callable(function):
            raise InvalidInputError(
                f"{name} must be a function, but is a {type(function).__name__}."
            )
    n_jobs = as_count("n_jobs", n_jobs, -1024)
    if n_jobs == 0:
        raise InvalidInputError(
            f"n_jobs must be a whole number other than zero, but is {n_jobs!r}."
        )
    points, rows = _list_points(grid_of_parameters), {}

    def run(positions: list[int], jobs: int) -> None:
        tasks = (delayed(_solve_point)(make_market, summarise, n, points[n]) for n in positions)
        for position, row in _make_pool(jobs)(tasks):
            rows[position] = row
            bar.update()

    with show_progress("Sweeping", progress, len(points), "economies") as bar:
        while waiting := [n for n in range(len(points)) if n not in rows]:
            # If a worker dies, the first unfinished points are tried alone to find the cause.
            if _dies(run, waiting, n_jobs):
                for position in [n for n in waiting if n not in rows][:_SUSPECTS]:
                    if cause := _dies(run, [position], n_jobs):
                        rows[position] = {"error": cause}
                        bar.update()
    frame = pd.DataFrame(
        [
            point | {k: x for k, x in rows[n].items() if k not in point}
            for n, point in enumerate(points)
        ]
    )
    notes = ["warnings", "error"]
    frame = frame.reindex(columns=[*frame.columns.difference(notes, sort=False), *notes])
    if troubled := int(frame[notes].notna().any(axis=1).sum()):
        _warn(
            f"{troubled} of {len(points)} points failed or gave a warning; read the columns "
            "'error' and 'warnings'.",
            HarkPinWarning,
        )
    return frame


def _make_pool(jobs: int) -> Parallel:
    try:
        return Parallel(jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # Some backends return all their results at once.
        return Parallel(jobs, batch_size=1)


def _list_points(grid: Any) -> list[Row]:
    if isinstance(grid, pd.DataFrame):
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
    return [dict(point) for point in points]


def _dies(run: Callable[[list[int], int], None], positions: list[int], jobs: int) -> str | None:
    """Run some points, and return the error if their worker process ended."""
    try:
        run(positions, jobs)
    except Exception as error:
        if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"):
            raise
        return f"{type(error).__name__}: the worker process ended while solving this point"
    return None


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        numba.set_num_threads(threads)


def _solve_point(make_market: Any, summarise: Any, position: int, point: Row) -> tuple[int, Row]:
    row: Row = {}
    with _one_thread(), _collect_warnings() as messages:
        try:
            market = make_market(**point)
            market.progress = False
            result = market.solve()
            row = result.to_frame()["value"].to_dict()
            extra = dict(summarise(result)) if summarise else {}
            pickle.dumps(extra)  # Here it fails one point; on its way back it would fail all.
            row |= extra
        except Exception as error:
            row["error"] = f"{type(error).__name__}: {error}"
    return position, row | ({"warnings": " | ".join(dict.fromkeys(messages))} if messages else {})
