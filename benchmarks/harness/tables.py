"""Collects figures during a run, and writes them between their markers in the docs."""

import re
from collections import defaultdict
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def number(value):
    """Three significant digits, which is more than a timing has."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


class Tables:
    def __init__(self, suffix=""):
        self.suffix = suffix  # of the markers that this run fills
        self.rows = defaultdict(list)

    def add(self, table, row):
        """`row` maps headings to text or numbers."""
        self.rows[table].append(row)

    def merge(self, table, row):
        """As `add`, but into the row with the same first cell, if there is one."""
        heading, cell = next(iter(row.items()))
        if same := [other for other in self.rows[table] if other[heading] == cell]:
            same[0].update(row)
        else:
            self.add(table, row)

    def markdown(self, table):
        headings = list(dict.fromkeys(heading for row in self.rows[table] for heading in row))
        cells = [[row.get(heading, "") for heading in headings] for row in self.rows[table]]
        lines = [headings, ["---"] + ["---:"] * (len(headings) - 1), *cells]
        return "\n".join(
            "| " + " | ".join(number(cell) if isinstance(cell, float) else str(cell) for cell in line) + " |"
            for line in lines
        )

    def write(self):
        """Fills each `<!-- table: NAME -->` … `<!-- end -->`. Returns the names that have no place."""
        names = {table + self.suffix: table for table in self.rows}
        homeless = set(names)

        def filled(match):
            if match[1] not in names:
                return match[0]
            homeless.discard(match[1])
            return f"<!-- table: {match[1]} -->\n{self.markdown(names[match[1]])}\n<!-- end -->"

        for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
            text = page.read_text(encoding="utf-8")
            page.write_text(
                re.sub(r"<!-- table: (\S+) -->.*?<!-- end -->", filled, text, flags=re.S), encoding="utf-8"
            )
        return sorted(homeless)
