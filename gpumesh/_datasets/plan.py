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


def _stored(name: str) -> bytes:
    return name.encode(*_AS_BYTES)


class Plan:
    def __init__(
        self, source: Path, target: Path, options: FileOptions, *, ignores_case: bool, is_empty: bool
    ) -> None:
        """`ignores_case` and `is_empty` speak of the output folder."""
        self._source, self._target, self._ignores_case = source, target, ignores_case
        self._format, self._mask_format = options.format, options.for_masks().format
        self._database = sqlite3.connect("")
        self._database.executescript(_TABLES)
        self.is_empty = is_empty
        self.finished = self.remaining = self.in_the_way = 0  # the first counts only images
        self.first_in_the_way = ""

    def close(self) -> None:
        self._database.close()

    def _run(self, statement: str, *values: object) -> sqlite3.Cursor:
        return self._database.execute(statement, [_stored(v) if type(v) is str else v for v in values])

    def _rows(self, query: str, *values: object) -> Iterator[list[Any]]:
        for row in self._run(query, *values):
            yield [value.decode(*_AS_BYTES) if type(value) is bytes else value for value in row]

    def add_sources(self, files: Iterable[tuple[str, os.stat_result, int | None]]) -> None:
        """Each with its role. One that has none gets no output, but none may replace it either."""

        def rows() -> Iterator[tuple[Any, ...]]:
            for name, status, role in files:
                if not self.is_empty:
                    self._run("INSERT OR IGNORE INTO source_files VALUES (?)", str(identity(status)))
                if role is not None:
                    yield (
                        _stored(name),
                        _stored(self._wanted(name, role)),
                        status.st_size,
                        status.st_mtime_ns,
                        role,
                    )

        self._database.executemany("INSERT INTO sources VALUES (?, ?, ?, ?, ?)", rows())

    def _wanted(self, name: str, role: int) -> str:
        if role == MASK:
            return mask_name(name, self._mask_format)
        return name if role == COPY else converted_name(name, self._format)

    def is_source(self, status: os.stat_result) -> bool:
        return any(self._rows("SELECT 1 FROM source_files WHERE identity = ?", str(identity(status))))

    def add_records(self, records: Iterable[Record]) -> None:
        rows = ((_stored(source), _stored(target), *numbers) for source, target, *numbers in records)
        self._database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)", rows)

    def _named(self, table: str) -> Iterator[tuple[Any, ...]]:
        for source, target, *numbers in self._run(f"SELECT * FROM {table} ORDER BY source"):
            yield source.decode(*_AS_BYTES), target.decode(*_AS_BYTES), *numbers

    def records(self) -> Iterator[Record]:
        return map(Record._make, self._named("records"))

    def tasks(self) -> Iterator[Task]:
        return map(Task._make, self._named("tasks"))

    def assign(self, fail: Callable[[str, str], None], *, same_input: bool) -> None:
        """Make the tasks, once the sources and records are in. `fail` is told of a source that gets none."""
        is_renaming = self._ignores_case or any(
            self._rows("SELECT 1 FROM sources WHERE source != wanted LIMIT 1")
        )
        if self.is_empty and not is_renaming:  # so nothing can collide
            self.remaining = self._run("INSERT INTO tasks SELECT * FROM sources").rowcount
            return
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
