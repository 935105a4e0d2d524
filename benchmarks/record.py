"""The file of measured figures, from which the manual and the README are made."""

from __future__ import annotations

import json
import os
import platform
from dataclasses import asdict, dataclass, field
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.harness import Race, Row

FILE = Path(__file__).with_name("results.json")
_PACKAGES = {"numba": "numba", "HARK": "econ-ark", "sequence-jacobian": "sequence-jacobian"}
_FOR_DEVELOPERS = {"target", "at_most"}


def _name_processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def describe_machine() -> str:
    packages = ", ".join(f"{name} {version(x)}" for name, x in _PACKAGES.items())
    python = platform.python_version()
    return f"{os.cpu_count()} cores ({_name_processor()}), Python {python}, {packages}"


@dataclass
class Record:
    """What one benchmark measured. Compile time is in seconds, and memory in MiB."""

    title: str
    machine: str = field(default_factory=describe_machine)
    day: str = field(default_factory=lambda: date.today().isoformat())
    races: list[Race] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    compile_time: float | None = None
    peak_memory: float | None = None

    def add(self, found: Race | Row) -> None:
        (self.races if isinstance(found, Race) else self.rows).append(found)


def _tidy(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    kept = {name: value for name, value in pairs if name not in _FOR_DEVELOPERS}
    return {name: float(f"{x:.4g}") if isinstance(x, float) else x for name, x in kept.items()}


def load(file: Path = FILE) -> dict[str, Record]:
    stored = json.loads(file.read_text()) if file.exists() else {}
    for fields in stored.values():
        fields["races"] = [Race(**x | {"errors": tuple(x["errors"])}) for x in fields["races"]]
        fields["rows"] = [Row(**x) for x in fields["rows"]]
    return {name: Record(**fields) for name, fields in stored.items()}


def save(name: str, record: Record, file: Path = FILE) -> None:
    """Replace one benchmark's figures, and keep the others'."""
    records = load(file) | {name: record}
    stored = {name: asdict(x, dict_factory=_tidy) for name, x in records.items()}
    file.write_text(json.dumps(stored, indent=1) + "\n")
