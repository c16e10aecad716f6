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
from gpumesh._files.codecs.pillow import reusing_memory
from gpumesh._files.convert import Conversion, FileOptions, begin
from gpumesh._files.errors import Advice, cause
from gpumesh._files.formats import Format, ending_of, format_named
from gpumesh._files.resizing import Recipe, resized
from gpumesh.backends.methods import METHODS

IMAGE, MASK, COPY = range(3)  # what a task's source is

_BATCH_FILES = 256
_BATCH_BYTES = 1 << 28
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
                yield from map(self.convert, tasks)
            else:
                yield from map_ahead(self.convert, tasks, workers=threads, ahead=16 * threads)

    def convert(self, task: Task) -> Outcome:
        return self._encode(self._resize([self._decode(task)])[0])

    def _run_in_batches(self, tasks: Iterable[Task], threads: int) -> Generator[Outcome, None, None]:
        with contextlib.ExitStack() as stages:
            decoded = map_ahead(self._decode, tasks, workers=threads, ahead=2 * threads)
            stages.callback(decoded.close)
            batches = batched(decoded, self._bytes, most_items=_BATCH_FILES, most_weight=_BATCH_BYTES)
            results = map_ahead(self._resize, batches, workers=1, ahead=1)
            stages.callback(results.close)
            items = (item for batch in results for item in batch)
            yield from map_ahead(self._encode, items, workers=threads, ahead=2 * threads)

    def _bytes(self, item: _Item) -> int:
        """Of its pixels before or after, whichever is more."""
        if item.conversion is None:
            return 0
        document = item.conversion.document
        return max(sum(page.pixels.nbytes for page in document.pages), item.conversion.result_bytes)

    def _open(self, task: Task) -> BinaryIO:
        """For a small file, pathlib and each call to the system count."""
        path = f"{self.source}/{task.source}"
        if task.size > _READ_AT_ONCE:
            return Path(path).open("rb")
        with io.FileIO(path) as file:
            return io.BytesIO(file.readall())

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
        for role in self._by_role:
            if items := [item for item in batch if item.conversion and item.task.role == role]:
                self._resize_together(items, self._by_role[role][0])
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

    def _encode(self, item: _Item) -> Outcome:
        if item.failure:
            return item.failure
        name = temporary_name()
        try:
            with io.BufferedRandom(io.FileIO(path := f"{self.staging}/{name}", "x+")) as file:
                if item.conversion:
                    item.conversion.write(file)
                else:
                    with self._open(item.task) as source:
                        shutil.copyfileobj(source, file)
                size = file.seek(0, os.SEEK_END)
        except Exception as error:
            Path(path).unlink(missing_ok=True)
            return Outcome(item.task, error=cause(error), errno=stopping_errno(error))
        finally:
            item.conversion = None
        advice = tuple(str(sentence) for sentence in item.said if isinstance(sentence, Advice))
        return Outcome(item.task, name, size, tuple(each for each in item.said if each not in advice), advice)
