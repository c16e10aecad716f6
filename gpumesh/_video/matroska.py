"""What PyAV cannot do for Matroska and WebM: tell a crop or that a file is cut short, and state an aspect."""

from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO, NamedTuple

from gpumesh.backends.jobs import Size

CONTAINERS = ("matroska", "webm")
ROOM = " " * 64
MUXER_OPTIONS = {"write_crc32": "0"}  # a checksum would not survive the change

_SEGMENT, _TRACKS, _TRACK, _VIDEO, _NAME, _VOID = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0x536E, 0xEC
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_CROP = (0x54CC, 0x54BB, 0x54DD, 0x54AA)

Span = tuple[int, int]


class Crop(NamedTuple):
    """How many pixels are hidden on each side."""

    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0


def _read_number(file: BinaryIO) -> bytes:
    """EBML's numbers have as many more bytes as their first has leading zeros."""
    first = file.read(1)
    return first + file.read(8 - first[0].bit_length())


def _children(file: BinaryIO, span: Span) -> Iterator[tuple[int, int, Span]]:
    """The identifier of each element, where it starts, and the span of its content."""
    start, end = span
    while start < end:
        file.seek(start)
        identifier, size = int.from_bytes(_read_number(file)), _read_number(file)
        content = file.tell(), file.tell() + int.from_bytes(size) % (1 << 7 * len(size))
        yield identifier, start, content
        start = content[1]


def _find(file: BinaryIO, span: Span, wanted: int) -> Iterator[Span]:
    return (content for identifier, _, content in _children(file, span) if identifier == wanted)


def _read(file: BinaryIO, span: Span) -> bytes:
    file.seek(span[0])
    return file.read(span[1] - span[0])


def _without(file: BinaryIO, span: Span, unwanted: tuple[int, ...]) -> bytes:
    children = _children(file, span)
    return b"".join(_read(file, (start, end)) for name, start, (_, end) in children if name not in unwanted)


def _element(identifier: int, content: bytes) -> bytes:
    return identifier.to_bytes(4).lstrip(b"\0") + (1 << 28 | len(content)).to_bytes(4) + content


def is_truncated(file: BinaryIO) -> bool:
    """Whether the file is shorter than it says. One that was recorded live does not say."""
    size = file.seek(0, 2)
    start, end = next(_find(file, (0, size), _SEGMENT), (0, 0))
    says_nothing = (end - start + 1).bit_count() == 1  # a length of all ones
    return end > size and not says_nothing


def _video_track(file: BinaryIO) -> tuple[Span, Span]:
    """The first one's entry, and the part of it that is about video."""
    segment = next(_find(file, (0, file.seek(0, 2)), _SEGMENT))
    tracks = _find(file, next(_find(file, segment, _TRACKS)), _TRACK)
    return next((track, video) for track in tracks for video in _find(file, track, _VIDEO))


def read_crop(file: BinaryIO) -> Crop:
    _, video = _video_track(file)
    return Crop(*(int.from_bytes(_read(file, next(_find(file, video, side), (0, 0)))) for side in _CROP))


def state_pixel_aspect(file: BinaryIO, size: Size, aspect: Fraction) -> None:
    """Amend a finished file, since VP9, AV1 and FFV1 leave the aspect to the container.

    The title of its one video track must end in `ROOM`, whose bytes are given to the size of display.
    """
    track, video = _video_track(file)
    title = _read(file, next(_find(file, track, _NAME))).removesuffix(ROOM.encode())
    # In pixels, as WebM wants. Players use only the ratio, so both sides are multiplied if one is not whole.
    width = size[1] * aspect
    display = _element(_DISPLAY_WIDTH, width.numerator.to_bytes(8))
    display += _element(_DISPLAY_HEIGHT, (size[0] * width.denominator).to_bytes(8))
    kept = _without(file, video, (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT))
    entry = _without(file, track, (_VIDEO, _NAME)) + _element(_VIDEO, kept + display)
    entry += _element(_NAME, title) if title else b""
    spare = track[1] - track[0] - len(entry) - len(_element(_VOID, b""))
    file.seek(track[0])
    file.write(entry + _element(_VOID, bytes(spare)))
