"""Running a folder's tasks in worker processes on this machine.

Threads share the GIL, which small files hold most of the time, and a file that crashes its decoder would take
them all along. Unlike multiprocessing's, these processes never import the caller's script, and they end when
their parent does, however it ends. They are forked where that is safe, which takes milliseconds; a new
interpreter takes a third of a second.
"""

import contextlib
import gc
import os
import pickle
import selectors
import signal
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np

from gpumesh._base.prefetch import batched
from gpumesh._datasets.worker import Outcome, Task, Worker
from gpumesh._files.codecs.pillow import reusing_memory
from gpumesh.backends.cpu import set_num_threads

_SHARE_FILES = 32
_SHARE_BYTES = 1 << 18  # of source files
_NAME_WEIGHT = 16  # keeps the names of two shares within a pipe's buffer, so that sending never blocks
_KEPT_BYTES = 31 << 20
_SHARES_AHEAD = 2  # so that a worker need not wait for its next
# Ctrl-C is the parent's to handle.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"import {__name__} as m; m.serve(*map(int, sys.argv[1:]))"
)


def can_fork() -> bool:
    """Another thread might hold a lock that the child needs. tqdm's holds only its own."""
    others = [thread for thread in threading.enumerate() if type(thread).__name__ != "TMonitor"]
    return sys.platform == "linux" and len(others) == 1


def _send(pipe: int, message: object) -> None:
    data = pickle.dumps(message)
    rest = len(data).to_bytes(8) + data
    while rest:
        rest = rest[os.write(pipe, rest) :]


def _receive(pipe: int) -> Any:
    def read(size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := os.read(pipe, size - len(data))):
                raise EOFError
            data += more
        return data

    return pickle.loads(read(int.from_bytes(read(8))))


def serve(requests: int, answers: int, worker: Worker | None = None) -> None:
    """The worker process: take the `Worker` if it has none, and then answer each share of tasks."""
    warnings.simplefilter("ignore")
    with contextlib.suppress(EOFError, BrokenPipeError), reusing_memory(blocks=2):
        if worker is None:
            worker = _receive(requests)
        set_num_threads(1)
        # Once it has freed a block this large, glibc keeps smaller ones, which need not be faulted in again.
        np.empty(_KEPT_BYTES, np.uint8)
        _send(answers, None)
        parent = os.getppid()
        while True:
            tasks = (Task._make(fields) for fields in _receive(requests) if os.getppid() == parent)
            _send(
                answers, [outcome[1:] for outcome in worker.convert_in_turn(tasks)]
            )  # tuples pickle quickly


def _fork(requests: int, answers: int, worker: Worker) -> int:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of libraries' idle threads
        if child := os.fork():
            return child
    try:
        gc.freeze()  # the parent's garbage is not ours to finalise
        signal.set_wakeup_fd(-1)
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # The folder's lock and the others' pipes must close when the parent dies. /dev/null takes their
        # numbers, which the parent's objects still know.
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in {*map(int, os.listdir("/proc/self/fd"))} - {2, requests, answers}:  # noqa: PTH208
            os.dup2(nothing, descriptor)
        serve(requests, answers, worker)
    finally:
        os._exit(0)


class _Process:
    def __init__(self, worker: Worker) -> None:
        self.shares: deque[list[Task]] = deque()  # sent, and not yet answered
        self.is_ready = False
        self._spawned: subprocess.Popen[bytes] | None = None
        (requests, self._requests), (self.answers, answers) = os.pipe(), os.pipe()
        try:
            if can_fork():
                self._id = _fork(requests, answers, worker)
            else:
                self._id = self._spawn(requests, answers)
                self.send(worker)
        finally:
            os.close(requests)
            os.close(answers)

    def _spawn(self, *pipes: int) -> int:
        self._spawned = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, pipes)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=pipes,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
        return self._spawned.pid

    def send(self, message: object) -> None:
        with contextlib.suppress(BrokenPipeError):  # the answer that does not come will tell
            _send(self._requests, message)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._id, signal.SIGKILL)

    def wait(self) -> None:
        os.close(self._requests)
        os.close(self.answers)
        with contextlib.suppress(ChildProcessError):
            self._spawned.wait() if self._spawned else os.waitpid(self._id, 0)


class _Pool:
    """Has no threads, so that it can fork again when a worker has died."""

    def __init__(self, worker: Worker, shares: Iterable[list[Task]]) -> None:
        self._worker, self._shares = worker, iter(shares)
        self._again: deque[list[Task]] = deque()
        self._processes: list[_Process] = []
        self._selector = selectors.DefaultSelector()

    def add_process(self) -> None:
        self._processes.append(process := _Process(self._worker))
        self._selector.register(process.answers, selectors.EVENT_READ, process)

    def _remove(self, *processes: _Process) -> None:
        for process in processes:  # so that they all end at the same time
            process.kill()
        for process in processes:
            self._processes.remove(process)
            self._selector.unregister(process.answers)
            process.wait()

    def close(self) -> None:
        self._remove(*self._processes)
        self._selector.close()

    def _feed(self) -> bool:
        """Whether any work is under way."""
        for process in self._processes * _SHARES_AHEAD:
            if len(process.shares) < _SHARES_AHEAD and (
                share := self._again.popleft() if self._again else next(self._shares, None)
            ):
                process.shares.append(share)
                process.send(list(map(tuple, share)))
        return any(process.shares for process in self._processes)

    def _answer(self, process: _Process) -> list[Outcome]:
        try:
            answers = _receive(process.answers)
        except EOFError:
            return self._replace(process)
        if answers is None:
            process.is_ready = True
            return []
        return [Outcome(task, *rest) for task, rest in zip(process.shares.popleft(), answers, strict=True)]

    def _replace(self, dead: _Process) -> list[Outcome]:
        """Its files are tried again one by one, which finds the one that is to blame."""
        self._remove(dead)
        if not dead.is_ready:
            raise RuntimeError("a worker process did not start; --threads 1 needs none")
        self.add_process()
        fatal = dead.shares.popleft() if dead.shares else []
        self._again += dead.shares
        if len(fatal) == 1:
            return [Outcome(fatal[0], error="a worker died on it, perhaps for want of memory")]
        self._again += ([task] for task in fatal)
        return []

    def outcomes(self) -> Generator[list[Outcome], None, None]:
        answered: list[Outcome] = []
        while self._feed():
            yield answered
            answered = [outcome for key, _ in self._selector.select() for outcome in self._answer(key.data)]
        yield answered


def run(
    worker: Worker, tasks: Iterable[Task], total: int, count: int
) -> Generator[list[Outcome], None, None]:
    """The outcomes of `total` tasks, some at a time and in any order, from `count` processes."""
    shares = batched(
        tasks,
        lambda task: task.size + _NAME_WEIGHT * len(task.source + task.target),
        most_items=min(_SHARE_FILES, total // (16 * count)),
        most_weight=_SHARE_BYTES,
    )
    with contextlib.closing(_Pool(worker, shares)) as pool:
        for _ in range(count):
            pool.add_process()
        yield from pool.outcomes()
