import contextlib
import struct
import sys
import threading
import time
from fractions import Fraction

import av
import numpy as np
import pytest
from support.images import assert_same_bytes
from support.videos import frames_of, make_video, moving_frame, packets_of, planes_of, times_of, track_of

import gpumesh as gm
from gpumesh._video.frames import Converter
from gpumesh._video.looks import Looks
from gpumesh._video.output import Writer

pytestmark = pytest.mark.filterwarnings("error::gpumesh.LossWarning")

FAST = {"preset": "ultrafast"}


def colours(frame):
    return frame.colorspace, frame.color_primaries, frame.color_trc, frame.color_range


def aspect_of(path):
    with av.open(str(path)) as container:
        return container.streams.video[0].sample_aspect_ratio


@pytest.mark.parametrize("siting", ["left", "center", "topleft"])
@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv420p10le", "yuv422p"])
def test_planes_are_scaled_with_the_siting_that_the_file_states(tmp_path, pixel_format, siting):
    path = make_video(
        tmp_path / "in.mkv", pixel_format=pixel_format, options={"chroma_sample_location": siting}
    )
    assert gm.resize_video(path, tmp_path / "out.mkv", scale=2, codec="ffv1") == 4
    scaler = gm.FrameScaler(scale=2, pixel_format=pixel_format, siting=siting)
    for before, after in zip(frames_of(path), frames_of(tmp_path / "out.mkv"), strict=True):
        for plane, expected in zip(planes_of(after), scaler(planes_of(before)), strict=True):
            assert_same_bytes(plane, expected)
    assert track_of(tmp_path / "out.mkv").look.siting == siting


@pytest.mark.parametrize("ending", ["mp4", "mov", "mkv", "ts"])
@pytest.mark.parametrize("start", ["mp4", "mkv", "ts"])
def test_uneven_times_an_offset_and_audio_are_kept(tmp_path, start, ending):
    times = (1500, 1540, 1550, 1700, 1733, 1766, 1800, 1900)
    path = make_video(tmp_path / f"in.{start}", times=times, codec="libx264", audio="ac3")
    result = tmp_path / f"out.{ending}"
    gm.resize_video(path, result, scale=2)
    before, after = packets_of(path, audio=0), packets_of(result, audio=0)
    zero = before[0][0] if start == "ts" != ending else 0  # a broadcast's clock has none of its own
    expected = [moment - zero for moment in times_of(frames_of(path))]
    assert times_of(frames_of(result)) == pytest.approx(expected, abs=0.0005 if zero else 0)
    assert [data for _, data in after] == [data for _, data in before]
    assert all(abs(one[0] - zero - other[0]) < 0.001 for one, other in zip(before, after, strict=True))


def test_audio_that_starts_before_zero_does_not_delay_the_frames(tmp_path):
    path = make_video(tmp_path / "in.mp4", codec="libx264", audio="aac")
    gm.resize_video(path, tmp_path / "out.mkv", scale=2)
    assert times_of(frames_of(tmp_path / "out.mkv")) == times_of(frames_of(path))
    assert packets_of(tmp_path / "out.mkv", audio=0)[0][0] == Fraction(-21, 1000)


def test_full_range_is_converted_for_a_codec_that_has_none(tmp_path):
    path = make_video(tmp_path / "in.mkv", codec="mjpeg", pixel_format="yuvj422p")
    gm.resize_video(path, tmp_path / "out.mov", scale=1, codec="prores")
    before, after = (frames_of(each)[0].to_ndarray(format="rgb24") for each in (path, tmp_path / "out.mov"))
    assert abs(before.mean() - after.mean()) < 1.5


@pytest.mark.parametrize("name", ["in.avi", "in.h264"])
def test_inputs_without_times_of_display_keep_their_order_and_rate(tmp_path, name):
    with av.open(str(tmp_path / name), "w") as container:
        stream = container.add_stream("libx264", 25, {"x264-params": "b-adapt=0"}, width=64, height=48)
        for index in range(9):
            container.mux(stream.encode(moving_frame(index, (64, 48), "yuv420p")))
        container.mux(stream.encode())
    gm.resize_video(tmp_path / name, tmp_path / "out.mkv", scale=1, codec="ffv1")
    frames = frames_of(tmp_path / "out.mkv")
    assert set(np.diff(times_of(frames))) == {Fraction(1, 25)}
    for before, after in zip(frames_of(tmp_path / name), frames, strict=True):
        assert_same_bytes(planes_of(after)[0], planes_of(before)[0])
    assert gm.resize_video(tmp_path / name, tmp_path / "out.mkv", scale=1, start=0.2) < 7


