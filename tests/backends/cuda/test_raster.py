"""The work, the waits and the memory that drawing a mesh takes on the device."""

import gc

import cupy
import numpy as np
import pytest
from skimage import data
from support import meshes
from support.images import assert_same_bytes
from support.torch_stand_in import torch  # noqa: F401 (a fixture)

import gpumesh as gm
from gpumesh._mesh import render, request
from gpumesh.backends.cuda import mesh_bins, mesh_scene, stages, timing
from gpumesh.backends.cuda.mesh_scene import CACHE

TURN = [[0.9, 0.2, 0], [-0.2, 0.9, 2]]


@pytest.fixture(autouse=True)
def empty_cache():
    CACHE.clear()


def room_for(mesh, scale=1, dtype=None):
    shape = (mesh.shape[0] * scale, mesh.shape[1] * scale, *mesh.values.shape[1:])
    return cupy.empty(shape, dtype or mesh.dtype)


def launched(simulator, mesh, **options):
    with simulator.record() as trace:
        mesh.render(backend="cuda", **options)
    return [launch.kernel for launch in trace.launches]


def test_a_repeated_render_of_a_photograph_keeps_to_its_budget(simulator):
    mesh = gm.fit_mesh(data.coffee()[100:164, 200:296])
    out = mesh.render(scale=4, out=room_for(mesh, 4))
    with simulator.record() as trace:
        assert mesh.render(scale=4, out=out) is out
    assert len(trace.launches) == 1 and not trace.syncs and not trace.downloads
    assert 32 * trace.counts.warp_instructions / (out.size / 3) < 1700
    assert (trace.counts.store_bytes, trace.counts.local_bytes) == (out.nbytes, 0)
    assert_same_bytes(out.get(), mesh.render(scale=4, backend="cpu"))

    zoom = {"shape": out.shape[:2], "inverse_map": np.diag([0.25, 0.25, 1])}
    with simulator.record() as trace:
        mesh.render(out=out, **zoom)
    assert 32 * trace.launches[-1].counts.warp_instructions / (out.size / 3) < 3600
    assert_same_bytes(out.get(), mesh.render(backend="cpu", **zoom))


@pytest.mark.parametrize("interpolant", render.INTERPOLANTS)
def test_not_even_the_first_render_into_a_device_array_waits(interpolant, simulator):
    mesh = meshes.ragged(subdivisions=2, channels=(6,), dtype=np.float16, alpha=True)
    out, options = room_for(mesh), {"interpolant": interpolant}
    with cupy.cuda.Stream(non_blocking=True) as stream, simulator.record() as trace:
        mesh.render(out=out, **options)
        mesh.render(out=out, inverse_map=TURN, **options)
    assert not trace.syncs and not trace.hazards
    assert {operation.stream for operation in trace.operations} == {stream.ptr}
    assert_same_bytes(out.get(stream=stream), mesh.render(inverse_map=TURN, backend="cpu", **options))


def test_a_sample_does_not_loop_over_all_triangles(simulator):
    work = []
    for count in (20, 2000):
        with simulator.record() as trace:
            meshes.ragged((64, 64), count).render((16, 16), inverse_map=np.diag([4, 4, 1]), backend="cuda")
        work.append(trace.launches[-1].counts.thread_instructions)
    assert work[1] < 3 * work[0]


def test_a_strong_shrink_does_not_scan_every_triangle(simulator):
    mesh = meshes.ragged((64, 64), 200)
    assert launched(simulator, mesh, shape=(3, 3))[-1] == "draw_surface"
    assert launched(simulator, mesh)[-1] == "scan_surface"


@pytest.mark.parametrize("options", [{"scale": 2}, {"inverse_map": TURN}], ids=["scanned", "searched"])
@pytest.mark.parametrize("room", [1, 150])
def test_lists_that_outgrow_their_estimate_give_the_same_picture(options, room, monkeypatch):
    monkeypatch.setattr(mesh_bins, "capacity", lambda *_: room)
    mesh = meshes.ragged(count=20, subdivisions=1)
    assert_same_bytes(mesh.render(backend="cuda", **options), mesh.render(backend="numpy", **options))


def test_a_kept_mesh_serves_any_size_and_only_its_own_settings(simulator):
    mesh = meshes.ragged(subdivisions=1)
    assert "subdivide" in launched(simulator, mesh)
    assert launched(simulator, mesh, scale=3, fill=7, supersample=2) == ["scan_surface"]
    for options in ({"subdivisions": 2}, {"interpolant": "zienkiewicz"}, {}):
        assert_same_bytes(mesh.render(backend="cuda", **options), mesh.render(backend="cpu", **options))
    assert "subdivide" in launched(simulator, mesh.replace(values=mesh.values / 2))
    with cupy.cuda.Device(1):
        assert "subdivide" in launched(simulator, mesh)


