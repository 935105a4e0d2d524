"""Where pickle finds the classes that released versions stored under other names."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

# From each old module to its successors, all within this package.
_MOVED = {
    "agents.continuous": "models.continuous.agent",
    "agents.hours": "models.hours.model agents.chains",
    "agents.solving": "_old_pickles",
    "agents.tastes": "models.tastes.model",
    "distribution.joint": "models.standard.joint",
    "distribution.joint_matrix": "models.standard.joint",
    "hark_io.write.fixed_share": "models.portfolio.fixed_share",
    "hark_io.write.hours": "models.hours.model",
    "household.grid": "households.grid",
    "household.model": "households.model",
    "household.value": "models.standard.value",
    "households.standard.value": "models.standard.value",
}


class SolutionRecord:
    """What a solution was solved for, in format 1. `get_record` reads its attributes."""


def register_old_modules() -> None:
    """Pickle imports the package before a module of it, and then finds these."""
    for old, successors in _MOVED.items():
        module = sys.modules[f"hark_pin.{old}"] = ModuleType(f"hark_pin.{old}")
        for new in successors.split():
            names = vars(import_module(f"hark_pin.{new}"))
            vars(module).update({name: x for name, x in names.items() if not name.startswith("__")})
        sys.modules.setdefault(parent := module.__name__.rpartition(".")[0], ModuleType(parent))
    for name in ("PINPrefShockConsumerType", "PINKinkyPrefConsumerType"):  # Their module remains.
        setattr(
            sys.modules["hark_pin.agents.types"],
            name,
            getattr(sys.modules["hark_pin.agents.tastes"], name),
        )
