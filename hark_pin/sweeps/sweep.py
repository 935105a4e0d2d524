"""Solve a model at every point of a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from hark_pin._checks import as_count
from hark_pin._progress import show_progress
from hark_pin.errors import HarkPinWarning, InvalidInputError, _warn
from hark_pin.sweeps.points import NOTES, Job, Outcome, read_points, tabulate_outcomes
from hark_pin.sweeps.workers import iterate_outcomes

_UNFINISHED = Outcome(error="The sweep was stopped before it solved this point.")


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
        Takes a point's parameters by name and returns a market, an agent or a `PINPopulation`,
        such as any ``make_`` function of `hark_pin.calibrations`. Its result is that of
        ``solve()``; for an agent or a population, it is that of ``calc_steady_state()`` after it.
    grid_of_parameters : dict, list of dict, or pandas.DataFrame
        A dictionary of lists, for all their combinations; or the points themselves.
    summarise : callable, optional
        Takes a point's result, and returns further columns as a dictionary.
    n_jobs : int
        The number of workers: -1 for all, and 1 to stay in this process.
    progress : bool

    Returns
    -------
    pandas.DataFrame
        A row for each point, in order: its parameters, the figures of the result's
        ``to_frame()``, those of ``summarise``, and the text of any ``warnings`` and ``error``.
        A point that fails has an error; the others' errors are missing values. A DataFrame of
        points keeps its index. A summary or a figure whose name is taken, and whose values differ,
        gets the ending ``_summary`` or ``_result``.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Like anything else that stops a sweep, it carries the rows so far as its
        attribute ``table``.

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
    points, index = read_points(grid_of_parameters)
    outcomes = [_UNFINISHED] * len(points)
    try:
        with (
            show_progress("Sweeping", progress, len(points), "economies") as bar,
            closing(iterate_outcomes(Job(make_market, summarise), points, n_jobs)) as finished,
        ):
            for position, outcome in finished:
                outcomes[position] = outcome
                bar.update()
        table = tabulate_outcomes(points, outcomes, index)
        if troubled := int(table[NOTES].notna().any(axis=1).sum()):
            _warn(
                f"{troubled} of {len(points)} points failed or gave a warning; read the columns "
                "'error' and 'warnings'.",
                HarkPinWarning,
            )
    except BaseException as stop:
        vars(stop)["table"] = tabulate_outcomes(points, outcomes, index)
        if isinstance(stop, KeyboardInterrupt) and not stop.args:
            stop.args = ("The rows so far are in this exception's attribute 'table'.",)
        raise
    return table
