"""Which part of the source a resize takes, and where on the result it lands: `box` and `fit`."""

from typing import Any, NamedTuple

import numpy as np

from gpumesh._base import checks
from gpumesh._geometry import sizes
from gpumesh._geometry.sizes import Box
from gpumesh._images import kinds, samples
from gpumesh.backends.jobs import Size

FITS = ("stretch", "inside", "outside", "cover", "contain")
_BOX_FORMS = "(left, top, right, bottom), or one for each image"
_ROUNDING = 1e-6  # of a side: a box worked out in float32 may overhang by this much
_NARROWEST = 2.0**-24  # positions are no finer


class Placement(NamedTuple):
    size: Size  # of the result
    box: Box  # of the source
    window: tuple[int, int, int, int]  # of the result, in the order of a Box. What lies outside is filled


def check_boxes(given: Any) -> list[Box]:
    """One box or more, none of them empty. `place` checks them against their images."""
    array = kinds.to_host(samples.as_array("box", _as_rows(given), _BOX_FORMS))
    if array.dtype.kind not in "iuf":
        raise TypeError(f"box must be {_BOX_FORMS}, got {checks.describe(given)}")
    if array.shape[-1:] != (4,) and array.shape != (0,):
        raise ValueError(f"box must be {_BOX_FORMS}, got {checks.describe(given)}")
    boxes = array.reshape(-1, 4).astype(np.float64)
    with np.errstate(invalid="ignore"):
        is_sound = np.isfinite(boxes).all(axis=1) & (boxes[:, 2:] - boxes[:, :2] >= _NARROWEST).all(axis=1)
    if not is_sound.all():
        index = int(np.argmin(is_sound))
        name = "box" if array.ndim == 1 else f"box[{index}]"
        expected = "finite and not empty, with left < right and top < bottom"
        raise ValueError(f"{name} must be {expected}, got {_written(boxes[index].tolist())}")
    return list(map(tuple, boxes.tolist()))


def _as_rows(given: Any) -> Any:
    """Names the row of a list that NumPy would only call ragged."""
    if isinstance(given, list | tuple) and any(map(checks.is_sequence, given)):
        shapes = [np.shape(row) for row in given]
        for index, shape in enumerate(shapes):
            if shape[-1:] != (4,):
                got = checks.describe(given[index])
                raise ValueError(f"box[{index}] must be (left, top, right, bottom), got {got}")
    return given


def place(source: Size, shape: object, scale: object, fit: str, box: Box | None) -> Placement:
    """`shape` and `scale` speak of the box, as if it had been cropped first."""
    left, top, right, bottom = box = (0, 0, source[1], source[0]) if box is None else _within(box, source)
    height, width = bottom - top, right - left
    rows, columns = size = sizes.target_size((height, width), shape, scale)
    if fit == "stretch" or _keeps_aspect(shape, scale):
        return Placement(size, box, (0, 0, columns, rows))
    is_wider = width * rows > height * columns  # the source, than the frame
    if fit == "cover":
        x = (width - height * columns / rows) / 2 if is_wider else 0
        y = 0 if is_wider else (height - width * rows / columns) / 2
        return Placement(size, (left + x, top + y, right - x, bottom - y), (0, 0, columns, rows))
    by_width = is_wider != (fit == "outside")
    high, wide = kept = sizes.target_size((height, width), (None, columns) if by_width else (rows, None))
    if fit != "contain":
        return Placement(kept, box, (0, 0, wide, high))
    x, y = (columns - wide) // 2, (rows - high) // 2
    return Placement(size, box, (x, y, x + wide, y + high))


def _keeps_aspect(shape: Any, scale: object) -> bool:
    if shape is None:
        return len(set(sizes.check_scale(scale))) == 1
    return depends_on_source(shape)


def depends_on_source(shape: Any) -> bool:
    """Whether a checked `shape` leaves a side open."""
    return shape is None or type(shape) is sizes.ShorterSide or shape[0] is None or shape[1] is None


def _within(box: Box, source: Size) -> Box:
    height, width = source
    left, top, right, bottom = inside = (
        max(box[0], 0),
        max(box[1], 0),
        min(box[2], width),
        min(box[3], height),
    )
    if inside != box:
        overhang = max(abs(given - kept) for given, kept in zip(box, inside, strict=True))
        if overhang > _ROUNDING * max(source) or min(right - left, bottom - top) < _NARROWEST:
            raise ValueError(f"box must lie within the image, (0, 0, {width}, {height}), got {_written(box)}")
    return inside


def _written(box: Any) -> str:
    return f"({', '.join(f'{side:.10g}' for side in box)})"
