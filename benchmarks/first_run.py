"""The first command, with nothing compiled and with everything compiled."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, measure
from benchmarks.quick import ROOT

_ROUNDS = 4
_BEYOND_HARK = """
import time
import HARK.ConsumptionSaving.ConsIndShockModel
start = time.perf_counter()
from hark_pin.calibrations import make_harmenberg_notebook
make_harmenberg_notebook().solve()
print(time.perf_counter() - start)
"""


def run_python(code: str, **environment: str) -> float:
    """The number that some code prints, in a new process."""
    command = [sys.executable, "-c", code]
    return float(
        subprocess.check_output(command, env=os.environ | environment, stderr=subprocess.DEVNULL)
    )


def _time_command() -> list[float]:
    """On an empty cache, and then on the one that it filled."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "hark_pin"]
        options = {"cwd": ROOT, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
        run = partial(subprocess.run, command, capture_output=True, check=True, **options)
        return [measure(run, 1, warm_up=False)[0] for _ in ("cold", "warm")]


def run() -> Iterator[Row]:
    cold, warm = np.min([_time_command() for _ in range(_ROUNDS)], axis=0)
    yield Row("python -m hark_pin, the first time", cold, "s", "it compiles")
    yield Row("The same, later", warm, "s", "most of it is importing HARK")
    extra = min(run_python(_BEYOND_HARK) for _ in range(3))
    label = "Importing hark_pin and solving that economy, once HARK is imported"
    yield Row(label, extra, "s", "in a new process", 1.5, at_most=True)
