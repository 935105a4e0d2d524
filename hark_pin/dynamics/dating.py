"""The household at each date of a path, from as few readings of its agent as will do.

Its arrays are mostly linear in a parameter, and nearly always smooth. So they are read at a few
dates, and a polynomial through those gives the others, once it has foreseen one more to rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.dynamics.steps import Shifts, Shock, list_dated_shifts
from hark_pin.errors import InvalidInputError
from hark_pin.households.course import Course, differ_in_arrays_only, list_arrays
from hark_pin.households.model import Household

Shift = Callable[[Shifts], Household]
_MOST_NODES, _FEWEST_DATES = 14, 5
_ROUNDING, _SHARE_MISSED = 1e-14, 1e-10  # of an entry, and of its largest change


def make_dated(
    shift: Shift, paths: Mapping[Shock, Array], moved: Array | None, least: int = 1
) -> Course:
    """The household at each date up to the last that differs, and for at least so many."""
    by_date, course = list_dated_shifts(paths, least), None
    with suppress(InvalidInputError):  # Reading each date will say which is at fault.
        course = _interpolate(shift, paths, by_date)
    if course is None:
        course = Course.of(shift({}), (_read(shift, *x) for x in enumerate(by_date)))
    if moved is None:
        return course
    return Course.of(shift({}), [_move_between_states(course[0], moved), *course[1:]])


def _read(shift: Shift, date: int, shifts: Shifts) -> Household:
    try:
        return shift(shifts)
    except InvalidInputError as error:
        names = ", ".join(str(shock) for shock, x in shifts.items() if np.any(x))
        where = f"At date {date} of the path of {names}: " if names else ""
        raise InvalidInputError(f"{where}{error}") from None


class _Curve(NamedTuple):
    """What one shock does."""

    nodes: list[Household]
    weights: Array  # [date, node]
    changes: Array  # [node, entry]
    sizes: Array  # [date], of the shock


def _interpolate(
    shift: Shift, paths: Mapping[Shock, Array], by_date: list[Shifts]
) -> Course | None:
    """Several shocks must change different entries, and add up at the date when two are largest."""
    if len(by_date) < _FEWEST_DATES:
        return None
    shift(dict.fromkeys(paths, 0.0))  # It refuses unknown names.
    resting, curves = shift({}), []
    for shock, path in paths.items():
        if path.any():
            if (curve := _fit_curve(shift, shock, path[: len(by_date)])) is None:
                return None
            curves.append(curve)
    if not curves:
        return Course.of(resting, [resting] * len(by_date))
    if len(curves) > 1:
        sizes = np.sort([np.abs(x.sizes) for x in curves], axis=0)
        date = int(sizes[-2].argmax())
        found = _measure_changes(resting, shift(by_date[date]))
        foreseen = np.sum([x.weights[date] @ x.changes for x in curves], axis=0)
        overlap = np.sum([x.changes.any(axis=0) for x in curves], axis=0)
        if found is None or overlap.max() > 1 or not _agree(resting, foreseen, found[None]):
            return None
    weights = np.pad(np.hstack([x.weights for x in curves]), ((0, 1), (0, 0)))
    return Course([resting, *(node for x in curves for node in x.nodes)], weights)


def _fit_curve(shift: Shift, shock: Shock, path: Array) -> _Curve | None:
    """Each new node is at the date where a polynomial is least sure, as Leja proposed."""
    flat = path.reshape(len(path), -1)
    date, entry = np.unravel_index(np.abs(flat).argmax(), flat.shape)
    sizes = flat[:, entry] / flat[date, entry]
    if not np.allclose(np.outer(sizes, flat[date]), flat, 0.0, _ROUNDING * np.abs(flat).max()):
        return None
    resting, nodes, changes = shift({}), list[Household](), list[Array]()
    weights, doubt = np.empty((len(path), 0)), sizes.copy()
    while doubt.any() and len(nodes) < _MOST_NODES:
        date = np.abs(doubt).argmax()
        if (change := _measure_changes(resting, node := shift({shock: path[date]}))) is None:
            return None
        if changes and _agree(resting, weights[date] @ changes, np.array([*changes, change])):
            return _Curve(nodes, weights, np.array(changes), sizes)
        own = doubt / doubt[date]
        weights = np.column_stack([weights - np.outer(own, weights[date]), own])
        doubt = own * (sizes - sizes[date])
        nodes.append(node)
        changes.append(change)
    return None if doubt.any() else _Curve(nodes, weights, np.array(changes), sizes)


def _flatten(household: Household) -> Array:
    return np.concatenate([x.ravel() for x in list_arrays(household)], dtype=float)


def _measure_changes(resting: Household, shifted: Household) -> Array | None:
    """In every entry, unless one jumps: a flag, a limit from none, or the number of outcomes."""
    if not differ_in_arrays_only(resting, shifted):
        return None
    pairs = zip(list_arrays(resting), list_arrays(shifted))
    if any(old.dtype.kind != "f" and (old != new).any() for old, new in pairs):
        return None
    old, new = _flatten(resting), _flatten(shifted)
    changes = np.subtract(new, old, out=np.zeros(old.size), where=new != old)
    return changes if np.isfinite(changes).all() else None


def _agree(resting: Household, foreseen: Array, changes: Array) -> bool:
    """With the last of some changes."""
    allowed = _ROUNDING * np.abs(_flatten(resting)) + _SHARE_MISSED * np.abs(changes).max(axis=0)
    return bool((np.abs(foreseen - changes[-1]) <= allowed).all())


def _move_between_states(household: Household, moved: Array) -> Household:
    """The household whose usual change of state is followed by another."""
    if moved.shape != (household.states,) * 2:
        raise InvalidInputError(
            f"moved has shape {moved.shape}, but there are {household.states} Markov states; give "
            "a row and a column for each."
        )
    return household.map_moves(lambda move: replace(move, markov=move.markov @ moved))
