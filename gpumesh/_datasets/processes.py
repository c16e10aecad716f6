"""Running a folder's tasks in worker processes on this machine.

Threads share the GIL, and so finish only a few hundred files a second however many cores there are. These
are plain subprocesses on pipes: unlike multiprocessing's, they neither fork a process that has threads nor
import the caller's script, and they end when their parent does, however it ends.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Iterable
from typing import Any

from gpumesh._base.prefetch import batched, map_ahead
from gpumesh._datasets.worker import Outcome, Task, Worker
from gpumesh._files.codecs.pillow import reusing_memory
from gpumesh.backends.cpu import set_num_threads

_SHARE_FILES = 16
_SHARE_BYTES = 1 << 18  # of source files
# Ctrl-C is the parent's to handle.
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as m; m.serve()"


def serve() -> None:
    """The worker process: take the `Worker`, then shares of tasks, and answer for each task."""
    answers = os.dup(1)
    os.dup2(2, 1)  # so that nothing a codec prints is taken for an answer
    set_num_threads(1)
    with (
        contextlib.suppress(EOFError, BrokenPipeError),
        os.fdopen(answers, "wb") as pipe,
        reusing_memory(blocks=2),
    ):
        worker: Worker = pickle.load(sys.stdin.buffer)
        pipe.write(pickle.dumps("ready"))
        pipe.flush()
        while True:
            for task in pickle.load(sys.stdin.buffer):
                pipe.write(pickle.dumps(worker.convert(task)))
                pipe.flush()


class _Process:
    """Starts when it is first needed, and again if a file kills it."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._child: subprocess.Popen[bytes] | None = None

    def _send(self, message: object) -> None:
        assert self._child and self._child.stdin
        with contextlib.suppress(BrokenPipeError):  # the answer that does not come will tell
            self._child.stdin.write(pickle.dumps(message))
            self._child.stdin.flush()

    def _receive(self) -> Any:
        """None if the process has died."""
        assert self._child and self._child.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(self._child.stdout)
        return None

    def _start(self) -> None:
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", "-W", "ignore", "-c", _PROGRAM]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        self._send(self._worker)
        if self._receive() is None:
            raise RuntimeError("a worker process did not start; --threads 1 needs none")

    def stop(self) -> None:
        if child := self._child:
            self._child = None
            with contextlib.suppress(BrokenPipeError), child:
                child.kill()

    def convert(self, tasks: list[Task]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        while remaining := tasks[len(outcomes) :]:
            if self._child is None:
                self._start()
            self._send(remaining)
            for task in remaining:
                outcome = self._receive()
                outcomes.append(
                    outcome or Outcome(task, None, [], "a worker died on it, perhaps for want of memory")
                )
                if outcome is None:
                    self.stop()
                    break
        return outcomes


def run(worker: Worker, tasks: Iterable[Task], count: int) -> Generator[Outcome, None, None]:
    """The outcome of each task, in order, from up to `count` processes."""
    processes = [_Process(worker) for _ in range(count)]
    idle: queue.LifoQueue[_Process] = queue.LifoQueue()
    for process in processes:
        idle.put(process)

    def convert(share: list[Task]) -> list[Outcome]:
        process = idle.get()
        try:
            return process.convert(share)
        finally:
            idle.put(process)

    shares = batched(tasks, lambda task: task.size, most_items=_SHARE_FILES, most_weight=_SHARE_BYTES)
    try:
        with contextlib.closing(map_ahead(convert, shares, workers=count, ahead=4 * count)) as results:
            for outcomes in results:
                yield from outcomes
    finally:
        for process in processes:
            process.stop()
