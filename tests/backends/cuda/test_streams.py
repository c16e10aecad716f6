"""gpumesh beside other streams, torch's allocator and CUDA graphs."""
# ruff: noqa: F811 (the fixture torch is imported)

import contextlib
import copy
import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path

import cupy
import gpusim
import ml_dtypes
import numpy as np
import pytest
from support.images import assert_same_bytes, noise
from support.torch_stand_in import torch  # noqa: F401

import gpumesh as gm
from gpumesh._images import kinds
from gpumesh._studies.bench import streams as cases
from gpumesh._studies.bench.streams import Foreign
from gpumesh.backends.cuda import streams, visits

IMAGE = noise((12, 20, 3))
ENLARGED = gm.resize(IMAGE, scale=2, backend="numpy")


def hazards_of(name):
    cupy.cuda.runtime.deviceSynchronize()
    with gpusim.record() if gpusim.installed() else contextlib.nullcontext() as trace:
        try:
            cases.CASES[name]()
        except cases.Skipped as reason:
            pytest.skip(str(reason))
    return trace.hazards if trace else []


@pytest.mark.parametrize("name", cases.CASES)
def test_the_cases_of_bench_hold(name, request):
    if "tensor" in name or "torch" in name:
        request.getfixturevalue("torch")
    assert not hazards_of(name)


@pytest.mark.parametrize(
    ("owner", "guard", "name"),
    [
        (visits, "hand_back", "a DLPack out is written before its owner reads it"),
        (streams, "hold", "a DLPack input outlives the kernel that reads it"),
        (streams, "hold", "a PixelMesh may be used on another stream, and dropped"),
        (visits, "_follow", "a CuPy field is ordered with a tensor on a side stream"),
        (visits._Visit, "end", "a CuPy field is ordered with a tensor on a side stream"),
        (visits._Visit, "end", "a tensor as out is ordered with a CuPy image"),
    ],
)
def test_a_case_fails_without_its_guard(owner, guard, name, torch, simulator, monkeypatch):
    monkeypatch.setattr(owner, guard, lambda *arguments: None)
    assert hazards_of(name)


def test_cupys_per_thread_default_stream_does_not_displace_torchs(simulator):
    script = """
import gpusim; gpusim.install()
import sys, numpy as np, gpumesh as gm
from support import torch_stand_in
torch = sys.modules["torch"] = torch_stand_in.module()
tensor = torch.as_tensor(np.zeros((12, 20, 3), np.uint8), device="cuda")
with gpusim.record() as trace:
    for _ in range(2):
        gm.resize(tensor, scale=2, layout="HWC")
print([launch.stream for launch in trace.launches], trace.hazards)
"""
    paths = os.pathsep.join([str(Path(gpusim.__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "CUPY_CUDA_PER_THREAD_DEFAULT_STREAM": "1", "PYTHONPATH": paths}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout == "[0, 0] []\n", done.stderr


def test_a_dlpack_input_is_let_go_by_the_first_call_after_its_kernel():
    array = cupy.asarray(IMAGE)
    alive = weakref.ref(array)
    gm.resize(Foreign(array, cupy.cuda.get_current_stream()), scale=2)
    del array
    cupy.cuda.runtime.deviceSynchronize()
    assert alive() is not None
    gm.resize(cupy.asarray(IMAGE), scale=2)
    gc.collect(0)
    assert alive() is None


def test_the_host_waits_for_an_out_whose_library_cannot_be_made_to(simulator):
    class Bare:
        def __init__(self, array):
            self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    image, out = cupy.asarray(IMAGE), cupy.empty_like(cupy.asarray(ENLARGED))
    with simulator.record() as trace:
        gm.resize(image, scale=2, out=Bare(out))
        assert_same_bytes(out.get(stream=cupy.cuda.Stream(non_blocking=True)), ENLARGED)
    assert not trace.hazards


def test_a_tensor_as_out_counts_as_changed_and_may_overlap_the_image(torch):
    tall = noise((300, 20, 3))
    canvas = torch.as_tensor(tall, device="cuda")
    out = canvas[40:]
    version = out._version
    assert gm.rotate(canvas[:-40], 180, layout="HWC", out=out) is out
    assert out._version > version
    assert_same_bytes(out.cpu().numpy(), tall[:-40][::-1, ::-1])


def test_diagonals_of_a_tensor_are_a_tensor_of_torchs_own(torch):
    tensor, pool = torch.as_tensor(IMAGE, device="cuda"), cupy.get_default_memory_pool()
    before = pool.used_bytes()
    found = gm.diagonals(tensor, layout="HWC")
    assert pool.used_bytes() <= before
    assert_same_bytes(found.cpu().numpy(), gm.diagonals(IMAGE))


def test_a_bfloat16_tensor_is_viewed_and_comes_back(torch):
    image = noise((12, 20), np.float32).astype(ml_dtypes.bfloat16)
    tensor = torch.as_tensor(image.view(np.int16), device="cuda").view(torch.bfloat16)
    with kinds.working_on(tensor):
        assert_same_bytes(kinds.to_host(kinds.view(tensor)[:, ::2]), image[:, ::2])
    result = gm.resize(tensor, scale=2)
    assert result.dtype == torch.bfloat16
    assert_same_bytes(result.view(torch.int16).cpu().numpy(), gm.resize(image, scale=2).view(np.int16))


def test_a_pixel_mesh_on_the_device_can_be_copied():
    mesh = copy.deepcopy(gm.PixelMesh(cupy.asarray(IMAGE)))
    assert_same_bytes(mesh.resize(scale=2).get(), ENLARGED)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda image: gm.resize(IMAGE, scale=2, backend="cuda"), "takes host arrays"),
        (lambda image: gm.resize([image] * 5, scale=2), "uploads an array|temporary"),
        (lambda image: gm.resize(image, scale=2, backend="numpy"), "reads a device array on the host"),
        (lambda image: gm.warp(image[:2, None], noise((2, 2, 3), float)), "uploads an array"),
        (lambda image: gm.PixelMesh(image), "needs a temporary"),
        (lambda image: gm.resize(Foreign(image, cupy.cuda.Stream.null), scale=2), "stream is unknown"),
    ],
)
def test_what_a_graph_could_not_replay_is_refused(call, reason):
    image = cupy.asarray(IMAGE)
    cupy.cuda.runtime.deviceSynchronize()
    with cupy.cuda.Stream(non_blocking=True) as stream:
        call(image)
        stream.begin_capture()
        try:
            with pytest.raises(RuntimeError, match=f"cannot be captured in a CUDA graph.*({reason})"):
                call(image)
        finally:
            stream.end_capture()  # raises if the call has spoilt the capture
