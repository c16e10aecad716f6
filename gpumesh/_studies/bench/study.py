"""Running the sweep, and finding where the GPU starts to win."""

from collections.abc import Iterator, Sequence
from itertools import product, takewhile
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from gpumesh import backends, get_num_threads, resize
from gpumesh._studies import machine
from gpumesh._studies.bench import agreement
from gpumesh._studies.bench.host import Host
from gpumesh._studies.bench.plan import SCALE, Plan
from gpumesh._studies.peers import Peer
from gpumesh._studies.report.tables import Row

if TYPE_CHECKING:
    from gpumesh._studies.bench.gpu import Gpu


def run_bench(plan: Plan, peers: Sequence[Peer]) -> dict[str, Any]:
    checked = [backends.choose("cpu").name, *["cuda"] * (backends.unavailable_reason("cuda") is None)]
    device, gpu, why_untimed = _find_gpu(plan)
    checks = list(agreement.checks(plan))
    for check in tqdm(checks, "Checking", leave=False, disable=None):
        agreement.run_check(check, checked)

    host = Host(plan.thread_counts(get_num_threads()), peers, plan.seconds_each)
    rows = list(_sweep(plan, [host, gpu] if gpu else [host]))
    copies = [{"threads": threads, "gb_per_s": rate} for threads, rate in host.copy_gb_per_s.items()]
    return {
        "study": "bench",
        "protocol": {"scale": SCALE, "dtype": "uint8", "channels": 3},
        "machine": machine.describe_host() | {"copy": copies},
        "gpu": device,
        "why_no_gpu_times": why_untimed,
        "peers": {peer.name: peer.version for peer in peers},
        "equal_bytes": {"backends": ["numpy", *checked], "cases": [name for name, _ in checks]},
        "crossovers": crossovers(rows),
        "summary": rows,
    }


def _find_gpu(plan: Plan) -> "tuple[dict[str, Any] | None, Gpu | None, str | None]":
    """The device's description, its timer, and if it has none, why."""
    if reason := backends.unavailable_reason("cuda"):
        return None, None, reason
    from gpumesh._studies.bench.gpu import Gpu

    device = machine.describe_device()
    if not device["can_be_timed"]:
        return device, None, "the device is simulated, which proves results and says nothing about time"
    gpu = Gpu(plan.methods, plan.seconds_each)
    return device | gpu.bandwidths, gpu, None


def _sweep(plan: Plan, timers: "Sequence[Host | Gpu]") -> Iterator[Row]:
    steps = list(product(plan.workloads(), plan.methods))
    for workload, method in tqdm(steps, "Timing", leave=False, disable=None):
        images = workload.images()
        expected = resize(images, workload.target, method=method, backend="cpu")
        for timer in timers:
            yield from timer.rows(method, workload, images, expected)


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
