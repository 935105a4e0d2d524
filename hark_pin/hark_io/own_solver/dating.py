"""Whether a parameter belongs to the move into a date, or to the choice at that date.

The solver gets a parameter of the move one date earlier, with all that is derived from it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from hark_pin.dynamics.steps import Shifts, Shock, get_name
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.dependence import digest_attributes, get_arguments
from hark_pin.hark_io.copies.dated import DatedAgent

_OF_THE_MOVE = frozenset(
    {"IncShkDstn", "PermShkDstn", "TranShkDstn", "ShockDstn", "RiskyDstn", "PermGroFac"}
    | {"LivPrb", "DiscFac", "Rfree", "Rboro", "Rsave", "MrkvArray", "AdjustPrb"}
)
_LARGE_CHANGE = 0.1  # as a share of the parameter; a small one may move nobody over a threshold


class ProbedSteps(Protocol):
    def has_effect(self, changes: dict[str, Any], at_choice: bool) -> bool:
        """Whether they alter what households choose from; or, from then on, what they choose."""


class Dating:
    """Each parameter is judged once, so that all the dates of a path agree."""

    def __init__(self, steps: ProbedSteps | None) -> None:
        self._steps, self._known = steps, dict[str, bool]()

    def is_of_move(self, make: Callable[[Shifts], DatedAgent], shock: Shock, size: Any) -> bool:
        name = get_name(shock)
        if name not in self._known:
            self._known[name] = name in _OF_THE_MOVE or self._judge(make, shock, size)
        return self._known[name]

    def _judge(self, make: Callable[[Shifts], DatedAgent], shock: Shock, size: Any) -> bool:
        shifted = make({shock: size})
        standard = _OF_THE_MOVE & shifted.changes.keys()
        before, after = (digest_attributes(x.agent, standard) for x in (make({}), shifted))
        is_of_move, steps = before != after, self._steps
        if steps is None:
            return is_of_move
        is_of_move = is_of_move or any(
            steps.has_effect(changes, False) for changes in _iterate_changes(make, shock, size)
        )
        own = {x: y for x, y in shifted.changes.items() if x not in _OF_THE_MOVE}
        is_solved_for = not own.keys().isdisjoint(get_arguments(shifted.agent.solve_one_period))
        if is_of_move and is_solved_for and steps.has_effect(own, True):
            raise UnsupportedModelError(
                f"{get_name(shock)} acts both before households choose and as they do, but the "
                "solver takes one value of it for both dates. Split it into two "
                "parameters, and shock both."
            )
        return is_of_move


def _iterate_changes(
    make: Callable[[Shifts], DatedAgent], shock: Shock, size: Any
) -> Iterator[dict[str, Any]]:
    yield make({shock: size}).changes
    level = np.abs(getattr(make({}).agent, get_name(shock))).max() or 1.0
    for change in (_LARGE_CHANGE * level, -_LARGE_CHANGE * level):
        found = None
        with suppress(ValueError, AssertionError):  # It may leave the parameter's range.
            found = make({shock: float(change)}).changes
        if found is not None:
            yield found
