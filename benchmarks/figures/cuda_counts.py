"""Writes the tables in docs/cuda-kernels.md: python benchmarks/figures/cuda_counts.py"""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "benchmarks")]
TIMES_THE_HOST = "--host" in sys.argv  # in a process of its own, whose driver is stubbed

if TIMES_THE_HOST:
    import cuda_host  # noqa: F401
else:
    import gpusim

    gpusim.install()

import cupy  # noqa: E402
import ml_dtypes  # noqa: E402, F401  (names the dtype)
import numpy as np  # noqa: E402
from cuda_plain import peer_for  # noqa: E402
from harness.tables import Tables  # noqa: E402
from support import ptxas  # noqa: E402
from support.gpu_work import COMMON, PERSPECTIVE, as_list, count, mixed, packed, planes  # noqa: E402

import gpumesh as gm  # noqa: E402
from gpumesh._resample import plans  # noqa: E402
from gpumesh.backends.cuda import launch  # noqa: E402


class Card(NamedTuple):
    architecture: int
    most_warps: int  # on a processor, as is the shared memory
    shared_bytes: int
    reserved_bytes: int  # of shared memory, for each block
    clocks: float  # a second, over all processors
    bandwidth: float  # bytes a second
    clocks_a_pass: int  # of 128 bytes through the L1 cache or shared memory

    def warps(self, resources, threads):
        by_registers = 4 * (16384 // (-(-resources.registers // 8) * 8 * 32))  # in four partitions
        by_memory = self.shared_bytes // (resources.shared_bytes + self.reserved_bytes or 1)
        each = threads // 32
        return each * min(self.most_warps // each, by_registers // each, by_memory)

    def floors(self, cost):
        """An estimate: the slowest of memory, issue and the L1 cache in each launch, over memory's floor."""

        def seconds(each):
            counts = each.counts
            passes = (
                max(counts.load_requests + counts.store_requests, counts.traffic / 128) + counts.shared_passes
            )
            clocks = max(counts.warp_instructions / 4, passes * self.clocks_a_pass)
            return max(each.spanned_bytes / self.bandwidth, clocks / self.clocks)

        return sum(map(seconds, cost.trace.launches)) * self.bandwidth / cost.floor


CARDS = {
    "T4": Card(75, 32, 64 << 10, 0, 40 * 1.59e9, 320e9, 2),
    "L4": Card(89, 48, 100 << 10, 1 << 10, 58 * 2.04e9, 300e9, 1),
    "A100": Card(80, 64, 164 << 10, 1 << 10, 108 * 1.41e9, 1555e9, 1),
}
LENS = gm.Lens((190, 130), 120, 2)
BOXES = [(10.5 * n, 8, 300 + 20 * n, 330.25) for n in range(8)]
OTHERS = {
    "×2 of 383×255": packed(size=(255, 383), scale=2),
    "×1.1": packed(scale=1.1),
    "×4": packed(scale=4),
    "×2, `alpha=True`": packed(channels=4, scale=2, alpha=True),
    "×2, uint16": packed(dtype="uint16", scale=2),
    "×2, bfloat16, NCHW": planes("bfloat16", scale=2),
    "×1.1, float32": packed(dtype="float32", scale=1.1),
    "×2, `ddt-cubic`": packed(scale=2, method="ddt-cubic"),
    "×2, `refined`": packed(scale=2, method="refined"),
    "×3, `refined`": packed(scale=3, method="refined"),
    "×2, float32, `refined`": packed(dtype="float32", scale=2, method="refined"),
    "×2, float32, `nodata`": packed(dtype="float32", scale=2, nodata=np.nan),
    "×2 of 64×64, float32": packed(size=(64, 64), dtype="float32", scale=2),
    "×0.5": packed(scale=0.5),
    'Mixed sizes to 224×224, a box each, `antialias="bicubic"`': mixed(box=BOXES, antialias="bicubic"),
    "Perspective": packed(gm.warp, inverse_map=PERSPECTIVE),
    "Lens": packed(gm.warp, inverse_map=LENS),
    "Turn, `supersample=2`": packed(gm.rotate, degrees=10, supersample=2),
    'Turn, `border="wrap"`': packed(gm.rotate, degrees=10, border="wrap"),
    "Turn and shrink by 3": packed(gm.warp, inverse_map=[[2.6, -1.5, 130], [1.5, 2.6, -70]], shape=(85, 128)),
}


def builds_of(work):
    """The cost, and the file and macros of each kernel that it launches."""
    builds, compiled = {}, launch._compiled
    launch._compiled = lambda file, name, defines: (
        builds.update({name: (file, dict(defines))}) or compiled(file, name, defines)
    )
    plans.cache.clear()
    try:
        return count(work), builds
    finally:
        launch._compiled = compiled


def add_common(tables, name, work):
    (cost, builds), plain = builds_of(work), count(work, peer_for(name))
    row = {"Instructions": cost.instructions, "Plain kernel's": plain.instructions}
    row |= {"Launches": len(cost.trace.launches), "Bytes": cost.bytes}
    for title, card in CARDS.items():
        row[f"Estimate, {title}"] = f"{card.floors(cost):.1f} ({card.floors(plain):.1f})"
    tables.add("cuda-common", {"Work": name, **row})

    (only,) = cost.trace.launches
    start, used = time.process_time(), {}
    for title, card in CARDS.items():
        used[title] = ptxas.compile_file(*builds[only.kernel], card.architecture)[0][only.kernel]
    row = {"Registers, T4": used["T4"].registers, "Shared bytes": f"{used['T4'].shared_bytes:,}"}
    row |= {f"Warps, {title}": card.warps(used[title], only.block[0]) for title, card in CARDS.items()}
    row["Seconds to compile"] = f"{(time.process_time() - start) / len(CARDS):.1f}"
    tables.add("cuda-occupancy", {"Work": name, **row})


def add_other(tables, name, work, host_seconds):
    cost = count(work)
    counts = cost.trace.counts
    row = {
        "Instructions": cost.instructions,
        "Of them float64": f"{counts.float64_instructions / cost.pixels:.0f}",
        "Launches": len(cost.trace.launches),
        "Bytes": cost.bytes,
        "Useful stored bytes": f"{counts.store_efficiency:.0%}",
        "Host µs": f"{host_seconds * 1e6:,.0f}",
    }
    tables.add("cuda-others", {"Work": name, **row})


def host_seconds(work):
    """The least processor time of a repeated call."""
    given = work.make()
    arrays = [cupy.empty(each.shape, each.dtype) for each in as_list(given)]
    call, times = partial(work.call, arrays if isinstance(given, list) else arrays[0]), []
    for _ in range(20):
        start = time.process_time()
        for _ in range(5):
            call()
        times.append((time.process_time() - start) / 5)
    return min(times)


def main():
    if TIMES_THE_HOST:
        return print(json.dumps({name: host_seconds(work) for name, work in OTHERS.items()}))
    tables = Tables()
    for name, work in COMMON.items():
        add_common(tables, name, work)
    on_host = json.loads(subprocess.check_output([sys.executable, __file__, "--host"]))
    for name, work in OTHERS.items():
        add_other(tables, name, work, on_host[name])
    tables.write()


if __name__ == "__main__":
    main()
