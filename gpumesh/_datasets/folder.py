"""Resizing a tree of images into another, so that a run can be stopped at any moment and resumed.

Workers only make finished files in a staging folder. This process alone records them and gives them their
names, so a worker that dies, or works twice, cannot harm the output.
"""

import contextlib
import json
import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gpumesh import backends
from gpumesh._base import checks, extras
from gpumesh._base.atomic import StrPath
from gpumesh._datasets import processes, ray_data
from gpumesh._datasets.journal import Header, Journal, Record, exclusive
from gpumesh._datasets.plan import Plan
from gpumesh._datasets.scan import scan
from gpumesh._datasets.worker import Outcome, Worker, stopping_errno
from gpumesh._files.convert import FileOptions
from gpumesh._files.document import MAX_PIXELS
from gpumesh._files.errors import cause, warn_about
from gpumesh._files.formats import usual_ending
from gpumesh._resample.transform import Resize, Scale, Shape
from gpumesh.backends.cpu import get_num_threads

STAGING = ".gpumesh-staging"
_FILES_WORTH_PROCESSES = 200  # which take a third of a second to start
_FAILURES_KEPT = 1000
_WARNINGS_OF_A_KIND = 20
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


def _result_settings(settings: Resize, options: FileOptions) -> dict[str, Any]:
    """All that decides an output's bytes, as JSON gives it back. The backend does not."""
    names = ("shape", "scale", "method", "rule", "align_corners", "antialias")
    chosen = {name: getattr(settings, name) for name in names}
    chosen |= {"format": options.format and usual_ending(options.format)[1:], "quality": options.quality}
    return dict(json.loads(json.dumps(chosen)))


@dataclass
class _Run:
    source: Path
    target: Path
    plan: Plan
    journal: Journal
    header: Header
    on_error: Callable[[Path, str], None] | None
    summary: FolderSummary = field(default_factory=FolderSummary)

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
        self._find_sources(progress)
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
        changed = [name for name, value in self.header.settings.items() if earlier.get(name) != value]
        listed = ", ".join(
            f"{name} {earlier.get(name)}, not {self.header.settings[name]}" for name in changed
        )
        return (
            f"{self.target}: it was made with other settings ({listed}); "
            f"choose another folder, or start again with {_OVERWRITE}"
        )

    def _find_sources(self, progress: bool) -> None:
        found = scan(self.source, self.target)
        for name, status, error in tqdm(
            found, "Listing", unit=" files", disable=not progress, leave=False, delay=1
        ):
            if status:
                self.plan.add_source(name, status)
            elif error:
                self.fail(name, error)
            else:
                self.summary.not_images += 1

    def _delete_outputs(self) -> None:
        """Before the journal changes: stopped half way, the folder is still an unfinished run of one kind."""
        for record in self.journal.records():
            path = self.target / record.target
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                status = path.stat()
                if status.st_size == record.target_size and not self.plan.is_source(status):
                    path.unlink()

    def collect(self, outcomes: Generator[Outcome, None, None], progress: bool) -> None:
        finished, total = self.plan.finished, self.plan.finished + self.plan.remaining
        bar = tqdm(total=total, initial=finished, unit=" images", disable=not progress, smoothing=0.05)
        with contextlib.closing(outcomes), bar:
            for outcome in outcomes:
                self._settle(outcome)
                bar.update()
        with contextlib.suppress(OSError):  # only tidies: in order, the journal is the same after any history
            self.journal.rewrite(self.header, self.plan.records())

    def _settle(self, outcome: Outcome) -> None:
        error, errno = outcome.error, outcome.errno
        if outcome.staged:
            try:
                self._commit(outcome, self.target / STAGING / outcome.staged)
            except OSError as failure:
                error, errno = (
                    f"cannot write {outcome.task.target}: {cause(failure)}",
                    stopping_errno(failure),
                )
        if errno:
            advice = f"stopped after {self.summary.written:,} images; run again to resume"
            raise OSError(errno, f"{os.strerror(errno)}; {advice}", os.fspath(self.target))
        if error:
            return self.fail(outcome.task.source, error)
        self.summary.written += 1
        for loss in outcome.losses:
            self.summary.losses[loss] = self.summary.losses.get(loss, 0) + 1
            if self.summary.losses[loss] <= _WARNINGS_OF_A_KIND:
                warn_about(self.source / outcome.task.source)(loss)
        return None

    def _commit(self, outcome: Outcome, staged: Path) -> None:
        path, record = self.target / outcome.task.target, Record(*outcome.task, staged.stat().st_size)
        path.unlink(missing_ok=True)  # or, after a kill, the new line could vouch for the old file
        self.journal.append(record)
        try:
            staged.replace(path)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            staged.replace(path)
        self.plan.add_records([record])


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
    antialias: bool = True,
    backend: str = "auto",
    format: str | None = None,
    quality: int | None = None,
    max_pixels: int = MAX_PIXELS,
    overwrite: bool = False,
    ray: str | None = None,
    progress: bool = False,
    on_error: Callable[[Path, str], None] | None = None,
) -> FolderSummary:
    """Resize every image under `source`, as `resize_file` would, into the same tree under `target`.

    Called again, it does only what is missing or has changed. It raises if `target` was made with other
    settings or has other files in the way, unless `overwrite` is true, and if the disk fills. A bad file
    does not raise: it is counted in the summary and passed to `on_error(path, cause)`, or else warned of.

    `ray` runs the work on Ray Data: "local" for an instance on this machine, or the address of a cluster
    whose nodes see both folders. `progress` draws a bar on standard error.
    """
    settings = Resize(
        shape,
        scale=scale,
        method=method,
        rule=rule,
        align_corners=align_corners,
        antialias=antialias,
        backend=backend,
    )
    options = FileOptions(format, quality, max_pixels)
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
            with contextlib.closing(Plan(source, target, format, ignores_case=ignores_case)) as plan:
                header = Header(os.fspath(source.resolve()), _result_settings(settings, options))
                run = _Run(source, target, plan, Journal(target), header, on_error)
                run.prepare(overwrite, progress)
                if plan.remaining:
                    worker = Worker(source.resolve(), staging.resolve(), settings, options)
                    run.collect(_outcomes(worker, plan, ray), progress)
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot keep the list of files in the temporary folder: {error}") from error
    run.summary.seconds = time.perf_counter() - start
    return run.summary


def _outcomes(worker: Worker, plan: Plan, ray: str | None) -> Generator[Outcome, None, None]:
    if ray is not None:
        return ray_data.run(worker, plan.tasks(), plan.remaining, ray)
    cores = get_num_threads()
    if cores == 1 or plan.remaining < _FILES_WORTH_PROCESSES or worker.uses_gpu():
        return worker.run(plan.tasks(), cores)
    on_host = replace(worker.settings, backend=backends.choose(worker.settings.backend).name)
    return processes.run(replace(worker, settings=on_host), plan.tasks(), cores)
