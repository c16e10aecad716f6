"""resize, warp and rotate."""

from collections.abc import Sequence
from typing import Any

from gpumesh._geometry.rotation import check_turn
from gpumesh._resample import lone
from gpumesh._resample.dispatch import resample
from gpumesh._resample.operations import Resize, Rotate, Warp
from gpumesh._resample.options import check_framing, check_options
from gpumesh._resample.plans import planned
from gpumesh._resample.remapping import read_degrees, read_inverse_map

Shape = Sequence[int | None]
Scale = float | Sequence[float]
Fill = complex | Sequence[complex]


@planned()
def resize(
    image: Any,
    shape: Shape | None = None,
    *,
    scale: Scale | None = None,
    method: str = "ddt",
    rule: str = "vote",
    align_corners: bool = False,
    antialias: bool | str = True,
    fit: str = "stretch",
    box: Any = None,
    fill: Fill = 0,
    nodata: float | None = None,
    alpha: bool | None = None,
    layout: str | None = None,
    channel_order: str = "rgb",
    backend: str = "auto",
    stack: bool = False,
    out: Any = None,
) -> Any:
    """Resize an image, a batch or a list of images.

    Args:
        image: A NumPy, CuPy, torch or other DLPack array, a Pillow image, or a list of them.
        shape: (height, width). None for one of them keeps the aspect ratio.
        scale: A factor, or (y, x), in place of `shape`. Sides round half up, to at least 1.
        method: "ddt" (data-dependent triangulation), "ddt-cubic", "refined", "erd" (explicit representation
            of discontinuities), "nearest", "bilinear" or "bicubic".
        rule: How a cell's diagonal is chosen: "basic", "vote" or "overlap".
        align_corners: Match the outer pixels' centres instead of their outer edges.
        antialias: How an axis shrinks. True or "area" averages areas; "bilinear", "bicubic" and "lanczos"
            are Pillow's filters; False samples by `method`.
        fit: How the source's aspect meets `shape`. "stretch" ignores it. "inside" and "outside" keep it, and
            give the largest result within `shape` or the smallest that holds it. "cover" crops about the
            middle, and "contain" pads.
        box: The (left, top, right, bottom) of the source to resize, counted from pixel corners, fractions
            allowed. One, or one for each image.
        fill: What "contain" pads with: a number, or one for each channel.
        nodata: A value, or NaN, that never enters a blend. A result is `nodata` where less than half of its
            weight is valid. A masked array does this by its mask.
        alpha: Whether the last channel is straight alpha. None: only in Pillow images that have one.
        layout: "HW", "HWC", "CHW", "NHW", "NHWC" or "NCHW". None: channels last, but first for torch.
            From rank 5, N is all the leading axes.
        channel_order: "rgb" or "bgr", for the luminance that shapes the mesh.
        backend: "numpy", "cpu", "cuda" or "auto". All give the same bytes.
        stack: Give a list's results as one batch. They must agree in size, channels and dtype.
        out: An array to write to, which may be strided or overlap `image`.

    Returns:
        The same kind as `image`, on its device and with its dtype; `out` if that was given.
    """
    options = check_options(method, rule, alpha, layout, channel_order, backend, nodata, stack)
    framing = check_framing(align_corners, antialias)
    is_plain = (
        out is None and box is None and type(fit) is str and fit == "stretch" and lone.takes(image, options)
    )
    if is_plain and (result := lone.resize(image, shape, scale, framing, options.sampler)) is not None:
        return result
    return resample(image, Resize(shape, scale, framing, fit, box, fill), options, out)


@planned("inverse_map", read_inverse_map)
def warp(
    image: Any,
    inverse_map: Any,
    shape: Shape | None = None,
    *,
    border: str = "constant",
    fill: Fill = 0,
    supersample: int | str = 1,
    method: str = "ddt",
    rule: str = "vote",
    nodata: float | None = None,
    alpha: bool | None = None,
    layout: str | None = None,
    channel_order: str = "rgb",
    backend: str = "auto",
    stack: bool = False,
    out: Any = None,
) -> Any:
    """Give each target pixel the source's value at the place that `inverse_map` names.

    Args:
        image: As for `resize`, like the arguments from `method` on.
        inverse_map: From target to source, with pixel [i, j] at x = j, y = i. A 2×3 or 3×3 matrix on
            (x, y, 1), an (H, W, 2) field of (x, y), one of either for each image of a batch, a callable
            f(x, y) -> (x, y) on NumPy arrays, or a `Lens`.
        shape: The target's (height, width). None: the field's, or else the source's.
        border: What lies outside the source: "constant", "edge", "reflect" or "wrap".
        fill: A number, or one for each channel. It is the constant border, and the result wherever the
            map is not finite or lies beyond a perspective's horizon.
        supersample: Average this many points along each axis of a pixel, from 1 to 16. "auto" takes as
            many as the map's shrinking calls for, image by image. "nearest" ignores it.
    """
    options = check_options(method, rule, alpha, layout, channel_order, backend, nodata, stack)
    is_plain = out is None and type(supersample) is int and supersample == 1 and lone.takes(image, options)
    if (
        is_plain
        and (result := lone.warp(image, inverse_map, shape, border, fill, options.sampler)) is not None
    ):
        return result
    return resample(image, Warp(inverse_map, shape, border, fill, supersample, method), options, out)


@planned("degrees", read_degrees)
def rotate(
    image: Any,
    degrees: float,
    *,
    expand: bool = False,
    center: Sequence[float] | None = None,
    border: str = "constant",
    fill: Fill = 0,
    supersample: int | str = 1,
    method: str = "ddt",
    rule: str = "vote",
    nodata: float | None = None,
    alpha: bool | None = None,
    layout: str | None = None,
    channel_order: str = "rgb",
    backend: str = "auto",
    stack: bool = False,
    out: Any = None,
) -> Any:
    """Turn anticlockwise by `degrees` about `center` (x, y), by default the image's middle.

    With `expand` the target is just large enough for the whole image, and `center` makes no difference.
    The other arguments are those of `warp`.
    """
    options = check_options(method, rule, alpha, layout, channel_order, backend, nodata, stack)
    if out is None and type(supersample) is int and supersample == 1 and lone.takes(image, options):
        turn = check_turn(degrees, expand, center)
        if (result := lone.rotate(image, turn, border, fill, options.sampler)) is not None:
            return result
    return resample(image, Rotate(degrees, expand, center, border, fill, supersample, method), options, out)
