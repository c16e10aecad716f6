import numpy as np
import pytest
from support.calls import python_calls
from support.images import assert_same_bytes, noise

import gpumesh as gm

# (x, y) of the first 4:2:0 chroma sample, in luma pixels.
SITES = {
    "left": (0, 0.5),
    "center": (0.5, 0.5),
    "topleft": (0, 0),
    "top": (0.5, 0),
    "bottomleft": (0, 1),
    "bottom": (0.5, 1),
}


def yuv420(height=12, width=16, dtype=np.uint8, seed=0):
    shapes = [(height, width), *[(-(-height // 2), -(-width // 2))] * 2]
    return [noise(shape, dtype, seed + index) for index, shape in enumerate(shapes)]


def stacked(planes):
    return np.concatenate([plane.ravel() for plane in planes]).reshape(-1, planes[0].shape[1])


def nv12(planes):
    return np.concatenate([planes[0], np.dstack(planes[1:]).reshape(-1, planes[0].shape[1])])


def position_ramps(size, siting, step=(2, 2)):
    """Planes whose U and V are where each chroma sample lies across and down the picture."""
    height, width = size
    y, x = np.indices((-(-height // step[0]), -(-width // step[1])))
    site_x, site_y = SITES[siting] if step[0] == 2 else (0, 0)
    places = (step[1] * x + site_x + 0.5) / width, (step[0] * y + site_y + 0.5) / height
    return [np.zeros(size, np.uint16), *(np.rint(60000 * place).astype(np.uint16) for place in places)]


@pytest.mark.parametrize("siting", SITES)
@pytest.mark.parametrize(
    ("source", "target"),
    [
        ((40, 48), (80, 96)),
        ((40, 48), (62, 130)),
        ((39, 47), (78, 94)),
        ((40, 48), (61, 75)),
        ((80, 96), (40, 48)),
        ((81, 97), (40, 48)),
    ],
)
def test_chroma_stays_under_its_luma(siting, source, target):
    scaled = gm.FrameScaler(target, pixel_format="yuv420p16le", siting=siting)(position_ramps(source, siting))
    for plane, expected, side in zip(
        scaled[1:], position_ramps(target, siting)[1:], source[::-1], strict=True
    ):
        in_luma_pixels = np.abs(plane.astype(int) - expected)[3:-3, 3:-3] / 60000 * side
        assert in_luma_pixels.max() < 0.02


@pytest.mark.parametrize(("name", "step"), [("yuv422p16le", (1, 2)), ("yuv411p16le", (1, 4))])
def test_other_subsamplings_are_left_sited_too(name, step):
    scaled = gm.FrameScaler(scale=2, pixel_format=name)(position_ramps((8, 64), "left", step))
    assert np.abs(scaled[1].astype(int) - position_ramps((16, 128), "left", step)[1])[:, 3:-3].max() < 10


@pytest.mark.parametrize("method", ["ddt", "ddt-cubic", "erd", "nearest", "bilinear", "bicubic"])
def test_luma_is_what_resize_gives(method):
    planes = yuv420()
    assert_same_bytes(
        gm.FrameScaler(scale=2, method=method)(planes)[0], gm.resize(planes[0], scale=2, method=method)
    )


@pytest.mark.parametrize(("name", "level"), [("yuv420p", 1), ("yuv420p10le", 4), ("p010le", 256)])
def test_refined_leaves_noise_calm_and_still_refines_edges(name, level):
    random, (y, x) = np.random.default_rng(0), np.indices((32, 48))
    dtype = np.uint8 if level == 1 else np.uint16
    chroma = [np.zeros((16, 24, 2), dtype)] if name == "p010le" else [np.zeros((16, 24), dtype)] * 2

    def ours_and_stills(luma):
        luma = (np.rint(luma) * level).astype(dtype)
        ours = gm.FrameScaler(scale=2, pixel_format=name, method="refined")([luma, *chroma])[0]
        return ours / level, gm.resize(luma, scale=2, method="refined") / level

    ours, stills = ours_and_stills(random.normal(128, 2, y.shape))
    assert ours.std() < 0.8 * stills.std()
    ours, stills = ours_and_stills(40 + 160 * (x > 2 * y))
    assert np.abs(ours - stills).max() <= 1


@pytest.mark.parametrize("method", ["ddt", "bicubic", "refined"])
def test_ten_bits_stay_ten_bits(backend, method):
    planes = [(plane > 127).astype(np.uint16) * 1023 for plane in yuv420()]
    planes[2][:] = 513
    luma, _, flat = gm.FrameScaler(scale=2, pixel_format="yuv420p10le", method=method, backend=backend)(
        planes
    )
    assert (luma.min(), luma.max(), set(flat.flat)) == (0, 1023, {513})


def test_every_layout_gives_the_same_samples():
    planes = yuv420()
    expected = gm.FrameScaler(scale=1.5)(planes)
    assert_same_bytes(gm.FrameScaler(scale=1.5)(stacked(planes)), stacked(expected))
    scaler = gm.FrameScaler(scale=1.5, pixel_format="nv12")
    padded = np.pad(nv12(planes), ((0, 0), (0, 5)))[:, :-5]
    assert_same_bytes(scaler(padded), nv12(expected))
    assert_same_bytes(scaler([planes[0], np.dstack(planes[1:])])[1], np.dstack(expected[1:]))


def test_p010_keeps_its_low_bits_clear_and_packed_frames_are_images():
    scaled = gm.FrameScaler(scale=2, pixel_format="p010le")(nv12(yuv420(dtype=np.uint16)) & 0xFFC0)
    assert scaled.any() and not (scaled & 63).any()
    image = noise((6, 7, 4))
    expected = gm.resize(image, scale=2, alpha=True, channel_order="bgr")
    assert_same_bytes(gm.FrameScaler(scale=2, pixel_format="bgra")(image), expected)


def test_buffers_are_reused_until_the_size_changes_or_out_is_given():
    scaler = gm.FrameScaler(scale=2)
    first, second = scaler(yuv420()), scaler(yuv420(seed=5))
    assert all(one is other for one, other in zip(first, second, strict=True))
    out = [np.empty_like(plane) for plane in first]
    assert scaler(yuv420(seed=5), out=out) is out
    assert_same_bytes(stacked(out), stacked(second))
    assert scaler(yuv420(8, 8))[0].shape == (16, 16)


def test_tensors_come_back_as_tensors():
    torch = pytest.importorskip("torch")
    scaled = gm.FrameScaler(scale=2)([torch.from_numpy(plane) for plane in yuv420()])
    assert_same_bytes(
        stacked([plane.numpy() for plane in scaled]), stacked(gm.FrameScaler(scale=2)(yuv420()))
    )


@pytest.mark.parametrize(
    ("name", "method", "frame"),
    [
        ("yuv420p", "ddt", stacked(yuv420())),
        ("nv12", "ddt", nv12(yuv420())),
        ("yuv420p10le", "bicubic", stacked(yuv420(dtype=np.uint16)) >> 6),
    ],
    ids=["yuv420p", "nv12", "10-bit"],
)
def test_device_frames_stay_on_the_device(simulator, name, method, frame):
    import cupy

    expected = gm.FrameScaler(scale=2, pixel_format=name, method=method)(frame)
    scaler, on_device = gm.FrameScaler(scale=2, pixel_format=name, method=method), cupy.asarray(frame)
    first = scaler(on_device)
    assert isinstance(first, cupy.ndarray)
    with simulator.record() as trace:
        assert scaler(on_device).data.ptr == first.data.ptr
    assert trace.launches and not (trace.downloads or trace.syncs)
    assert_same_bytes(first.get(), expected)


@pytest.mark.parametrize("name", ["nv12", "p010le"])
def test_a_repeated_device_frame_takes_little_python(simulator, name):
    import cupy

    frame = nv12(yuv420()) if name == "nv12" else nv12(yuv420(dtype=np.uint16)) & 0xFFC0
    scaler = gm.FrameScaler(scale=2, pixel_format=name)
    for _ in range(2):
        scaler(cupy.asarray(frame[::-1]))
    on_device = cupy.asarray(frame)
    with simulator.record() as trace:
        assert len(python_calls(lambda: scaler(on_device))) <= 30
    assert len(trace.launches) <= 2 and not trace.copies
    assert_same_bytes(scaler(on_device).get(), gm.FrameScaler(scale=2, pixel_format=name)(frame))


@pytest.mark.parametrize("size", [(24, 32), (6, 8), (7, 21), (12, 16)])
def test_the_device_keeps_to_ten_bits_as_the_host_does(simulator, size):
    planes = [plane & 0xFFC0 for plane in yuv420(dtype=np.uint16)]
    on_host, on_device = (
        gm.FrameScaler(size, pixel_format="p010le", backend=backend)([planes[0], np.dstack(planes[1:])])
        for backend in ("cpu", "cuda")
    )
    for plane, expected in zip(on_device, on_host, strict=True):
        assert_same_bytes(plane, expected)


@pytest.mark.parametrize(
    ("options", "frame", "error", "message"),
    [
        ({"pixel_format": "yuyv422"}, None, ValueError, "pixel_format must be"),
        ({"siting": "middle"}, None, ValueError, "siting must be"),
        ({}, yuv420()[:2], ValueError, "frame must have planes of shapes"),
        ({}, yuv420(dtype=np.uint16), TypeError, "planes of uint8"),
        ({}, noise((12, 16, 3)), ValueError, "H·3/2"),
        ({"scale": 1.25}, stacked(yuv420()), ValueError, "even sides"),
        ({"pixel_format": "yuv444p"}, noise((12, 16)), TypeError, "sequence of planes"),
    ],
)
def test_wrong_arguments(options, frame, error, message):
    with pytest.raises(error, match=message):
        gm.FrameScaler(**{"scale": 2, **options})(frame)
