"""Our figures as the examples compute them. Run this file to write them to the manual's tables."""

import re
import runpy
import sys
from pathlib import Path
from unittest import mock

import matplotlib

from hark_pin import calibrations
from hark_pin.calibrations import published

ROOT = Path(__file__).parents[2]
TABLES_OF = {
    path: names
    for path in sorted(ROOT.glob("examples/*/*.py"))
    if (names := re.findall(r'compare_with_published\(\s*"(\w+)",', path.read_text("utf-8")))
}


def run_example(path):
    """The tables that it fills, by name."""
    filled = {}

    def keep(name, *ours):
        table = published.compare_with_published(name, *ours)
        if ours:
            filled[name] = table
        return table

    with mock.patch.object(calibrations, "compare_with_published", keep):
        runpy.run_path(str(path), run_name="__main__")
    return filled


def list_cells(name):
    """Each of our figures as its row, its column, its text and its number of decimals."""
    table = published.read_table(name)
    cells = table[published.mark_ours(table)].stack().items()
    return [(*place, text, len(text.partition(".")[2])) for place, text in cells]


if __name__ == "__main__":
    matplotlib.use("Agg")
    for path in sys.argv[1:] or TABLES_OF:
        for name, computed in run_example(path).items():
            table = published.read_table(name)
            for row, column, _, decimals in list_cells(name):
                table.loc[row, column] = f"{computed.loc[row, column]:.{decimals}f}"
            table.to_csv(published.FOLDER / f"{name}.csv")
