"""The first command on a cold cache, against an earlier release."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, compare, measure, show
from benchmarks.quick import ROOT, export

_RELEASE, _ROUNDS = "2c3e8c9", 4


def _time_command(folder: Path) -> list[float]:
    """On a cold cache, and then on the warm one."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "hark_pin"]
        options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
        run = partial(subprocess.run, command, capture_output=True, check=True, **options)
        return [measure(run, 1, warm_up=False)[0] for _ in ("cold", "warm")]


def run() -> Iterator[Row]:
    times = [list(map(_time_command, (ROOT, export(_RELEASE)))) for _ in range(_ROUNDS)]
    (cold, warm), (old_cold, old_warm) = np.min(times, axis=0)
    detail = f"on a warm cache {show(warm)} against {show(old_warm)}, most of it importing HARK"
    yield compare(f"python -m hark_pin, against {_RELEASE}", old_cold, cold, 1, detail)
    detail = "cold less warm, with what HARK's own dependencies compile"
    yield compare("Its compiling alone", old_cold - old_warm, cold - warm, None, detail)
