"""The nonlinear response of one type of household to a foreseen path of parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.shocks import Shifts, Shock, list_dated_shifts
from hark_pin.dynamics.steps import Snapshot, Timeline
from hark_pin.errors import InvalidInputError, _warn
from hark_pin.household.model import Household

_MOST_BUDGET_GAP = 1e-8


def follow_path(
    timeline: Timeline, dated: Sequence[Household], start: Snapshot, horizon: int
) -> pd.DataFrame:
    """Assets, consumption, permanent income, earnings, and the gap in the budget, by date.

    ``dated[t]`` holds the move into date ``t`` and the limit at it; the steady state follows.
    """
    steady, resting = timeline.household, timeline.policy
    require_memory(16.0 * len(dated) * resting.cons.size, "This path", "lower T or aGridCount")
    policies = [resting]
    for today, tomorrow in zip(dated[::-1], [steady, *dated[:0:-1]]):
        policies.append(timeline.step_backward(today, tomorrow, policies[-1]))
        tick()
    rows = []
    for date in range(horizon):
        household, policy = (
            (dated[date], policies.pop()) if date < len(dated) else (steady, resting)
        )
        start, earnings, wealth = timeline.step_forward(household, start, policy)
        tick()
        saved, eaten = start.add_up(policy.assets), start.add_up(policy.cons)
        rows.append((saved, eaten, start.mass.sum(), earnings, saved + eaten - earnings - wealth))
    return pd.DataFrame(rows, columns=["A", "C", "P", "L", "gap"]).rename_axis("date")


def make_dated(
    shift: Callable[[Shifts], Household],
    paths: Mapping[Shock, Array],
    moved: Array | None,
    least: int = 1,
) -> list[Household]:
    """The household at each date up to the last that differs, and for at least so many."""
    dated = []
    for date, shifts in enumerate(list_dated_shifts(paths, least)):
        try:
            dated.append(shift(shifts))
        except InvalidInputError as error:
            names = ", ".join(str(shock) for shock, x in shifts.items() if np.any(x))
            where = f"At date {date} of the path of {names}: " if names else ""
            raise InvalidInputError(f"{where}{error}") from None
    return dated if moved is None else [_move_between_states(dated[0], moved), *dated[1:]]


def _move_between_states(household: Household, moved: Array) -> Household:
    """The household whose usual change of state is followed by another."""
    if moved.shape != (household.states,) * 2:
        raise InvalidInputError(
            f"moved has shape {moved.shape}, but there are {household.states} Markov states; give "
            "a row and a column for each."
        )
    return household.map_moves(lambda move: replace(move, mix=move.mix @ moved))


def check_budget(path: pd.DataFrame) -> None:
    """Cash below the borrowing limit is lifted to it, which shows as a gap in the budget."""
    gaps = path["gap"].abs() / (path["A"].abs() + path["C"])
    if not gaps.max() < _MOST_BUDGET_GAP:
        _warn(
            f"At date {gaps.idxmax()} some households cannot stay above their borrowing limit even "
            f"by consuming nothing, and are handed {gaps.max():.2g} of aggregate resources. Use a "
            "smaller shock, or a tighter BoroCnstArt."
        )
