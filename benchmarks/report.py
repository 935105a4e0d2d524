"""The recorded figures as the reader sees them: tables, a chart, and the README's summary."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.harness import Race, show, show_number
from benchmarks.record import Record

README = Path(__file__).parent.parent / "README.md"
Table = list[list[str]]
_SUMMARY = re.compile(r"(?<=<!-- make bench writes this table -->\n)(?:\|.*\n)*")
_HEADLINES = "notebook", "hanc", "life_cycle", "krusell_smith"
_HEADLINES += "permanent_jacobians", "jacobians", "hours_jacobians", "paths", "transitions"
_PEERS = {"HARK": ("C0", "o"), "sequence-jacobian": ("C1", "s"), "a NumPy simulation": ("C2", "^")}


def tabulate_races(records: Iterable[Record]) -> Table:
    races = [race for record in records for race in record.races]
    table = [["Case", "Our time", "Peer's time", "Times faster", "Our error", "Peer's error"]]
    for race in races:
        times = show(race.our_time), show(race.peer_time)
        table.append([race.case, *times, show_number(race.ratio), *race.errors])
    has_errors = any(any(race.errors) for race in races)
    return table if has_errors else [row[:-2] for row in table]


def tabulate_rows(records: Iterable[Record]) -> Table:
    rows = [row for record in records for row in record.rows]
    figures = [[x.label, f"{show_number(x.value)} {x.unit}", x.detail] for x in rows]
    return [["What is measured", "Result", "Details"], *figures]


def tabulate_overheads(records: Iterable[Record]) -> Table:
    figures = [
        [x.title, show(x.compile_time), f"{show_number(x.peak_memory)} MiB"]
        for x in records
        if x.compile_time is not None and x.peak_memory is not None
    ]
    return [["Job", "Compile time", "Peak memory"], *figures]


def draw_chart(records: Iterable[Record]) -> Figure:
    """A line for each job, with a mark for each of its cases."""
    jobs = sorted((x for x in records if x.races), key=lambda x: min(y.ratio for y in x.races))
    figure = Figure(figsize=(7.4, 7.2), layout="constrained")
    ax = figure.subplots()
    for peer, (colour, marker) in _PEERS.items():
        marks = [(x.ratio, n) for n, job in enumerate(jobs) for x in job.races if x.peer == peer]
        ax.scatter(*zip(*marks), color=colour, marker=marker, label=f"Against {peer}", zorder=3)
    ax.axvline(1.0, color="black", linewidth=0.8)
    ax.set(xscale="log", xlabel="Times faster than the peer; left of the line, we are slower")
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.set_yticks(range(len(jobs)), [job.title for job in jobs])
    ax.grid(color="0.9")
    ax.legend(loc="lower right")
    return figure


def _show_range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _summarise(title: str, races: list[Race]) -> list[str]:
    times, ratios = sorted(x.our_time for x in races), sorted(x.ratio for x in races)
    low, high = (show_number(x) + " (slower)" * (x < 1.0) for x in (ratios[0], ratios[-1]))
    time = _show_range(show(times[0]), show(times[-1]))
    return [title, time, races[0].peer, _show_range(low, high)]


def update_readme(text: str, records: Mapping[str, Record]) -> str:
    """The README with the recorded figures in its table of speed."""
    table = [["Job", "Our time", "Fastest peer tried", "Times faster"], ["---"] * 4]
    table += [_summarise(records[x].title, records[x].races) for x in _HEADLINES if x in records]
    return _SUMMARY.sub("".join(f"| {' | '.join(row)} |\n" for row in table), text)
