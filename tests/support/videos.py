"""Small videos to test on, made and read back with PyAV."""

import warnings
from fractions import Fraction

import av
import numpy as np

import gpumesh as gm
from gpumesh._video.inputs import open_input
from gpumesh._video.source import Part, Reader


def planes_of(frame):
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits == 8 else np.uint16)
    return [np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes]


def moving_frame(index, size, pixel_format):
    """Each plane is a slope with an edge that moves from frame to frame."""
    frame = av.VideoFrame(*size, pixel_format)
    for number, plane in enumerate(planes_of(frame)):
        y, x = np.indices(plane.shape)
        levels = 40 + 30 * number + (x + y) % 64 + 90 * (x > 2 * y + index)
        plane[:] = levels.astype(plane.dtype) << frame.format.components[0].bits - 8
    return frame


def make_video(
    path,
    *,
    size=(64, 48),
    times=(0, 40, 80, 120),
    codec="ffv1",
    pixel_format="yuv420p",
    audio=None,
    options=None,
    paint=moving_frame,
    prepare=None,
    rate=25,
    samples=None,
    sound_rate=48000,
    layout="mono",
    muxer=None,
    **attributes,
):
    """`times` are milliseconds; `attributes` go to the encoder; `prepare(container, stream)` may add more."""
    tick = 1 / Fraction(rate) if codec == "mpeg2video" else Fraction(1, 1000)
    with av.open(str(path), "w", container_options=muxer or {}) as container:
        stream = container.add_stream(codec, rate, options, time_base=tick)
        stream.width, stream.height, stream.pix_fmt = *size, pixel_format
        for name, value in attributes.items():
            setattr(stream.codec_context, name, value)
        sound = audio and container.add_stream(audio, sound_rate, layout=layout, bit_rate=96000)
        packets = (prepare(container, stream) if prepare else None) or []
        for index, time in enumerate(times):
            frame = paint(index, size, pixel_format)
            frame.pts, frame.time_base = time, Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
        if sound:
            samples = np.sin(np.arange(sound_rate // 5) / 9) if samples is None else samples
            tone = av.AudioFrame.from_ndarray(samples.astype("f4")[None], "fltp", "mono")
            tone.rate, tone.pts = sound_rate, sound_rate * times[0] // 1000
            container.mux([*sound.encode(tone), *sound.encode()])
        container.mux(packets)
    return path


def frames_of(path, track=0):
    with av.open(str(path)) as container:
        return list(container.decode(video=track))


def times_of(frames):
    return [frame.pts * frame.time_base for frame in frames]


def packets_of(path, **streams):
    """(time, bytes) of each packet of the chosen streams."""
    with av.open(str(path)) as container:
        return [(p.pts * p.time_base, bytes(p)) for p in container.demux(**streams) if p.size]


def track_of(path):
    """What gpumesh itself finds in the file, for what PyAV does not show."""
    with open_input(path, None, 1, print) as opened:
        return Reader(opened, opened.container.streams.video[0], [], Part(), "mp4", print).track


def flat(*levels):
    """A painter of one value in each plane."""

    def paint(index, size, pixel_format):
        frame = av.VideoFrame(*size, pixel_format)
        for plane, level in zip(planes_of(frame), levels, strict=True):
            plane[:] = level(index) if callable(level) else level
        return frame

    return paint


def join(path, *parts):
    path.write_bytes(b"".join(part.read_bytes() for part in parts))
    return path


def sound_of(path):
    """The first channel's samples at 8 kHz as a player counts them off, and when the first is due."""
    with av.open(str(path)) as container:
        frames, resampler = list(container.decode(audio=0)), av.AudioResampler("fltp", "mono", 8000)
        start = frames[0].time
        parts = [part.to_ndarray()[0] for frame in [*frames, None] for part in resampler.resample(frame)]
        return np.concatenate(parts), start


def scale_video(*arguments, **options):
    """`resize_video`. Returns what it warned of, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gm.resize_video(*arguments, **options)
    return "\n".join(str(each.message) for each in caught)
