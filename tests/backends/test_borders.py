"""The kernels' part of border="wrap", and their refusal of what they do not know."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import meshes
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh import backends
from gpumesh._geometry.maps import InverseMap
from gpumesh._mesh import render
from gpumesh._mesh.request import check_request
from gpumesh.backends import borders
from gpumesh.backends.jobs import BORDERS, Job, Sampler

SHAPE = (9, 37)
TURN = [[0.83, -1.9, -4.3], [0.41, 1.2, -7.6]]


def far_field(dtype):
    field = np.random.default_rng(0).uniform(-30, 40, (*SHAPE, 2))
    field[0, :8, 0] = [-0.5, -0.5 - 2**-20, 10.5, 10.5 - 2**-20, 1e30, -7e7, np.nan, -12345.6]
    return field.astype(dtype)


MAPS = {
    "affine": TURN,
    "inside": [[0.1, 0.02, 2.2], [0.01, 0.2, 1.3]],
    "far": [[90.3, 0.2, -1e4], [-7.7, 31.1, 0.5]],
    "perspective": [*TURN, [0.02, -0.03, 1]],
    "lens": gm.Lens((20, 4), 15, 0.4),
    "float32 field": far_field(np.float32),
    "float64 field": far_field(np.float64),
}


def padded(images, margin):
    return np.pad(images, [(0, 0), (margin, margin), (margin, margin), (0, 0)], mode="wrap")


def warp(backend, source, inverse_map, shape=SHAPE, **settings):
    """The backend's own stage."""
    sampler = Sampler(fill=np.zeros(source.shape[3], source.dtype), **settings)
    [(_, geometry)] = InverseMap(inverse_map).runs(source.shape[1:3], shape, sampler.supersample, "edge")
    target = np.empty((len(source), *shape, source.shape[3]), source.dtype)
    stages = backends.named(backend)
    stages.run([Job(source, target, geometry)], lambda jobs: stages.warp(jobs, sampler))
    return target


@pytest.mark.parametrize("method", ["ddt", "ddt-cubic", "bicubic", "nearest"])
@pytest.mark.parametrize("refinement", [1, 2])
def test_wrap_samples_an_endless_tiling(method, refinement):
    image = noise((1, 6 * refinement, 11 * refinement, 3))
    matrix = np.array([[0.75, -1.875, -4.25], [0.375, 1.125, -7.5]])
    settings = {"method": method, "refinement": refinement}
    tiled = warp("numpy", np.tile(image, (1, 7, 7, 1)), np.add(matrix, [[0, 0, 33], [0, 0, 18]]), **settings)
    wrapped = warp("numpy", padded(image, 4 * refinement), matrix, border="wrap", margin=4, **settings)
    assert_same_bytes(wrapped, tiled)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (6, 11)])
def test_nearest_pads_by_more_than_the_image(shape, backend):
    image, size = noise((2, *shape, 3)), (shape[0] + 16, shape[1] + 16)
    result = warp(backend, image, [[1, 0, -8], [0, 1, -8]], size, method="nearest", border="wrap")
    assert_same_bytes(result, padded(image, 8))


def check_wrap(backend, name, dtype, settings):
    refinement = settings.get("refinement", 1)
    image = noise((2, 6 * refinement, 11 * refinement, 3), dtype)

    def result(backend, margin):
        source = padded(image, margin * refinement)
        return warp(backend, source, MAPS[name], border="wrap", **{**settings, "margin": margin})

    margin = settings["margin"]
    needed = 4 if backends.named(backend).wraps and not margin else margin  # to blend across the seam
    assert_same_bytes(result(backend, margin), result("numpy", needed), f"{name} {settings}")


WRAPS = [
    (np.uint8, {"margin": 0}),
    (np.uint8, {"margin": 7}),
    (np.uint8, {"margin": 3, "refinement": 4}),
    (np.uint8, {"margin": 2, "method": "nearest"}),
    (np.float32, {"margin": 3, "supersample": 2}),
]


@pytest.mark.parametrize("name", MAPS)
def test_cpu_wraps_as_the_reference_does(name, instruction_set):
    for dtype, settings in [*WRAPS, (np.uint16, {"margin": 4, "method": "ddt-cubic"})]:
        check_wrap("cpu", name, dtype, settings)


@pytest.mark.parametrize("name", MAPS)
def test_cuda_wraps_as_the_reference_does(name):
    for dtype, settings in WRAPS:
        check_wrap("cuda", name, dtype, settings)


def draw(backend, mesh, inverse_map, **changes):
    request = check_request(mesh, SHAPE, None, inverse_map, 0, 1, False, "edge", backend)
    return render.render(
        mesh, request._replace(view=request.view._replace(**changes)), "linear", 0, np.float32
    )


@pytest.mark.parametrize("padding", [0, 2])
def test_the_rasteriser_wraps_between_its_padding(padding, backend):
    mesh = meshes.ragged(count=20, dtype=np.float32)
    field = np.random.default_rng(0).integers(-400, 400, (*SHAPE, 2)) / 8
    folded = (field + 0.5) % (np.array(mesh.shape[::-1]) - 2 * padding) - 0.5 + padding
    assert_same_bytes(draw(backend, mesh, field, border="wrap", padding=padding), draw("numpy", mesh, folded))


def test_an_unknown_border_is_refused(backend):
    with pytest.raises(ValueError, match=r"no kernel knows.*'mirror'"):
        warp(backend, noise((1, 4, 5, 1)), TURN, border="mirror")
    with pytest.raises(ValueError, match=r"no kernel knows.*'mirror'"):
        draw(backend, meshes.ragged(count=5), TURN, border="mirror")


def test_an_unknown_method_is_refused(backend):
    """The cuda backend knows a method by its row in the table, and then by its name in the kernel."""
    with pytest.raises(Exception, match="refined"):
        warp(backend, noise((1, 4, 5, 1)), TURN, method="refined")


def test_the_borders_are_numbered_as_in_the_kernels():
    header = (Path(__file__).parents[2] / "kernels/shared/position.h").read_text()
    assert (
        tuple(re.search(r"enum class Border : int \{ (.*) \};", header)[1].split(", ")) == borders.IN_KERNELS
    )
    assert set(BORDERS) <= set(borders.IN_KERNELS)
