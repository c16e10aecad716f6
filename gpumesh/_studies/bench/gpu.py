"""Times on a GPU: compiling, transfers, kernels, and whole calls. Importing this needs CuPy."""

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import cupy

from gpumesh import backends, metrics, resize
from gpumesh._files.errors import cause
from gpumesh._studies.bench.agreement import SMALL, require_same_bytes
from gpumesh._studies.bench.host import COPY_BYTES, row_of
from gpumesh._studies.bench.ledger import Ledger, Skipped
from gpumesh._studies.bench.plan import SCALE, Workload
from gpumesh._studies.bench.samples import sample_images
from gpumesh._studies.bench.workloads import Enlarge, Work
from gpumesh._studies.clock import best_time
from gpumesh._studies.peers import Call
from gpumesh._studies.report.tables import Row
from gpumesh.backends.cuda import timing
from gpumesh.backends.jobs import Array

_LEAST_PEER_PSNR = 24


def _on_gpu(call: Call) -> float:
    if (seconds := timing.kernel_seconds(call, 10)) is None:
        raise RuntimeError("the GPU's clock stood still")
    return seconds


def _transfer_seconds(size: int) -> tuple[float, float]:
    """Of `size` bytes from pinned memory to the device, and of as many back."""
    device, pinned = cupy.cuda.alloc(size), cupy.cuda.alloc_pinned_memory(size)
    up, down = (
        partial(copy, pinned.ptr, size) for copy in (device.copy_from_host_async, device.copy_to_host_async)
    )
    return _on_gpu(up), _on_gpu(down)


@contextmanager
def _without_disk_cache() -> Iterator[None]:
    before = os.environ.get("CUPY_CACHE_IN_MEMORY")
    os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
    try:
        yield
    finally:
        del os.environ["CUPY_CACHE_IN_MEMORY"]
        if before is not None:
            os.environ["CUPY_CACHE_IN_MEMORY"] = before


def _compile_seconds(method: str) -> float:
    """How much longer the first call takes than the next."""
    call = partial(resize, sample_images(2, SMALL), scale=SCALE, method=method, backend="cuda")
    with _without_disk_cache():
        return max(best_time(call, 0) - best_time(call, 0), 0)


def _times(call: Call, budget: float, prefix: str = "") -> Row:
    """Of a call whose result stays on the device: the GPU's share, and the whole with Python's."""
    kernels, wait = _on_gpu(call), cupy.cuda.get_current_stream().synchronize
    whole = best_time(lambda: (call(), wait()), budget)
    return {f"{prefix}kernel_ms": 1e3 * kernels, f"{prefix}call_ms": 1e3 * whole}


def in_torch(work: Work, torch: Any, batch: Any) -> Any:
    """On a GPU torch blends only floats, so for integers the casts are part of its work."""
    if batch.is_floating_point():
        return work.with_torch(torch, batch)
    return work.with_torch(torch, batch.float()).round().to(batch.dtype)


class Contest:
    """One piece of work on the device. Making it checks gpumesh's bytes, which needs no clock."""

    def __init__(self, work: Work, source: Any, expected: Any) -> None:
        self._work, self._expected = work, work.batches(expected)
        on_device = [*map(cupy.asarray, source)] if isinstance(source, list) else cupy.asarray(source)
        self._batches = work.batches(on_device)
        self._from_host, self._resident = (work.with_gpumesh(each, "cuda") for each in (source, on_device))
        for call in (self._from_host, self._resident):
            for wanted, found in zip(self._expected, work.batches(call()), strict=True):
                require_same_bytes(wanted, cupy.asnumpy(found), f"{work.method}: cuda differs from the host")

    def our_times(self, budget: float) -> Row:
        return _times(self._resident, budget) | {"host_to_host_ms": 1e3 * best_time(self._from_host, budget)}

    def floor_ms(self) -> float:
        """The time to write as many bytes as the source and the result hold."""
        size = sum(batch.nbytes for batch in (*self._batches, *self._expected))
        return 1e3 * _on_gpu(partial(cupy.cuda.alloc(size).memset_async, 1, size))

    def peer(self, name: str) -> Call:
        """The same work by "cupyx" or "torch", once that has been seen to give the same picture."""
        if name == "torch":
            torch = importlib.import_module("torch")
            run, batches = partial(in_torch, self._work, torch), [*map(torch.from_dlpack, self._batches)]
        else:
            ndimage = importlib.import_module("cupyx.scipy.ndimage")
            run, batches = partial(self._work.with_cupyx, ndimage), self._batches
        for wanted, batch in zip(self._expected, batches, strict=True):
            found = cupy.from_dlpack(run(batch))[:1].get()
            if (psnr := metrics.psnr(wanted[:1], found, layout="NCHW")) < _LEAST_PEER_PSNR:
                raise RuntimeError(f"its picture is not gpumesh's: they are {psnr:.1f} dB apart")
        return lambda: [run(batch) for batch in batches]

    def peer_times(self, name: str, budget: float) -> Row:
        return _times(self.peer(name), budget, f"{name}_")


