"""Filtered shrinks, `box`, `fit` and `stack`."""

import numpy as np
import pytest
from PIL import Image, ImageOps
from skimage import data
from support.images import assert_same_bytes, noise
from support.torchvision import import_torchvision

import gpumesh as gm

PHOTO = data.astronaut()[:150, 120:330]
FILTERS = {name: getattr(Image.Resampling, name.upper()) for name in ("bilinear", "bicubic", "lanczos")}


def mean_error(ours, theirs):
    return np.abs(np.asarray(ours, float) - np.asarray(theirs, float)).mean()


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("box", [None, (10, 20, 190, 130), (0, 0.25, 133.75, 150)])
@pytest.mark.parametrize("shape", [(41, 67), (1, 2), (109, 30)])
def test_filtered_shrinks_are_pillows(name, box, shape):
    grey = PHOTO[..., 1].astype(np.float32)
    theirs = Image.fromarray(grey).resize(shape[::-1], FILTERS[name], box)
    assert np.abs(gm.resize(grey, shape, antialias=name, box=box) - theirs).max() < 0.05
    theirs = Image.fromarray(PHOTO).resize(shape[::-1], FILTERS[name], box)
    assert mean_error(gm.resize(PHOTO, shape, antialias=name, box=box), theirs) < 0.3


@pytest.mark.parametrize("shape", [(90, 120), (20, 120), (90, 20), (40, 20)])
@pytest.mark.parametrize("box", [(30.5, 20.25, 80, 60.25), (0, 110, 50.5, 150)])
def test_a_box_that_grows_along_an_axis_is_pillows(shape, box):
    grey = PHOTO[..., 1].astype(np.float32)
    theirs = Image.fromarray(grey).resize(shape[::-1], FILTERS["bilinear"], box)
    assert (
        np.abs(gm.resize(grey, shape, method="bilinear", antialias="bilinear", box=box) - theirs).max() < 0.05
    )


def test_a_fractional_box_averages_its_exact_area():
    image = noise((12, 16), np.float32)
    quarters = image.repeat(4, 0).repeat(4, 1)[3:43, 5:61].astype(float)
    result = gm.resize(image, (2, 4), box=(1.25, 0.75, 15.25, 10.75))
    assert result == pytest.approx(quarters.reshape(2, 20, 4, 14).mean((1, 3)), abs=1e-6)


@pytest.mark.parametrize("method", ["ddt", "ddt-cubic", "refined", "nearest"])
def test_a_box_gives_that_part_of_the_whole_result(method):
    part = gm.resize(PHOTO, scale=4, box=(30, 40, 52.5, 61), method=method)
    assert_same_bytes(part, gm.resize(PHOTO, scale=4, method=method)[160:244, 120:210])
    assert_same_bytes(gm.PixelMesh(PHOTO).resize(scale=4, box=(30, 40, 52.5, 61), method=method), part)


def test_a_box_of_the_results_size_is_an_exact_crop(backend):
    image = noise((9, 12), np.float64)
    assert_same_bytes(gm.resize(image, (4, 5), box=(2, 3, 7, 7), backend=backend), image[3:7, 2:7])


@pytest.mark.parametrize("antialias", [True, "bicubic"])
@pytest.mark.parametrize("box", [None, (8, 0, 105, 5)])
def test_aligned_corners_keep_an_image_on_its_mask_when_shrinking(antialias, box):
    ramp, how = np.arange(129, dtype=np.float32)[None].repeat(5, 0), {"align_corners": True, "box": box}
    image, mask = (
        gm.resize(ramp, (5, 17), antialias=antialias, **how),
        gm.resize(ramp, (5, 17), method="nearest", **how),
    )
    assert image[:, 2:-2] == pytest.approx(mask[:, 2:-2], abs=0.01)
    assert mask[0, [0, -1]].tolist() == ([0, 128] if box is None else [8, 104])


@pytest.mark.parametrize(
    ("fit", "shape", "wanted"),
    [
        ("inside", (50, 50), (36, 50)),
        ("inside", (30, 500), (30, 42)),
        ("outside", (50, 50), (50, 70)),
        ("outside", (30, 500), (357, 500)),
        ("cover", (50, 51), (50, 51)),
        ("contain", (50, 51), (50, 51)),
        ("inside", (None, 50), (36, 50)),
        ("inside", (1000, 1), (1, 1)),
    ],
)
def test_the_size_of_each_fit(fit, shape, wanted):
    assert (
        gm.resize(PHOTO, shape, fit=fit).shape[:2] == gm.Resize(shape, fit=fit).size_for((150, 210)) == wanted
    )


@pytest.mark.parametrize("shape", [(64, 64), (20, 90)])
def test_cover_and_contain_are_pillows_fit_and_pad(shape):
    picture, how = Image.fromarray(PHOTO), {"antialias": "bicubic", "fill": (255, 0, 9)}
    assert mean_error(gm.resize(picture, shape, fit="cover", **how), ImageOps.fit(picture, shape[::-1])) < 0.3
    theirs = ImageOps.pad(picture, shape[::-1], color=(255, 0, 9))
    assert mean_error(gm.resize(picture, shape, fit="contain", **how), theirs) < 0.3


def test_contain_writes_every_sample_of_a_device_array(backend):
    import cupy

    image, out = noise((2, 4, 8, 1), np.float64), cupy.full((2, 7, 4, 1), np.nan)
    gm.resize(cupy.asarray(image), (7, 4), fit="contain", fill=0.1, out=out, backend=backend)
    bars = ((0, 0), (2, 3), (0, 0), (0, 0))
    assert_same_bytes(out.get(), np.pad(gm.resize(image, (2, 4)), bars, constant_values=0.1))


