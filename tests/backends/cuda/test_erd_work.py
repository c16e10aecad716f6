"""With method="erd", only the fit is on the host."""

import cupy
import numpy as np
from skimage import data
from support.images import assert_same_bytes

import gpumesh as gm

PHOTO = data.coffee()[100:164, 200:296]


def test_a_photograph_keeps_to_its_budget(simulator):
    on_device = cupy.asarray(PHOTO)
    with simulator.record() as trace:
        result = gm.resize(on_device, scale=4, method="erd")
    assert 32 * trace.counts.warp_instructions / (result.size / 3) < 3400
    assert [copy.size for copy in trace.downloads] == [PHOTO.nbytes]
    assert len(trace.syncs) <= 2 and not trace.hazards and not trace.counts.local_bytes
    assert_same_bytes(result.get(), gm.resize(PHOTO, scale=4, method="erd", backend="cpu"))


def test_the_host_fits_the_next_image_while_the_last_is_drawn(simulator):
    waits = []
    for count in (1, 3):
        batch = cupy.asarray(np.stack([PHOTO[:24, left : left + 24] for left in range(count)]))
        with simulator.record() as trace:
            gm.resize(batch, scale=2, method="erd")
        waits.append(len(trace.syncs))
        assert trace.downloads[-1].precedes(trace.launches[0])
    assert waits[0] == waits[1]