@pytest.mark.parametrize(
    ("codec", "ending"), [("h264", "mp4"), ("hevc", "mp4"), ("av1", "mkv"), ("vp9", "webm"), ("ffv1", "mkv")]
)
def test_each_codec_keeps_colours_rotation_and_pixel_aspect(tmp_path, codec, ending):
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 18, "color_range": 2}
    path = make_video(
        tmp_path / "in.mp4",
        codec="libx264",
        sample_aspect_ratio=Fraction(4, 3),
        prepare=lambda _, stream: stream.set_display_rotation(90),
        **tags,
    )
    result = tmp_path / f"out.{ending}"
    gm.resize_video(path, result, (None, 96), codec=codec)
    frames = frames_of(result)
    assert (len(frames), frames[0].width, frames[0].height) == (4, 128, 96)
    assert (colours(frames[0]), frames[0].rotation, aspect_of(result)) == ((9, 9, 18, 2), 90, Fraction(4, 3))


def test_a_size_of_another_shape_changes_the_pixels_aspect_and_not_the_pictures(tmp_path):
    path = make_video(tmp_path / "in.mp4", codec="libx264", sample_aspect_ratio=Fraction(4, 3))
    gm.resize_video(path, tmp_path / "out.mp4", (90, 160))
    assert aspect_of(tmp_path / "out.mp4") == 1


def test_a_pixel_aspect_in_matroska_leaves_the_title_and_other_tracks_alone(tmp_path):
    path = make_video(
        tmp_path / "in.mkv", audio="flac", prepare=lambda _, video: video.metadata.update(title="Écran")
    )
    gm.resize_video(path, tmp_path / "out.mkv", (50, 70), codec="ffv1")
    assert aspect_of(tmp_path / "out.mkv") == Fraction(20, 21)
    assert packets_of(tmp_path / "out.mkv", audio=0) == packets_of(path, audio=0)
    with av.open(tmp_path / "out.mkv") as result:
        assert result.streams.video[0].metadata["title"] == "Écran"


@pytest.mark.parametrize(
    ("size", "scale", "tags", "expected"),
    [
        ((720, 480), 2, {}, (6, 6, 6)),
        ((720, 576), 1.25, {}, (5, 5, 6)),
        ((720, 480), 2, {"colorspace": 1}, (1, 2, 2)),
        ((64, 48), 2, {}, (2, 2, 2)),
        ((1280, 720), 0.25, {}, (1, 1, 1)),
    ],
)
def test_untagged_video_is_tagged_when_it_crosses_between_sd_and_hd(tmp_path, size, scale, tags, expected):
    path = make_video(tmp_path / "in.mkv", size=size, times=[0], **tags)
    gm.resize_video(path, tmp_path / "out.mp4", scale=scale, **FAST)
    assert colours(frames_of(tmp_path / "out.mp4")[0])[:3] == expected


@pytest.mark.parametrize("codec", ["hevc", "h264", "av1"])
def test_hdr10_metadata_is_kept(tmp_path, codec):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    options = {"x265-params": f"log-level=error:master-display={display}:max-cll=1000,400", **FAST}
    path = make_video(
        tmp_path / "in.mp4",
        size=(64, 64),
        codec="libx265",
        pixel_format="yuv420p10le",
        options=options,
        color_trc=16,
    )
    gm.resize_video(path, tmp_path / "out.mp4", scale=2, codec=codec)
    before, after = (track_of(each).side_data for each in (path, tmp_path / "out.mp4"))
    assert after["CONTENT_LIGHT_LEVEL"] == before["CONTENT_LIGHT_LEVEL"]
    ratios = [
        [a / b for a, b in struct.iter_unpack("ii", each["MASTERING_DISPLAY_METADATA"][:80])]
        for each in (before, after)
    ]
    assert ratios[1] == pytest.approx(ratios[0], abs=1e-4)


def test_odd_sizes(tmp_path):
    path = make_video(tmp_path / "in.mkv", size=(33, 21))
    gm.resize_video(path, tmp_path / "out.mkv", scale=3, codec="ffv1")
    assert planes_of(frames_of(tmp_path / "out.mkv")[0])[0].shape == (63, 99)
    with pytest.warns(gm.LossWarning, match="at 99x63: the output is 100x64"):
        gm.resize_video(path, tmp_path / "out.mp4", scale=3)
    assert frames_of(tmp_path / "out.mp4")[0].width == 100
    with pytest.raises(ValueError, match="at 99x63; use 100x64"):
        gm.resize_video(path, tmp_path / "out.mp4", (63, 99))


