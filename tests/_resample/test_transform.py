import pickle
import sys
import types
from collections import namedtuple

import numpy as np
import pytest
import torch
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm


def test_it_pickles_compares_and_resizes():
    transform = pickle.loads(pickle.dumps(gm.Resize([8, None], method="bicubic")))
    assert {transform} == {gm.Resize((8, None), method="bicubic")}
    assert_same_bytes(transform(noise((4, 6, 3))), gm.resize(noise((4, 6, 3)), (8, 12), method="bicubic"))
    assert transform(Image.new("RGB", (6, 4))).size == (12, 8)


@pytest.mark.parametrize(
    "wrong", [{}, {"scale": -1}, {"scale": 2, "shape": (2, 2)}, {"scale": 2, "rule": "x"}]
)
def test_wrong_arguments_are_refused_when_it_is_made(wrong):
    with pytest.raises(ValueError, match=r"scale|rule"):
        gm.Resize(**wrong)


def test_a_sample_keeps_its_form_and_only_its_image_changes():
    image, boxes, transform = torch.from_numpy(noise((3, 4, 6))), torch.ones(2, 4), gm.Resize(scale=2)
    resized, label, same = transform(image, 7, boxes)
    assert (resized.shape, label, same is boxes) == ((3, 8, 12), 7, True)
    result = transform({"boxes": boxes, "image": Image.new("L", (6, 4)), "name": "a"})
    assert (result["image"].size, result["boxes"] is boxes, result["name"]) == ((12, 8), True, "a")
    assert transform(namedtuple("Sample", "x y")(image, 1)).x.shape == (3, 8, 12)
    with pytest.raises(TypeError, match="must hold an image"):
        transform("photo.jpg", 7)


def test_torchvisions_types(monkeypatch):
    """With a stand-in for torchvision: subclasses of Tensor under its names, and its resize."""
    kinds = types.SimpleNamespace(
        **{name: type(name, (torch.Tensor,), {}) for name in ("Image", "Mask", "BoundingBoxes")}
    )
    functional = types.SimpleNamespace(resize=lambda boxes, size: ("boxes for", size))
    monkeypatch.setitem(sys.modules, "torchvision.tv_tensors", kinds)
    monkeypatch.setitem(
        sys.modules, "torchvision.transforms.v2", types.SimpleNamespace(functional=functional)
    )
    pixels, labels = torch.from_numpy(noise((3, 4, 6))), torch.from_numpy(noise((4, 6), np.int64))
    boxes = torch.ones(1, 4).as_subclass(kinds.BoundingBoxes)
    boxes.canvas_size = 4, 6
    image, target = gm.Resize(scale=2)(
        pixels.as_subclass(kinds.Image), {"mask": labels.as_subclass(kinds.Mask), "boxes": boxes}
    )
    assert (type(image), type(target["mask"]), target["boxes"]) == (
        kinds.Image,
        kinds.Mask,
        ("boxes for", [8, 12]),
    )
    assert_same_bytes(image.numpy(), gm.resize(pixels, scale=2).numpy())
    assert_same_bytes(target["mask"].numpy(), labels.numpy().repeat(2, 0).repeat(2, 1))


@pytest.mark.filterwarnings("ignore:.*worker processes", "ignore:.*fork")
@pytest.mark.parametrize(("start", "workers"), [("fork", 2), ("spawn", 1)])
def test_in_a_data_loader_with_workers(start, workers):
    images, transform = (
        [torch.from_numpy(noise((3, 300, 400), seed=seed)) for seed in range(4)],
        gm.Resize(scale=2),
    )
    expected = transform(images)  # so the parent's threads are running when it forks
    loader = torch.utils.data.DataLoader(
        images,
        batch_size=None,
        collate_fn=transform,
        num_workers=workers,
        multiprocessing_context=start,
        timeout=120,
    )
    for actual, wanted in zip(loader, expected, strict=True):
        assert torch.equal(actual, wanted)
