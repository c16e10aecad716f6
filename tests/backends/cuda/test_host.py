"""Host batches pass through the device in overlapping chunks."""

import cupy
import numpy as np
import pytest
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh.backends.cuda import host, stages

BATCH = noise((14, 16, 24, 3))
IMAGE_BYTES = 5 * BATCH[0].nbytes  # with its result at ×2


@pytest.fixture
def pairs(monkeypatch):
    """Makes a chunk of two images."""
    monkeypatch.setattr(host, "CHUNK_BYTES", 2 * IMAGE_BYTES)


def test_a_small_batch_is_one_upload_one_launch_and_one_download(simulator):
    with simulator.record() as trace:
        gm.resize(BATCH, scale=2, backend="cuda")
    assert [len(trace.uploads), len(trace.launches), len(trace.downloads), len(trace.syncs)] == [1, 1, 1, 1]


def test_upload_kernel_and_download_overlap(simulator, pairs):
    with simulator.record() as trace:
        result = gm.resize(BATCH, scale=2, backend="cuda")
    assert_same_bytes(result, gm.resize(BATCH, scale=2, backend="numpy"))
    assert len(trace.launches) == 7
    assert all(copy.pinned for copy in trace.copies) and not trace.hazards
    for download, kernel, upload in zip(trace.downloads, trace.launches[1:], trace.uploads[2:], strict=False):
        assert download.may_overlap(kernel) and kernel.may_overlap(upload) and upload.may_overlap(download)


@pytest.mark.parametrize(
    "shape", [(14, 2, 3), (14, 32, 48, 2), (32, 48, 2)], ids=["matrices", "fields", "one field"]
)
def test_maps_follow_their_images_into_chunks(shape, simulator, pairs):
    inverse_map = noise(shape, np.float32) * (20 if shape[-1] == 2 else 0.5)
    with simulator.record() as trace:
        result = gm.warp(BATCH, inverse_map, (32, 48), backend="cuda")
    assert_same_bytes(result, gm.warp(BATCH, inverse_map, (32, 48), backend="numpy"))
    assert len(trace.downloads) >= 7 and not trace.hazards
    maps_sent = sum(copy.size for copy in trace.uploads) - BATCH.nbytes
    assert maps_sent < inverse_map.nbytes + 256 * len(trace.uploads)


def test_a_pixel_mesh_and_a_strided_planar_out_follow_too(pairs):
    planar = np.ascontiguousarray(BATCH.transpose(0, 3, 1, 2))
    out = np.zeros((14, 3, 32, 96), np.uint8)
    gm.PixelMesh(planar, layout="NCHW", backend="cuda").resize(scale=2, out=out[::-1, :, :, ::2])
    assert_same_bytes(out[::-1, :, :, ::2], gm.resize(planar, scale=2, layout="NCHW", backend="numpy"))
    assert not out[..., 1::2].any()


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_a_batch_too_large_for_the_device_goes_in_smaller_chunks(dtype, simulator):
    batch = BATCH.astype(dtype)
    with simulator.limit_memory(3 * IMAGE_BYTES * batch.itemsize), simulator.record() as trace:
        result = gm.resize(batch, scale=2, backend="cuda")
    assert_same_bytes(result, gm.resize(batch, scale=2, backend="numpy"))
    assert len(trace.downloads) >= 5 and not trace.hazards


def test_an_image_too_large_for_the_device_is_a_clear_error(simulator):
    with simulator.limit_memory(IMAGE_BYTES // 2), pytest.raises(MemoryError, match="use backend='cpu'"):
        gm.resize(BATCH, scale=2, backend="cuda")


def test_so_is_a_lack_of_pinned_memory(monkeypatch):
    def refuse(size):
        raise cupy.cuda.runtime.CUDARuntimeError(2)

    monkeypatch.setattr(cupy.cuda, "alloc_pinned_memory", refuse)
    with pytest.raises(MemoryError, match="cannot pin"):
        gm.resize(BATCH, scale=2, backend="cuda")


def test_an_interruption_leaves_no_copy_in_flight(simulator, pairs, monkeypatch):
    resize, calls = stages.resize, iter(range(2))

    def interrupted(jobs, sampler):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        resize(jobs, sampler)

    monkeypatch.setattr(stages, "resize", interrupted)
    with simulator.record() as trace:
        with pytest.raises(KeyboardInterrupt):
            gm.resize(BATCH, scale=2, backend="cuda")
        unfinished = list(trace.operations)
        gm.diagonals(BATCH, backend="cuda")
    assert len({operation.stream for operation in unfinished}) == 3
    assert all(operation.precedes(trace.operations[len(unfinished)]) for operation in unfinished)
