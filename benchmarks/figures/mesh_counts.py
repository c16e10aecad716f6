"""Counts the CUDA work of drawing a mesh on the simulated GPU, and writes the table in docs/meshes.md."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "benchmarks")]

import gpusim  # noqa: E402

gpusim.install()

import cupy  # noqa: E402
from harness.tables import Tables  # noqa: E402
from skimage import data  # noqa: E402

import gpumesh as gm  # noqa: E402


def main():
    photo = data.coffee()[100:196, 200:328]
    mesh, source, tables = gm.fit_mesh(photo), cupy.asarray(photo), Tables()
    four, uneven = cupy.empty((384, 512, 3), mesh.dtype), cupy.empty((355, 474, 3), mesh.dtype)
    zoom = {"shape": four.shape[:2], "inverse_map": [[0.25, 0, -0.375], [0, 0.25, -0.375]], "out": four}
    works = {
        "`render(scale=4)`, the first time": lambda: mesh.render(scale=4, out=four),
        "again": lambda: mesh.render(scale=4, out=four),
        "then by 3.7": lambda: mesh.render(uneven.shape[:2], out=uneven),
        "then by 4 under an inverse map": lambda: mesh.render(**zoom),
        "that again": lambda: mesh.render(**zoom),
        '`resize(scale=4, method="erd")`': lambda: gm.resize(source, scale=4, method="erd"),
    }
    for name, work in works.items():
        with gpusim.record() as trace:
            pixels = work().size / 3
        counts = {"Launches": len(trace.launches), "Waits": len(trace.syncs)}
        instructions = 32 * trace.counts.warp_instructions / pixels
        tables.add("mesh-counts", {"Work": name, "Instructions a pixel": instructions, **counts})
    print(tables.markdown("mesh-counts"))
    tables.write()


if __name__ == "__main__":
    main()
