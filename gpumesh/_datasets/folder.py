"""Resizing a tree of images into another, so that a run can be stopped at any moment and resumed.

Workers only make finished files in a staging folder. This process alone records them and gives them their
names, so a worker that dies, or works twice, cannot harm the output.
"""

import contextlib
import json
import math
import os
import shutil
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpumesh import backends
from gpumesh._base import checks, extras
from gpumesh._base.atomic import StrPath
from gpumesh._datasets import processes, ray_data
from gpumesh._datasets.journal import Header, Journal, Record, exclusive
from gpumesh._datasets.plan import Plan
from gpumesh._datasets.scan import walk
from gpumesh._datasets.selection import Selection
from gpumesh._datasets.worker import COPY, IMAGE, MASK, Outcome, Worker, stopping_errno
from gpumesh._files.convert import FileOptions
from gpumesh._files.document import MAX_PIXELS
from gpumesh._files.errors import Advice, cause, warn_about
from gpumesh._files.fill import check_fill
from gpumesh._files.formats import usual_ending
from gpumesh._files.images import load_codecs
from gpumesh._files.resizing import Recipe
from gpumesh._resample.transform import Resize, Scale, Shape
from gpumesh.backends.cpu import get_num_threads

STAGING = ".gpumesh-staging"
_FILES_WORTH_FORKING, _FILES_WORTH_INTERPRETERS = 16, 1000
_FAILURES_KEPT = 1000
_WARNINGS_OF_A_KIND = 20
# Settings that a record has only if they are not these, so that one made without them is the same.
_UNSAID: dict[str, Any] = {
    "fit": "stretch",
    "fill": None,
    "nodata": None,
    "only": None,
    "effort": 1,
    "masks": [],
}
_OVERWRITE = "--overwrite (overwrite=True in Python)"


@dataclass
class FolderSummary:
    """What `resize_folder` did, in numbers of files."""

    written: int = 0
    already_done: int = 0  # by an earlier run
    failed: int = 0
    not_images: int = 0
    seconds: float = 0.0
    failures: list[tuple[Path, str]] = field(default_factory=list)  # the first 1,000, each with its cause
    losses: dict[str, int] = field(default_factory=dict)  # what outputs could not hold, and how many
    copied: int = 0  # of those that are not images, by this run
    excluded: int = 0


def _result_settings(recipe: Recipe, options: FileOptions, selection: Selection) -> dict[str, Any]:
    """All that decides an output's bytes, as JSON gives it back. The backend does not."""
    names = ("shape", "scale", "method", "rule", "align_corners", "antialias", "fit")
    chosen = {name: getattr(recipe.settings, name) for name in names}
    chosen |= {"format": options.format and usual_ending(options.format)[1:], "quality": options.quality}
    chosen |= {"fill": recipe.fill, "only": recipe.only, "masks": selection.masks.patterns}
    nodata = options.nodata
    chosen |= {
        "effort": options.effort,
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
    }
    return {
        name: value
        for name, value in json.loads(json.dumps(chosen)).items()
        if (name, value) not in _UNSAID.items()
    }


def _bar(shown: bool, **options: Any) -> Any:
    """A progress bar, or else None: tqdm starts a thread even for one that is not shown."""
    if not shown:
        return contextlib.nullcontext()
    from tqdm import tqdm

    return tqdm(**options)


