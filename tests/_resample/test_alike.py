"""A list of like items gives what each gives alone, however it is taken."""
# ruff: noqa: F811 (the fixture torch is imported)

import cupy
import numpy as np
import pytest
from support.calls import python_calls
from support.images import assert_same_bytes, noise
from support.torch_stand_in import torch  # noqa: F401

import gpumesh as gm

IMAGES = [noise((6 + 3 * index, 14 - index, 3), seed=index) for index in range(4)]
BOXES = [(0, 0, 14, 6), (1.5, 2, 9, 9), (2, 0, 7, 5), (0, 0, 11.000001, 15)]


@pytest.mark.parametrize("options", [{}, {"fit": "contain", "fill": 3}, {"antialias": "bicubic"}], ids=str)
@pytest.mark.parametrize("place", [np.array, cupy.asarray])
def test_boxes_follow_their_items(place, options):
    images, results = list(map(place, IMAGES)), []
    calls = python_calls(lambda: results.extend(gm.resize(images, (5, 5), box=BOXES, stack=True, **options)))
    assert calls.count("Picture.__init__") == 1
    for result, image, box in zip(results, IMAGES, BOXES, strict=True):
        assert_same_bytes(cupy.asnumpy(result), gm.resize(image, (5, 5), box=box, backend="numpy", **options))


def test_a_bad_box_after_good_ones_is_named():
    with pytest.raises(ValueError, match=r"item 2 of the list: box\[2\] must lie within"):
        gm.resize(IMAGES, (5, 5), box=[*BOXES[:2], (0, 0, 13, 5), BOXES[3]])


@pytest.mark.parametrize("supersample", [1, 2])
def test_matrices_follow_items_that_are_batches(supersample):
    items, matrices = [np.stack([IMAGES[0]] * 2), IMAGES[1][None]], noise((3, 2, 3), np.float64)
    results = np.concatenate(gm.warp(items, matrices, (4, 5), supersample=supersample))
    for result, image, matrix in zip(results, [IMAGES[0], *IMAGES[:2]], matrices, strict=True):
        assert_same_bytes(result, gm.warp(image, matrix, (4, 5), supersample=supersample, backend="numpy"))


def test_strided_cuda_tensors_give_tensors(torch):
    planar = [np.ascontiguousarray(image.transpose(2, 0, 1)).astype(np.float32) for image in IMAGES]
    tensors = [torch.as_tensor(image, device="cuda")[:, 1::2] for image in planar]
    expected = gm.resize(
        [image[:, 1::2] for image in planar], (5, 5), layout="CHW", stack=True, backend="numpy"
    )
    assert_same_bytes(gm.resize(tensors, (5, 5), stack=True).cpu().numpy(), expected)
    assert_same_bytes(np.stack([each.cpu().numpy() for each in gm.resize(tensors, (5, 5))]), expected)


@pytest.mark.parametrize("dtype", ["uint8", "bfloat16"])
def test_host_tensors_give_tensors(dtype):
    real = pytest.importorskip("torch")
    tensors = [real.from_numpy(image).permute(2, 0, 1).to(getattr(real, dtype)) for image in IMAGES]
    assert gm.resize(tensors, (5, 5), stack=True).equal(
        real.stack([gm.resize(each, (5, 5)) for each in tensors])
    )


def test_a_misaligned_item_is_noticed():
    image = noise((4, 5), np.uint16)
    shifted = cupy.asarray(np.frombuffer(b"\0" + image.tobytes(), np.uint8))
    items = [cupy.asarray(image), cupy.ndarray(image.shape, image.dtype, shifted.data + 1)]
    assert_same_bytes(gm.resize(items, scale=2)[1].get(), gm.resize(image, scale=2))
