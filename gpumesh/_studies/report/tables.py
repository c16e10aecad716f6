"""Rows of results as a table, for the terminal or for a page."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from gpumesh._studies.report.markup import tag

Row = dict[str, Any]


def three_figures(number: float) -> str:
    """At least three significant figures, and no exponent."""
    decimals = 2 - math.floor(math.log10(abs(number))) if 0 < abs(number) < math.inf else 0
    return f"{number:,.{max(decimals, 0)}f}"


class Column(NamedTuple):
    key: str
    title: str
    show: Callable[[Any], str] | None = None  # of a number; None for a column of text
    merit: Callable[[Any], float] | None = None  # if given, the value with the most is set in bold

    def cell(self, row: Row) -> str:
        value = row.get(self.key)
        return "-" if value is None or value != value else (self.show or str)(value)

    def best(self, rows: Sequence[Row]) -> object:
        values = [row[self.key] for row in rows if row.get(self.key) is not None]
        return max(values, key=self.merit) if self.merit and len(values) > 1 else math.nan


class Table(NamedTuple):
    columns: Sequence[Column]
    rows: Sequence[Row]

    def as_text(self) -> str:
        padded = []
        for column in self.columns:
            cells = [column.title, *map(column.cell, self.rows)]
            pad, width = str.rjust if column.show else str.ljust, max(map(len, cells))
            padded.append([pad(cell, width) for cell in cells])
        return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))

    def as_markdown(self) -> str:
        """For cells that the package wrote itself: nothing is escaped."""
        lines = [
            [column.title for column in self.columns],
            ["---:" if column.show else "---" for column in self.columns],
            *([column.cell(row) for column in self.columns] for row in self.rows),
        ]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def as_html(self) -> Element:
        kinds = ["number" if column.show else "text" for column in self.columns]
        lines = [tag("tr") for _ in self.rows]
        heading = tag("tr")
        for column, kind in zip(self.columns, kinds, strict=True):
            heading.append(tag("th", column.title, class_=kind, scope="col"))
            best = column.best(self.rows)
            for line, row in zip(lines, self.rows, strict=True):
                cell = column.cell(row)
                line.append(tag("td", tag("b", cell) if row.get(column.key) == best else cell, class_=kind))
        return tag("div", tag("table", tag("thead", heading), tag("tbody", *lines)), class_="scroll")
