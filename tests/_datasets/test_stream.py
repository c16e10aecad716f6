import itertools

import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm


@pytest.mark.parametrize("prefetch", [0, 1, 8])
def test_mixed_sizes_come_in_order(backend, prefetch):
    images = [noise((3 + seed, 5, 3), seed=seed) for seed in range(6)]
    results = gm.resize_iter(images, scale=2, backend=backend, prefetch=prefetch)
    for image, result in zip(images, results, strict=True):
        assert_same_bytes(result, gm.resize(image, scale=2))


def test_an_endless_source_that_reuses_its_buffer():
    buffer, counter = np.zeros((2, 2), np.uint16), itertools.count()
    source = (buffer.fill(number) or buffer for number in counter)
    first = itertools.islice(gm.resize_iter(source, (4, 4), prefetch=8), 20)
    assert [image[0, 0] for image in first] == list(range(20))
    assert next(counter) <= 20 + 8


def test_each_kind_comes_back_as_itself():
    import cupy

    image = noise((4, 4, 3))
    given = [Image.fromarray(image), cupy.asarray(image), image]
    assert [type(result) for result in gm.resize_iter(given, scale=2)] == [type(each) for each in given]


def test_a_tensor_comes_back_as_one():
    torch = pytest.importorskip("torch")
    tensor = torch.from_numpy(noise((3, 4, 4)))
    assert next(gm.resize_iter([tensor], scale=2)).equal(gm.resize(tensor, scale=2))


def test_wrong_arguments_raise_at_once_and_a_wrong_image_in_its_turn():
    with pytest.raises(ValueError, match="scale"):
        gm.resize_iter([], scale=0)
    for wrong, error in ((noise((0, 3)), ValueError), ("photo.jpg", TypeError)):
        results = gm.resize_iter([noise((2, 2)), wrong], scale=2)
        assert next(results).shape == (4, 4)
        with pytest.raises(error, match="image must"):
            next(results)
