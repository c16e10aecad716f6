"""Where the picture and its chroma land, and in which colours."""

import struct
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import av
import numpy as np
import pytest
from support.images import assert_same_bytes
from support.videos import flat, frames_of, join, make_video, planes_of, scale_video, track_of

import gpumesh as gm

SIZE = (96, 64)


def site(siting, across, down):
    """(x, y) of the first chroma sample, in luma pixels."""
    return 0 if "left" in siting else (across - 1) / 2, 0 if "top" in siting else (down - 1) / 2


def blob(siting):
    """A painter of one blob, off the middle, at the same place in each plane."""

    def paint(index, size, pixel_format):
        if pixel_format == "rgb24":
            luma = planes_of(paint(index, size, "yuv444p"))[0]
            return av.VideoFrame.from_ndarray(np.dstack([luma * 0, luma * 0, (luma - 128) * 3]), "rgb24")
        frame = av.VideoFrame(*size, pixel_format)
        for plane in planes_of(frame):
            steps = round(size[0] / plane.shape[1]), round(size[1] / plane.shape[0])
            (x0, y0), (y, x) = site(siting, *steps), np.indices(plane.shape)
            plane[:] = np.rint(
                128 + 80 * np.exp(-((x * steps[0] + x0 - 42) ** 2 + (y * steps[1] + y0 - 29) ** 2) / 100)
            )
        return frame

    return paint


def centres(frame, siting):
    """(x, y) of the blob in luma and in U."""
    found = []
    for plane in planes_of(frame)[:2]:
        weight = np.clip(plane - np.median(plane), 0, None) ** 2
        steps = round(frame.width / plane.shape[1]), round(frame.height / plane.shape[0])
        mean = [(weight * axis).sum() / weight.sum() for axis in np.indices(weight.shape)[::-1]]
        found.append(np.multiply(mean, steps) + site(siting, *steps))
    return found


def with_blob(path, pixel_format="yuv420p", siting="left", size=SIZE, **more):
    codec, options = (
        ("png", None) if pixel_format == "rgb24" else ("ffv1", {"chroma_sample_location": siting})
    )
    return make_video(
        path,
        size=size,
        times=[0],
        codec=codec,
        pixel_format=pixel_format,
        options=options,
        paint=blob(siting),
        **more,
    )


@pytest.mark.parametrize(
    ("pixel_format", "siting", "result", "options", "expected"),
    [
        ("yuv411p", "topleft", "out.mp4", {}, "left"),
        ("yuv410p", "center", "out.mp4", {}, "left"),
        ("yuv440p", "center", "out.mp4", {}, "left"),
        ("yuv444p", "left", "out.mp4", {}, "left"),
        ("rgb24", "left", "out.mp4", {}, "left"),
        ("yuv422p", "center", "out.mp4", {"pixel_format": "yuv422p"}, "left"),
        ("yuv422p", "center", "out.mov", {"codec": "prores", "crf": None}, "left"),
        ("yuv422p", "topleft", "out.mp4", {"scale": 0.75}, "left"),
        ("yuv420p", "center", "out.mp4", {}, "center"),
        ("yuv420p", "center", "out.mp4", {"codec": "av1"}, "left"),
        ("yuv420p", "center", "out.mp4", {"codec": "vp9", "scale": 1}, "left"),
        ("yuv420p", "left", "out.mkv", {"codec": "mjpeg", "crf": 1}, "center"),
        ("yuv420p", "left", "out.mp4", {"pixel_format": "yuv444p"}, "left"),
        ("yuv420p", "topleft", "out.mp4", {"pixel_format": "yuv422p10le"}, "left"),
        ("yuv420p", "topleft", "out.y4m", {"crf": None}, "topleft"),
        ("yuv420p", "top", "out.y4m", {"crf": None}, "left"),
        ("yuv420p", "left", "out.mp4", {"shape": (90, 90), "scale": None, "fit": "cover"}, "left"),
        ("yuv420p", "left", "out.mp4", {"shape": (130, 300), "scale": None, "fit": "contain"}, "left"),
    ],
)
def test_chroma_lands_where_a_player_looks_for_it(tmp_path, pixel_format, siting, result, options, expected):
    path = with_blob(tmp_path / ("in.mov" if pixel_format == "rgb24" else "in.mkv"), pixel_format, siting)
    scale_video(path, tmp_path / result, **{"scale": 2, "crf": 4, **options})
    assert track_of(tmp_path / result).look.siting == expected
    luma, chroma = centres(frames_of(tmp_path / result)[0], expected)
    assert np.abs(chroma - luma).max() < 0.12


