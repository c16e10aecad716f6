import cupy
import numpy as np
import pytest

from gpumesh.backends.cuda import launch
from gpumesh.backends.cuda.launch import IMAGES, Kernel, Pointer

SOURCE = """
#include "cuda/outer.h"
extern "C" __global__ void scale(float* values, int count, float by) {
  if (threadIdx.x < count) values[threadIdx.x] *= by * factor;
}"""
SCALE = Kernel("scale.cu", "scale", (Pointer(np.float32), np.int32, np.float32))


def forget_builds():
    launch._compiled.cache_clear()


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    folder = tmp_path / "kernels of Zoë"
    (folder / "cuda").mkdir(parents=True)
    (folder / "cuda" / "scale.cu").write_text(SOURCE)
    (folder / "cuda" / "outer.h").write_text('#include "factor.h"')
    (folder / "factor.h").write_text("constexpr float factor = 1;")
    monkeypatch.setattr(launch, "KERNELS", folder)
    forget_builds()
    yield folder
    forget_builds()


def scaled(grid=1):
    values = cupy.asarray(np.float32([1, 2, 3]))
    launch.launch(SCALE, grid, 32, values, 2, 0.5)
    return values.get().tolist()


def test_python_numbers_arrive_as_the_declared_types(kernels):
    assert scaled() == [0.5, 1, 3]


def test_an_empty_grid_launches_nothing(kernels):
    assert scaled(grid=(0, 1)) == [1, 2, 3]


def test_a_changed_header_is_not_served_from_the_disk_cache(kernels):
    assert scaled() == [0.5, 1, 3]
    (kernels / "factor.h").write_text("constexpr float factor = 4;")
    forget_builds()
    assert scaled() == [2, 4, 3]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (lambda values: (values, 2), "takes 3 arguments, got 2"),
        (lambda values: (values.get(), 2, 1), "argument 0 .* CuPy array, got ndarray"),
        (lambda values: (values.view(np.int32), 2, 1), "argument 0 .* float32, got int32"),
        (lambda values: (values[::2], 2, 1), "argument 0 .* C-contiguous"),
        (lambda values: (values, 2.0, 1), "argument 1"),
        (lambda values: (values, 2**31, 1), "argument 1"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(arguments, complaint):
    with pytest.raises(TypeError, match=complaint):
        launch.launch(SCALE, 1, 32, *arguments(cupy.empty(4, np.float32)))


@pytest.mark.parametrize(
    ("parameter", "argument", "complaint"),
    [(IMAGES, (2, 2), r"\(N, H, W, C\)"), (np.dtype([("a", "i1"), ("b", "i4")]), (2, 2), "align=True")],
)
def test_structs_that_do_not_fit_are_refused(parameter, argument, complaint):
    with pytest.raises(TypeError, match=complaint):
        launch.launch(Kernel("scale.cu", "scale", [parameter]), 1, 32, cupy.empty(argument))


def test_too_large_a_grid_is_refused():
    with pytest.raises(ValueError, match="grid must be within"):
        launch.launch(SCALE, (1, 65536), 32, None, 0, 0)


def test_an_array_on_another_device_is_refused(simulator):
    with cupy.cuda.Device(1):
        values = cupy.empty(4, np.float32)
    with pytest.raises(TypeError, match="on device 0, got one on 1"):
        launch.launch(SCALE, 1, 32, values, 2, 1)


def test_a_struct_goes_as_an_array_because_cupy_14_0_truncates_large_scalars():
    struct = np.dtype([("words", "i8", 31)], align=True)
    converted = launch._convert(struct, (range(31),))
    assert (type(converted), converted.size, converted.nbytes) == (np.ndarray, 1, 248)
