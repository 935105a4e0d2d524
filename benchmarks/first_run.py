"""The first command on a cold cache, against the first release."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, compare, measure, show

_ROOT, _FIRST_RELEASE = Path(__file__).parent.parent, "f6c2548"


def _time_command(folder: Path | str) -> tuple[float, float]:
    """The best of three on a cold cache, and on a warm one."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "hark_pin"]
            options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
            run = partial(subprocess.run, command, capture_output=True, check=True, **options)
            times.append([measure(run, 1, warm_up=False)[0] for _ in ("cold", "warm")])
    cold, warm = map(min, zip(*times))
    return cold, warm


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as old:
        subprocess.run(["git", "clone", "-q", _ROOT, old], check=True)
        subprocess.run(["git", "checkout", "-q", _FIRST_RELEASE], cwd=old, check=True)
        (cold, warm), (old_cold, old_warm) = _time_command(_ROOT), _time_command(old)
    detail = f"on a warm cache {show(warm)} against {show(old_warm)}, most of it importing HARK"
    yield compare("python -m hark_pin, against the first release", old_cold, cold, 2, detail)
    detail = "cold less warm, with what HARK's own dependencies compile"
    yield compare("Its compiling alone", old_cold - old_warm, cold - warm, None, detail)
