import io
import resource
import signal
import subprocess
import sys
import time
from fractions import Fraction

import av
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from support.command import run
from support.images import assert_same_bytes
from support.videos import flat, frames_of, make_video, packets_of, planes_of, times_of

import gpumesh as gm
from gpumesh._cli import cli


def test_flags_reach_the_encoder(tmp_path):
    source = make_video(tmp_path / "in.mkv")
    flags = "--size 128x --crf 31 --preset fast --pixel-format yuv444p --codec-option g=2"
    result = run("video", source, tmp_path / "out.mp4", *flags.split())
    assert (result.exit_code, result.stderr) == (0, "")
    assert "out.mp4: 4 frames" in result.stdout
    frame, data = frames_of(tmp_path / "out.mp4")[0], (tmp_path / "out.mp4").read_bytes()
    assert (frame.width, frame.height, frame.format.name) == (128, 96, "yuv444p")
    assert b"crf=31.0" in data and b"keyint=2 " in data  # x264 writes its settings into the stream
    run("video", source, tmp_path / "out.mp4", "--scale", 2, "--bitrate", "0.5M")
    assert b"bitrate=500 " in (tmp_path / "out.mp4").read_bytes()


def test_a_failure_is_one_line(tmp_path):
    (tmp_path / "in.mp4").write_text("not a video")
    result = run("video", tmp_path / "in.mp4", tmp_path / "out.mp4", "--scale", 2)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert "in.mp4: cannot read it as a video" in result.stderr


def pipe(data, *arguments):
    return CliRunner().invoke(cli, ["video", *map(str, arguments)], data, catch_exceptions=False)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "yuva444p", "yuv411p", "gray"])
def test_yuv4mpeg_goes_out_and_in_through_pipes(tmp_path, pixel_format):
    source = make_video(tmp_path / "in.mkv", size=(33, 21), pixel_format=pixel_format, color_range=2)
    first = pipe(None, source, "-", "--scale", 1)
    second = pipe(first.stdout_bytes, "-", "-", "--scale", 3)
    assert second.stderr.startswith("standard output: 4 frames")
    with av.open(io.BytesIO(second.stdout_bytes)) as result:
        frames = list(result.decode())
        assert (result.streams[0].average_rate, frames[0].color_range) == (25, 2)
    scaler = gm.FrameScaler(scale=3, pixel_format=pixel_format)
    for before, after in zip(frames_of(source), frames, strict=True):
        for plane, expected in zip(planes_of(after), scaler(planes_of(before)), strict=True):
            assert_same_bytes(plane, expected)


def test_a_pipe_may_bring_sound(tmp_path):
    source = make_video(tmp_path / "in.nut", codec="rawvideo", audio="flac")
    assert pipe(source.read_bytes(), "-", tmp_path / "out.mkv", "--scale", 2).stderr == ""
    assert len(packets_of(tmp_path / "out.mkv", audio=0)) == len(packets_of(source, audio=0))


Y4M = b"YUV4MPEG2 W64 H64 F25:1 C420mpeg2\n"
FRAME = b"FRAME\n" + np.random.default_rng(0).bytes(64 * 96)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "it is empty"),
        (b"hello" * 99, "expected YUV4MPEG2"),
        (Y4M + (FRAME * 20)[:-9], "the pipe broke"),
    ],
    ids=["empty", "text", "cut"],
)
def test_a_bad_pipe_is_one_line_and_leaves_no_file(tmp_path, data, message):
    result = pipe(data, "-", tmp_path / "out.mp4", "--scale", 2)
    assert (result.exit_code, result.stderr.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])
    assert f"standard input: {message}" in result.stderr


def started(*arguments):
    command = [sys.executable, "-m", "gpumesh", "video", "-", *map(str, arguments), "--scale", "2"]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdin.write(Y4M + FRAME * 40)
    process.stdin.flush()
    return process


def test_a_reader_that_goes_away_is_one_line():
    with started("-") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"Error: standard output: Broken pipe\n", 1)


