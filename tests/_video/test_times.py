"""Clocks that jump, times that are wild, parts, and rates."""

from fractions import Fraction

import av
import numpy as np
import pytest
from support.videos import (
    flat,
    frames_of,
    join,
    make_video,
    packets_of,
    planes_of,
    scale_video,
    sound_of,
    times_of,
)

from gpumesh._video.timing import standard_rate

FRAME = 0.04
VIDEO, AUDIO = 0x100, 0x101  # the streams' identifiers in MPEG-TS
LOSSLESS = {"scale": 1, "codec": "ffv1"}


def seeds(quick):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, 10 * quick))]


def recording(path, number=0, start=1000, count=25, sound=1.0, b_frames=2):
    """A frame tells its place in luma, and the `number` in U. No two packets of sound are alike."""
    return make_video(
        path,
        size=(32, 32),
        times=range(start, start + 40 * count, 40),
        codec="mpeg2video",
        options={"bf": str(b_frames), "g": "6", "qmax": "2", "flags": "+cgop", "sc_threshold": "1000000000"},
        paint=flat(lambda index: 20 + 3 * index, 40 + 20 * number, 128),
        audio="mp2" if sound else None,
        samples=np.random.default_rng(number).uniform(-0.5, 0.5, round(1920 * count * sound)),
        muxer={"mpegts_copyts": "1", "pes_payload_size": "0"} if path.suffix == ".ts" else None,
    )


def identity(frame):
    luma, u, _ = (plane.mean() for plane in planes_of(frame))
    return round((u - 40) / 20), round((luma - 20) / 3)


def shifted(path, stream, seconds, only_display=False):
    """A copy whose nth packet of the `stream` is later by `seconds(n)`, which no muxer would write."""
    data, number = bytearray(path.read_bytes()), 0
    for start in range(0, len(data), 188):
        if int.from_bytes(data[start + 1 : start + 3]) & 0x5FFF != 0x4000 | stream:
            continue
        header = start + 4 + (data[start + 4] + 1 if data[start + 3] & 0x20 else 0)
        for place in (header + 9, header + 14)[: 2 if data[header + 7] & 0x40 and not only_display else 1]:
            old = int.from_bytes(data[place : place + 5])
            ticks = (old >> 33 & 7) << 30 | (old >> 17 & 0x7FFF) << 15 | old >> 1 & 0x7FFF
            ticks = (ticks + round(90_000 * seconds(number))) % 2**33
            new = (
                old & 0xF100010001 | ticks >> 30 << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
            )
            data[place : place + 5] = new.to_bytes(5)
        number += 1
    result = path.with_stem(path.stem + "-shifted")
    result.write_bytes(data)
    return result


def assert_in_step(result, originals, share_kept=1.0):
    """All of one recording is shifted alike, to within a frame. Returns the frames' times."""
    frames, sounds = frames_of(result), {data: time for time, data in packets_of(result, audio=0)}
    shown = {identity(frame): frame.time for frame in frames}
    for original in originals:
        pictures = [(identity(frame), frame.time) for frame in frames_of(original)]
        with av.open(original) as container:
            heard = packets_of(original, audio=0) if container.streams.audio else []
        shifts = [shown[key] - time for key, time in pictures if key in shown]
        shifts += [sounds[data] - time for time, data in heard if data in sounds]
        assert len(shifts) >= share_kept * (len(pictures) + len(heard))
        assert max(shifts) - min(shifts) < FRAME
    return np.array([frame.time for frame in frames])