def test_interlaced_frames_lose_their_combs_and_keep_their_times(tmp_path):
    def combed(index, size, pixel_format):
        frame = moving_frame(0, size, pixel_format)
        luma = planes_of(frame)[0]
        luma[:] = 30
        for field in (0, 1):
            left = 8 * (2 * index + field)
            luma[field::2, left : left + 8] = 220
        return frame

    path = make_video(
        tmp_path / "in.mkv",
        size=(96, 48),
        paint=combed,
        codec="libx264",
        options={"flags": "+ildct", "crf": "1"},
    )
    with pytest.warns(gm.LossWarning, match="deinterlaced"):
        gm.resize_video(path, tmp_path / "out.mkv", scale=1, codec="ffv1")
    gm.resize_video(path, tmp_path / "kept.mkv", scale=1, codec="ffv1", deinterlace=False)
    results = [frames_of(tmp_path / name) for name in ("out.mkv", "kept.mkv")]
    smooth, combs = (
        np.abs(np.diff(planes_of(frames[2])[0].astype(int), axis=0)).mean() for frames in results
    )
    assert smooth < combs / 10
    assert times_of(results[0]) == times_of(frames_of(path))


@pytest.mark.parametrize(
    ("codec", "pixel_format"), [("png", "rgb24"), ("qtrle", "argb"), ("rawvideo", "uyvy422")]
)
def test_frames_that_are_not_planar_keep_their_colour(tmp_path, codec, pixel_format):
    def orange(index, size, pixel_format):
        rgb = np.full((size[1], size[0], 3), (220, 120, 30), np.uint8)
        return av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format=pixel_format)

    path = make_video(tmp_path / "in.mov", codec=codec, pixel_format=pixel_format, paint=orange)
    with (
        pytest.warns(gm.LossWarning, match="losing chroma")
        if codec != "rawvideo"
        else contextlib.nullcontext()
    ):
        gm.resize_video(path, tmp_path / "out.mp4", scale=2)
    shown = frames_of(tmp_path / "out.mp4")[0].to_ndarray(format="rgb24")
    assert np.abs(shown.astype(int) - (220, 120, 30)).max() <= 4


def test_frames_that_change_size_all_get_one_size(tmp_path):
    parts = [
        make_video(tmp_path / f"{start}.ts", size=size, codec="libx264", times=range(start, start + 160, 40))
        for start, size in ((400, (64, 48)), (560, (32, 24)))
    ]
    (tmp_path / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    gm.resize_video(tmp_path / "in.ts", tmp_path / "out.mp4", scale=2)
    assert [frame.width for frame in frames_of(tmp_path / "out.mp4")] == [128] * 8


def test_a_truncated_file_is_reported(tmp_path):
    path = make_video(tmp_path / "whole.mp4", codec="libx264", times=range(0, 800, 40))
    with av.open(path) as whole, av.open(tmp_path / "in.mp4", "w", options={"movflags": "faststart"}) as copy:
        stream = copy.add_stream_from_template(whole.streams[0])
        for packet in filter(lambda packet: packet.size, whole.demux()):
            packet.stream = stream
            copy.mux(packet)
    (tmp_path / "in.mp4").write_bytes((tmp_path / "in.mp4").read_bytes()[:-200])
    with pytest.warns(gm.LossWarning) as caught:
        assert gm.resize_video(tmp_path / "in.mp4", tmp_path / "out.mp4", scale=2) < 20
    assert any("it is truncated" in str(each.message) for each in caught)


def test_a_truncated_matroska_file_is_reported(tmp_path):
    path = make_video(tmp_path / "in.mkv", times=range(0, 800, 40))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.warns(gm.LossWarning, match="it is truncated"):
        assert 0 < gm.resize_video(path, tmp_path / "out.mp4", scale=2) < 20


def test_a_failure_half_way_leaves_no_file_and_no_thread(tmp_path, monkeypatch):
    path = make_video(tmp_path / "in.mkv", times=range(0, 2000, 40))
    convert = Converter.__call__
    monkeypatch.setattr(
        Converter, "__call__", lambda self, item: convert(self, item) if item.time < 0.8 else 1 / 0
    )
    with pytest.raises(ZeroDivisionError):
        gm.resize_video(path, tmp_path / "out.mp4", scale=2)
    assert list(tmp_path.iterdir()) == [path]
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("gpumesh")]