MIXED = [PHOTO, PHOTO[:60, :90], PHOTO[20:, 100:]]
BOXES = [(5, 6, 200, 140.5), (0, 0, 10, 12), (1, 2, 100, 20)]


def test_a_mixed_list_with_a_box_each_becomes_one_batch(backend):
    alone = [
        gm.resize(image, (24, 24), box=box, antialias="bilinear")
        for image, box in zip(MIXED, BOXES, strict=True)
    ]
    how = {"box": BOXES, "antialias": "bilinear", "stack": True, "backend": backend}
    assert_same_bytes(gm.resize(MIXED, (24, 24), **how), np.stack(alone))
    out = np.empty((3, 24, 24, 3), np.uint8)
    assert gm.resize([Image.fromarray(image) for image in MIXED], (24, 24), out=out, **how) is out
    assert_same_bytes(out, np.stack(alone))


def test_each_image_of_a_batch_has_its_own_box():
    batch = noise((3, 150, 210, 2))
    alone = [gm.resize(image, (9, 9), box=box) for image, box in zip(batch, BOXES, strict=True)]
    assert_same_bytes(gm.resize(batch, (9, 9), box=np.array(BOXES)), np.stack(alone))


def test_the_cuda_launches_of_a_training_batch_do_not_grow_with_it(simulator):
    import cupy

    def launches(repeats):
        images = [cupy.asarray(noise((30 + n, 40, 3))) for n in range(3 * repeats)]
        boxes = [(1, 2, 39, 29.5), (0, 0, 5, 6), (1, 2, 30, 7)] * repeats
        with simulator.record() as trace:
            gm.resize(images, (12, 12), box=boxes, antialias="bilinear", stack=True)
        return len(trace.launches)

    assert launches(2) == launches(7) <= 3


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"box": (5, 0, 5, 9)}, ValueError, r"^box must be finite and not empty.*got \(5, 0, 5, 9\)"),
        ({"box": [BOXES[0], (9, 9, 3, 20), BOXES[2]]}, ValueError, r"box\[1\] must be finite and not empty"),
        ({"box": [*BOXES[:2], (0, 0, np.nan, 1)]}, ValueError, r"box\[2\] must be finite"),
        ({"box": [*BOXES[:2], (0, 0, 1)]}, ValueError, r"box\[2\] must be \(left, top"),
        (
            {"box": BOXES[::-1]},
            ValueError,
            r"item 2 of the list: box\[2\] must lie within .*\(0, 0, 110, 130\)",
        ),
        ({"box": (0, 0, 100, 100)}, ValueError, "item 1 of the list: box must lie within"),
        ({"box": (-1, 0, 10, 10)}, ValueError, "item 0 of the list: box must lie within"),
        ({"box": BOXES[:2]}, ValueError, "one for each of 3 images, got 2"),
        ({"box": (1, 2, 3)}, ValueError, "box must be"),
        ({"box": "0,0,1,1"}, TypeError, "box must be"),
        ({"fit": "fill"}, ValueError, "fit must be one of"),
        ({"fit": "contain", "fill": 300}, ValueError, "fill must be from 0 to 255"),
        ({"fit": "inside", "stack": True}, ValueError, r"\(6, 8, 3\) from item 0 .* \(5, 8, 3\) from item 1"),
        ({"image": [PHOTO, PHOTO / 2], "stack": True}, ValueError, "float64 .* from item 1"),
        ({"image": [PHOTO, PHOTO[..., 0]], "stack": True}, ValueError, "from item 1"),
        ({"image": [PHOTO, "a.png"]}, TypeError, "item 1 of the list: image must be"),
        ({"image": [], "stack": True}, ValueError, "an empty list"),
        ({"image": np.stack([PHOTO] * 3), "box": BOXES, "fit": "inside"}, ValueError, r"one size.*box\[1\]"),
    ],
)
def test_errors_name_the_item(arguments, error, message):
    with pytest.raises(error, match=message):
        gm.resize(**{"image": MIXED, "shape": (8, 8), **arguments})


@pytest.mark.parametrize("is_pillow", [False, True])
def test_the_imagenet_line_is_torchvisions(is_pillow):
    v2, photo = import_torchvision().transforms.v2, Image.fromarray(data.chelsea())
    photo = photo if is_pillow else v2.functional.pil_to_tensor(photo)
    ours, theirs = (
        v2.Compose([resize, v2.CenterCrop(224)])(photo)
        for resize in (gm.Resize(256, antialias="bilinear"), v2.Resize(256))
    )
    assert mean_error(ours, theirs) < 0.3


def test_random_resized_crops_are_torchvisions():
    v2, torch = import_torchvision().transforms.v2, pytest.importorskip("torch")
    torch.manual_seed(0)
    photos = [
        torch.from_numpy(each).permute(2, 0, 1)
        for each in (data.chelsea(), data.astronaut(), data.coffee()) * 4
    ]
    crops = [v2.RandomResizedCrop.get_params(photo, (0.08, 1), (3 / 4, 4 / 3)) for photo in photos]
    boxes = [(left, top, left + width, top + height) for top, left, height, width in crops]
    batch = gm.resize(photos, (224, 224), box=boxes, method="bilinear", antialias="bilinear", stack=True)
    assert (type(batch), batch.shape) == (torch.Tensor, (12, 3, 224, 224))
    for ours, photo, crop in zip(batch, photos, crops, strict=True):
        assert mean_error(ours, v2.functional.resized_crop(photo, *crop, [224, 224])) < 0.3
