import multiprocessing
import re
import subprocess
import sys
from pathlib import Path

import cupy
import pytest
from click.testing import CliRunner
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh import backends
from gpumesh._cli.info import command as info
from gpumesh.backends import cuda


def forget():
    cuda._probe.cache_clear()
    cuda.unfit_device.cache_clear()


@pytest.fixture(autouse=True)
def ask_afresh():
    forget()
    yield
    forget()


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
        (cupy, "__version__", "13.6.0", "CuPy 13.6.0 is too old.*14.0 or later.*pip install --upgrade"),
        (cupy.cuda.nvrtc, "getVersion", raiser(OSError("libnvrtc.so")), r"NVRTC.*libnvrtc\.so.*pip install"),
    ],
)
def test_each_missing_piece_is_named(owner, name, replacement, reason, monkeypatch):
    monkeypatch.setattr(owner, name, replacement)
    with pytest.raises(RuntimeError, match=reason):
        gm.resize(noise((2, 2)), scale=2, backend="cuda")
    assert re.search(f"cuda +not available: .*{reason}", CliRunner().invoke(info).output)


@pytest.fixture
def heavy_job(monkeypatch):
    """A call that `auto` would send to a GPU, and that checks its result."""
    monkeypatch.setattr(backends, "_SAVING_WORTH_A_TRANSFER", 1)
    image = noise((1, 5, 7, 3))
    expected = gm.resize(image, scale=2, method="bicubic", backend="numpy")
    return lambda **how: assert_same_bytes(gm.resize(image, scale=2, method="bicubic", **how), expected)


@pytest.mark.parametrize(
    ("capability", "compiled_for", "reason"),
    [
        (52, (50, 90), "capability 5.2, and gpumesh needs 6.0 or later"),
        (70, (75, 90), r"capability 7.0, and CUDA 1. compiles for 7.5 or later.*\[cuda12\]"),
    ],
)
def test_auto_leaves_an_old_card_alone(capability, compiled_for, reason, heavy_job, simulator, monkeypatch):
    monkeypatch.setitem(simulator.hardware.ARCHITECTURES, 0, capability)
    monkeypatch.setattr(cupy.cuda.nvrtc, "getSupportedArchs", lambda: compiled_for)
    with simulator.record() as trace:
        heavy_job()
    assert not trace.operations
    with pytest.raises(RuntimeError, match=reason):
        heavy_job(backend="cuda")
    with cupy.cuda.Device(1):
        image = cupy.asarray(noise((5, 7, 3)))
    assert gm.resize(image, scale=2).device.id == 1


@pytest.mark.parametrize("status", [2, 46], ids=["full", "taken"])
def test_auto_leaves_a_card_that_gives_no_context(status, heavy_job, simulator):
    with simulator.no_context(status):
        with pytest.warns(RuntimeWarning, match="using the CPU, as the GPU failed"):
            heavy_job()
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
            heavy_job(backend="cuda")


def test_a_p100_gives_the_same_bytes(simulator, tmp_path):
    """It lacks the dot products of bytes that these kernels use."""
    script = tmp_path / "script.py"
    script.write_text("""
import numpy as np, gpumesh as gm
image = np.random.default_rng(0).integers(0, 256, (12, 20, 3), np.uint8)
for method in ("ddt", "refined"):
    results = [gm.resize(image, scale=2, method=method, backend=name) for name in ("numpy", "cuda")]
    assert np.array_equal(*results), method
""")
    run = Path(simulator.__file__).with_name("run.py")
    subprocess.run([sys.executable, run, "--arch", "60", script], check=True)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_is_told_to_spawn():
    gm.resize(noise((2, 2, 3)), scale=2, backend="cuda")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert "spawn workers" in pool.apply_async(cuda.unavailable_reason).get(60)
