"""What comes in comes out: the kind, the layout, the dtype and the device."""

import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm

BATCH = noise((2, 6, 9, 3))
ENLARGED = gm.resize(BATCH, scale=2, backend="numpy")


@pytest.mark.parametrize(
    ("layout", "arrange"),
    [
        ("NCHW", lambda batch: batch.transpose(0, 3, 1, 2)),
        ("CHW", lambda batch: batch[1].transpose(2, 0, 1)),
        ("HWC", lambda batch: batch[1]),
    ],
)
def test_layouts(layout, arrange, backend):
    result = gm.resize(arrange(BATCH), scale=2, layout=layout, backend=backend)
    assert_same_bytes(result, arrange(ENLARGED))
    assert result.flags.c_contiguous


def test_a_batch_of_grey_images():
    grey = BATCH[..., 0]
    assert_same_bytes(gm.resize(grey, scale=2, layout="NHW")[1], gm.resize(grey[1], scale=2))


def test_empty_batches_and_lists(backend):
    assert gm.resize(BATCH[:0], scale=2, backend=backend).shape == (0, 12, 18, 3)
    assert gm.warp(BATCH[:0], np.zeros((0, 2, 3)), backend=backend).shape == (0, 6, 9, 3)
    assert gm.rotate([], 10, backend=backend) == []


def test_a_list_of_mixed_sizes_and_dtypes(backend):
    images = [noise((4, 5)), noise((9, 3, 3), np.float64), noise((7, 7)), noise((2, 2, 3), np.float64), BATCH]
    for result, image in zip(gm.resize(images, (7, 7), backend=backend), images, strict=True):
        assert_same_bytes(result, gm.resize(image, (7, 7)))


def misaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.mark.parametrize(
    "view",
    [
        lambda image: image[::-1, ::-2, ::-1],
        lambda image: image.swapaxes(0, 1),
        lambda image: np.broadcast_to(image[:1], image.shape),
        lambda image: np.broadcast_to(image[:, :1, :1], image.shape),
        misaligned,
    ],
)
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_views(view, dtype, backend):
    image = view(noise((8, 40, 3), dtype))
    image.flags.writeable = False
    for call in (
        lambda given, **how: gm.resize(given, scale=1.7, **how),
        lambda given, **how: gm.rotate(given, 9, **how),
    ):
        assert_same_bytes(call(image, backend=backend), call(image.copy()))


@pytest.mark.parametrize("dtype", [">u2", ">i2", ">f4", ">f8"])
def test_big_endian(dtype, backend):
    image = noise((5, 6), dtype[1:])
    result = gm.rotate(image.astype(dtype), 30, fill=1, backend=backend)
    assert_same_bytes(result, gm.rotate(image, 30, fill=1).astype(dtype))


def test_many_channels(backend):
    grey = noise((5, 6, 1))
    assert_same_bytes(
        gm.resize(grey.repeat(300, 2), scale=2, backend=backend), gm.resize(grey, scale=2).repeat(300, 2)
    )


@pytest.mark.parametrize("dtype", [np.int16, np.float16, np.float64])
def test_other_dtypes_are_worked_in_float32(dtype):
    image = noise((5, 6), dtype)
    exact = gm.resize(image.astype(np.float32), scale=2.5)
    assert_same_bytes(
        gm.resize(image, scale=2.5), (np.floor(exact + 0.5) if dtype == np.int16 else exact).astype(dtype)
    )


def test_a_strided_out_is_filled_and_its_gaps_are_left(backend):
    canvas = np.full((2, 24, 40, 4), 7, np.uint8)
    out = canvas[:, ::-2, 2:38:2, :3]
    assert gm.resize(BATCH, scale=2, out=out, backend=backend) is out
    assert_same_bytes(out, ENLARGED)
    out[...] = 7
    assert (canvas == 7).all()


def test_out_may_overlap_the_image(backend):
    canvas = np.zeros((200, 18, 3), np.uint8)
    canvas[:100, :9] = image = noise((100, 9, 3))
    assert_same_bytes(
        gm.resize(canvas[:100, :9], scale=2, out=canvas, backend=backend), gm.resize(image, scale=2)
    )
    first, second = BATCH.copy()
    gm.rotate([first, second], 180, out=[second, first], backend=backend)
    assert_same_bytes(np.stack([second, first]), BATCH[:, ::-1, ::-1])


