"""Writes the table of the host's work in docs/cuda.md: python benchmarks/figures/cuda_host.py

The driver is stubbed: launches, copies and events return at once, so that only the host's own time is left.
The simulator does the rest, which is allocating and loading kernels.
"""

import ctypes
import itertools
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "benchmarks")]

import numpy as np  # noqa: E402
from gpusim import native  # noqa: E402
from gpusim.api import Api  # noqa: E402
from gpusim.hooks import Hooks  # noqa: E402
from harness.tables import Tables  # noqa: E402

STUBS = {
    "int succeed() { return 0; }": (
        "cuLaunchKernel cudaMemcpyAsync cudaEventRecord cudaEventQuery cudaEventDestroy"
    ),
    "int zero(int* result) { return *result = 0; }": "cudaGetDevice",
    "int handle(long* result) { *result = 1; return 0; }": "cuCtxGetCurrent cudaEventCreateWithFlags",
}
ROUNDS = 30


class StubbedHooks(Hooks):
    def __init__(self):
        super().__init__(Api())
        with tempfile.TemporaryDirectory() as folder:
            command = [
                *os.environ.get("CXX", "c++").split(),
                "-xc++",
                "-shared",
                "-o",
                f"{folder}/stubs.so",
                "-",
            ]
            subprocess.run(command, input=f'extern "C" {{ {"".join(STUBS)} }}', text=True, check=True)
            library = ctypes.CDLL(f"{folder}/stubs.so")
        self._stubs = {
            name: library[source[len("int ") : source.index("(")]]
            for source, names in STUBS.items()
            for name in names.split()
        }

    def _function(self, name):
        return self._stubs.get(name) or super()._function(name)


os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
os.environ.setdefault("CUPY_CACHE_DIR", str(native.cache_directory() / "cupy"))
StubbedHooks().install()

import cupy  # noqa: E402
from support.calls import python_calls  # noqa: E402

import gpumesh as gm  # noqa: E402
from gpumesh._geometry import sizes  # noqa: E402
from gpumesh._resample import plans  # noqa: E402

random = np.random.default_rng(0)


def bare_launch():
    source = 'extern "C" __global__ void bare(const char*, char*, int, int, int, int) {}'
    arrays = [cupy.empty(1, np.uint8) for _ in range(2)]
    return partial(cupy.RawKernel(source, "bare"), (1,), (1,), (*arrays, *np.int32([1, 2, 3, 4])))


def taking_turns(function, values):
    values = itertools.cycle(values)
    return lambda: function(next(values))


def unseen(call):
    return lambda: (plans.cache.clear(), sizes._axis.cache_clear(), call())


def works():
    """Each name, with its call and the images in its list."""
    batch, halves = (cupy.empty((64, 3, 128, 128), dtype) for dtype in (np.uint8, np.float16))
    double = partial(gm.resize, scale=2, layout="NCHW")
    yield "uint8 batch ×2", partial(double, batch), 0
    yield "float16 batch ×2, `out`", partial(double, halves, out=double(halves)), 0
    yield "`refined` ×2", partial(double, batch, method="refined"), 0
    for name, dtype in (("nv12", np.uint8), ("p010le", np.uint16)):
        scaler = gm.FrameScaler(scale=2, pixel_format=name)
        yield f"`FrameScaler`, {name}", partial(scaler, cupy.empty((1620, 1920), dtype)), 0
    yield "`rotate`, a new angle", taking_turns(partial(gm.rotate, batch, layout="NCHW"), (10, 11)), 0
    warp, matrices = (
        partial(gm.warp, batch, layout="NCHW"),
        np.eye(2, 3) + random.uniform(0, 0.1, (2, 64, 2, 3)),
    )
    yield "`warp`, the same 64 matrices", partial(warp, matrices[0]), 0
    yield "`warp`, 64 new matrices", taking_turns(warp, matrices), 0
    images = [cupy.empty((*random.integers(260, 500, 2), 3), np.uint8) for _ in range(64)]
    shrink = partial(gm.resize, images, (224, 224), stack=True)
    boxes = np.hstack([random.uniform(0, 20, (64, 2)), random.uniform(250, 260, (64, 2))])
    yield "A list of 64, the same sizes", shrink, 64
    yield "A list of 64, new sizes", unseen(shrink), 64
    yield (
        "A list of 64, new sizes and boxes, filtered",
        unseen(partial(shrink, box=boxes, antialias="bilinear")),
        64,
    )
    yield "uint8 batch ×2, a new shape", unseen(partial(double, batch)), 0


def seconds(call, repeats):
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def main():
    tables, bare = Tables(), bare_launch()
    bare()
    for name, call, count in works():
        call()
        calls = len(python_calls(call))
        repeats = 1 if count else 20
        ours, theirs = map(
            min, zip(*[(seconds(call, repeats), seconds(bare, 50)) for _ in range(ROUNDS)], strict=True)
        )
        row = {"Python calls": calls, "Host µs": ours * 1e6, "÷ a bare launch": ours / theirs}
        tables.add("cuda-host", {"Call": name, **row})
    print(tables.markdown("cuda-host"))
    tables.write()


if __name__ == "__main__":
    main()
