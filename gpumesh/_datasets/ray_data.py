"""Running a folder's tasks on Ray Data."""

import contextlib
import itertools
import json
import logging
import os
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._base import extras
from gpumesh._datasets.worker import Outcome, Task, Worker
from gpumesh._files.errors import cause
from gpumesh.backends.cpu import set_num_threads

_TASK_LIST = "tasks"
_MOST_FILES_A_SHARE = 256
_MOST_DEATHS = 2
_LOCAL_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_BACKEND_LOG_LEVEL": "fatal",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this is what keeps a node on loopback
}


@contextlib.contextmanager
def connected(address: str, **resources: Any) -> Iterator[Any]:
    """The `ray` module, connected. A connection that the caller has made is used, and left open."""
    ray = extras.require("ray", "ray")
    if ray.is_initialized():
        yield ray
        return
    with contextlib.ExitStack() as stack:
        stack.callback(ray.shutdown)
        if address == "local":
            stack.enter_context(_private_instance())
            resources["include_dashboard"] = False
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **resources)
        yield ray


@contextlib.contextmanager
def _private_instance() -> Iterator[None]:
    """Have `ray.init` start an instance that listens on loopback alone and calls no one."""
    from unittest import mock

    from ray._private import node, ray_constants

    with (
        mock.patch.dict(os.environ, _LOCAL_ENVIRONMENT),
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),  # read from the environment on import
        # Without a dashboard this server does only usage reports. Even with those off, it asks the clouds'
        # metadata addresses where it is, and no option stops that.
        mock.patch.object(node.Node, "start_api_server", lambda *_, **__: None),
    ):
        yield


class _Actor:
    """Takes a share of the tasks by its place in the task list, and returns their outcomes as JSON."""

    def __init__(self, worker: Worker, threads: int, holds_gpu: bool = False) -> None:
        if holds_gpu and backends.unavailable_reason("cuda") is None:  # `auto` might leave it idle
            worker = replace(worker, settings=replace(worker.settings, backend="cuda"))
        self._worker, self._threads = worker, threads
        set_num_threads(threads)

    def __call__(self, batch: dict[str, Any]) -> dict[str, Any]:
        outcomes = [json.dumps(outcome) for offset in batch["offset"] for outcome in self._run_share(offset)]
        return {"outcome": np.array(outcomes, object)}

    def _run_share(self, offset: int) -> Iterator[Outcome]:
        if not (self._worker.source.is_dir() and self._worker.staging.is_dir()):
            raise FileNotFoundError("each node must see the input and output folders at the same paths")
        with (self._worker.staging / _TASK_LIST).open("rb") as file:
            file.seek(offset)
            tasks = [Task(*fields) for fields in json.loads(file.readline())]
        with self._attempt(f"{offset}") as deaths:
            if not deaths:
                yield from self._worker.run(tasks, self._threads)
                return
        # Ray repeats a share for as long as its actors die. One file may be the cause, so go one by one.
        for index, task in enumerate(tasks):
            with self._attempt(f"{offset}-{index}") as deaths:
                if deaths < _MOST_DEATHS:
                    yield from self._worker.run([task], self._threads)
                else:
                    yield Outcome(task, None, [], f"{deaths} workers died on it, perhaps for want of memory")

    @contextlib.contextmanager
    def _attempt(self, name: str) -> Iterator[int]:
        """How many actors have died in this block. Each leaves a byte behind, which a survivor takes back."""
        with (self._worker.staging / f"attempts-{name}").open("ab", buffering=0) as file:
            deaths = file.tell()
            file.write(b".")
            yield deaths
            file.truncate(deaths)


def _write_shares(tasks: Iterable[Task], size: int, path: Path) -> list[int]:
    """Write the tasks, a share to a line, and return where each line starts."""
    offsets, remaining = [], iter(tasks)
    with path.open("wb") as file:
        while share := list(itertools.islice(remaining, size)):
            offsets.append(file.tell())
            file.write(json.dumps(share).encode() + b"\n")
    return offsets


def actor_pool(nodes: list[dict[str, float]], backend: str) -> tuple[int, int, int]:
    """The number of actors for nodes with these resources, and the CPUs and GPUs of each actor."""
    with_gpus = [node for node in nodes if node.get("GPU", 0) >= 1]
    if with_gpus and backend in ("auto", "cuda"):
        cpus = min(int(node.get("CPU", 0) // node["GPU"]) for node in with_gpus)
        return sum(int(node["GPU"]) for node in with_gpus), cpus, 1
    if backend == "cuda":
        raise RuntimeError("backend 'cuda' is not available: the Ray cluster has no GPU")
    return max(1, sum(int(node.get("CPU", 0)) for node in nodes)), 1, 0


def _dataset(ray: Any, worker: Worker, tasks: Iterable[Task], count: int) -> Any:
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    actors, cpus, gpus = actor_pool(nodes, worker.settings.backend)
    share = min(_MOST_FILES_A_SHARE, -(-count // (8 * actors)))
    offsets = _write_shares(tasks, share, worker.staging / _TASK_LIST)
    shares = ray.data.from_items([{"offset": offset} for offset in offsets], override_num_blocks=len(offsets))
    shares.context.enable_progress_bars = False
    shares.context.print_on_execution_start = False
    return shares.map_batches(
        _Actor,
        fn_constructor_args=(worker, max(cpus, 1), gpus > 0),
        compute=ray.data.ActorPoolStrategy(size=min(actors, len(offsets))),
        batch_size=1,
        num_cpus=cpus,
        num_gpus=gpus,
    )


@contextlib.contextmanager
def _quiet(logger: logging.Logger) -> Iterator[None]:
    """Ray Data logs a page on each run, and a traceback for each failure that it then raises."""
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def run(worker: Worker, tasks: Iterable[Task], count: int, address: str) -> Generator[Outcome, None, None]:
    """The outcome of each task, in any order."""
    extras.require("ray.data", "ray")
    with connected(address) as ray, _quiet(logging.getLogger("ray.data")):
        try:
            for batch in _dataset(ray, worker, tasks, count).iter_batches(
                batch_size=None, prefetch_batches=0
            ):
                for task, *rest in map(json.loads, batch["outcome"]):
                    yield Outcome(Task(*task), *rest)
        except ray.exceptions.RayError as error:
            last_line = cause(error).splitlines()[-1]
            raise RuntimeError(f"Ray failed: {last_line}; run again to resume") from error
