"""On a cold cache, a second process compiles the kernels that a first solve needs last.

The two never wait for each other: each skips what it finds in the cache, and they meet midway.
"""

import atexit
import importlib
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

# First what the main process needs once its Euler step is compiled; then the rest, from the last
# that it needs. A type is a letter, an array adds its dimensions, and commas join a tuple.
SIGNATURES = {
    "spans.factor": "l4 l1 f1 f2 f2 f b l1 l1 f1 f1",
    "spans.outline": "l4 l1 b l1 l1",
    "spans.measure": "i4 b2 l4 l1",
    "spans.merge": "i4 f5 f2 l4 l1 f1",
    "band.solve": "l1 l1 f1 f1",
    "cubics.fit_rows": "f2 f2 f2 f3",
    "band.solve_transposed": "l1 l1 f1 f1",
    "lottery.push": "i4 f5 f2 f3 f3 f3",
    "lottery.locate": "f2 f2 f1,f2,f2,f2,f2 f2,f2 b i4 f5",
}
_TYPES = {"f": numba.float64, "l": numba.int64, "i": numba.int32, "b": numba.boolean}
# An empty stand-in for the package spares the seconds that importing HARK takes.
_PROGRAM = """
import sys, types
sys.modules["hark_pin"] = types.ModuleType("hark_pin")
sys.modules["hark_pin"].__path__ = [sys.argv[1]]
from hark_pin.kernels.precompile import list_work
for kernel, signature in list_work():
    kernel.compile(signature)
"""


def list_work() -> list[tuple[Any, tuple[Any, ...]]]:
    work = []
    for path, codes in SIGNATURES.items():
        module, name = path.split(".")
        kernel = getattr(importlib.import_module(f"hark_pin.kernels.{module}"), name)
        work.append((kernel, tuple(map(_read_type, codes.split()))))
    return work


def _read_type(code: str) -> Any:
    if "," in code:
        return numba.types.BaseTuple.from_types(list(map(_read_type, code.split(","))))
    scalar = _TYPES[code[0]]
    return numba.types.Array(scalar, int(code[1:]), "C") if code[1:] else scalar


@cache
def start_background_compiler() -> None:
    """At most once, and only with a core to spare. If it fails, this process does the work."""
    is_plain_python = Path(sys.executable or "").name.lower().startswith("python")
    cores = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    if cores < 2 or not is_plain_python:
        return
    command = [sys.executable, "-c", _PROGRAM, str(Path(__file__).parent.parent)]
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        compiler = subprocess.Popen(command, env=os.environ | {"NUMBA_NUM_THREADS": "1"}, **silent)
        atexit.register(compiler.wait)
        atexit.register(compiler.kill)