@dataclass
class _Run:
    source: Path
    target: Path
    plan: Plan
    journal: Journal
    header: Header
    on_error: Callable[[Path, str], None] | None
    selection: Selection
    copy_others: bool
    summary: FolderSummary = field(default_factory=FolderSummary)
    advised: Counter[str] = field(default_factory=Counter)

    def fail(self, name: str, why: str) -> None:
        self.summary.failed += 1
        if len(self.summary.failures) < _FAILURES_KEPT:
            self.summary.failures.append((self.source / name, why))
        if self.on_error:
            self.on_error(self.source / name, why)
        elif self.summary.failed <= _WARNINGS_OF_A_KIND:
            warn_about(self.source / name)(f"skipped: {why}")

    def prepare(self, overwrite: bool, progress: bool) -> None:
        earlier = self.journal.header()
        differs = earlier is not None and earlier.settings != self.header.settings
        if earlier and differs and not overwrite:
            raise ValueError(self._other_settings(earlier.settings))
        self.plan.add_sources(self._sources(progress))
        if differs:
            self._delete_outputs()
        elif earlier:
            self.plan.add_records(self.journal.records())
        self.plan.assign(self.fail, same_input=earlier is None or earlier.source == self.header.source)
        if self.plan.in_the_way and not overwrite:
            more = f" and {self.plan.in_the_way - 1:,} more" if self.plan.in_the_way > 1 else ""
            raise FileExistsError(
                f"{self.target}: {self.plan.first_in_the_way}{more} would be replaced, but did not come from "
                f"this input; choose another folder, or pass {_OVERWRITE}"
            )
        self.summary.already_done = self.plan.finished
        if self.plan.remaining or differs:
            self.journal.rewrite(self.header, self.plan.records())  # also drops a line that was cut short

    def _other_settings(self, earlier: dict[str, Any]) -> str:
        then, now = _UNSAID | earlier, _UNSAID | self.header.settings
        changed = [name for name in then | now if then.get(name) != now.get(name)]
        listed = ", ".join(f"{name} {then.get(name)}, not {now.get(name)}" for name in changed)
        return (
            f"{self.target}: it was made with other settings ({listed}); "
            f"choose another folder, or start again with {_OVERWRITE}"
        )

    def _sources(self, progress: bool) -> Iterator[tuple[str, os.stat_result, int | None]]:
        with _bar(progress, desc="Listing", unit=" files", leave=False, delay=1) as bar:
            for name, kind, status, error in walk(self.source, self.target, self.selection):
                if status and kind == "image":
                    yield name, status, MASK if self.selection.masks.match(name) else IMAGE
                elif status:
                    yield name, status, COPY if kind == "other" and self.copy_others else None
                elif kind == "error":
                    self.fail(name, error)
                self.summary.not_images += kind in ("other", "special")
                self.summary.excluded += kind == "excluded"
                if bar is not None:
                    bar.update()
        for sentence in self.selection.idle():
            warn_about(self.source)(Advice(sentence))

    def _delete_outputs(self) -> None:
        """Before the journal changes: stopped half way, the folder is still an unfinished run of one kind."""
        for record in self.journal.records():
            path = self.target / record.target
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                status = path.stat()
                if status.st_size == record.target_size and not self.plan.is_source(status):
                    path.unlink()

    def collect(self, outcomes: Generator[list[Outcome], None, None], progress: bool) -> None:
        finished, total = self.plan.finished, self.plan.finished + self.plan.remaining
        counting = _bar(progress, total=total, initial=finished, unit=" files", smoothing=0.05)
        with contextlib.closing(outcomes), counting as bar:
            for some in outcomes:
                for outcome in self._committed(some):
                    self._count(outcome)
                if bar is not None:
                    bar.update(len(some))
        with contextlib.suppress(OSError):  # only tidies: in order, the journal is the same after any history
            self.journal.rewrite(self.header, self.plan.records())

    def _committed(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Record the finished files and give them their names. Those that have one come first."""
        failed = [outcome for outcome in outcomes if not outcome.staged]

        def each_for_which(step: Callable[[Outcome], object], some: list[Outcome]) -> list[Outcome]:
            done = []
            for outcome in some:
                try:
                    step(outcome)
                    done.append(outcome)
                except OSError as error:
                    failed.append(_unwritten(outcome, error))
            return done

        ready = [outcome for outcome in outcomes if outcome.staged]
        if not self.plan.is_empty:  # first, or after a kill a new line could vouch for an old file
            ready = each_for_which(self._clear, ready)
        try:
            if ready:
                self.journal.append(map(_record, ready))
        except OSError as error:
            return [*failed, *(_unwritten(outcome, error) for outcome in ready)]
        named = each_for_which(self._name, ready)
        self.plan.add_records(map(_record, named))
        return [*named, *failed]

    def _clear(self, outcome: Outcome) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(f"{self.target}/{outcome.task.target}")  # noqa: PTH108 (pathlib is slow for a million names)

    def _name(self, outcome: Outcome) -> None:
        staged, path = f"{self.target}/{STAGING}/{outcome.staged}", f"{self.target}/{outcome.task.target}"
        try:
            os.replace(staged, path)  # noqa: PTH105
        except FileNotFoundError:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(staged).replace(path)

    def _count(self, outcome: Outcome) -> None:
        name, summary = outcome.task.source, self.summary
        if outcome.errno:
            advice = f"stopped after {summary.written:,} images; run again to resume"
            raise OSError(outcome.errno, f"{os.strerror(outcome.errno)}; {advice}", os.fspath(self.target))
        if outcome.error:
            return self.fail(name, outcome.error)
        summary.copied += outcome.task.role == COPY
        summary.written += outcome.task.role != COPY
        for loss in outcome.losses:
            summary.losses[loss] = summary.losses.get(loss, 0) + 1
            if summary.losses[loss] <= _WARNINGS_OF_A_KIND:
                warn_about(self.source / name)(loss)
        for sentence in outcome.advice:
            self.advised[sentence] += 1
            if self.advised[sentence] <= _WARNINGS_OF_A_KIND:
                warn_about(self.source / name)(Advice(sentence))
        return None


def _record(outcome: Outcome) -> Record:
    return Record(*outcome.task[:4], outcome.staged_size)


def _unwritten(outcome: Outcome, error: OSError) -> Outcome:
    why = f"cannot write {outcome.task.target}: {cause(error)}"
    return Outcome(outcome.task, error=why, errno=stopping_errno(error))


@contextlib.contextmanager
def _staging_folder(target: Path) -> Generator[Path, None, None]:
    staging = target / STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(exist_ok=True)
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _check_folders(source: Path, target: Path) -> None:
    os.scandir(source).close()
    if target.exists() and not target.is_dir():
        raise ValueError(f"{target}: the input is a folder, so the output must be one too")
    if target.exists() and target.samefile(source):
        raise ValueError(f"{target}: the output folder is the input folder, and inputs are never overwritten")


def resize_folder(
    source: StrPath,
    target: StrPath,
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    method: str = "ddt",
    rule: str = "vote",
    align_corners: bool = False,
    antialias: bool | str = True,
    fit: str = "stretch",
    fill: float | Sequence[float] | str | None = None,
    nodata: float | None = None,
    only: str | None = None,
    backend: str = "auto",
    format: str | None = None,
    quality: int | None = None,
    effort: int = 1,
    max_pixels: int = MAX_PIXELS,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    masks: str | Iterable[str] = (),
    copy_others: bool = False,
    overwrite: bool = False,
    ray: str | None = None,
    progress: bool = False,
    on_error: Callable[[Path, str], None] | None = None,
) -> FolderSummary:
    """Resize every image under `source`, as `resize_file` would, into the same tree under `target`.

    Called again, it does only what is missing or has changed. It raises if `target` was made with other
    settings or has other files in the way, unless `overwrite` is true, and if the disk fills. A bad file
    does not raise: it is counted in the summary and passed to `on_error(path, cause)`, or else warned of.

    `include`, `exclude` and `masks` are globs on a file's relative path, or on a name in it. Masks are
    resized by "nearest" and keep their labels. `copy_others` copies the files that are no images.

    `ray` runs the work on Ray Data: "local" for an instance on this machine, or the address of a cluster
    whose nodes see both folders. `progress` draws a bar on standard error.
    """
    framing: dict[str, Any] = {"align_corners": align_corners, "antialias": antialias, "fit": fit}
    settings = Resize(shape, scale=scale, method=method, rule=rule, backend=backend, **framing)
    recipe, options = (
        Recipe(settings, only, check_fill(fill)),
        FileOptions(format, quality, max_pixels, effort, nodata),
    )
    selection, copy_others = Selection(include, exclude, masks), checks.flag("copy_others", copy_others)
    overwrite, progress = checks.flag("overwrite", overwrite), checks.flag("progress", progress)
    if ray is None:
        backends.choose(backend)
    elif isinstance(ray, str):
        extras.require("ray.data", "ray")
    else:
        raise TypeError(f"ray must be 'local', an address or None, got {checks.describe(ray)}")
    source, target, start = Path(source), Path(target), time.perf_counter()
    _check_folders(source, target)
    target.mkdir(parents=True, exist_ok=True)
    try:
        with exclusive(target), _staging_folder(target) as staging:
            ignores_case = staging.with_name(STAGING.upper()).exists()
            with os.scandir(target) as entries:
                is_empty = all(entry.name == STAGING for entry in entries)
            plan = Plan(source, target, options, ignores_case=ignores_case, is_empty=is_empty)
            with contextlib.closing(plan):
                header = Header(os.fspath(source.resolve()), _result_settings(recipe, options, selection))
                run = _Run(source, target, plan, Journal(target), header, on_error, selection, copy_others)
                run.prepare(overwrite, progress)
                if plan.remaining:
                    worker = Worker(source.resolve(), staging.resolve(), recipe, options)
                    run.collect(_outcomes(worker, plan, ray), progress)
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot keep the list of files in the temporary folder: {error}") from error
    run.summary.seconds = time.perf_counter() - start
    return run.summary


def _outcomes(worker: Worker, plan: Plan, ray: str | None) -> Generator[list[Outcome], None, None]:
    if ray is not None:
        yield from ray_data.run(worker, plan.tasks(), plan.remaining, ray)
        return
    cores, least = (
        get_num_threads(),
        _FILES_WORTH_FORKING if processes.can_fork() else _FILES_WORTH_INTERPRETERS,
    )
    if cores == 1 or plan.remaining < max(least, cores) or worker.uses_gpu():
        with contextlib.closing(worker.run(plan.tasks(), cores)) as outcomes:
            yield from ([outcome] for outcome in outcomes)
    else:
        load_codecs()
        on_host = worker.on(backends.choose(worker.recipe.settings.backend).name)
        yield from processes.run(on_host, plan.tasks(), plan.remaining, cores)
