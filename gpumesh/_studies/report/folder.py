"""The files of a report."""

import csv
import io
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpumesh._base.atomic import atomic_write
from gpumesh._files.errors import one_line
from gpumesh._studies.report.tables import Row

PAGE, JSON, CSV, SUMMARY = "index.html", "results.json", "results.csv", "summary.md"


def prepare_folder(folder: Path) -> None:
    """Fail now, and not after the study, if the report cannot go there."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: --out must name a folder, and this is a file")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ValueError(f"{folder}: the folder is not writable")


def write_report(folder: Path, results: dict[str, Any], rows: Sequence[Row], page: str) -> None:
    document = json.dumps(_strict(results), indent=1, allow_nan=False) + "\n"
    for name, text in ((JSON, document), (CSV, _as_csv(rows)), (PAGE, page)):
        write_text(folder / name, text)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_csv(rows: Sequence[Row]) -> str:
    text, keys = io.StringIO(), dict.fromkeys(key for row in rows for key in row)
    writer = csv.DictWriter(text, list(keys), quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
