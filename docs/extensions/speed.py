"""The tables and the chart of the speed page, from the file that ``make bench`` writes."""

from pathlib import Path
from typing import Any

from sphinx.util.docutils import SphinxDirective

from benchmarks import record, report
from docs.extensions.tables import escape, make_list_table

_TABLES = {
    "speed-races": (report.tabulate_races, "figures"),
    "speed-figures": (report.tabulate_rows, "measured"),
    "speed-overheads": (report.tabulate_overheads, "figures"),
}


class Table(SphinxDirective):
    """Its arguments name the benchmarks. With none, it takes all."""

    optional_arguments = 10

    def run(self) -> list[Any]:
        self.env.note_dependency(str(record.FILE))
        records, (tabulate, style) = record.load(), _TABLES[self.name]
        rows = tabulate([records[name] for name in self.arguments or records])
        return self.parse_text_to_nodes(make_list_table([map(escape, x) for x in rows], style))


class Machine(SphinxDirective):
    def run(self) -> list[Any]:
        runs = sorted({f"on {x.day}, with {x.machine}" for x in record.load().values()})
        return self.parse_text_to_nodes(escape(f"They were measured {'; and '.join(runs)}."))


def _draw_chart(app: Any) -> None:
    (folder := Path(app.srcdir, "reference/generated")).mkdir(exist_ok=True)
    report.draw_chart(record.load().values()).savefig(folder / "speed.png", dpi=150)


def setup(app: Any) -> None:
    app.connect("builder-inited", _draw_chart)
    app.add_directive("speed-machine", Machine)
    for name in _TABLES:
        app.add_directive(name, Table)
