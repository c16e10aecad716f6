"""Fitting meshes: each method at two sizes, beside a plain Delaunay triangulation of as many points."""

import cv2
import numpy as np
import pytest
from harness.checks import assert_resembles
from harness.photos import photo
from scipy.spatial import Delaunay

import gpumesh as gm
from gpumesh._studies.scenes import draw_scene

pytestmark = pytest.mark.parametrize("threads", [2], indirect=True)

METHODS = {
    '`preset="default"`': {},
    '`preset="paper"`': {"preset": "paper"},
    "`edges=False`": {"edges": False},
}


def test_fit_mesh(race, tables, threads):
    small = photo(512, 768)
    large = np.tile(small, (2, 5, 1))
    contenders = {}
    for name, options in METHODS.items():
        mesh = gm.fit_mesh(small, **options)
        assert len(mesh.points) == round(0.04 * 512 * 768)
        assert_resembles(small, mesh.render(backend="cpu"), psnr=18)
        for size, image in (("small", small), ("large", large)):
            contenders[name, size] = lambda image=image, options=options: gm.fit_mesh(image, **options)
    points = np.random.default_rng(0).random(mesh.points.shape)
    times = race({**contenders, "peer": lambda: Delaunay(points)}, rounds=3)
    for name in METHODS:
        row = {
            "Method": name,
            "768×512": times[name, "small"],
            "Over SciPy's `Delaunay`": times[name, "small"] / times["peer"],
            "Ten times the pixels": times[name, "large"],
            "Growth": times[name, "large"] / times[name, "small"],
        }
        tables.add("mesh-fit", row)


@pytest.mark.parametrize("kind", ["photograph", "drawing"])
def test_erd_resize(race, tables, threads, kind):
    image = photo(512, 768) if kind == "photograph" else draw_scene("mixed", (512, 768), 1)
    contenders = {
        "erd": lambda: gm.resize(image, scale=4, method="erd", backend="cpu"),
        "peer": lambda: cv2.resize(image, None, fx=4, fy=4, interpolation=cv2.INTER_LANCZOS4),
    }
    assert_resembles(*(call() for call in contenders.values()))
    times = race(contenders, rounds=2)
    row = {
        "`erd`, ms": times["erd"],
        "Times as long as OpenCV's `INTER_LANCZOS4`": times["erd"] / times["peer"],
    }
    tables.add("erd-resize", {"768×512 at ×4": f"a {kind}", **row})
