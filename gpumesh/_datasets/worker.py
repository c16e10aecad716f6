"""Turning source files into finished files in the staging folder, here or in a Ray actor."""

import contextlib
import errno
import io
import os
import shutil
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gpumesh import backends
from gpumesh._base.atomic import temporary_name
from gpumesh._base.prefetch import batched, map_ahead
from gpumesh._datasets import bare_jpegs
from gpumesh._files.codecs.pillow import reusing_memory
from gpumesh._files.convert import Conversion, FileOptions, begin
from gpumesh._files.errors import Advice, cause
from gpumesh._files.formats import Format, ending_of, format_named
from gpumesh._files.resizing import Recipe, resized
from gpumesh.backends.methods import METHODS

IMAGE, MASK, COPY = range(3)  # what a task's source is

_BATCH_FILES = 256
_BATCH_BYTES = 1 << 28
_IN_CACHE = 1 << 20
_TOGETHER = 32
_READ_AT_ONCE = 1 << 24
_SLOWER_THAN_CODECS = 4  # as a method's gpu_saving
# The next file would meet these too.
_STOPS_THE_RUN = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


class Task(NamedTuple):
    """Names are relative to the input and output folders. The source's size and time tell if it changes."""

    source: str
    target: str
    size: int
    mtime_ns: int
    role: int = IMAGE


class Outcome(NamedTuple):
    task: Task
    staged: str | None = None  # the finished file's name in the staging folder
    staged_size: int = 0
    losses: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    error: str | None = None
    errno: int | None = None  # set if the run must stop


def stopping_errno(error: BaseException) -> int | None:
    return error.errno if isinstance(error, OSError) and error.errno in _STOPS_THE_RUN else None


def _format(options: FileOptions, endings: tuple[str, str]) -> Format | None:
    """None if the file keeps its name, and with it the format of its content."""
    name = options.format or (endings[0] != endings[1] and endings[1])
    return format_named(name) if name else None


@dataclass
class _Item:
    """A file on its way. Whatever one file does, the other million go on, so each stage keeps its error."""

    task: Task
    conversion: Conversion | None = None  # None for a file that is copied, or has failed
    encoded: bytes = b""  # a small result, in place of the conversion
    said: list[str] = field(default_factory=list)
    failure: Outcome | None = None

    def fail(self, error: Exception) -> None:
        self.conversion = None
        self.failure = Outcome(self.task, error=cause(error), errno=stopping_errno(error))


