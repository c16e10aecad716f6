"""Running a folder's tasks on Ray Data."""

import contextlib
import importlib
import inspect
import itertools
import json
import logging
import os
import signal
import threading
import warnings
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpumesh import backends
from gpumesh._base import extras
from gpumesh._datasets.worker import Outcome, Task, Worker
from gpumesh._files.errors import AdviceWarning, cause
from gpumesh.backends.cpu import set_num_threads

_TASK_LIST = "tasks"
_MOST_FILES_A_SHARE = 256
_MOST_DEATHS = 2
_ACTORS_TO_GROW_TO = 32  # shares are made small enough for so many, however few there are at first
_SECONDS_FOR_A_NODE = 1200
_LOCAL_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_BACKEND_LOG_LEVEL": "fatal",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this is what keeps a node on loopback
}


def resolved(address: str) -> str:
    """ "local" for each address at which Ray would start an instance, so that none starts unguarded."""
    word = address.strip().lower()
    if word == "auto":
        word = os.environ.get("RAY_ADDRESS", "").strip().lower()
        return "local" if word == "local" else "auto"
    return "local" if word in ("", "local") else address.strip()


@contextlib.contextmanager
def connected(address: str, **resources: Any) -> Iterator[Any]:
    """The `ray` module, connected. A connection that the caller has made is used, and left open."""
    ray, address = extras.require("ray", "ray"), resolved(address)
    if ray.is_initialized():
        yield ray
        return
    with contextlib.ExitStack() as stack:
        if address == "local":
            stack.enter_context(_private_instance(ray.__version__))
            resources["include_dashboard"] = False
        # Ray sets a handler of its own, and leaves it there.
        handler = signal.getsignal(signal.SIGTERM)
        if handler is not None and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, handler)
        stack.callback(ray.shutdown)
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **resources)
        except Exception as error:  # it raises even the base class
            raise RuntimeError(f"Ray did not start: {cause(error).splitlines()[0]}") from error
        yield ray


@contextlib.contextmanager
def _private_instance(version: str) -> Iterator[None]:
    """Have `ray.init` start an instance that listens on loopback alone and calls no one.

    Ray has no options for that, so this replaces two private names, if they still do what they did.
    """
    from unittest import mock

    try:
        node, constants, services = (
            importlib.import_module(f"ray._private.{name}") for name in ("node", "ray_constants", "services")
        )
        are_there = hasattr(constants, "ENABLE_RAY_CLUSTER") and hasattr(node.Node, "start_api_server")
        are_used = "ENABLE_RAY_CLUSTER" in inspect.getsource(
            services
        ) and "self.start_api_server(" in inspect.getsource(node)
    except (ImportError, AttributeError, OSError):
        are_there = are_used = False
    if not (are_there and are_used):
        raise RuntimeError(
            f"Ray {version} cannot be kept off the network, so no local instance was started; for a release "
            f"that can, run {extras.install_command('ray')}, or else give the address of a cluster"
        )
    with (
        mock.patch.dict(os.environ, _LOCAL_ENVIRONMENT),
        mock.patch.object(constants, "ENABLE_RAY_CLUSTER", False),  # read from the environment on import
        # Without a dashboard this server does only usage reports. Even with those off, it asks the clouds'
        # metadata addresses where it is.
        mock.patch.object(node.Node, "start_api_server", lambda *_, **__: None),
    ):
        yield


def _cpus_for_each_gpu() -> int:
    """On this node, which may have joined after the pool was planned."""
    ray = extras.require("ray", "ray")
    here = ray.get_runtime_context().get_node_id()
    has: dict[str, float] = next((node["Resources"] for node in ray.nodes() if node["NodeID"] == here), {})
    return int(has.get("CPU", 0) // has.get("GPU", 1))


class _Actor:
    """Takes a share of the tasks by its place in the task list, and returns their outcomes as JSON."""

    def __init__(self, worker: Worker, threads: int, holds_gpu: bool = False) -> None:
        if holds_gpu and backends.unavailable_reason("cuda") is None:  # `auto` might leave it idle
            worker, threads = worker.on("cuda"), max(threads, _cpus_for_each_gpu())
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
                    yield Outcome(task, error=f"{deaths} workers died on it, perhaps for want of memory")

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


class Pool(NamedTuple):
    actors: int  # that the nodes have room for at present
    cpus: int  # of each actor, as are the GPUs
    gpus: int


def actor_pool(nodes: list[dict[str, float]], backend: str, may_grow: bool) -> Pool:
    """For nodes with these resources. A cluster that may grow need not have a worker yet."""
    with_gpus = [node for node in nodes if node.get("GPU", 0) >= 1]
    if with_gpus and backend in ("auto", "cuda"):
        cpus = min(int(node.get("CPU", 0) // node["GPU"]) for node in with_gpus)
        return Pool(sum(int(node["GPU"]) for node in with_gpus), cpus, 1)
    if backend == "cuda" and not may_grow:
        raise RuntimeError("backend 'cuda' is not available: Ray finds no GPU on this machine")
    return Pool(0, 1, 1) if backend == "cuda" else Pool(sum(int(node.get("CPU", 0)) for node in nodes), 1, 0)


def _dataset(ray: Any, worker: Worker, tasks: Iterable[Task], count: int, may_grow: bool) -> Any:
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    actors, cpus, gpus = actor_pool(nodes, worker.recipe.settings.backend, may_grow)
    share = -(-count // (8 * max(actors, _ACTORS_TO_GROW_TO if may_grow else 1)))
    offsets = _write_shares(tasks, min(_MOST_FILES_A_SHARE, share), worker.staging / _TASK_LIST)
    shares = ray.data.from_items([{"offset": offset} for offset in offsets], override_num_blocks=len(offsets))
    shares.context.enable_progress_bars = False
    shares.context.print_on_execution_start = False
    if not actors:  # Ray does not tell whether the cluster has an autoscaler
        shares.context.wait_for_min_actors_s = _SECONDS_FOR_A_NODE
        waiting = f"waiting up to {_SECONDS_FOR_A_NODE // 60} minutes for it to start a node"
        warnings.warn(
            f"the Ray cluster has no {'GPU' if gpus else 'CPU'} yet; {waiting}", AdviceWarning, stacklevel=2
        )
    first = max(1, min(actors, len(offsets)))
    return shares.map_batches(
        _Actor,
        fn_constructor_args=(worker, max(cpus, 1), gpus > 0),
        compute=ray.data.ActorPoolStrategy(
            min_size=1, initial_size=first, max_size=len(offsets) if may_grow else first
        ),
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


def run(
    worker: Worker, tasks: Iterable[Task], count: int, address: str
) -> Generator[list[Outcome], None, None]:
    """The outcomes of the tasks, a share at a time and in any order."""
    extras.require("ray.data", "ray")
    with connected(address) as ray, _quiet(logging.getLogger("ray.data")):
        try:
            dataset = _dataset(ray, worker, tasks, count, may_grow=resolved(address) != "local")
            for batch in dataset.iter_batches(batch_size=None, prefetch_batches=0):
                yield [Outcome(Task(*task), *rest) for task, *rest in map(json.loads, batch["outcome"])]
        except ray.exceptions.RayError as error:
            last_line = cause(error).splitlines()[-1]
            raise RuntimeError(f"Ray failed: {last_line}; run again to resume") from error
