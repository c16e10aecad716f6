"""Sound, subtitles and tags."""

import io
import re
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
from support.videos import frames_of, join, make_video, packets_of, scale_video, sound_of

import gpumesh as gm
from gpumesh._video.midstream import TransportStreams


def codecs_of(path):
    with av.open(path) as container:
        return [
            stream.codec_context.codec.canonical_name for stream in container.streams if stream.codec_context
        ]


def beep(at, seconds=1.0, rate=48000):
    time = np.arange(round(seconds * rate)) / rate
    return 0.5 * np.sin(2000 * np.pi * time) * np.exp(-(((time - at) / 0.01) ** 2))


def beeps_of(path):
    """When each is heard, from the first frame."""
    samples, start = sound_of(path)
    loud = np.flatnonzero(np.abs(samples) > 0.2)
    groups = np.split(loud, np.flatnonzero(np.diff(loud) > 400) + 1)
    return [start + group.mean() / 8000 - frames_of(path)[0].time for group in groups]


@pytest.mark.parametrize(
    ("source", "audio", "rate", "result", "expected"),
    [
        ("in.mp4", "aac", 44100, "out.webm", "opus"),
        ("in.mkv", "flac", 96000, "out.ts", "aac"),
        ("in.mov", "pcm_u8", 8000, "out.mp4", "aac"),
        ("in.nut", "pcm_s16le", 48000, "out.mp4", "aac"),
        ("in.mov", "adpcm_ima_qt", 22050, "out.mkv", "flac"),
    ],
)
def test_sound_is_converted_where_it_cannot_be_copied(tmp_path, source, audio, rate, result, expected):
    path = make_video(
        tmp_path / source,
        codec="libx264",
        times=range(0, 1000, 40),
        audio=audio,
        samples=beep(0.7, 1, rate),
        sound_rate=rate,
    )
    said = scale_video(path, tmp_path / result, scale=1)
    assert f"(audio, {audio})" in said and f"it was converted to {expected}" in said
    assert codecs_of(tmp_path / result)[1] == expected
    assert beeps_of(tmp_path / result) == pytest.approx([0.7], abs=0.003)
    scale_video(path, tmp_path / result, start=0.4, duration=0.4, scale=1)
    assert beeps_of(tmp_path / result) == pytest.approx([0.3], abs=0.003)
    assert len(sound_of(tmp_path / result)[0]) / 8000 == pytest.approx(0.4, abs=0.025 + 1024 / rate)


def test_windows_media_audio_is_copied_into_matroska(tmp_path):
    path = make_video(tmp_path / "in.wmv", codec="wmv2", audio="wmav2")
    assert not scale_video(path, tmp_path / "out.mkv", scale=1)
    before, after = ([data for _, data in packets_of(each, audio=0)] for each in (path, tmp_path / "out.mkv"))
    assert after == before and sound_of(tmp_path / "out.mkv")[0].std() > 0.5


def test_the_audio_codec_can_be_chosen(tmp_path):
    path = make_video(tmp_path / "in.mkv", audio="ac3", layout="5.1(side)")
    assert not scale_video(path, tmp_path / "out.webm", audio_codec="opus", scale=1)
    with av.open(tmp_path / "out.webm") as result:
        assert result.streams.audio[0].channels == 6
    assert "cannot hold 6 channels" in scale_video(path, tmp_path / "out.mp4", audio_codec="mp3", scale=1)
    scale_video(path, tmp_path / "out.mkv", audio_codec="ac3", scale=1)
    assert packets_of(tmp_path / "out.mkv", audio=0) == packets_of(path, audio=0)
    for codec, message in (
        ("copy", "webm cannot hold its ac3 audio"),
        ("aac", "webm cannot hold its audio as aac"),
    ):
        with pytest.raises(ValueError, match=message):
            gm.resize_video(path, tmp_path / "refused.webm", audio_codec=codec, scale=1)
    assert not (tmp_path / "refused.webm").exists()


