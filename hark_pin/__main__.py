"""Solve a published calibration and print its figures beside the published ones."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from hark_pin.calibrations.published import REPLICATIONS
from hark_pin.errors import HarkPinError


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m hark_pin", description=__doc__)
    parser.add_argument(
        "calibration",
        nargs="?",
        default="harmenberg_notebook",
        type=lambda name: name.replace("-", "_").removeprefix("make_"),
        choices=list(REPLICATIONS),
        metavar="CALIBRATION",
        help=f"one of {', '.join(REPLICATIONS)} (default: %(default)s)",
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


def _main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    try:
        replication = REPLICATIONS[options.calibration](not options.no_progress)
        table = replication.to_frame().to_string(float_format="{:.6g}".format, na_rep="-")
        print(
            options.calibration, "", table, "", replication.note, "", replication.result, sep="\n"
        )
        if options.plot is not None:
            figure = Figure(layout="constrained")
            replication.result.plot(figure.subplots()).set_title(options.calibration)
            figure.savefig(options.plot, dpi=150)
    except (HarkPinError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main())
