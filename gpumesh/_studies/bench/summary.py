"""A run's verdict: its failures as text, and a few lines of Markdown for a bug report."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

from gpumesh._files.errors import one_line
from gpumesh._studies.report.tables import Column, Table

Results = dict[str, Any]

_LONGEST_REASON = 400


def failures(results: Results) -> int:
    return sum(each["status"] == "failed" for each in results["checks"])


def verdict(results: Results) -> str:
    counts = Counter(each["status"] for each in results["checks"])
    tally = f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped"
    return f"Checks: {tally}."


def tallies(results: Results) -> Table:
    groups: dict[str, Counter[str]] = {}
    for each in results["checks"]:
        groups.setdefault(each["group"], Counter(passed=0, failed=0, skipped=0))[each["status"]] += 1
    numbers = [Column(status, status.title(), str) for status in ("passed", "failed", "skipped")]
    rows = [{"group": group, **counts} for group, counts in groups.items()]
    return Table([Column("group", "Checks"), *numbers], rows)


def problems(results: Results) -> Iterator[str]:
    """A line for each cause, failures first. A skip names only the first few of its checks."""
    for status in ("failed", "skipped"):
        causes: dict[tuple[str, str], list[str]] = {}
        for each in results["checks"]:
            if each["status"] == status:
                causes.setdefault((each["group"], each["reason"]), []).append(each["name"])
        for (group, reason), names in causes.items():
            if status == "skipped" and len(names) > 3:
                names = [*names[:2], f"{len(names) - 2} more"]
            short = textwrap.shorten(re.sub(r"\S{200,}", "…", reason), _LONGEST_REASON, placeholder=" …")
            yield one_line(f"{status.upper()} {group}: {'; '.join(names)}. {short}")


def as_markdown(results: Results, findings: list[str], tables: dict[str, Table]) -> str:
    parts = ["### gpumesh bench", "\n".join(f"- {one_line(line)}" for line in findings)]
    parts.append(tallies(results).as_markdown())
    if lines := list(problems(results)):
        parts.append("\n".join(["```text", *lines, "```"]))  # each starts with a word, so none ends the block
    parts += [f"{title}:\n\n{table.as_markdown()}" for title, table in tables.items()]
    return "\n\n".join(parts) + "\n"
