import json
import pickle
from collections import namedtuple

import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise
from support.torchvision import import_torchvision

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


def test_settings_are_plain_values():
    given = {
        "antialias": "area",
        "box": np.array([0, 1, 2, 3]),
        "fill": np.uint8([1, 2]),
        "nodata": np.float32("nan"),
    }
    transform = gm.Resize(np.int64(5), fit="contain", **given)
    assert transform == pickle.loads(pickle.dumps(transform))
    assert transform == gm.Resize([5], fit="contain", box=(0, 1, 2, 3), fill=(1, 2), nodata=float("nan"))
    assert json.loads(json.dumps(vars(transform)))["shape"] == 5
    assert b"gpumesh." not in pickle.dumps(transform, 0)


@pytest.mark.parametrize(
    ("size", "wanted"), [((375, 500), (256, 341)), ((500, 333), (384, 256)), ((9, 9), (256, 256))]
)
def test_one_number_is_the_shorter_side(size, wanted):
    assert gm.Resize(256)(noise(size)).shape == gm.Resize(256).size_for(size) == wanted


def test_a_sample_keeps_its_form_and_only_its_image_changes():
    image, boxes, transform = noise((4, 6, 3)), np.ones((2, 4)), gm.Resize(scale=2)
    resized, label, same = transform(image, 7, boxes)
    assert (resized.shape, label, same is boxes) == ((8, 12, 3), 7, True)
    result = transform({"boxes": boxes, "image": Image.new("L", (6, 4)), "name": "a"})
    assert (result["image"].size, result["boxes"] is boxes, result["name"]) == ((12, 8), True, "a")
    assert transform(namedtuple("Sample", "x y")(image, 1)).x.shape == (8, 12, 3)
    resized, label = transform([image, {"label": 7}])
    assert (resized.shape, label) == ((8, 12, 3), {"label": 7})
    with pytest.raises(TypeError, match="must hold an image"):
        transform("photo.jpg", 7)


@pytest.mark.parametrize(
    "sample",
    [
        {"mask": noise((20, 30)), "image": noise((20, 30, 3))},
        {"boxes": np.ones((5, 4)), "image": noise((20, 30, 3))},
        {"high": noise((3, 40, 60)), "low": noise((10, 15))},
        (noise((20, 30, 3)), noise((50, 11, 3))),
        (Image.new("RGB", (30, 20)), noise((20, 30))),
    ],
)
def test_a_sample_that_could_be_meant_two_ways_is_refused(sample):
    with pytest.raises(ValueError, match="must say what its arrays are"):
        gm.Resize((8, 8))(sample)


@pytest.mark.parametrize("arrange", [tuple, list])
def test_a_palette_mask_keeps_its_indices(arrange):
    photo, mask = Image.fromarray(noise((4, 6, 3))), Image.fromarray(noise((4, 6)) % 21, "P")
    resized, labels = gm.Resize(scale=2)(arrange([photo, mask]))
    assert resized == gm.resize(photo, scale=2)
    assert labels.mode == gm.Resize(scale=2)(mask).mode == "P"
    assert_same_bytes(np.asarray(labels), np.asarray(mask).repeat(2, 0).repeat(2, 1))


def torchvision_sample():
    kinds, torch = import_torchvision().tv_tensors, pytest.importorskip("torch")
    labels = np.zeros((20, 40), np.int64)
    labels[4:12, 16:24] = 200
    return [
        kinds.Image(noise((3, 20, 40))),
        kinds.Mask(labels),
        kinds.BoundingBoxes([[16.0, 4, 24, 12]], format="XYXY", canvas_size=(20, 40)),
        kinds.KeyPoints([[16.0, 4]], canvas_size=(20, 40)),
        torch.ones(20, 40),
    ]


@pytest.mark.parametrize("arrange", [tuple, list, lambda items: dict(enumerate(items))])
def test_torchvisions_types_are_resized_as_torchvision_does(arrange):
    sample = arrange(torchvision_sample())
    ours, theirs = (
        gm.Resize(40, method="bilinear")(sample),
        import_torchvision().transforms.v2.Resize(40)(sample),
    )
    assert type(ours) is type(theirs)
    for index in range(5):
        assert (type(ours[index]), ours[index].dtype) == (type(theirs[index]), theirs[index].dtype)
        assert (ours[index].double() - theirs[index].double()).abs().max() <= (index == 0)
    assert ours[2].canvas_size == ours[3].canvas_size == (40, 80)


@pytest.mark.parametrize(
    "options", [{"fit": "cover"}, {"fit": "contain", "fill": 9}, {"box": (14, 2, 30, 18)}]
)
@pytest.mark.parametrize("is_whole", [False, True])
def test_boxes_and_points_follow_their_mask(options, is_whole):
    sample = torchvision_sample()
    sample[2] = sample[2].to(sample[1].dtype) if is_whole else sample[2]
    _, mask, boxes, points, _ = gm.Resize((80, 80), **options)(sample)
    rows, columns = np.nonzero(mask.numpy())
    assert mask.unique().tolist() == [0, 200]
    assert boxes.tolist() == [[columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]]
    assert points.tolist() == [[columns.min(), rows.min()]]
    assert (type(boxes), boxes.dtype, boxes.canvas_size) == (type(sample[2]), sample[2].dtype, (80, 80))


def test_videos_and_empty_masks():
    kinds = import_torchvision().tv_tensors
    clip, masks = gm.Resize(scale=2)(kinds.Video(noise((2, 5, 3, 4, 6))), kinds.Mask(noise((0, 4, 6))))
    assert (type(clip), clip.shape, masks.shape) == (kinds.Video, (2, 5, 3, 8, 12), (0, 8, 12))


@pytest.mark.filterwarnings("ignore:.*worker processes", "ignore:.*fork")
@pytest.mark.parametrize(("start", "workers"), [("fork", 2), ("spawn", 1)])
def test_in_a_data_loader_with_workers(start, workers):
    torch = pytest.importorskip("torch")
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
