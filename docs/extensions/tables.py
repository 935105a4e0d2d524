"""Write a table as reStructuredText."""

import re
from collections.abc import Iterable


def escape(text: str) -> str:
    """Text that is to be shown as it is, and never read as markup."""
    return re.sub(r"([\\*`|_]|^[-+#.:])", r"\\\1", text.strip())


def make_list_table(rows: Iterable[Iterable[str]], style: str = "", title: str = "") -> str:
    """The first row is the heading. A ``style`` is a class of ``_static/manual.css``."""
    lines = [f".. list-table:: {title}".rstrip(), "   :header-rows: 1"]
    lines += [f"   :class: {style}"] if style else []
    lines.append("")
    for first, *rest in rows:
        lines += [f"   * - {first}", *(f"     - {cell}" for cell in rest)]
    return "\n".join(line.rstrip() for line in lines)
