import multiprocessing
import sys

import cupy
import pytest
from support.images import noise

import gpumesh as gm
from gpumesh.backends import cuda


@pytest.fixture(autouse=True)
def ask_afresh():
    cuda._probe.cache_clear()
    yield
    cuda._probe.cache_clear()


def raiser(error):
    def fail():
        raise error

    return fail


def test_cuda_is_available_to_the_tests():
    assert cuda.unavailable_reason() is None
    assert "cuda" in gm.available_backends()


def test_without_cupy_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "cuda" not in gm.available_backends()
    with pytest.raises(RuntimeError, match=r"CuPy is not installed.*pip install '\.\[cuda13\]'"):
        gm.resize(noise((2, 2)), scale=2, backend="cuda")


@pytest.mark.parametrize(
    ("owner", "name", "replacement", "reason"),
    [
        (cupy.cuda.runtime, "getDeviceCount", lambda: 0, "no CUDA device"),
        (
            cupy.cuda.runtime,
            "getDeviceCount",
            raiser(cupy.cuda.runtime.CUDARuntimeError(35)),
            "no NVIDIA GPU",
        ),
        (cupy.cuda.nvrtc, "getVersion", raiser(OSError("libnvrtc.so")), r"NVRTC.*libnvrtc\.so.*pip install"),
    ],
)
def test_each_missing_piece_is_named(owner, name, replacement, reason, monkeypatch):
    monkeypatch.setattr(owner, name, replacement)
    with pytest.raises(RuntimeError, match=reason):
        gm.resize(noise((2, 2)), scale=2, backend="cuda")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_is_told_to_spawn():
    gm.resize(noise((2, 2, 3)), scale=2, backend="cuda")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert "spawn workers" in pool.apply_async(cuda.unavailable_reason).get(60)
