"""Leading batch axes, bfloat16, and what torch expects of a function."""

import subprocess
import sys

import ml_dtypes
import numpy as np
import pytest
from support.images import assert_same_bytes, noise

import gpumesh as gm

CLIPS = noise((2, 3, 5, 6, 3))
ENLARGED = gm.resize(CLIPS.reshape(6, 5, 6, 3), scale=2).reshape(2, 3, 10, 12, 3)


@pytest.mark.parametrize("on_device", [False, True])
def test_leading_axes_are_all_batch_at_any_strides(on_device):
    import cupy

    library = cupy if on_device else np
    clips = library.asarray(np.ascontiguousarray(CLIPS.swapaxes(0, 1))).swapaxes(0, 1)
    out = library.asarray(np.zeros((3, 2, 10, 12, 3), np.uint8)).swapaxes(0, 1)
    assert gm.resize(clips, scale=2, out=out) is out
    for result in (out, gm.resize(clips, scale=2), gm.resize(list(clips), scale=2, stack=True)):
        assert_same_bytes(cupy.asnumpy(result), ENLARGED)


def test_leading_axes_under_each_layout():
    planar = gm.resize(np.moveaxis(CLIPS, -1, -3), scale=2, layout="NCHW")
    assert_same_bytes(np.moveaxis(planar, -3, -1), ENLARGED)
    assert gm.resize(CLIPS, scale=2, layout="NHW").shape == (2, 3, 5, 12, 6)
    assert gm.resize(CLIPS[:, :0, None], scale=2).shape == (2, 0, 1, 10, 12, 3)
    assert_same_bytes(gm.diagonals(CLIPS)[1, 2], gm.diagonals(CLIPS[1, 2]))
    with pytest.raises(ValueError, match="3 dimensions for layout 'HWC'"):
        gm.resize(CLIPS, scale=2, layout="HWC")


def test_maps_and_boxes_may_have_the_leading_axes_too():
    matrices, boxes = noise((2, 3, 2, 3), np.float64), noise((2, 3, 4), np.float64) + np.array([0, 0, 3, 3])
    assert_same_bytes(gm.warp(CLIPS, matrices)[1, 0], gm.warp(CLIPS[1, 0], matrices[1, 0]))
    assert_same_bytes(
        gm.resize(CLIPS, (4, 4), box=boxes)[1, 0], gm.resize(CLIPS[1, 0], (4, 4), box=boxes[1, 0])
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda image, **how: gm.resize(image, scale=(0.6, 2), antialias="bicubic", **how),
        lambda image, **how: gm.rotate(image, 20, fill=0.5, **how),
        lambda image, **how: gm.resize(image, scale=2, method="refined", **how),
    ],
)
def test_bfloat16_is_worked_in_float32(call, backend):
    image = noise((9, 11, 3), np.float32).astype(ml_dtypes.bfloat16)
    assert_same_bytes(call(image, backend=backend), call(image.astype(np.float32)).astype(image.dtype))


def test_bfloat16_is_a_float_to_metrics_and_meshes(tmp_path):
    first, second = noise((2, 8, 8), np.float32).astype(ml_dtypes.bfloat16)
    assert gm.metrics.psnr(first, second) == gm.metrics.psnr(first.astype("f4"), second.astype("f4"))
    assert gm.metrics.shrink(first, 8, "box").astype("f4") == pytest.approx(
        first.astype("f4").mean(), abs=0.004
    )
    gm.fit_mesh(first).save(tmp_path / "mesh.npz")
    program = "import sys, gpumesh; print(gpumesh.load_mesh(sys.argv[1]).render().dtype)"
    assert subprocess.check_output([sys.executable, "-c", program, tmp_path / "mesh.npz"]) == b"bfloat16\n"


def test_a_bfloat16_video_tensor():
    torch = pytest.importorskip("torch")
    clips = torch.from_numpy(CLIPS).movedim(-1, -3).bfloat16()
    for method in ("ddt", "nearest", "erd"):
        result = gm.resize(clips, scale=2, method=method)
        assert result.dtype == torch.bfloat16
        assert result.equal(gm.resize(clips.float(), scale=2, method=method).bfloat16())


def test_autograd_notices_a_write_to_out():
    torch = pytest.importorskip("torch")
    weight, buffer = torch.ones(1, 4, 4, requires_grad=True), torch.ones(1, 4, 4)
    total = (weight * buffer).sum()
    gm.resize(torch.zeros(1, 2, 2), (4, 4), out=buffer)
    with pytest.raises(RuntimeError, match="modified by an inplace"):
        total.backward()


def test_torch_compile_breaks_its_graph():
    torch = pytest.importorskip("torch")

    def model(x):
        return gm.PixelMesh(gm.rotate(gm.Resize(scale=2)(gm.resize(x + 1, scale=2)), 9)).rotate(5) + 1

    batch = torch.rand(1, 3, 4, 4)
    assert torch.compile(model, backend="eager")(batch).equal(model(batch))


def test_an_error_about_a_map_blames_the_map():
    torch = pytest.importorskip("torch")
    with pytest.raises(ValueError, match="inverse_map must not require a gradient"):
        gm.warp(torch.rand(1, 3, 8, 8), torch.rand(1, 8, 8, 2, requires_grad=True))