def prepared(work: Work) -> Contest:
    source, reference = work.source(), "numpy" if backends.unavailable_reason("cpu") else "cpu"
    return Contest(work, source, work.with_gpumesh(source, reference)())


def _time_peer(contest: Contest, name: str, budget: float) -> Row:
    """A peer that fails is no fault of gpumesh's."""
    try:
        if name == "torch" and not importlib.import_module("torch").cuda.is_available():
            raise RuntimeError("this torch has no CUDA")
        return contest.peer_times(name, budget)
    except Exception as error:
        raise Skipped(cause(error)) from error


def time_workload(name: str, work: Work, with_peers: bool, budget: float, ledger: Ledger) -> Row | None:
    """Milliseconds, or None if gpumesh's result was wrong."""

    def ours() -> tuple[Contest, Row]:
        contest = prepared(work)
        return contest, {"work": name, "floor_ms": contest.floor_ms(), **contest.our_times(budget)}

    if not (timed := ledger.attempt("GPU workloads", name, ours, on_gpu=True)):
        return None
    contest, row = timed
    for peer in ("torch", "cupyx") if with_peers else ():
        call = partial(_time_peer, contest, peer, budget)
        row |= ledger.attempt(f"GPU workloads by {peer}", name, call, on_gpu=True) or {}
    return row


class Gpu:
    """Make it before any other use of the kernels, as they are compiled once in a process."""

    def __init__(self, methods: Sequence[str], seconds_each: float) -> None:
        self._budget = seconds_each
        source, target = cupy.cuda.alloc(COPY_BYTES), cupy.cuda.alloc(COPY_BYTES)
        copy = _on_gpu(partial(target.copy_from_device_async, source, COPY_BYTES))
        up, down = _transfer_seconds(COPY_BYTES)
        self.bandwidths = {
            "copy_gb_per_s": 2 * COPY_BYTES / copy / 1e9,
            "upload_gb_per_s": COPY_BYTES / up / 1e9,
            "download_gb_per_s": COPY_BYTES / down / 1e9,
        }
        self._compile_seconds = {method: _compile_seconds(method) for method in methods}

    def rows(self, method: str, workload: Workload, images: Array, expected: Array) -> Iterator[Row]:
        """One for arrays that start and end on the host, and one for arrays that stay on the device."""
        work = Enlarge(workload.batch, (workload.height, workload.width), "uint8", method, SCALE, "NHWC")
        times = Contest(work, images, expected).our_times(self._budget)
        parts = {"compile_ms": 1e3 * self._compile_seconds[method], "kernel_ms": times["kernel_ms"]}
        transfers = {
            "upload_ms": 1e3 * _transfer_seconds(images.nbytes)[0],
            "download_ms": 1e3 * _transfer_seconds(expected.nbytes)[1],
        }
        yield row_of(method, "cuda", None, workload, times["host_to_host_ms"] / 1e3) | parts | transfers

        row = row_of(method, "cuda", None, workload, times["call_ms"] / 1e3)
        rates = {
            "share_of_copy": row["gb_per_s"] / self.bandwidths["copy_gb_per_s"],
            "kernel_gb_per_s": workload.traffic / times["kernel_ms"] / 1e6,
        }
        yield row | {"memory": "device"} | parts | rates
