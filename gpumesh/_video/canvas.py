"""The size and shape of the output's frames, and where a picture lands on them."""

import struct
from fractions import Fraction
from typing import Any, NamedTuple, Self

from gpumesh._files.errors import Report
from gpumesh._geometry.placement import Placement
from gpumesh._resample.transform import Resize
from gpumesh.backends.jobs import Size

_SAME_SHAPE = 0.03  # 704 and 720 columns hold the same picture


class Turn(NamedTuple):
    """How a stored frame is shown: transposed first, then flipped."""

    transposes: bool = False
    flips: tuple[bool, bool] = (False, False)  # (y, x)

    @classmethod
    def of(cls, display_matrix: bytes | None) -> Self | None:
        """None if the angle is no multiple of 90 degrees."""
        a, b, _, c, d = struct.unpack_from("5i", display_matrix) if display_matrix else (1, 0, 0, 0, 1)
        if b == c == 0:
            return cls(False, (d < 0, a < 0))
        return cls(True, (b < 0, c < 0)) if a == d == 0 else None


class Picture(NamedTuple):
    """What is shown of a frame."""

    size: Size
    pixel_aspect: Fraction | None

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.size[1], self.size[0]) * (self.pixel_aspect or 1)

    def transposed(self) -> "Picture":
        return Picture(self.size[::-1], self.pixel_aspect and 1 / self.pixel_aspect)


class Canvas(NamedTuple):
    size: Size
    pixel_aspect: Fraction | None
    first_ratio: Fraction  # of the first picture's width to its height
    ratio: Fraction  # that of a picture that just fills the canvas
    crops: bool  # a picture of another ratio; else it gets bars

    def is_unlike_first(self, picture: Picture) -> bool:
        return abs(picture.ratio / self.first_ratio - 1) > _SAME_SHAPE

    def place(self, picture: Picture, multiple: tuple[int, int]) -> Placement:
        """The window's edges are at a `multiple` (y, x), so that no chroma sample is part bar."""
        (height, width), (rows, columns) = picture.size, self.size
        wider = (picture.ratio if self.is_unlike_first(picture) else self.first_ratio) / self.ratio
        if self.crops:
            y, x = height * (1 - min(wider, Fraction(1))) / 2, width * (1 - min(1 / wider, Fraction(1))) / 2
            box: Any = (x, y, width - x, height - y)
            return Placement(self.size, box, (0, 0, columns, rows))
        top, bottom = _centred(rows, 1 / wider, multiple[0])
        left, right = _centred(columns, wider, multiple[1])
        return Placement(self.size, (0, 0, width, height), (left, top, right, bottom))


def _centred(side: int, share: Fraction, multiple: int) -> tuple[int, int]:
    length = side if share >= 1 else min(side, max(1, round(side * share / multiple)) * multiple)
    start = (side - length) // (2 * multiple) * multiple
    return start, start + length


def _pixel_aspect(picture: Picture, target: Size) -> Fraction | None:
    """The pixels' shape that keeps the picture's. What the rounding of a side explains is let pass."""
    stretch = Fraction(picture.size[1] * target[0], picture.size[0] * target[1])
    if abs(stretch - 1) <= Fraction(2, min(target)):
        return picture.pixel_aspect
    return ((picture.pixel_aspect or 1) * stretch).limit_denominator(1000)


def canvas_for(
    picture: Picture,
    settings: Resize,
    square: bool,
    sideways: bool,
    multiple: tuple[int, int],
    report: Report,
) -> Canvas:
    """`settings` speak of the video as it is shown, which is `sideways` to how it is stored, or not."""
    turn, square = -1 if sideways else 1, square or settings.fit != "stretch"
    height, width = picture.size
    source: Any = (height, float(height * picture.ratio) if square else width)
    wanted = settings.size_for(source[::turn])[::turn]
    rows, columns = size = tuple(
        max(factor, side - side % factor) if settings.fit == "inside" else side + -side % factor
        for side, factor in zip(wanted, multiple, strict=True)
    )
    if size != wanted and settings.fit not in ("inside", "outside"):
        asked, given = ("{1}x{0}".format(*each[::turn]) for each in (wanted, size))
        demanded = (settings.shape if isinstance(settings.shape, tuple) else (None, None))[::turn]
        if any(side not in (None, kept) for side, kept in zip(demanded, size, strict=True)):
            raise ValueError(
                f"this codec cannot store subsampled chroma at {asked}; use {given}, or the codec ffv1"
            )
        report(f"this codec cannot store subsampled chroma at {asked}: the output is {given}")
    keeps_shape = settings.fit in ("cover", "contain")
    return Canvas(
        (rows, columns),
        Fraction(1) if square else _pixel_aspect(picture, (rows, columns)),
        picture.ratio,
        Fraction(columns, rows) if keeps_shape else picture.ratio,
        crops=settings.fit == "cover",
    )
