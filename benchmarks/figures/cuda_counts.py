"""Writes the tables of counts in docs/cuda.md: python benchmarks/figures/cuda_counts.py"""

import os
import sys
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "benchmarks")]
os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # so that each kernel's source passes by

import gpusim  # noqa: E402

gpusim.install()

import cupy  # noqa: E402
from cupyx.scipy import ndimage  # noqa: E402
from harness.photos import photo  # noqa: E402
from harness.tables import Tables  # noqa: E402
from support import ptxas  # noqa: E402

import gpumesh as gm  # noqa: E402

ARCHITECTURE = 86
FULL, SMALL = (1080, 1920), (384, 640)
DOUBLE = partial(gm.resize, scale=2)
WORKS = {
    "×2": (DOUBLE, {}),
    "×2 of 637×383": (DOUBLE, {"size": (383, 637)}),
    "×1.5": (partial(gm.resize, scale=1.5), {}),
    "×4": (partial(gm.resize, scale=4), {}),
    "×2, grey": (DOUBLE, {"channels": 1}),
    "×2, four channels": (DOUBLE, {"channels": 4}),
    "×2, channels first": (partial(DOUBLE, layout="CHW"), {"planar": True}),
    "×2, `alpha=True`": (partial(DOUBLE, alpha=True), {"channels": 4}),
    "×2, uint16": (DOUBLE, {"dtype": "uint16"}),
    "×2, float32": (DOUBLE, {"dtype": "float32"}),
    "×2, `ddt-cubic`": (partial(DOUBLE, method="ddt-cubic"), {}),
    "×2, `refined`": (partial(DOUBLE, method="refined"), {}),
    "×0.5": (partial(gm.resize, scale=0.5), {}),
    "Turn by 10°": (partial(gm.rotate, degrees=10, border="edge"), {}),
    "Perspective": (partial(gm.warp, inverse_map=[[0.9, 0.05, 0], [0, 0.9, 3], [1e-4, 0, 1]]), {}),
}


def watch_compiler():
    """Returns a list that gains the source and options of all that CuPy compiles."""
    builds, compile_source = [], cupy.cuda.compiler._compile_using_nvrtc_no_warning

    def watched(source, options, *arguments, **keywords):
        builds.append((source, [option for option in options if option != "-ftz=true"]))
        return compile_source(source, options, *arguments, **keywords)

    cupy.cuda.compiler._compile_using_nvrtc_no_warning = watched
    return builds


def count(builds, call, size=SMALL, channels=3, dtype="uint8", planar=False):
    image = photo(*size, channels, dtype)
    on_device = cupy.asarray(image.transpose(2, 0, 1).copy() if planar else image)
    with gpusim.record() as trace:
        result = call(on_device)
    counts, pixels = trace.counts, result.size / channels
    main = max(trace.launches, key=lambda launch: launch.counts.thread_instructions)
    source, options = next(build for build in reversed(builds) if f" {main.kernel}(" in build[0])
    resources = ptxas.compile_source(source, options, ARCHITECTURE)[0][main.kernel]
    return {
        "Launches": len(trace.launches),
        "Instructions a pixel": counts.thread_instructions / pixels,
        "With idle lanes": 32 * counts.warp_instructions / pixels,
        "float64 instructions a pixel": counts.float64_instructions / pixels,
        "Bytes a warp's load": counts.load_bytes / counts.load_requests,
        "Sectors a warp's load": counts.load_sectors / counts.load_requests,
        "Bytes a warp's store": counts.store_bytes / counts.store_requests,
        "Sectors a warp's store": counts.store_sectors / counts.store_requests,
        "Useful stored bytes": f"{counts.store_efficiency:.0%}",
        "Traffic ÷ (input + output)": counts.traffic / (image.nbytes + result.nbytes),
        "Registers": resources.registers,
        "Shared bytes": f"{max(resources.shared_bytes, main.shared_bytes):,}",
    }


def main():
    tables, builds = Tables(), watch_compiler()
    ours = count(builds, DOUBLE, FULL)
    theirs = count(builds, partial(ndimage.zoom, zoom=(2, 2, 1), order=1), FULL)
    for figure in ours:
        row = {
            "Figure": figure,
            "gpumesh": ours[figure],
            "`cupyx.scipy.ndimage.zoom(order=1)`": theirs[figure],
        }
        tables.add("cuda-doubling", row)
    for name, (call, image) in WORKS.items():
        figures = count(builds, call, **image)
        shown = {key: value for key, value in figures.items() if "warp's" not in key and "idle" not in key}
        tables.add("cuda-counts", {"Work": name, **shown})
    tables.write()


if __name__ == "__main__":
    main()
