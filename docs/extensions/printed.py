"""Show what each script prints, in order, with its tables as tables.

The scripts only call ``print``, so that they also work in a terminal. While the manual runs one,
``print`` collects its arguments here.
"""

import builtins
import contextlib
import io
import textwrap
import warnings
from itertools import groupby
from typing import Any

import pandas as pd

import hark_pin
from docs.extensions.tables import escape, make_list_table
from hark_pin._progress import _announce_compiling
from hark_pin._reports import Report

_print = builtins.print
_printed: list[str | tuple[str, pd.DataFrame]] = []


def _collect(*values: Any, sep: str = " ", end: str = "\n", **options: Any) -> None:
    only = values[0] if len(values) == 1 else None
    if options.get("file") is not None:
        _print(*values, sep=sep, end=end, **options)
    elif isinstance(only, Report):
        _printed.append((only._title, only._tabulate()))
    elif isinstance(only, pd.DataFrame):
        _require_whole(only)
        _printed.append(("", only.copy()))
    else:
        _printed.append(sep.join(map(str, values)) + end)


def _require_whole(table: pd.DataFrame) -> None:
    if "..." in str(table):
        raise ValueError(f"A terminal would leave out part of this table:\n{table}")


def _format_column(column: pd.Series) -> list[str]:
    """As pandas prints it, with all its figures to the same digit."""
    if not pd.api.types.is_float_dtype(column):
        return [str(x) for x in column]
    return column.reset_index(drop=True).to_string(index=False, na_rep=" ").split("\n")


def _name(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _make_table(title: str, table: pd.DataFrame) -> str:
    table = table.set_axis(map(_name, table.index)).rename_axis(table.index.name)
    corner = " \\ ".join(str(x) for x in (table.index.name, table.columns.name) if x)
    columns = [_format_column(column) for _, column in table.items()]
    rows = [[corner, *map(_name, table.columns)], *zip(table.index, *columns, strict=True)]
    style = "figures explained" if "meaning" in table else "figures"
    return make_list_table([map(escape, row) for row in rows], f"{style} printed", title)


def _make_text(text: str) -> str:
    lines = textwrap.indent(text.strip("\n"), "   ")
    return f".. rst-class:: sphx-glr-script-out\n\n.. code-block:: none\n\n{lines}"


def scrape(block: Any, variables: Any, settings: Any) -> str:
    """What the last block of code printed, as reStructuredText."""
    parts = []
    for is_text, group in groupby(_printed, lambda x: isinstance(x, str)):
        items = list(group)
        parts += [_make_text("".join(items))] if is_text else [_make_table(*x) for x in items]
    _printed.clear()
    return "".join(f"\n{part}\n" for part in parts)


def reset(settings: Any, script: str | None, when: str) -> None:
    """A script must also expect every warning of ours that it provokes."""
    builtins.print = _collect if script and when == "before" else _print
    pd.reset_option("display.max_col")  # The count of columns, and their width.
    warnings.simplefilter("error", hark_pin.HarkPinWarning)
    with contextlib.redirect_stderr(io.StringIO()):
        _announce_compiling()  # It speaks once, and would else do so on whichever page came first.
