"""Work on device arrays stays on the caller's device and stream, and never makes the host wait."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cupy
import numpy as np
import pytest
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._studies.bench.streams import Foreign

IMAGES = noise((3, 12, 20, 3))
MATRICES = np.array([[[0.8, 0.3, shift], [-0.1, 0.9, 2]] for shift in range(3)])
CALLS = {
    "enlarge": lambda images: gm.resize(images, scale=2),
    "shrink and enlarge": lambda images: gm.resize(images, scale=(0.5, 2), method="ddt-cubic"),
    "matrices": lambda images: gm.warp(images, MATRICES, fill=7),
    "host field": lambda images: gm.warp(images, 10 * noise((5, 6, 2), np.float32)),
    "mesh": lambda images: gm.PixelMesh(images).rotate(20),
    "refined": lambda images: gm.resize(images, scale=2, method="refined"),
    "diagonals": gm.diagonals,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_current_stream_is_used_and_never_waited_for(call, simulator):
    with cupy.cuda.Stream(non_blocking=True) as stream:
        images = cupy.asarray(IMAGES)
        with simulator.record() as trace:
            result = call(images)
        assert_same_bytes(result.get(), call(IMAGES))
    assert {operation.stream for operation in trace.operations} == {stream.ptr}
    assert all(copy.pinned for copy in trace.uploads)
    assert (trace.syncs, trace.downloads, trace.hazards) == ([], [], [])


def test_the_images_device_is_used_and_the_current_one_kept(simulator):
    with cupy.cuda.Device(1):
        images = cupy.asarray(IMAGES)
    with simulator.record() as trace:
        result = CALLS["matrices"](images)
    assert {operation.device for operation in trace.operations} == {result.device.id} == {1}
    assert cupy.cuda.Device().id == 0
    assert_same_bytes(result.get(), CALLS["matrices"](IMAGES))


def test_a_field_on_another_device_is_refused(simulator):
    with cupy.cuda.Device(1):
        field = cupy.asarray(noise((5, 6, 2), np.float32))
    with pytest.raises(ValueError, match="inverse_map must be on the image's device, 0, got 1"):
        gm.warp(cupy.asarray(IMAGES), field)


def test_dlpack_orders_the_producer_the_kernel_and_the_consumer(simulator):
    theirs, ours = cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)
    with simulator.record() as trace:
        with theirs:
            given = Foreign(cupy.asarray(IMAGES), theirs)
        with ours:
            result = gm.resize(given, scale=2)
        assert not trace.syncs
        assert_same_bytes(result.array.get(stream=theirs), CALLS["enlarge"](IMAGES))
    upload, kernel, download = trace.operations
    assert [upload.stream, kernel.stream, download.stream] == [theirs.ptr, ours.ptr, theirs.ptr]
    assert upload.precedes(kernel) and kernel.precedes(download)


@pytest.mark.parametrize(
    ("call", "dtype", "launches"),
    [
        (partial(gm.resize, scale=2), np.uint8, ["resize"]),
        (partial(gm.resize, shape=(14, 14)), np.uint8, ["shrink", "resize"]),
        (partial(gm.rotate, degrees=10), np.float16, ["warp"]),
    ],
)
@pytest.mark.parametrize("place", [cupy.asarray, np.asarray])
def test_a_list_of_mixed_sizes_takes_a_fixed_number_of_launches(call, dtype, launches, place, simulator):
    images = [noise((5 + 3 * index, 150 - 16 * index, 3), dtype, seed=index) for index in range(9)]
    expected = call(images, backend="numpy")
    with simulator.record() as trace:
        results = call([place(image) for image in images], backend="cuda")
    assert [launch.kernel for launch in trace.launches] == launches
    for result, wanted in zip(results, expected, strict=True):
        assert_same_bytes(cupy.asnumpy(result), wanted)


def test_threads_with_their_own_streams():
    def work(seed):
        image = noise((12, 20, 3), seed=seed)
        with cupy.cuda.Stream(non_blocking=True):
            on_device = gm.resize(cupy.asarray(image), scale=2).get()
        return (
            on_device,
            gm.resize(image, scale=2, backend="cuda"),
            gm.resize(image, scale=2, backend="numpy"),
        )

    with ThreadPoolExecutor(4) as pool:
        for on_device, on_host, expected in pool.map(work, range(12)):
            assert_same_bytes(on_device, expected)
            assert_same_bytes(on_host, expected)