def test_decoding_and_the_gpu_work_on_while_a_frame_is_encoded(tmp_path, simulator, monkeypatch):
    path = make_video(tmp_path / "in.mkv", size=(16, 16), times=range(0, 480, 40))
    gm.resize_video(path, tmp_path / "cpu.mkv", scale=2, codec="ffv1", backend="cpu")
    decoded, look_of, encode = [], Looks.of, Writer._encode

    def encode_slowly(self, frame):
        deadline = time.monotonic() + 60
        while frame and frame.pts == 0 and (len(trace.downloads) < 4 or len(decoded) < 7):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        encode(self, frame)

    monkeypatch.setattr(Looks, "of", lambda self, frame: decoded.append(None) or look_of(self, frame))
    monkeypatch.setattr(Writer, "_encode", encode_slowly)
    with simulator.record() as trace:
        gm.resize_video(path, tmp_path / "gpu.mkv", scale=2, codec="ffv1", backend="cuda")
    assert packets_of(tmp_path / "gpu.mkv") == packets_of(tmp_path / "cpu.mkv")
    assert len(trace.downloads) == 12 and all(copy.pinned for copy in trace.downloads) and not trace.hazards
    assert any(launch.may_overlap(copy) for launch in trace.launches for copy in trace.downloads)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("in.mkv", {}, "would overwrite the input"),
        ("out.gif", {}, "must end in one of"),
        ("out.mp4", {"codec": "aac"}, "codec must be"),
        ("out.webm", {"codec": "h264"}, "webm cannot hold libx264"),
        ("out.mp4", {"crf": 99}, "crf must be from 0 to 51"),
        ("out.mp4", {"crf": 20, "bitrate": 10**6}, "either crf or bitrate"),
        ("out.mkv", {"codec": "ffv1", "crf": 20}, "ffv1 has no option crf"),
        ("out.mp4", {"preset": "warp"}, "preset"),
        ("out.mp4", {"pixel_format": "rgb24"}, "pixel_format for libx264 must be"),
        ("out.mp4", {"start": -1}, "start must be from 0"),
        ("out.mp4", {"start": 9}, "it has no frames from 9 s on"),
        ("out.mp4", {"duration": 0}, "duration must be"),
        ("out.mp4", {"fps": 0}, "fps must be"),
        ("out.mp4", {"fit": "fill"}, "fit must be"),
        ("out.mp4", {"audio_codec": "h264"}, "audio_codec must be"),
        ("out.mp4", {"audio_codec": "aac", "audio": False}, "either audio_codec or"),
        ("out.mkv", {"codec": "mpeg2video", "fps": 7}, "cannot store 7 frames/s"),
        ("out.y4m", {"crf": 20}, "YUV4MPEG2 has no encoder to take crf"),
        ("%03d.txt", {}, "numbered frames must be PNG"),
        ("out.mp4", {"track": 1}, "tracks 0 to 0, not 1"),
        ("out.mp4", {"scale": 10_000}, "640000x480000"),
    ],
)
def test_wrong_requests(tmp_path, name, options, message):
    path = make_video(tmp_path / "in.mkv")
    with pytest.raises(ValueError, match=message):
        gm.resize_video(path, tmp_path / name, **{"scale": 2, **options})
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_is_no_video_and_a_missing_extra(tmp_path, monkeypatch):
    (tmp_path / "in.mp4").write_text("not a video")
    with pytest.raises(ValueError, match=r"in.mp4: cannot read it as a video"):
        gm.resize_video(tmp_path / "in.mp4", tmp_path / "out.mp4", scale=2)
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(ImportError, match=r"\.\[video\]"):
        gm.resize_video(tmp_path / "in.mp4", tmp_path / "out.mp4", scale=2)


@pytest.mark.parametrize(
    "name", ["h264_aac.mp4", "hevc_vfr_rotated_2tracks.mp4", "av1_10bit_hdr10.mp4", "vp9.webm"]
)
def test_real_videos(test_data, tmp_path, recwarn, name):
    path, result = test_data / "video" / name, tmp_path / "out.mp4"
    gm.resize_video(path, result, scale=0.25, codec="h264", crf=5, **FAST)
    before, after = frames_of(path), frames_of(result)
    assert times_of(after) == pytest.approx(times_of(before), abs=0.001 if name == "vp9.webm" else 0)
    assert (after[0].format.name, after[0].rotation) == (before[0].format.name, before[0].rotation)
    assert colours(after[0]) == colours(before[0]) or (
        name == "h264_aac.mp4" and colours(after[0]) == (1, 1, 1, 1)
    )
    for index in (0, -1):
        expected = gm.resize(planes_of(before[index])[0], scale=0.25)
        assert np.abs(planes_of(after[index])[0].astype(int) - expected).mean() < expected.max() / 100
    if name in ("h264_aac.mp4", "av1_10bit_hdr10.mp4"):
        assert packets_of(result, audio=0) == packets_of(path, audio=0)
    assert any("video track 1 was left out" in str(each.message) for each in recwarn) == ("2tracks" in name)
