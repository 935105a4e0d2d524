"""Where pickle finds the classes that released versions stored under other names."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

# From each old module to its successor, both within this package.
_MOVED = {
    "agents.continuous": "models.continuous.agent",
    "agents.hours": "models.hours.agent",
    "agents.solving": "_old_pickles",
    "agents.tastes": "models.tastes.agent",
    "distribution.joint": "models.standard.joint_matrix",
    "distribution.joint_matrix": "models.standard.joint_matrix",
    "hark_io.write.fixed_share": "models.portfolio.fixed_share",
    "hark_io.write.hours": "hark_io.write.hours",
    "household.grid": "households.grid",
    "household.model": "households.model",
    "household.value": "models.standard.value",
    "households.standard.value": "models.standard.value",
}


class SolutionRecord:
    """What a solution was solved for, in format 1. `get_record` reads its attributes."""


def register_old_modules() -> None:
    """Pickle imports the package before a module of it, and then finds these."""
    for old, new in _MOVED.items():
        parent = f"hark_pin.{old}".rpartition(".")[0]
        sys.modules.setdefault(parent, ModuleType(parent))
        sys.modules[f"hark_pin.{old}"] = import_module(f"hark_pin.{new}")
