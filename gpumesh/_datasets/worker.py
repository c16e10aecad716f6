"""Turning source files into finished files in the staging folder, here or in a Ray actor."""

import contextlib
import errno
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gpumesh import backends
from gpumesh._base.atomic import new_file, temporary_name
from gpumesh._base.prefetch import batched, map_ahead
from gpumesh._files.codecs.pillow import reusing_memory
from gpumesh._files.convert import FileOptions, check_sizes, report_precision, resized, result_bytes
from gpumesh._files.document import Document
from gpumesh._files.errors import cause
from gpumesh._files.formats import Format, ending_of, format_named
from gpumesh._files.images import decode, encode
from gpumesh._resample.transform import Resize
from gpumesh.backends.methods import METHODS

_BATCH_FILES = 256
_BATCH_BYTES = 1 << 28
_SLOWER_THAN_CODECS = 4  # as a method's gpu_saving
# The next file would meet these too.
_STOPS_THE_RUN = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


class Task(NamedTuple):
    """Names are relative to the input and output folders. The source's size and time tell if it changes."""

    source: str
    target: str
    size: int
    mtime_ns: int


class Outcome(NamedTuple):
    task: Task
    staged: str | None  # the finished file's name in the staging folder
    losses: list[str]
    error: str | None = None
    errno: int | None = None  # set if the run must stop


def stopping_errno(error: BaseException) -> int | None:
    return error.errno if isinstance(error, OSError) and error.errno in _STOPS_THE_RUN else None


@dataclass
class _Item:
    """A file on its way. After a failure it has no document, and the later stages pass it on."""

    task: Task
    document: Document | None = None
    losses: list[str] = field(default_factory=list)
    error: str | None = None
    errno: int | None = None

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever one file does, the other million go on
            self.document, self.error, self.errno = None, cause(error), stopping_errno(error)


@dataclass(frozen=True)
class Worker:
    source: Path
    staging: Path
    settings: Resize
    options: FileOptions

    def uses_gpu(self) -> bool:
        """Under `auto`, only for methods that take longer than the codecs do."""
        work = _BATCH_BYTES if METHODS[self.settings.method].gpu_saving >= _SLOWER_THAN_CODECS else 0
        return backends.choose(self.settings.backend, samples=work).name == "cuda"

    def run(self, tasks: Iterable[Task], threads: int) -> Generator[Outcome, None, None]:
        """The outcome of each task, in order. The codecs and the kernels release the GIL."""
        with reusing_memory(blocks=2 * threads):
            if self.uses_gpu():
                yield from self._run_in_batches(tasks, threads)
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
        if item.document is None:
            return 0
        return max(
            sum(page.pixels.nbytes for page in item.document.pages),
            result_bytes(item.document, self.settings),
        )

    def _format(self, document: Document) -> Format:
        return format_named(self.options.format or str(document.format))

    def _decode(self, task: Task) -> _Item:
        item, method = _Item(task), self.settings.method
        with item.attempt(), (self.source / task.source).open("rb") as file:
            item.document = decode(
                file, item.losses.append, keep_indices=method == "nearest", max_pixels=self.options.max_pixels
            )
            check_sizes(item.document, self.settings, self._format(item.document))
            report_precision(item.document, method, item.losses.append)
        return item

    def _resize(self, batch: list[_Item]) -> list[_Item]:
        sound = [(item, item.document) for item in batch if item.document]
        if len(sound) > 1:
            with contextlib.suppress(Exception):  # then one by one, to find the file that is to blame
                results = resized([document for _, document in sound], self.settings)
                for (item, _), result in zip(sound, results, strict=True):
                    item.document = result
                return batch
        for item, document in sound:
            with item.attempt():
                item.document = resized([document], self.settings)[0]
        return batch

    def _encode(self, item: _Item) -> Outcome:
        name, ending = temporary_name(), ending_of(item.task.target)
        if document := item.document:
            with item.attempt(), new_file(self.staging / name) as file:
                encode(
                    document, file, self._format(document), ending, self.options.quality, item.losses.append
                )
        item.document = None
        return Outcome(item.task, None if item.error else name, item.losses, item.error, item.errno)