def part(path, start, seconds=1, pid=256, **options):
    times = range(start, start + 1000 * seconds, 40)
    muxer = {"mpegts_copyts": "1", "tables_version": str(start // 1000 % 32), "mpegts_start_pid": str(pid)}
    return make_video(path, size=(32, 32), codec="mpeg2video", times=times, muxer=muxer, **options)


@pytest.fixture
def scale_piped(monkeypatch):
    def scale(path, *arguments, **options):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
        return scale_video("-", *arguments, **options)

    return scale


def test_sound_that_changes_its_rate_and_has_a_hole_keeps_its_time(tmp_path, scale_piped):
    first = part(tmp_path / "a.ts", 1000, audio="aac", samples=beep(0.3, 0.5))
    second = part(
        tmp_path / "b.ts", 2000, audio="aac", samples=beep(0.8, 1, 32000), sound_rate=32000, layout="stereo"
    )
    said = scale_video(join(tmp_path / "in.ts", first, second), tmp_path / "out.mp4", scale=1)
    assert "changes its form: it was converted to aac" in said
    assert beeps_of(tmp_path / "out.mp4") == pytest.approx([0.3, 1.8], abs=0.003)
    assert "its copy may not play" in scale_piped(tmp_path / "in.ts", tmp_path / "out.mp4", scale=1)
    assert not scale_piped(first, tmp_path / "out.mp4", scale=1)


def test_a_stream_that_begins_in_mid_file_is_kept(tmp_path):
    parts = [
        part(tmp_path / "a.ts", 1000, 12),
        part(tmp_path / "b.ts", 13_000, audio="mp2", samples=beep(0.5)),
        part(tmp_path / "c.ts", 14_000, 2),
    ]
    path = join(tmp_path / "in.ts", *parts)
    assert not scale_video(path, tmp_path / "out.mkv", codec="ffv1", scale=1)
    assert len(frames_of(tmp_path / "out.mkv")) == 375
    assert beeps_of(tmp_path / "out.mkv") == pytest.approx([12.5], abs=0.003)


@pytest.mark.parametrize(
    ("late", "kind"),
    [
        ({"audio": "mp2"}, "audio, PID 257"),
        ({"audio": "ac3"}, "audio or subtitles, PID 257"),
        ({}, "video, PID 300"),
    ],
)
def test_a_stream_that_begins_late_in_a_pipe_is_reported(tmp_path, scale_piped, late, kind):
    first = part(tmp_path / "a.ts", 1000, 8)
    second = part(tmp_path / "b.ts", 9000, pid=256 if late else 300, **late)
    path, scale = join(tmp_path / "in.ts", first, second), {"codec": "ffv1", "scale": 1}
    said = scale_piped(path, tmp_path / "out.mkv", **scale)
    assert f"a stream ({kind}) begins late, and was left out" in said and "\n" not in said
    if late.get("audio") == "mp2":
        assert not scale_piped(path, tmp_path / "out.mkv", audio=False, **scale)


@pytest.mark.parametrize("goes_back", [False, True])
def test_frames_that_are_lost_to_a_change_of_codec_are_counted(tmp_path, goes_back):
    other = make_video(tmp_path / "b.ts", size=(32, 32), codec="libx264", times=range(0, 4000, 40))
    parts = [part(tmp_path / "a.ts", 1000, 6), other, *[part(tmp_path / "c.ts", 9000)] * goes_back]
    said = scale_video(join(tmp_path / "in.ts", *parts), tmp_path / "out.mkv", codec="ffv1", scale=1)
    lost = re.search(r"changes its codec: (\d+) of its frames", said)
    assert int(lost[1]) + len(frames_of(tmp_path / "out.mkv")) == pytest.approx(250 + 25 * goes_back, abs=2)


@pytest.mark.parametrize("size", [1, 187, 1000])
def test_streams_are_found_however_a_pipe_is_cut_into_reads(tmp_path, size):
    data, streams = part(tmp_path / "a.m2ts", 1000, audio="ac3").read_bytes()[77:], TransportStreams()
    for start in range(0, len(data), size):
        streams.feed(data[start : start + size])
    with av.open(tmp_path / "a.m2ts") as container:
        assert streams.kinds.keys() == {stream.id for stream in container.streams}


def add_subtitles(container, video):
    tick = Fraction(1, 1000)
    stream = container.add_mux_stream("subrip", time_base=tick)
    stream.metadata["language"] = "fra"
    container.metadata["title"] = "Un film"
    container.set_chapters(
        [{"id": 1, "start": 0, "end": 100, "time_base": tick, "metadata": {"title": "Un"}}]
    )
    container.add_attachment("font.ttf", "font/ttf", b"glyphs")
    packets = [av.Packet(text.encode()) for text in ("Bonjour", "<i>Ça va</i>", "Oui")]
    for packet, time in zip(packets, (40, 100, 100), strict=True):
        packet.stream, packet.time_base, packet.pts, packet.dts, packet.duration = (
            stream,
            tick,
            time,
            time,
            50,
        )
    return packets


def cues_of(path):
    with av.open(path) as container:
        packets = filter(lambda packet: packet.size, container.demux(subtitles=0))
        return [
            (round(1000 * p.pts * p.time_base), cue.dialogue.decode()) for p in packets for cue in p.decode()
        ]


def test_subtitles_chapters_fonts_and_tags_are_copied(tmp_path):
    path = make_video(tmp_path / "in.mkv", prepare=add_subtitles)
    assert not scale_video(path, tmp_path / "out.mkv", scale=2)
    assert packets_of(tmp_path / "out.mkv", subtitles=0) == packets_of(path, subtitles=0)
    with av.open(tmp_path / "out.mkv") as result:
        assert (result.metadata["title"], result.streams.subtitles[0].language) == ("Un film", "fra")
        assert result.chapters()[0]["metadata"] == {"title": "Un"}
        assert result.streams.attachments[0].data == b"glyphs"
    scale_video(path, tmp_path / "out.mkv", start=0.08, scale=1)
    assert cues_of(tmp_path / "out.mkv") == [(0, "Bonjour"), (20, "Ça va"), (20, "Oui")]
    with av.open(tmp_path / "out.mkv") as result:
        assert result.chapters()[0]["end"] * result.chapters()[0]["time_base"] == Fraction(1, 50)


def test_text_subtitles_are_converted_from_container_to_container(tmp_path):
    path = make_video(tmp_path / "in.mkv", prepare=add_subtitles)
    assert "(subtitle, subrip): it was left out" in scale_video(path, tmp_path / "out.ts", scale=1)
    for name, codec in (("a.mp4", "mov_text"), ("b.mkv", "subrip"), ("c.webm", "webvtt")):
        assert f"it was converted to {codec}" in scale_video(path, tmp_path / name, scale=1)
        path = tmp_path / name
        assert cues_of(path) == [(40, "Bonjour"), (100, "Ça va"), (101, "Oui")]


PHONE = {
    "com.apple.quicktime.location.ISO6709": "+48.85+002.29/",
    "com.apple.quicktime.model": "Phone 9",
    "com.apple.quicktime.creationdate": "2024-05-06T07:08:09+0200",
}


@pytest.mark.parametrize("result", ["out.mov", "out.mp4", "out.mkv"])
def test_a_phones_place_date_and_model_are_kept(tmp_path, result):
    tags = {**PHONE, "creation_time": "2024-05-06T05:08:09.000000Z"}
    path = make_video(
        tmp_path / "in.mov",
        codec="libx264",
        muxer={"movflags": "use_metadata_tags"},
        prepare=lambda container, _: container.metadata.update(tags),
    )
    assert not scale_video(path, tmp_path / result, scale=1)
    with av.open(tmp_path / result) as container:
        kept = {name.lower(): value for name, value in container.metadata.items()}
    assert all(kept[name.lower()] == value for name, value in tags.items())
    assert "drops its tags com.apple.quicktime.creationdate" in scale_video(
        path, tmp_path / "out.ts", scale=1
    )


@pytest.mark.parametrize("result", ["out.mov", "out.mp4", "out.mkv"])
def test_a_timecode_is_kept_unless_it_would_be_wrong(tmp_path, result):
    def timecodes():
        with av.open(tmp_path / result) as container:
            tags = [each.metadata for each in (container, *container.streams)]
        return {value for each in tags for name, value in each.items() if name.lower() == "timecode"}

    path = make_video(
        tmp_path / "in.mov",
        codec="libx264",
        prepare=lambda _, video: video.metadata.update(timecode="01:00:00:00"),
    )
    assert not scale_video(path, tmp_path / result, scale=1)
    assert timecodes() == {"01:00:00:00"}
    assert "drops its tag timecode" in scale_video(path, tmp_path / result, start=0.04, scale=1)
    assert not timecodes()