@pytest.mark.parametrize("seed", seeds(6))
def test_joined_recordings_stay_in_step(tmp_path, seed):
    random = np.random.default_rng(seed)
    parts, start = [], 1000 * random.choice([1, 3600, 95_443])  # where 33 bits wrap
    for number in range(3):
        count, sound = random.integers(8, 40), random.choice([0.9, 1, 1.1, 1 if number != 1 else 0])
        parts.append(
            recording(tmp_path / f"{number}.ts", number, int(start), count, sound, 2 * (seed + number & 1))
        )
        start = random.choice([start, 500_000, start + 3_600_000, start + 20_000])
    result = tmp_path / f"out.{('mkv', 'mp4')[seed % 2]}"
    said = scale_video(join(tmp_path / "in.ts", *parts), result, **LOSSLESS)
    times = assert_in_step(result, parts)
    assert times[0] < FRAME and np.diff(times).min() > 0.9 * FRAME and np.diff(times).max() < 0.3
    assert said.count("the parts were joined up") == 2


@pytest.mark.parametrize("seed", seeds(9))
def test_disturbed_clocks_stay_in_step(tmp_path, seed):
    random = np.random.default_rng(seed)
    original = path = recording(tmp_path / "in.ts", start=30_000, count=50, b_frames=2 * (seed & 1))
    for stream in [[VIDEO], [AUDIO], [VIDEO, AUDIO]][seed % 3]:
        first, length = random.integers(3, 30), random.choice([1, 1, 3, 12])
        error = random.choice([-20, -5, -0.5, 0.5, 5, 3600])
        path = shifted(
            path, stream, lambda n, wild=range(first, first + length), error=error: error * (n in wild)
        )
    said = scale_video(path, tmp_path / "out.mp4", **LOSSLESS)
    assert assert_in_step(tmp_path / "out.mp4", [original])[-1] < 2.1
    assert "put back" in said


@pytest.mark.parametrize("seed", seeds(3))
def test_recordings_with_pieces_cut_out_stay_in_step(tmp_path, seed):
    original = recording(tmp_path / "whole.ts", count=70)
    data, random = original.read_bytes(), np.random.default_rng(seed)
    head, hole = 188 * random.integers(1, 30), 188 * random.integers(100, 150)
    (tmp_path / "in.ts").write_bytes(data[head:hole] + data[hole + 188 * random.integers(10, 60) :])
    scale_video(tmp_path / "in.ts", tmp_path / "out.mkv", **LOSSLESS)
    # A frame after the hole may be decoded from a wrong one, and mistake its place.
    keys = {identity(frame): frame.time for frame in frames_of(original) if frame.key_frame}
    shifts = [
        frame.time - keys[identity(frame)]
        for frame in frames_of(tmp_path / "out.mkv")
        if identity(frame) in keys
    ]
    heard = {data: time for time, data in packets_of(original, audio=0)}
    sounds = [time - heard[data] for time, data in packets_of(tmp_path / "out.mkv", audio=0) if data in heard]
    assert max(sounds) - min(sounds) < 0.002 and abs(np.median(shifts) - sounds[0]) < 0.002


@pytest.mark.parametrize("stream", [VIDEO, AUDIO])
@pytest.mark.parametrize(
    "error",
    [
        lambda n: 5 * (n == 0),
        lambda n: -0.024 * (n == 9),
        lambda n: -0.04 * (n == 9),
        lambda n: -3 * (n >= 9),
        lambda n: 3600 * (n >= 9),
    ],
    ids=["first", "early", "repeated", "reset", "skipped"],
)
def test_one_streams_fault_moves_no_other(tmp_path, stream, error):
    original = recording(tmp_path / "in.ts", start=5000, b_frames=0)
    scale_video(shifted(original, stream, error), tmp_path / "out.mp4", **LOSSLESS)
    assert assert_in_step(tmp_path / "out.mp4", [original])[-1] < 1.1


@pytest.mark.parametrize("error", [5, -3, 3600])
def test_a_wild_time_of_display_moves_no_other(tmp_path, error):
    original = recording(tmp_path / "in.ts", start=5000)
    said = scale_video(
        shifted(original, VIDEO, lambda n: error * (n == 10), True), tmp_path / "out.mp4", **LOSSLESS
    )
    assert np.ptp(np.diff(assert_in_step(tmp_path / "out.mp4", [original]))) < 0.001
    assert "wild" in said