@pytest.mark.parametrize(
    ("degrees", "mirrored"), [(90, False), (180, False), (270, False), (0, True), (90, True)]
)
def test_an_output_that_cannot_state_a_rotation_is_turned(tmp_path, degrees, mirrored):
    path = with_blob(
        tmp_path / "in.mkv",
        size=(95, 63),
        prepare=lambda _, video: video.set_display_rotation(degrees, mirrored),
    )
    assert not scale_video(path, tmp_path / "out.y4m", scale=1)
    frame, expected = (
        frames_of(tmp_path / "out.y4m")[0],
        np.rot90(planes_of(frames_of(path)[0])[0], degrees // 90),
    )
    assert_same_bytes(planes_of(frame)[0], expected[:, ::-1] if mirrored else expected)
    luma, chroma = centres(frame, "left")
    assert np.abs(chroma - luma).max() < 0.05


@pytest.mark.parametrize(
    ("codec", "pixel_format", "expected"),
    [("mjpeg", "yuvj422p", "yuvj420p"), ("libx264", "yuv444p", "yuv444p")],
)
def test_old_formats_become_what_players_take(tmp_path, codec, pixel_format, expected):
    path = make_video(tmp_path / "in.mkv", codec=codec, pixel_format=pixel_format)
    assert ("losing chroma" in scale_video(path, tmp_path / "out.mp4", scale=1)) == (codec == "mjpeg")
    assert not scale_video(path, tmp_path / "out.mp4", scale=2)
    assert frames_of(tmp_path / "out.mp4")[0].format.name == expected


@pytest.mark.parametrize(("color_range", "level"), [(1, 235), (2, 255)])
def test_grey_keeps_its_white(tmp_path, color_range, level):
    path = make_video(tmp_path / "in.mkv", pixel_format="gray", color_range=color_range, paint=flat(level))
    for name in ("out.mp4", "%d.png"):
        assert not scale_video(path, tmp_path / name, scale=2)
        assert frames_of(tmp_path / name)[0].to_ndarray(format="rgb24").min() == 255


def test_a_containers_crop_is_applied(tmp_path):
    plain = with_blob(tmp_path / "plain.mp4")
    data = bytearray(plain.read_bytes())
    at = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"FFV1"):
        at = data.index(name, at)
        (size,) = struct.unpack_from(">I", data, at - 4)
        struct.pack_into(">I", data, at - 4, size + 40)
    data[at - 4 + size : at - 4 + size] = struct.pack(">I4s8i", 40, b"clap", 64, 1, 48, 1, -3, 1, -1, 1)
    (tmp_path / "in.mp4").write_bytes(data)
    assert not scale_video(tmp_path / "in.mp4", tmp_path / "out.mkv", scale=2, codec="ffv1")
    frame = frames_of(tmp_path / "out.mkv")[0]
    assert_same_bytes(planes_of(frame)[0], gm.resize(planes_of(frames_of(plain)[0])[0][7:55, 13:77], scale=2))
    luma, chroma = centres(frame, "left")
    assert np.abs(chroma - luma).max() < 0.1


