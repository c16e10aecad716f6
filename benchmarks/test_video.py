"""Video: scaling alone and whole runs beside FFmpeg's bicubic, and the memory of a run."""

import shutil
import subprocess

import av
import numpy as np
import pytest
from av.video.reformatter import VideoReformatter
from harness.checks import assert_resembles
from harness.memory import peak_growth
from harness.photos import photo

import gpumesh as gm

FRAMES = 10


@pytest.mark.parametrize("threads", [2], indirect=True)
@pytest.mark.parametrize(
    ("pixel_format", "method"),
    [("yuv420p", "ddt"), ("yuv420p", "refined"), ("yuv420p10le", "ddt"), ("yuv420p10le", "refined")],
)
def test_scaling(race, tables, threads, pixel_format, method):
    frame = av.VideoFrame.from_ndarray(photo(1080, 1920), "rgb24").reformat(format=pixel_format)
    dtype = np.dtype(np.uint8 if pixel_format == "yuv420p" else np.uint16)

    def planes_of(frame):
        return [
            np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes
        ]

    planes, swscale = planes_of(frame), VideoReformatter()
    scaler = gm.FrameScaler(scale=2, pixel_format=pixel_format, method=method, backend="cpu")
    calls = {
        "gpumesh": lambda: scaler(planes),
        "FFmpeg bicubic": lambda: swscale.reformat(
            frame, 3840, 2160, interpolation="BICUBIC", threads=threads
        ),
    }
    spare_bits = 0 if dtype == np.uint8 else 6
    for ours, theirs in zip(calls["gpumesh"](), planes_of(calls["FFmpeg bicubic"]()), strict=True):
        assert_resembles(ours << spare_bits, theirs << spare_bits)

    def repeat(call):
        for _ in range(FRAMES):
            call()

    times = race({name: lambda call=call: repeat(call) for name, call in calls.items()}, rounds=5)
    rates = {f"{name}, frames/s": 1000 * FRAMES / time for name, time in times.items()}
    row = {"1080p to 4K": f"{pixel_format}, `{method}`", **rates}
    tables.add("video", {**row, "Speed-up": times["FFmpeg bicubic"] / times["gpumesh"]})


def make_video(path, count, height=180, width=320):
    """A pan over a photograph, with sound."""
    scene = photo(height + 64, width + 64)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30, {"preset": "ultrafast"}, width=width, height=height)
        sound = container.add_stream("mp2", 48000, layout="mono", bit_rate=64000)
        for index in range(count):
            shift = abs(index % 128 - 64)
            window = np.ascontiguousarray(scene[shift:, shift:][:height, :width])
            tone = av.AudioFrame.from_ndarray(np.sin(np.arange(1600, dtype="f4") / 9)[None], "fltp", "mono")
            tone.rate, tone.pts = 48000, 1600 * index
            container.mux([*stream.encode(av.VideoFrame.from_ndarray(window, "rgb24")), *sound.encode(tone)])
        container.mux([*stream.encode(), *sound.encode()])
    return str(path)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg program")
@pytest.mark.parametrize("threads", [2], indirect=True)
@pytest.mark.parametrize(
    ("height", "result", "count", "preset"),
    [(540, 1080, 60, "veryfast"), (1080, 2160, 30, "ultrafast"), (1080, 720, 60, "veryfast")],
)
def test_whole_run(race, tables, tmp_path, threads, height, result, count, preset):
    source = make_video(tmp_path / "in.mp4", count, height, height * 16 // 9)
    ours, theirs = tmp_path / "ours.mp4", tmp_path / "theirs.mp4"
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", "-threads", threads, "-i", source]
    command += ["-filter_threads", threads, "-vf", f"scale=-2:{result}:flags=bicubic", "-c:a", "copy"]
    command += ["-threads", threads, "-crf", 18, "-preset", preset, "-movflags", "+faststart", theirs]
    times = race(
        {
            "gpumesh": lambda: gm.resize_video(
                source, ours, (result, None), crf=18, preset=preset, backend="cpu"
            ),
            "ffmpeg bicubic": lambda: subprocess.run(list(map(str, command)), check=True),
        },
        rounds=2,
    )
    with av.open(ours) as one, av.open(theirs) as other:
        assert one.streams.video[0].frames == other.streams.video[0].frames == count
        assert_resembles(*(next(each.decode(video=0)).to_ndarray() for each in (one, other)))
    rates = {f"{name}, frames/s": 1000 * count / time for name, time in times.items()}
    row = {"H.264 to H.264": f"{height}p to {result}p, `{preset}`", **rates}
    tables.add("video-run", {**row, "Speed-up": times["ffmpeg bicubic"] / times["gpumesh"]})


@pytest.mark.parametrize(("ending", "result"), [("mp4", "mp4"), ("ts", "mkv")])
def test_memory(tables, tmp_path, ending, result):
    row = {"180p to 360p, with sound": f".{ending} to .{result}"}
    for count in (300, 3_000):
        source = make_video(tmp_path / f"{count}.{ending}", count)
        run = (
            f"resize_video({source!r}, {f'{source}.{result}'!r}, scale=2, preset='ultrafast', backend='cpu')"
        )
        setup = "import gpumesh._video.transcode; from gpumesh import resize_video"
        row[f"{count:,} frames, MiB"] = peak_growth(setup, f"assert {run} == {count}")
    tables.add("video-memory", row)