@pytest.mark.parametrize("error", [-500, 7200])
def test_sound_on_a_clock_of_its_own_leaves_no_gap(tmp_path, error):
    path = shifted(recording(tmp_path / "in.ts", start=1_000_000), AUDIO, lambda n: error)
    assert "it was moved to it" in scale_video(path, tmp_path / "out.mkv", **LOSSLESS)
    assert (
        frames_of(tmp_path / "out.mkv")[0].time < 0.2
        and packets_of(tmp_path / "out.mkv", audio=0)[0][0] < 0.2
    )


@pytest.mark.parametrize("stream", [VIDEO, AUDIO])
def test_a_clock_that_stops_loses_nothing(tmp_path, stream):
    original = recording(tmp_path / "in.ts", count=50, b_frames=0)
    path = shifted(original, stream, lambda n: -(FRAME if stream == VIDEO else 0.024) * max(0, n - 9))
    assert "had to be moved" in scale_video(path, tmp_path / "out.mp4", **LOSSLESS)
    assert_in_step(tmp_path / "out.mp4", [original])


def test_sound_that_runs_ahead_of_its_clock_is_thinned(tmp_path):
    original = recording(tmp_path / "in.ts", count=50)
    path = shifted(original, AUDIO, lambda n: -0.048 * (n // 30))
    assert "4 dropped" in scale_video(path, tmp_path / "out.mp4", **LOSSLESS)
    assert_in_step(tmp_path / "out.mp4", [path], share_kept=0.95)


@pytest.mark.parametrize(
    ("source", "result"), [("in.ts", "out.mp4"), ("in.ts", "out.mkv"), ("in.mkv", "out.mp4")]
)
def test_a_clock_that_starts_at_an_hour_leaves_no_gap(tmp_path, source, result):
    path = recording(tmp_path / source, start=3_600_000)
    assert "its clock starts at 3," in scale_video(path, tmp_path / result, **LOSSLESS)
    assert assert_in_step(tmp_path / result, [path])[0] < FRAME


def test_joined_matroska_files_are_read_in_step_or_reported(tmp_path):
    parts = [recording(tmp_path / f"{number}.mkv", number, start=0) for number in range(3)]
    said = scale_video(join(tmp_path / "in.mkv", *parts), tmp_path / "out.mkv", **LOSSLESS)
    count = len(frames_of(tmp_path / "out.mkv")) // 25
    assert_in_step(tmp_path / "out.mkv", parts[:count])
    assert ("could not read all of them" in said) == (count < 3)


def test_a_long_still_is_no_jump(tmp_path):
    path = make_video(tmp_path / "in.mkv", times=(0, 40, 60_000, 60_040))
    assert not scale_video(path, tmp_path / "out.mkv", **LOSSLESS)
    assert times_of(frames_of(tmp_path / "out.mkv")) == times_of(frames_of(path))
    scale_video(path, tmp_path / "out.mp4", start=59, duration=1.02, **LOSSLESS)
    assert times_of(frames_of(tmp_path / "out.mp4")) == [0, 1]


@pytest.mark.parametrize("result", ["out.mp4", "out.mkv", "out.ts"])
@pytest.mark.parametrize("source", ["in.mp4", "in.mkv", "in.ts", "in.avi"])
def test_a_part_has_its_own_frames_and_sound(tmp_path, source, result):
    path = recording(
        tmp_path / source, start=0 if source != "in.ts" else 9000, count=75, b_frames=2 * (source != "in.avi")
    )
    assert not scale_video(path, tmp_path / result, scale=1, crf=1, start=1.5, duration=1)
    first = 37 if source == "in.avi" else 38  # in AVI, the decoder's delay makes each a frame later
    assert [identity(frame)[1] for frame in frames_of(tmp_path / result)] == list(range(first, first + 25))
    assert_in_step(tmp_path / result, [path], share_kept=0.3)
    assert len(packets_of(tmp_path / result, audio=0)) * 0.024 == pytest.approx(1.07, abs=0.07)


@pytest.mark.parametrize("result", ["out.mp4", "out.mkv", "out.ts", "out.webm"])
def test_sound_that_an_edit_list_cuts_stays_cut(tmp_path, result):
    whole = make_video(
        tmp_path / "whole.mp4",
        times=range(0, 2000, 40),
        codec="libx264",
        audio="aac",
        samples=np.zeros(96_000),
    )
    with av.open(whole) as source, av.open(tmp_path / "in.mp4", "w") as copy:
        streams = [copy.add_stream_from_template(stream) for stream in source.streams]
        for packet in filter(lambda packet: packet.size, source.demux()):
            second = int(1 / packet.time_base)
            packet.pts, packet.dts = packet.pts - second, packet.dts - second
            packet.stream = streams[packet.stream_index]
            copy.mux(packet)
    scale_video(tmp_path / "in.mp4", tmp_path / result, scale=1)
    (samples, start), frames = sound_of(tmp_path / result), frames_of(tmp_path / result)
    assert len(frames) == 25 and len(samples) / 8000 == pytest.approx(1, abs=0.07)
    assert start + len(samples) / 8000 == pytest.approx(frames[-1].time + FRAME, abs=0.025)


@pytest.mark.parametrize("rate", [Fraction(24000, 1001), Fraction(30), Fraction(60000, 1001)])
def test_a_constant_rate_from_matroska_comes_out_even(tmp_path, rate):
    path = make_video(
        tmp_path / "in.mkv", rate=rate, times=[round(1000 * index / rate) for index in range(3, 40)]
    )
    assert not scale_video(path, tmp_path / "out.mp4", scale=1)
    assert set(np.diff(times_of(frames_of(tmp_path / "out.mp4")))) == {1 / rate}


def test_rounded_rates():
    assert standard_rate(Fraction(19001, 317)) == Fraction(60000, 1001)
    assert standard_rate(Fraction("23.976")) == Fraction(24000, 1001)
    assert standard_rate(Fraction(25, 2)) == Fraction(25, 2)


@pytest.mark.parametrize("codec", ["mpeg2video", "mpeg4", "mpeg1video", "mjpeg", "libvpx", "utvideo", "png"])
@pytest.mark.parametrize("source", ["in.mp4", "in.ts"])
def test_old_encoders_get_a_rate_and_a_quality_that_they_can_use(tmp_path, source, codec):
    path = make_video(tmp_path / source, codec="libx264", times=range(0, 400, 40))
    assert not scale_video(path, tmp_path / "out.mkv", scale=1, codec=codec)
    before, after = frames_of(path), frames_of(tmp_path / "out.mkv")
    assert len(after) == 10 and set(np.diff(times_of(after))) == {Fraction(1, 25)}
    shown = [frames[-1].to_ndarray(format="rgb24").astype(int) for frames in (before, after)]
    assert np.abs(shown[0] - shown[1]).mean() < 6


def test_a_constant_rate_repeats_and_drops_frames_to_keep_their_times(tmp_path):
    path = make_video(
        tmp_path / "in.mkv", times=(0, 40, 160, 170, 200), paint=flat(lambda index: 20 + 3 * index, 40, 128)
    )
    assert "2 had to be repeated and 1 dropped" in scale_video(path, tmp_path / "out.y4m", scale=1)
    assert [identity(frame)[1] for frame in frames_of(tmp_path / "out.y4m")] == [0, 1, 1, 1, 3, 4]
    assert not scale_video(path, tmp_path / "out.mkv", fps=50, **LOSSLESS)
    assert times_of(frames_of(tmp_path / "out.mkv")) == [Fraction(index, 50) for index in range(12)]