def picture_box(frame):
    """(left, top, right, bottom) of what is not black."""
    luma = planes_of(frame)[0]
    columns, rows = (np.flatnonzero(luma.max(axis=axis) > luma.max() // 2) for axis in (0, 1))
    return columns[0], rows[0], columns[-1] + 1, rows[-1] + 1


@pytest.mark.parametrize(
    ("options", "size", "box"),
    [
        ({"shape": (100, 160), "fit": "contain"}, (160, 100), (0, 4, 160, 94)),
        ({"shape": (54, 160), "fit": "contain"}, (160, 54), (32, 0, 128, 54)),
        ({"shape": (100, 100), "fit": "cover"}, (100, 100), None),
        ({"shape": (101, 101), "fit": "inside"}, (100, 56), None),
        ({"shape": (90, 90), "fit": "outside"}, (160, 90), None),
        ({"shape": (None, 128), "square_pixels": True}, (128, 72), None),
        ({"scale": 1.5, "square_pixels": True}, (128, 72), None),
    ],
)
def test_fits_of_anamorphic_video(tmp_path, options, size, box):
    path = make_video(
        tmp_path / "in.mp4", codec="libx264", paint=flat(200, 90, 160), sample_aspect_ratio=Fraction(4, 3)
    )
    assert not scale_video(path, tmp_path / "out.mp4", crf=1, **options)
    frame = frames_of(tmp_path / "out.mp4")[0]
    assert ((frame.width, frame.height), picture_box(frame)) == (size, box or (0, 0, *size))
    assert track_of(tmp_path / "out.mp4").look.pixel_aspect == 1


def test_cover_takes_the_middle_and_contain_speaks_of_the_video_as_shown(tmp_path):
    path = make_video(tmp_path / "in.mkv", prepare=lambda _, video: video.set_display_rotation(90))
    scale_video(path, tmp_path / "out.mkv", (48, 48), fit="cover", codec="ffv1")
    for before, after, step in zip(
        *(planes_of(frames_of(each)[0]) for each in (path, tmp_path / "out.mkv")), (1, 2, 2), strict=True
    ):
        assert_same_bytes(after, before[:, 8 // step : 56 // step])
    scale_video(path, tmp_path / "out.mkv", (64, 96), fit="contain", codec="ffv1")
    assert_same_bytes(
        planes_of(frames_of(tmp_path / "out.mkv")[0])[0][24:72], planes_of(frames_of(path)[0])[0]
    )


@pytest.mark.parametrize(
    ("pixel_format", "color_range", "black"),
    [
        ("yuv420p", 1, [16, 128, 128]),
        ("yuv420p", 2, [0, 128, 128]),
        ("yuva420p10le", 1, [64, 512, 512, 1023]),
        ("gbrp10le", 2, [0, 0, 0]),
    ],
)
def test_bars_are_black(tmp_path, pixel_format, color_range, black):
    path = make_video(tmp_path / "in.mkv", pixel_format=pixel_format, color_range=color_range)
    scale_video(path, tmp_path / "out.mkv", (100, 100), fit="contain", codec="ffv1")
    planes = planes_of(frames_of(tmp_path / "out.mkv")[0])
    assert [set(plane[[0, -1]].flat) for plane in planes] == [{level} for level in black]


def joined(tmp_path, first, second):
    parts = [
        make_video(tmp_path / f"{start}.ts", codec="libx264", times=range(start, start + 200, 40), **options)
        for start, options in ((400, first), (600, second))
    ]
    return join(tmp_path / "in.ts", *parts)


@pytest.mark.parametrize("change", [{"sample_aspect_ratio": Fraction(4, 3)}, {"size": (128, 72)}])
def test_frames_of_another_shape_get_bars_from_the_very_first(tmp_path, change):
    usual = {"paint": flat(200, 128, 128), "sample_aspect_ratio": Fraction(1)}
    said = scale_video(joined(tmp_path, usual, usual | change), tmp_path / "out.mkv", scale=2, codec="ffv1")
    assert "its shape changes at 0.20 s" in said
    assert (
        list(map(picture_box, frames_of(tmp_path / "out.mkv")))
        == [(0, 0, 128, 96)] * 5 + [(0, 12, 128, 84)] * 5
    )


@pytest.mark.parametrize(
    ("levels", "change"),
    [
        ((141, 92, 63), {"colorspace": 1}),
        ((130, 91, 58), {"color_range": 2}),
        ((512, 384, 268), {"pixel_format": "yuv444p10le"}),
    ],
)
def test_a_change_of_matrix_range_or_format_keeps_the_colour(tmp_path, levels, change):
    green = {"paint": flat(128, 96, 67), "colorspace": 6, "color_range": 1}
    path = joined(tmp_path, green, green | {"paint": flat(*levels)} | change)
    said = scale_video(path, tmp_path / "out.mkv", scale=2, codec="ffv1")
    assert ("colour matrix changes" in said) == ("colorspace" in change)
    before, after = (
        frames_of(each)[-1].to_ndarray(format="rgb24")[20, 20] for each in (path, tmp_path / "out.mkv")
    )
    assert np.abs(before.astype(int) - after).max() <= 3


def test_calls_on_several_threads_agree_and_leave_the_log_alone(tmp_path, monkeypatch):
    path = with_blob(tmp_path / "in.mkv", siting="center")
    monkeypatch.delattr(av.logging, "set_level")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: gm.resize_video(path, tmp_path / f"{n}.y4m", scale=2), range(16)))
    (result,) = {(tmp_path / f"{n}.y4m").read_bytes() for n in range(16)}
    assert b" C420jpeg" in result[:80]
