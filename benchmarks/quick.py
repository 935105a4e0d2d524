"""Time our side of each job in this checkout against another commit.

Two processes take turns, so that a busy machine slows both alike. It fails if a job got slower.
"""

from __future__ import annotations

import argparse
import gc
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.harness import show

ROOT = Path(__file__).resolve().parent.parent
_SECONDS_A_JOB, _MOST_PAIRS = 4.0, 40
_SLOWER = 1.25  # Ratios of a commit to itself stay well under this.
# The package is found in the first folder, and the jobs in this checkout.
_SERVE = "import sys; sys.path[:0] = sys.argv[1:]; from benchmarks.quick import serve; serve()"


def serve() -> None:
    """Answer each name with the time of that job, or with nothing if this commit cannot do it."""
    from benchmarks.jobs import QUICK

    warnings.simplefilter("ignore")
    gc.freeze()  # Collections between jobs then skip what was imported.
    print(*QUICK, flush=True)
    for line in sys.stdin:
        name, *calibration = line.strip().split(":")
        try:
            job = QUICK[name](*calibration)
            gc.collect()
            start = time.perf_counter()
            job()
            print(time.perf_counter() - start, flush=True)
        except Exception as error:
            print(f"{name}: {error!r}", file=sys.stderr)
            print("nan", flush=True)


class _Side:
    def __init__(self, folder: Path) -> None:
        command = [sys.executable, "-c", _SERVE, str(folder), str(ROOT)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, bufsize=1, **pipes)

    def start(self, name: str) -> None:
        print(name, file=self.process.stdin)

    def read(self) -> str:
        if not (line := self.process.stdout.readline()):
            sys.exit("A process ended before its job did.")
        return line

    def time(self, name: str) -> float:
        self.start(name)
        return float(self.read())


def export(commit: str) -> Path:
    """The commit's package. The folder is kept, and with it what was compiled there."""
    git = ["git", "-C", str(ROOT)]
    found = subprocess.run(
        [*git, "rev-parse", "--verify", f"{commit}^{{commit}}"], capture_output=True
    )
    if found.returncode:
        sys.exit(f"There is no commit {commit!r}; give one that git log shows.")
    folder = ROOT / "build" / "commits" / found.stdout.decode().strip()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        unfinished = tempfile.mkdtemp(dir=folder.parent)
        archive = subprocess.check_output([*git, "archive", folder.name, "hark_pin"])
        subprocess.run(["tar", "-x", "-C", unfinished], input=archive, check=True)
        os.rename(unfinished, folder)
    return folder


def _race(sides: list[_Side], name: str) -> np.ndarray:
    """Times as ``[pair, side]``. The first run of each compiles, and is left out."""
    for side in sides:
        side.start(name)
    for side in sides:
        side.read()
    pairs, end = [], time.monotonic() + _SECONDS_A_JOB
    while not pairs or (len(pairs) < _MOST_PAIRS and time.monotonic() < end):
        order = -1 if len(pairs) % 2 else 1
        pairs.append([side.time(name) for side in sides[::order]][::order])
    return np.array(pairs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quick", description=__doc__)
    parser.add_argument("commit", help="the commit to compare with, such as HEAD or main~3")
    parser.add_argument("names", nargs="*", metavar="NAME[:CALIBRATION]", help="by default, all")
    options = parser.parse_args()
    sides = [_Side(export(options.commit)), _Side(ROOT)]
    known, slower = [side.read().split() for side in sides][0], []
    if unknown := [name for name in options.names if name.split(":")[0] not in known]:
        parser.error(f"unknown jobs: {', '.join(unknown)}; choose from {', '.join(known)}")
    print(f"{'Job':<32}{options.commit:>10}{'now':>10}{'now/then':>10}{'pairs':>7}")
    for name in options.names or known:
        times = _race(sides, name)
        (then, now), ratio = times.min(axis=0), np.median(times[:, 1] / times[:, 0])
        print(f"{name:<32}{show(then):>10}{show(now):>10}{ratio:>10.2f}{len(times):>7}", flush=True)
        if ratio > _SLOWER or np.isnan(now):
            slower.append(name)
    if slower:
        sys.exit(f"Over {_SLOWER - 1:.0%} slower, or failed: {', '.join(slower)}")


if __name__ == "__main__":
    main()
