"""Where pickle finds the classes that released versions stored under other names."""

from __future__ import annotations

import sys
from types import ModuleType

from hark_pin.households import grid, model
from hark_pin.households.standard import value


class SolutionRecord:
    """What a solution was solved for, in format 1. `get_record` reads its attributes."""


def register_old_modules() -> None:
    """Pickle imports the package before a module of it, and then finds these."""
    records = ModuleType("hark_pin.agents.solving")
    vars(records)["SolutionRecord"] = SolutionRecord
    sys.modules.update(
        {
            "hark_pin.agents.solving": records,
            "hark_pin.household": ModuleType("hark_pin.household"),
            "hark_pin.household.grid": grid,
            "hark_pin.household.model": model,
            "hark_pin.household.value": value,
        }
    )
