"""Running the checks and the sweep, and finding where the GPU starts to win."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product, takewhile
from typing import TYPE_CHECKING, Any, TypeVar

from tqdm import tqdm

from gpumesh import available_backends, backends, get_num_threads, resize
from gpumesh._studies import machine
from gpumesh._studies.bench import agreement
from gpumesh._studies.bench.host import Host
from gpumesh._studies.bench.ledger import Ledger
from gpumesh._studies.bench.plan import SCALE, Plan, Workload
from gpumesh._studies.peers import installed_peers
from gpumesh._studies.report.tables import Row

if TYPE_CHECKING:
    from gpumesh._studies.bench.gpu import Gpu

Item = TypeVar("Item")


def run_bench(plan: Plan, *, with_times: bool, with_peers: bool, skip: Sequence[str]) -> dict[str, Any]:
    ledger = Ledger(skip)
    device, gpu, why_untimed = _find_gpu(plan, with_times, ledger)
    checks = agreement.checks(plan.checks_every_build)
    for name, check in _progress(checks.items(), "Checking"):
        agreement.run_check(name, check, ledger)
    if device:
        from gpumesh._studies.bench.streams import CASES

        for name, case in _progress(CASES.items(), "Checking streams"):
            ledger.attempt("Streams and allocators", name, case, on_gpu=True)

    peers = installed_peers() if with_times and with_peers else []
    rows: list[Row] = []
    copies = []
    if with_times and backends.unavailable_reason("cpu") is None:
        host = Host(plan.thread_counts(get_num_threads()), peers, plan.seconds_each)
        rows += _sweep(plan, [host, gpu] if gpu else [host], ledger)
        copies = [{"threads": threads, "gb_per_s": rate} for threads, rate in host.copy_gb_per_s.items()]
    workloads = list(_time_workloads(plan, with_peers, ledger)) if gpu else []
    return {
        "study": "bench",
        "protocol": {"scale": SCALE, "dtype": "uint8", "channels": 3},
        "machine": machine.describe_host() | {"copy": copies},
        "gpu": device,
        "why_no_gpu_times": why_untimed,
        "why_no_cpu_backend": backends.unavailable_reason("cpu"),
        "packages": machine.packages(),
        "peers": {peer.name: peer.version for peer in peers},
        "equal_bytes": {"backends": available_backends(), "cases": list(checks)},
        "checks": [outcome._asdict() for outcome in ledger.outcomes],
        "workloads": workloads,
        "crossovers": crossovers(rows),
        "summary": rows,
    }


def _progress(items: Iterable[Item], label: str) -> Iterable[Item]:
    return tqdm(list(items), label, leave=False, disable=None)


def _find_gpu(
    plan: Plan, with_times: bool, ledger: Ledger
) -> "tuple[dict[str, Any] | None, Gpu | None, str | None]":
    """The device's description, its timer, and if it has none, why."""
    if reason := backends.unavailable_reason("cuda"):
        return None, None, reason
    from gpumesh._studies.bench.gpu import Gpu

    if not (device := ledger.attempt("The GPU", "start a context", machine.describe_device, on_gpu=True)):
        return machine.identify_device(), None, "it did not start"
    if not device["can_be_timed"]:
        return device, None, "the device is simulated, which proves results and says nothing about time"
    if not with_times:
        return device, None, "--no-times was given"
    make = partial(Gpu, plan.methods, plan.seconds_each)
    if not (gpu := ledger.attempt("The GPU", "time copies and compiling", make, on_gpu=True)):
        return device, None, "the first measurements failed"
    return device | gpu.bandwidths, gpu, None


def _sweep(plan: Plan, timers: "Sequence[Host | Gpu]", ledger: Ledger) -> Iterator[Row]:
    def measure(timer: "Host | Gpu", method: str, workload: Workload) -> list[Row]:
        images = workload.images()
        expected = resize(images, workload.target, method=method, backend="cpu")
        return list(timer.rows(method, workload, images, expected))

    for workload, method, timer in _progress(product(plan.workloads(), plan.methods, timers), "Timing"):
        name = f"{method}, {workload.batch} of {workload.width}x{workload.height}"
        on_gpu = not isinstance(timer, Host)
        group = f"Sizes on the {'GPU' if on_gpu else 'CPU'}"
        yield from ledger.attempt(group, name, partial(measure, timer, method, workload), on_gpu) or ()


def _time_workloads(plan: Plan, with_peers: bool, ledger: Ledger) -> Iterator[Row]:
    from gpumesh._studies.bench.gpu import time_workload
    from gpumesh._studies.bench.workloads import WORKLOADS

    for name, work in _progress(WORKLOADS.items(), "Timing workloads"):
        if row := time_workload(name, work, with_peers, plan.seconds_each, ledger):
            yield row


def crossovers(rows: Sequence[Row]) -> list[Row]:
    """For each method and place of the arrays: the least size from which the GPU beats the CPU's best.

    It must also win at every larger size. `width` and `height` are None if it loses at the largest.
    """
    singles = sorted(
        (row for row in rows if row["batch"] == 1), key=lambda row: -row["width"] * row["height"]
    )

    def wins(row: Row) -> bool:
        rivals = (other for other in singles if other["backend"] == "cpu")
        same = [
            other for other in rivals if all(other[key] == row[key] for key in ("method", "width", "height"))
        ]
        return all(row["ms"] < other["ms"] for other in same)

    series: dict[tuple[str, str], list[Row]] = {}
    for row in (row for row in singles if row["backend"] == "cuda"):
        series.setdefault((row["method"], row["memory"]), []).append(row)
    found = []
    for (method, memory), falling in series.items():
        least: Row = [{}, *takewhile(wins, falling)][-1]
        found.append(
            {"method": method, "memory": memory} | {key: least.get(key) for key in ("width", "height")}
        )
    return found
