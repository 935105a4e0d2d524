"""Print every speed ratio with its accuracy, and compile time and peak memory apart."""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks import (
    accuracy,
    aggregate_shocks,
    choices,
    equilibrium,
    first_run,
    fiscal,
    jacobians,
    jobs,
    monte_carlo,
    saving_rule,
    scaling,
    sizes,
    sticky,
    threads,
    wealth,
)
from benchmarks.harness import Row, measure, measure_memory, show

# For each: what makes our job, and what compares it with a peer.
BENCHMARKS = {
    "life_cycle_fit": (None, sizes.run_life_cycle_fit),
    "accuracy": (None, accuracy.run),
    "jacobian_accuracy": (None, accuracy.run_jacobians),
    "choice_accuracy": (None, choices.run_accuracy),
    "first_run": (None, first_run.run),
    "notebook": (jobs.notebook, equilibrium.run_notebook),
    "wealth": (jobs.wealth, wealth.run),
    "monte_carlo": (jobs.monte_carlo, monte_carlo.run),
    "monte_carlo_noise": (None, monte_carlo.run_noise),
    "threads": (None, threads.run),
    "hanc": (jobs.hanc, equilibrium.run_hanc),
    "life_cycle": (jobs.life_cycle, equilibrium.run_life_cycle),
    "government": (fiscal.equilibrium, fiscal.run_equilibria),
    "reform": (fiscal.reform, fiscal.run_reform),
    "cheque": (None, fiscal.run_cheques),
    "hours": (choices.hours_at_rest, choices.run_hours),
    "hours_jacobians": (choices.hours_jacobians, choices.run_hours_jacobians),
    "portfolio": (choices.life, choices.run_lives),
    "markov": (jobs.markov, sizes.run_markov),
    "markov_gini": (None, sizes.run_markov_against_hark),
    "long_life": (None, sizes.run_long_life),
    "jacobians": (jobs.jacobians, jacobians.run),
    "life_cycle_jacobians": (None, jacobians.run_life_cycle),
    "krusell_smith": (jobs.krusell_smith, aggregate_shocks.run),
    "markov_economy": (None, sticky.run_against_hark),
    "sticky": (None, sticky.run_full_size),
    "durables": (None, scaling.run_durables),
    "preference_shocks": (None, scaling.run_preference_shocks),
    "saving_rule": (None, saving_rule.run),
}
_FIRST_RUN = """
import time
from benchmarks.__main__ import BENCHMARKS
start = time.perf_counter()
BENCHMARKS["{}"][0]()()
print(time.perf_counter() - start)
"""
_SECOND_PROCESS = """
import time
import HARK.ConsumptionSaving.ConsIndShockModel
start = time.perf_counter()
from hark_pin.calibrations import make_harmenberg_notebook
make_harmenberg_notebook().solve()
print(time.perf_counter() - start)
"""


def _run_python(code: str, **environment: str) -> float:
    command = [sys.executable, "-c", code]
    return float(
        subprocess.check_output(command, env=os.environ | environment, stderr=subprocess.DEVNULL)
    )


def _measure_overheads(name: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_run_python(_FIRST_RUN.format(name), NUMBA_CACHE_DIR=cache) for _ in range(2))
    yield Row(
        "Compile time, once",
        cold - warm,
        "s",
        f"a first run takes {show(cold)} on a cold cache and {show(warm)} on a warm one",
    )
    prepare = BENCHMARKS[name][0]
    measure(prepare(), 1, warm_up=False)
    yield Row("Peak memory", measure_memory(prepare()), "MiB", "allocated during our job")
    if name == "notebook":
        extra = min(_run_python(_SECOND_PROCESS) for _ in range(3))
        yield Row(
            "A second process, beyond importing HARK",
            extra,
            "s",
            "import and solve",
            1.5,
            at_most=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    parser.add_argument("--ratios-only", action="store_true", help="skip compile time and memory")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in options.names or BENCHMARKS:
        print(name, flush=True)
        for row in BENCHMARKS[name][1]():
            print(row, flush=True)
        for row in (
            () if options.ratios_only or not BENCHMARKS[name][0] else _measure_overheads(name)
        ):
            print(row, flush=True)


if __name__ == "__main__":
    main()
