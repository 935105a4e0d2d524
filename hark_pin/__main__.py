"""Solve a published economy, and explain its figures beside the published ones."""

from __future__ import annotations

import argparse
import os
import shlex
import shutil
import sys
import textwrap
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from hark_pin.calibrations.published import REPLICATIONS, Comparison, Replication
from hark_pin.errors import HarkPinError

_WIDTH = 79


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    listed = "\n".join(f"  {name:<22}{shows}" for name, (shows, _) in REPLICATIONS.items())
    parser = argparse.ArgumentParser(
        prog="python -m hark_pin",
        description=__doc__,
        epilog=f"calibrations:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "calibration",
        nargs="?",
        default="harmenberg_notebook",
        type=lambda name: name.replace("-", "_").removeprefix("make_"),
        choices=list(REPLICATIONS),
        metavar="CALIBRATION",
        help="one of those below (default: %(default)s)",
    )
    parser.add_argument(
        "--plot", metavar="FILE", type=Path, help="save the result's plot, as .png, .pdf or .svg"
    )
    parser.add_argument("--no-progress", action="store_true", help="show no progress bars")
    options = parser.parse_args(arguments)
    if options.plot is not None:
        if not options.plot.parent.is_dir():
            parser.error(f"--plot: the folder {options.plot.parent} does not exist")
        if options.plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            parser.error(f"--plot: {options.plot.name} must end in .png, .pdf or .svg")
    return options


def _tabulate(figures: list[Comparison]) -> str:
    width = max(len(figure.label) for figure in figures)
    lines = [f"  {'':<{width}}  published   hark_pin"]
    for figure in figures:
        cells = figure.published, figure.ours
        published, ours = ("-" if x is None else f"{x:.{figure.decimals}f}" for x in cells)
        lines.append(f"  {figure.label:<{width}}{published:>11}{ours:>11}")
    return "\n".join(lines)


def _name_python() -> str:
    """How to call this interpreter again. After ``make run``, it is not the one on the path."""
    running = Path(sys.executable)
    if (found := shutil.which("python")) and Path(found).parent == running.parent:
        return "python"
    is_near = running.parent.is_relative_to(Path.cwd()) and running.parent != Path.cwd()
    path = str(running.relative_to(Path.cwd()) if is_near else running)
    return shlex.quote(path) if os.name == "posix" else path


def _suggest(name: str) -> str:
    other = "cstw_mpc" if name == "cst" else "cst"
    suggestions = {
        other: REPLICATIONS[other][0],
        f"{name} --plot plot.png": "a picture of this result",
        "--help": "the other economies",
    }
    lines = ["What to try next:"]
    for arguments, shows in suggestions.items():
        lines += [f"  For {shows}:", f"    {_name_python()} -m hark_pin {arguments}"]
    lines.append("  For a model of your own, start from the README. In a clone, make docs builds")
    return "\n".join([*lines, "  the manual, with a tutorial."])


def _explain(name: str, replication: Replication) -> str:
    paragraphs = [
        textwrap.fill(f"What was solved: {replication.economy}", _WIDTH),
        _tabulate(replication.figures),
        textwrap.fill(f"What it means: {replication.meaning}", _WIDTH),
        textwrap.fill(f"How accurate it is: {replication.accuracy}", _WIDTH),
        _suggest(name),
    ]
    return "\n\n".join(paragraphs)


def _main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    try:
        shows, replicate = REPLICATIONS[options.calibration]
        replication = replicate(not options.no_progress)
        print(_explain(options.calibration, replication))
        if options.plot is not None:
            figure = Figure(layout="constrained")
            replication.result.plot(figure.subplots()).set_title(shows[0].upper() + shows[1:])
            figure.savefig(options.plot, dpi=150)
            print(f"\nThe plot is in {options.plot}.")
    except (HarkPinError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main())
