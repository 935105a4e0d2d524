"""Print every speed ratio with its accuracy, and compile time and peak memory apart."""

from __future__ import annotations

import argparse
import tempfile

from benchmarks import record, report
from benchmarks.catalogue import BENCHMARKS, SPEED
from benchmarks.first_run import run_python
from benchmarks.harness import measure, measure_memory, show, show_number

_FIRST_RUN = """
import time
from benchmarks.catalogue import BENCHMARKS
start = time.perf_counter()
BENCHMARKS["{}"].prepare()()
print(time.perf_counter() - start)
"""


def _measure_compiling(name: str) -> float:
    """A new process on an empty cache, less one on the cache that it filled."""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run_python(_FIRST_RUN.format(name), NUMBA_CACHE_DIR=cache) for _ in range(2))
    return cold - warm


def _run(name: str, ratios_only: bool) -> record.Record:
    benchmark = BENCHMARKS[name]
    measured = record.Record(benchmark.title)
    print(f"{name}: {benchmark.title}", flush=True)
    for found in benchmark.run():
        measured.add(found)
        print(found, flush=True)
    if benchmark.prepare and not ratios_only:
        measured.compile_time = _measure_compiling(name)
        measure(benchmark.prepare(), 1, warm_up=False)
        measured.peak_memory = measure_memory(benchmark.prepare())
        memory = f"{show_number(measured.peak_memory)} MiB"
        print(f"  Compile time {show(measured.compile_time)}, peak memory {memory}", flush=True)
    return measured


def _save(name: str, measured: record.Record) -> None:
    record.save(name, measured)
    readme = report.README.read_text(encoding="utf-8")
    report.README.write_text(report.update_readme(readme, record.load()), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    names = f"any of {', '.join(BENCHMARKS)}; by default, all but those of accuracy"
    parser.add_argument("names", nargs="*", metavar="NAME", help=names)
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument("--ratios-only", action="store_true", help="skip compile time and memory")
    extent.add_argument(
        "--save", action="store_true", help=f"write {record.FILE.name} and the README"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    print(record.describe_machine())
    for name in options.names or SPEED:
        measured = _run(name, options.ratios_only)
        if options.save and name in SPEED:
            _save(name, measured)


if __name__ == "__main__":
    main()
