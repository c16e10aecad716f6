"""No kernel touches a byte beyond an array: each one here ends, or starts, at a page that faults."""

import ctypes
import mmap
from functools import partial
from itertools import product

import numpy as np
import pytest
from support.engines import engines_used
from support.images import assert_same_bytes, noise

import gpumesh as gm

PAGE = mmap.PAGESIZE


def fenced(array, at_end):
    pages = -(-array.nbytes // PAGE)
    memory = np.frombuffer(mmap.mmap(-1, (pages + 2) * PAGE), np.uint8)
    for page in (0, pages + 1):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + page * PAGE), PAGE, 0) == 0
    start = (pages + 1) * PAGE - array.nbytes if at_end else PAGE
    copy = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_arrays_beside_a_faulting_page(dtype, channels, instruction_set):
    for height, width in [(2, 2), (24, 4), (8, 34), (6, 128)]:
        image = noise((height, width, channels), dtype)
        # Whole vectors of points in each corner cell, and in those a little further in.
        corners = [(x, y) for k in range(4) for x in (k, width - 2 - k) for y in (k, height - 2 - k)]
        field = np.repeat(np.add(corners, 0.6)[:, None], 19, axis=1)
        calls = [partial(gm.resize, scale=scale) for scale in (2, 0.5, 0.7)]
        calls += [
            partial(gm.warp, inverse_map=fenced(field, True), method=name)
            for name in ("ddt", "bicubic", "ddt-cubic")
        ]
        for call in calls:
            for at_end, rows in [(True, 1), (False, 1), (True, -1)]:
                expected = call(image[::rows])
                out = fenced(np.zeros_like(expected), at_end)
                assert_same_bytes(call(fenced(image, at_end)[::rows], out=out), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32, np.float64])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_points_far_apart_beside_a_faulting_page(dtype, channels, instruction_set):
    """These read the source in place, in loads that are wider than its pixels."""
    height, width = 200, 300
    first = [(x, y) for x in range(20) for y in range(4)]
    # In each row of the field, points near the source's first pixel and near its last take turns.
    field = np.array([[(x + 0.6, y + 0.6), (width - 1.4 - x, height - 1.4 - y)] * 8 for x, y in first])
    image = noise((height, width, channels), dtype)
    for source, layout in (image, "HWC"), (np.ascontiguousarray(image.transpose(2, 0, 1)), "CHW"):
        for method, axis in product(["ddt", "bilinear", "ddt-cubic"], [(), 0, 1, 2]):
            call = partial(gm.warp, inverse_map=field, method=method, layout=layout)
            expected = call(np.flip(source, axis), backend="numpy")
            for at_end in True, False:
                assert_same_bytes(call(np.flip(fenced(source, at_end), axis)), expected)
    assert "warp_taps" in engines_used(partial(gm.warp, image, field))
