"""The directories of tags that TIFF files and EXIF blocks are made of. Values stay bytes, so none is altered.

header     "II" or "MM" (the byte order), 42 (43 in BigTIFF), the place of the first directory
directory  a count, the entries, the place of the next directory or 0
entry      tag, type, count, and the value if it fits, or else its place
"""

import io
import struct
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
EXIF, GPS, INTEROPERABILITY = 0x8769, 0x8825, 0xA005

_DTYPES = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4"}
_DTYPES |= {11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", 129: "u1"}  # the last is UTF-8
_FRACTIONS = (5, 10)
_SIZES = {kind: int(dtype[1]) * (2 if kind in _FRACTIONS else 1) for kind, dtype in _DTYPES.items()}
_INNER: dict[int | None, tuple[int, ...]] = {None: (EXIF, GPS), EXIF: (INTEROPERABILITY,)}
_MOST_ENTRIES = 65535


class Value(NamedTuple):
    type: int
    data: bytes  # little-endian

    @classmethod
    def of(cls, kind: int, *numbers: float) -> Self:
        if kind == RATIONAL:
            near = (Fraction(n).limit_denominator(max(1, int((2**32 - 1) / max(1, n + 1)))) for n in numbers)
            numbers = tuple(min(part, 2**32 - 1) for each in near for part in each.as_integer_ratio())
        return cls(kind, np.array(numbers, "<" + _DTYPES[kind]).tobytes())

    @classmethod
    def of_text(cls, text: bytes) -> Self:
        return cls(ASCII, text + b"\0")

    def numbers(self) -> list[Any]:
        numbers: list[Any] = np.frombuffer(self.data, "<" + _DTYPES[self.type]).tolist()
        if self.type not in _FRACTIONS:
            return numbers
        return [
            above / below if below else 0 for above, below in zip(numbers[::2], numbers[1::2], strict=True)
        ]

    def swapped(self) -> "Value":
        """In the other byte order."""
        return Value(self.type, np.frombuffer(self.data, _DTYPES[self.type]).byteswap().tobytes())


Tags = dict[int, "Value | Tags"]


def numbers(tags: Tags, tag: int) -> list[Any]:
    value = tags.get(tag)
    return value.numbers() if isinstance(value, Value) else []


def number(tags: Tags, tag: int, default: Any = None) -> Any:
    return next(iter(numbers(tags, tag)), default)


def raw(tags: Tags, tag: int) -> bytes:
    value = tags.get(tag)
    return value.data if isinstance(value, Value) else b""


def text(tags: Tags, tag: int) -> bytes:
    return raw(tags, tag).rstrip(b"\0")


class Entry(NamedTuple):
    place: int  # of the entry itself
    type: int
    size: int  # of the value, in bytes; -1 if its type is unknown
    start: int  # of the value


class Structure:
    """Reads a TIFF structure. What is out of bounds raises ValueError, but one value is only left out."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, io.SEEK_END)
        self.is_damaged = False  # a value has been left out
        head = self.read(0, 4)
        if head not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise ValueError("it has no TIFF header")
        self.order = "<" if head[0] == ord("I") else ">"
        self._count, self._place = "QQ" if b"+" in head else "HI"
        self.first = self._number(self._place, struct.calcsize(self._place))

    def read(self, start: int, size: int) -> bytes:
        if start + size > self.size:
            raise ValueError("it is truncated")
        self.file.seek(start)
        return self.file.read(size)

    def _number(self, code: str, start: int) -> int:
        return int(struct.unpack(self.order + code, self.read(start, struct.calcsize(code)))[0])

    def entries(self, start: int) -> tuple[dict[int, Entry], int]:
        """The directory at `start`, and where its link to the next one lies."""
        count, start = self._number(self._count, start), start + struct.calcsize(self._count)
        if count > _MOST_ENTRIES:
            raise ValueError("a directory of tags is damaged")
        layout, room = struct.Struct(f"{self.order}HH2{self._place}"), struct.calcsize(self._place)
        found: dict[int, Entry] = {}
        for tag, kind, values, place in layout.iter_unpack(self.read(start, count * layout.size)):
            size = values * _SIZES[kind] if kind in _SIZES else -1
            found.setdefault(tag, Entry(start, kind, size, place if size > room else start + 4 + room))
            start += layout.size
        return found, start

    def following(self, link: int) -> int:
        """Where the next directory starts, or 0."""
        return self._number(self._place, link) if link < self.size else 0

    def value(self, entry: Entry) -> Value:
        if entry.size < 0:
            raise ValueError("a tag has no known type")
        value = Value(entry.type, self.read(entry.start, entry.size))
        return value if self.order == "<" else value.swapped()

    def tags(self, start: int, within: int | None = None) -> Tags:
        """The directory at `start`, with EXIF's inner directories."""
        tags: Tags = {}
        for tag, entry in self.entries(start)[0].items():
            try:
                value = self.value(entry)
                if tag not in _INNER.get(within, ()):
                    tags[tag] = value
                elif place := int(number({tag: value}, tag, 0)):
                    tags[tag] = self.tags(place, tag)
            except (ValueError, OverflowError):
                self.is_damaged = True
        return tags


def header(first: int, big: bool = False) -> bytes:
    return struct.pack("<2sHHHQ", b"II", 43, 8, 0, first) if big else struct.pack("<2sHI", b"II", 42, first)


def laid_out(tags: Tags, start: int, big: bool = False, following: int = 0) -> bytes:
    """A little-endian directory and then its values, to stand at the even place `start`."""
    count, place, room = ("Q", "Q", 8) if big else ("H", "I", 4)
    entries, values = [struct.pack("<" + count, len(tags))], bytearray()
    start += len(entries[0]) + len(tags) * (4 + 2 * room) + room
    for tag, value in sorted(tags.items()):
        here = start + len(values)
        if isinstance(value, dict):
            values += laid_out(value, here, big)
            value = Value.of(LONG8 if big else LONG, here)
        field = value.data.ljust(room, b"\0")
        if len(field) > room:
            values += field + b"\0" * (len(field) % 2)
            field = here.to_bytes(room, "little")
        entries.append(
            struct.pack("<HH" + place, tag, value.type, len(value.data) // _SIZES[value.type]) + field
        )
    return b"".join([*entries, following.to_bytes(room, "little"), values])