def test_torch_tensors_have_their_channels_first():
    torch = pytest.importorskip("torch")
    tensor = torch.from_numpy(BATCH).permute(0, 3, 1, 2)
    result = gm.resize(tensor, scale=2)
    assert_same_bytes(result.permute(0, 2, 3, 1).numpy(), ENLARGED)
    assert gm.resize(tensor[0].contiguous(), scale=2, out=result[1]).equal(result[0])
    assert gm.diagonals(tensor).dtype == torch.bool
    assert gm.warp(tensor, torch.eye(3), fill=torch.zeros(3)).equal(tensor)


def test_a_gradient_is_not_dropped_in_silence():
    torch = pytest.importorskip("torch")
    tensor = torch.ones(3, 4, 4, requires_grad=True)
    with pytest.raises(ValueError, match="detach"):
        gm.resize(tensor, scale=2)
    with torch.no_grad():
        assert gm.resize(tensor, scale=2).shape == (3, 8, 8)


class Foreign:
    """An array of some other library, which has only DLPack to offer."""

    def __init__(self, array):
        self.array, self.__dlpack_device__ = array, array.__dlpack_device__

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __array_namespace__(self):
        return self

    def from_dlpack(self, array):
        return Foreign(array)


def test_other_dlpack_arrays_come_back_as_their_own_kind():
    assert_same_bytes(gm.resize(Foreign(BATCH), scale=2).array, ENLARGED)


def test_device_arrays_stay_on_the_device_whichever_backend_works(backend):
    import cupy

    result = gm.resize(cupy.asarray(BATCH), scale=2, backend=backend)
    assert isinstance(result, cupy.ndarray)
    assert_same_bytes(result.get(), ENLARGED)
    assert_same_bytes(gm.PixelMesh(cupy.asarray(BATCH), backend=backend).resize(scale=2).get(), ENLARGED)


@pytest.mark.parametrize(
    "mode", ["L", "LA", "RGB", "RGBA", "RGBX", "CMYK", "YCbCr", "I", "F", "I;16", "I;16B"]
)
def test_pillow_modes_are_kept(mode):
    picture = Image.fromarray(noise((6, 9, 4))).convert("L" if mode[0] == "I" else "RGBA").convert(mode)
    picture.info["icc_profile"] = b"profile"
    result = gm.resize(picture, scale=2)
    array = np.asarray(picture).astype(np.float32) if mode == "I" else np.asarray(picture)
    expected = gm.resize(array, scale=2, alpha=mode.endswith("A"))
    assert (result.mode, result.info) == (mode, picture.info)
    assert (np.asarray(result) == (np.floor(expected + 0.5) if mode == "I" else expected)).all()


@pytest.mark.parametrize(
    ("mode", "key", "blended"),
    [("P", None, "RGB"), ("P", 1, "RGBA"), ("1", None, "L"), ("L", 5, "LA"), ("RGB", (1, 2, 3), "RGBA")],
)
def test_palettes_and_colour_keys_are_expanded_except_by_nearest(mode, key, blended):
    picture = Image.fromarray(BATCH[0]).convert(mode)
    picture.info.update({} if key is None else {"transparency": key})
    assert gm.resize(picture, scale=2) == gm.resize(picture.convert(blended), scale=2)
    assert gm.resize(picture, scale=2, method="nearest") == picture.resize((18, 12), Image.Resampling.NEAREST)


def test_alpha_goes_with_a_mask_that_hides_nothing():
    image = noise((4, 5, 4))
    result = gm.resize(np.ma.MaskedArray(image), scale=2, alpha=True)
    assert not result.mask.any()
    assert_same_bytes(result.data, gm.resize(image, scale=2, alpha=True))


def test_a_stack_of_pillows_wide_integers_stays_integer():
    pictures = [Image.fromarray(noise((4, width), np.int32)) for width in (5, 6)]
    expected = np.stack([np.asarray(each) for each in gm.resize(pictures, (8, 8))])
    assert_same_bytes(gm.resize(pictures, (8, 8), stack=True), expected)
