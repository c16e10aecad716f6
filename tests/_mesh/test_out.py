"""`Mesh.render(out=...)`, on the host and on the device."""

import cupy
import numpy as np
import pytest
from support import meshes
from support.images import assert_same_bytes

MESH = meshes.ragged(subdivisions=1)
SHAPE = (*MESH.shape, 3)
VIEWS = {
    "plain": lambda xp, dtype: xp.zeros(SHAPE, dtype),
    "channels first": lambda xp, dtype: xp.zeros((3, *MESH.shape), dtype).transpose(1, 2, 0),
    "reversed": lambda xp, dtype: xp.zeros(SHAPE, dtype)[::-1, ::-1, ::-1],
    "misaligned": lambda xp, dtype: (
        xp.zeros(np.prod(SHAPE) * np.dtype(dtype).itemsize + 1, np.uint8)[1:].view(dtype).reshape(SHAPE)
    ),
}
each_place = pytest.mark.parametrize("xp", [np, cupy], ids=["host", "device"])


@each_place
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("dtype", ["uint16", "float16"])
def test_out_may_have_any_strides(xp, view, dtype, backend):
    out = VIEWS[view](xp, dtype)
    assert MESH.render(out=out, dtype=dtype, backend=backend) is out
    found = out if xp is np else out[..., None].view(np.uint8).get().view(dtype)[..., 0]
    assert_same_bytes(np.array(found), MESH.render(dtype=dtype, backend="numpy"))


@each_place
def test_nothing_around_out_is_written(xp):
    mesh, canvas = meshes.ragged(channels=()), np.full((13, 16), 77, np.uint8)
    on_place = xp.array(canvas)
    mesh.render(out=on_place[2:-2, 2:-2])
    canvas[2:-2, 2:-2] = mesh.render()
    assert_same_bytes(cupy.asnumpy(on_place), canvas)


@each_place
def test_out_may_be_the_field_itself(xp):
    mesh = meshes.ragged((40, 50), channels=(2,), dtype=np.float32)
    field = meshes.pixel_centres(mesh.shape).astype(np.float32)[::-1].copy()
    both = xp.array(field)
    mesh.render(inverse_map=both, supersample=1, out=both[::-1])
    assert_same_bytes(cupy.asnumpy(both)[::-1].copy(), mesh.render(inverse_map=field, supersample=1))


@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        ([0], TypeError, "out must be a plain array, got list"),
        (np.ma.zeros(SHAPE, np.uint8), TypeError, "out must be a plain array, got MaskedArray"),
        (np.zeros(SHAPE, np.float32), TypeError, "or the one that dtype= names: uint8, got float32"),
        (np.zeros((3, 9, 12), np.uint8), ValueError, r"shape \(9, 12, 3\), got \(3, 9, 12\)"),
        (np.broadcast_to(np.uint8(0), SHAPE), ValueError, "writable"),
    ],
)
def test_an_unfit_out_is_refused(out, error, message):
    with pytest.raises(error, match=message):
        MESH.render(out=out)


def test_a_field_must_be_on_outs_device(simulator):
    with cupy.cuda.Device(1):
        field = cupy.asarray(meshes.pixel_centres(MESH.shape))
    with pytest.raises(ValueError, match="inverse_map must be on out's device, 0, got 1"):
        MESH.render(inverse_map=field, supersample=1, out=cupy.empty(SHAPE, np.uint8))