def test_ctrl_c_is_one_line_and_leaves_no_file_though_the_input_stalls(tmp_path):
    with started(tmp_path / "frames" / "%d.png") as process:
        while process.poll() is None and len(list(tmp_path.rglob("*.png"))) < 30:
            time.sleep(0.02)
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"Aborted!\n", 1)
    assert not list((tmp_path / "frames").iterdir())


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv", "out.ts", "out.y4m", "%d.png"])
def test_a_full_disk_is_one_line_and_leaves_no_file(tmp_path, name):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        result = pipe(Y4M + FRAME * 4, "-", tmp_path / name, "--scale", 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.stderr == f"Error: {tmp_path / name.replace('%d', '1')}: File too large\n"
    assert not list(tmp_path.iterdir())


def test_numbered_frames_go_out_and_in(tmp_path):
    source, frames = make_video(tmp_path / "in.mkv", paint=flat(141, 92, 63), colorspace=1), tmp_path / "100%"
    assert run("video", source, frames / "f%03d.png", "--scale", 2, "-q").output == ""
    assert sorted(path.name for path in frames.iterdir()) == [f"f00{n}.png" for n in (1, 2, 3, 4)]
    assert np.abs(np.asarray(Image.open(frames / "f004.png")).astype(int) - (29, 188, 69)).max() <= 1
    (frames / "f001.png").unlink()
    (frames / "f004.png").rename(frames / "f009.png")
    result = run("video", frames / "f%03d.png", tmp_path / "out.mp4", "--scale", 2, "--fps", "29.97")
    assert "its numbers skip 5 frames" in result.stderr
    shown = frames_of(tmp_path / "out.mp4")
    assert times_of(shown) == [Fraction(1001 * index, 30000) for index in range(3)]
    assert np.abs(shown[2].to_ndarray(format="rgb24").astype(int) - (29, 188, 69)).max() <= 3
    assert "would overwrite" in run("video", frames / "f%03d.png", frames / "f%3d.png", "--scale", 2).stderr
    assert "no files such as g1.png" in run("video", frames / "g%d.png", "-", "--scale", 2).stderr
    assert "1 older frames" in run("video", source, frames / "f%03d.png", "--scale", 2).stderr


def test_numbered_frames_keep_their_numbers_depth_and_samples(tmp_path):
    image = np.random.default_rng(0).integers(0, 65536, (9, 11), np.uint16)
    for number in (70, 71):
        Image.fromarray(image).save(tmp_path / f"{number}.png")
    assert run("video", tmp_path / "%d.png", tmp_path / "big" / "%04d.png", "--scale", 2, "-q").output == ""
    assert_same_bytes(np.asarray(Image.open(tmp_path / "big" / "0071.png")), gm.resize(image, scale=2))


def test_a_preview(tmp_path):
    source = make_video(tmp_path / "in.mkv", times=range(0, 2000, 40))
    flags = ["--square-pixels", "--start", "0:01.2", "--duration", ".4"]
    assert "10 frames" in run("video", source, tmp_path / "out.mp4", *flags).stdout
    assert (
        "expected seconds" in run("video", source, tmp_path / "out.mp4", "--scale", 2, "--start", "1m").stderr
    )


def test_a_folder_skips_what_is_done(tmp_path):
    (tmp_path / "day").mkdir()
    make_video(tmp_path / "a.mp4", codec="libx264")
    make_video(tmp_path / "a.avi", codec="mpeg4")
    make_video(tmp_path / "day" / "b.MKV")
    (tmp_path / "notes.txt").write_text("no video")
    (tmp_path / "broken.mov").write_text("no video")
    out = tmp_path / "big"

    def summary(*flags):
        return run("video", tmp_path, out, *flags).stdout.splitlines()[-1]

    result = run("video", tmp_path, out, "--scale", 2)
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (1, "3 written, 1 failed")
    assert "broken.mov: cannot read it as a video" in result.stderr
    assert sorted(path.name for path in out.rglob("[!.]*.*")) == ["a.avi.mp4", "a.mp4", "b.MKV"]
    (tmp_path / "broken.mov").unlink()
    assert summary("--scale", 2, "--backend", "numpy") == "0 written, 3 already done"
    make_video(tmp_path / "day" / "b.MKV", size=(32, 32))
    (out / "a.mp4").unlink()
    assert summary("--scale", 2) == "2 written, 1 already done"
    assert summary("--scale", 2, "--crf", 0) == "3 written"
    (out / "a.mkv").write_text("mine")
    result = run("video", tmp_path, out, "--scale", 2, "--format", "mkv")
    assert "left as it is" in result.stderr
    assert result.stdout.splitlines()[-1] == "2 written, 1 skipped"
    assert (out / "a.mkv").read_text() == "mine"
    assert "must be another folder" in run("video", out, out, "--scale", 2).stderr
