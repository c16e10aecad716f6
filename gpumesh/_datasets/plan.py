"""Which output each source gets, and which are still to be made.

The lists are tables in a temporary database on disk, so memory does not grow with the number of files.
Names are stored as bytes, as they need not be valid Unicode.
"""

import os
import sqlite3
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from gpumesh._datasets.journal import Record
from gpumesh._datasets.scan import identity
from gpumesh._datasets.worker import COPY, MASK, Task
from gpumesh._files.convert import FileOptions
from gpumesh._files.errors import warn_about
from gpumesh._files.formats import converted_name, ending_of, mask_name

_AS_BYTES = sys.getfilesystemencoding(), sys.getfilesystemencodeerrors()
_TABLES = """
PRAGMA journal_mode = OFF;
PRAGMA cache_size = -1024;
CREATE TABLE sources (source PRIMARY KEY, wanted, size, mtime_ns, role) WITHOUT ROWID;
CREATE TABLE source_files (identity PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE records (source PRIMARY KEY, target UNIQUE, size, mtime_ns, target_size) WITHOUT ROWID;
CREATE TABLE claims (target PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE tasks (source PRIMARY KEY, target, size, mtime_ns, role) WITHOUT ROWID;
"""
# Who has the first claim on a name: its earlier holder, then the source that has it already.
_BY_PRECEDENCE = """
SELECT source, wanted, sources.size, sources.mtime_ns, role, target
FROM sources LEFT JOIN records USING (source)
ORDER BY target IS NULL, source != wanted, source
"""


class Plan:
    def __init__(self, source: Path, target: Path, options: FileOptions, *, ignores_case: bool) -> None:
        self._source, self._target, self._ignores_case = source, target, ignores_case
        self._format, self._mask_format = options.format, options.for_masks().format
        self._database = sqlite3.connect("")
        self._database.executescript(_TABLES)
        self.finished = self.remaining = self.in_the_way = 0  # the first counts only images
        self.first_in_the_way = ""

    def close(self) -> None:
        self._database.close()

    def _run(self, statement: str, *values: object) -> sqlite3.Cursor:
        return self._database.execute(
            statement, [v.encode(*_AS_BYTES) if type(v) is str else v for v in values]
        )

    def _rows(self, query: str, *values: object) -> Iterator[list[Any]]:
        for row in self._run(query, *values):
            yield [value.decode(*_AS_BYTES) if type(value) is bytes else value for value in row]

    def add_source(self, name: str, status: os.stat_result, role: int) -> None:
        if role == MASK:
            wanted = mask_name(name, self._mask_format)
        else:
            wanted = name if role == COPY else converted_name(name, self._format)
        self._run(
            "INSERT INTO sources VALUES (?, ?, ?, ?, ?)",
            name,
            wanted,
            status.st_size,
            status.st_mtime_ns,
            role,
        )
        self.protect(status)

    def protect(self, status: os.stat_result) -> None:
        """Note a file of the input, which no output may replace."""
        self._run("INSERT OR IGNORE INTO source_files VALUES (?)", str(identity(status)))

    def is_source(self, status: os.stat_result) -> bool:
        return any(self._rows("SELECT 1 FROM source_files WHERE identity = ?", str(identity(status))))

    def add_records(self, records: Iterable[Record]) -> None:
        for record in records:
            self._run("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)", *record)

    def records(self) -> Iterator[Record]:
        return (Record(*row) for row in self._rows("SELECT * FROM records ORDER BY source"))

    def tasks(self) -> Iterator[Task]:
        return (Task(*row) for row in self._rows("SELECT * FROM tasks ORDER BY source"))

    def assign(self, fail: Callable[[str, str], None], *, same_input: bool) -> None:
        """Make the tasks, once the sources and records are in. `fail` is told of a source that gets none."""
        source, target = self._source.resolve(), self._target.resolve()
        input_within = f"{source.relative_to(target).as_posix()}/" if source.is_relative_to(target) else None
        for name, wanted, size, mtime_ns, role, earlier in self._rows(_BY_PRECEDENCE):
            output = self._claim(name, earlier or wanted)
            if output is None:
                fail(name, f"its output, {wanted}, is that of another file")
            elif input_within and output.startswith(input_within):
                fail(name, "its output would lie in the input folder")
            else:
                self._schedule(Task(name, output, size, mtime_ns, role), fail, same_input)

    def _claim(self, source: str, wanted: str) -> str | None:
        for name in (wanted, source + ending_of(wanted)) if self._format or wanted != source else (wanted,):
            key = unicodedata.normalize("NFD", name).casefold() if self._ignores_case else name
            if self._run("INSERT OR IGNORE INTO claims VALUES (?)", key).rowcount:
                if name != wanted:
                    warn_about(self._source / source)(
                        f"{wanted} is another file's output, so this one's is {name}"
                    )
                return name
        return None

    def _schedule(self, task: Task, fail: Callable[[str, str], None], same_input: bool) -> None:
        try:
            existing = os.stat(f"{self._target}/{task.target}")  # noqa: PTH116 (pathlib is slow for a million names)
        except OSError:
            existing = None
        if existing:
            if self.is_source(existing):
                return fail(task.source, f"its output, {task.target}, would overwrite an input")
            record = next(self._rows("SELECT * FROM records WHERE target = ?", task.target), None)
            if record == [*task[:4], existing.st_size]:
                self.finished += task.role != COPY
                return None
            if record is None or not same_input:
                self.in_the_way += 1
                self.first_in_the_way = self.first_in_the_way or task.target
        self.remaining += 1
        self._run("INSERT INTO tasks VALUES (?, ?, ?, ?, ?)", *task)
        return None