def test_the_cache_drops_the_oldest_meshes_and_those_that_are_gone(simulator, monkeypatch):
    pool = cupy.get_default_memory_pool()
    gc.collect()
    before = pool.used_bytes()
    first, second, third = (meshes.ragged(subdivisions=3) for _ in range(3))
    first.render(backend="cuda")
    each = pool.used_bytes() - before
    monkeypatch.setattr(mesh_scene, "bound", lambda device: 2.5 * each)
    for mesh in (second, first, third):
        mesh.render(backend="cuda")
    assert pool.used_bytes() - before == 2 * each
    assert ["subdivide" in launched(simulator, mesh) for mesh in (first, third, second)] == [0, 0, 1]
    del first, second, third, mesh
    assert pool.used_bytes() == before

    monkeypatch.setattr(mesh_scene, "bound", lambda device: each / 2)
    (mesh := meshes.ragged(subdivisions=3)).render(backend="cuda")
    assert pool.used_bytes() == before and mesh


def test_a_kept_mesh_is_ordered_on_another_stream_and_outlives_its_kernels(simulator):
    mesh, first, second = meshes.ragged(subdivisions=1), *(cupy.cuda.Stream(non_blocking=True) for _ in "12")
    expected, outs = mesh.render(backend="cpu"), [room_for(mesh), room_for(mesh)]
    cupy.cuda.Device().synchronize()
    with simulator.record() as trace:
        for stream, out in zip((first, second), outs, strict=True):
            with stream:
                timing.keep_busy()
                mesh.render(out=out)
        del mesh
        with first:
            [cupy.zeros(size, np.uint8) for size in [500] * 40 + [4000] * 10]  # into whatever was freed
    assert not trace.hazards
    assert_same_bytes(outs[1].get(stream=second), expected)


def test_a_tensor_is_drawn_in_torchs_stream(torch, simulator):  # noqa: F811
    mesh, side = meshes.ragged(subdivisions=1), torch.cuda.Stream()
    with torch.cuda.stream(side):
        out = torch.from_dlpack(room_for(mesh))
        with simulator.record() as trace:
            assert mesh.render(out=out) is out
    assert {launch.stream for launch in trace.launches} == {side.cuda_stream} and not trace.syncs
    cupy.cuda.Device().synchronize()
    assert_same_bytes(cupy.from_dlpack(out).get(), mesh.render(backend="cpu"))


def test_a_graph_cannot_hold_a_mesh_that_the_cache_may_drop():
    mesh = meshes.ragged()
    with cupy.cuda.Stream(non_blocking=True) as stream:
        out = mesh.render(inverse_map=TURN, out=room_for(mesh))
        stream.begin_capture()
        with pytest.raises(RuntimeError, match="cannot be captured"):
            mesh.render(inverse_map=TURN, out=out)
        stream.end_capture()


def test_a_full_device_gives_up_its_kept_meshes_and_then_draws_in_bands(simulator, monkeypatch):
    kept, mesh = meshes.ragged(subdivisions=3), meshes.ragged((400, 12), 600, subdivisions=2)
    kept.render(backend="cuda")
    monkeypatch.setattr(render, "_TRIANGLES_AT_ONCE", 5000)
    failures = [MemoryError]

    def prepare(surface, levels, shading):
        if failures:
            raise failures.pop()
        return mesh_scene.prepare(surface, levels, shading)

    monkeypatch.setattr(stages, "prepare", prepare)
    with simulator.record() as trace:
        assert_same_bytes(mesh.render(backend="cuda"), mesh.render(backend="cpu"))
    assert [launch.kernel for launch in trace.launches].count("fill_bins") == 4
    assert "subdivide" in launched(simulator, kept)


def test_auto_leaves_a_full_device_and_cuda_does_not(simulator, monkeypatch):
    mesh = meshes.ragged(subdivisions=4)
    monkeypatch.setattr(request, "_EFFORT", 1 << 40)
    with simulator.record() as trace:
        expected = mesh.render()
    assert trace.launches
    CACHE.clear()
    with simulator.limit_memory(0):
        assert_same_bytes(mesh.render(), expected)
        with pytest.raises(MemoryError):
            mesh.render(backend="cuda")