@dataclass(frozen=True)
class Worker:
    source: Path
    staging: Path
    recipe: Recipe
    options: FileOptions

    @cached_property
    def _by_role(self) -> dict[int, tuple[Recipe, FileOptions]]:
        return {IMAGE: (self.recipe, self.options), MASK: (self.recipe.for_masks(), self.options.for_masks())}

    def on(self, backend: str) -> "Worker":
        return replace(
            self, recipe=replace(self.recipe, settings=replace(self.recipe.settings, backend=backend))
        )

    def uses_gpu(self) -> bool:
        """Under `auto`, only for methods that take longer than the codecs do."""
        settings = self.recipe.settings
        work = _BATCH_BYTES if METHODS[settings.method].gpu_saving >= _SLOWER_THAN_CODECS else 0
        return backends.choose(settings.backend, samples=work).name == "cuda"

    def run(self, tasks: Iterable[Task], threads: int) -> Generator[Outcome, None, None]:
        """The outcome of each task, in order. The codecs and the kernels release the GIL."""
        with reusing_memory(blocks=2 * threads):
            if self.uses_gpu():
                yield from self._run_in_batches(tasks, threads)
            elif threads == 1:
                yield from self.convert_in_turn(tasks)
            else:
                yield from map_ahead(self.convert, tasks, workers=threads, ahead=16 * threads)

    def convert(self, task: Task) -> Outcome:
        return next(self.convert_in_turn([task]))

    def _finish(self, item: _Item) -> Outcome:
        return self._staged([item])[0]

    def convert_in_turn(self, tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
        """On one thread. Small files go through each stage together, which keeps its code in the caches."""
        for some in batched(tasks, lambda task: task.size, most_items=_TOGETHER, most_weight=_IN_CACHE):
            results = zip(some, self._as_bare_jpegs(some), strict=True)
            items = (_Item(task, encoded=data) if data else self._decode(task) for task, data in results)
            for batch in batched(items, self._bytes, most_items=_TOGETHER, most_weight=_IN_CACHE):
                for item in batch:
                    if item.conversion:
                        self._resize_together([item], self._by_role[item.task.role][0])
                yield from self._staged(batch)

    def _as_bare_jpegs(self, tasks: list[Task]) -> list[bytes]:
        files = [b""] * len(tasks)
        if not bare_jpegs.are_possible(self.recipe, self.options):
            return files
        for index, task in enumerate(tasks):
            is_plain = task.role == IMAGE and task.source == task.target
            if (
                is_plain
                and task.size <= bare_jpegs.MOST_BYTES
                and task.source.lower().endswith((".jpg", ".jpeg"))
            ):
                with contextlib.suppress(OSError):  # the long way words it
                    files[index] = self._read(task)
        return bare_jpegs.converted(files, self.recipe, self.options)

    def _run_in_batches(self, tasks: Iterable[Task], threads: int) -> Generator[Outcome, None, None]:
        with contextlib.ExitStack() as stages:
            decoded = map_ahead(self._decode, tasks, workers=threads, ahead=2 * threads)
            stages.callback(decoded.close)
            batches = batched(decoded, self._bytes, most_items=_BATCH_FILES, most_weight=_BATCH_BYTES)
            results = map_ahead(self._resize, batches, workers=1, ahead=1)
            stages.callback(results.close)
            items = (item for batch in results for item in batch)
            yield from map_ahead(self._finish, items, workers=threads, ahead=2 * threads)

    def _bytes(self, item: _Item) -> int:
        """Of its pixels before or after, whichever is more."""
        if item.conversion is None:
            return len(item.encoded)
        document = item.conversion.document
        return max(sum(page.pixels.nbytes for page in document.pages), item.conversion.result_bytes)

    def _read(self, task: Task) -> bytes:
        with io.FileIO(f"{self.source}/{task.source}") as file:  # for a small file, even pathlib counts
            return file.readall()

    def _open(self, task: Task) -> BinaryIO:
        return (
            io.BytesIO(self._read(task))
            if task.size <= _READ_AT_ONCE
            else (self.source / task.source).open("rb")
        )

    def _decode(self, task: Task) -> _Item:
        item = _Item(task)
        if task.role == COPY:
            return item
        recipe, options = self._by_role[task.role]
        try:
            with self._open(task) as file:
                endings = ending_of(task.source), ending_of(task.target)
                conversion = begin(
                    file, endings, _format(options, endings), recipe, options, item.said.append
                )
            item.conversion = None if conversion.is_untouched else conversion
        except Exception as error:
            item.fail(error)
        return item

    def _resize(self, batch: list[_Item]) -> list[_Item]:
        for role, (recipe, _) in self._by_role.items():
            if items := [item for item in batch if item.conversion and item.task.role == role]:
                self._resize_together(items, recipe)
        return batch

    def _resize_together(self, items: list[_Item], recipe: Recipe) -> None:
        held = [item.conversion for item in items if item.conversion]
        try:
            results = resized(
                [each.document for each in held], recipe, [each.writing.report for each in held]
            )
        except Exception as error:
            if len(items) == 1:
                return items[0].fail(error)
            for item in items:  # to find the file that is to blame
                self._resize_together([item], recipe)
        else:
            for conversion, result in zip(held, results, strict=True):
                conversion.document = result
        return None

    def _staged(self, batch: list[_Item]) -> list[Outcome]:
        for item in batch:
            if item.conversion and item.conversion.result_bytes <= _IN_CACHE:
                try:
                    item.conversion.write(file := io.BytesIO())
                    item.conversion, item.encoded = None, file.getvalue()
                except Exception as error:
                    item.fail(error)
        return [item.failure or self._stage(item) for item in batch]

    def _stage(self, item: _Item) -> Outcome:
        path = f"{self.staging}/{(name := temporary_name())}"
        try:
            with io.FileIO(path, "x+") as file:
                size = self._write(item, file)
        except Exception as error:
            Path(path).unlink(missing_ok=True)
            item.fail(error)
        item.conversion = None
        if item.failure or not item.said:
            return item.failure or Outcome(item.task, name, size)
        advice = tuple(str(sentence) for sentence in item.said if isinstance(sentence, Advice))
        return Outcome(item.task, name, size, tuple(each for each in item.said if each not in advice), advice)

    def _write(self, item: _Item, unbuffered: io.FileIO) -> int:
        if rest := item.encoded:
            while rest := rest[unbuffered.write(rest) :]:  # a full disk first takes a part
                pass
            return len(item.encoded)
        with io.BufferedRandom(unbuffered) as file:
            if item.conversion:
                item.conversion.write(file)
            else:
                with self._open(item.task) as source:
                    shutil.copyfileobj(source, file)
            return file.seek(0, os.SEEK_END)
