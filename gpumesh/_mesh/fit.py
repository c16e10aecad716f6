"""Fits a mesh to an image. The work is done by kernels/cpu/fit, on the host."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpumesh._base import checks, memory
from gpumesh._images import kinds
from gpumesh._images.picture import LAYOUTS, Picture
from gpumesh._images.samples import is_float
from gpumesh._mesh.array_checks import MAX_CHANNELS, MAX_COORDINATE, MAX_TRIANGLES, MAX_VALUE
from gpumesh._mesh.model import Mesh
from gpumesh.backends.cpu import native
from gpumesh.backends.numpy.values import load

PRESETS = ("default", "paper")
DENSITY = 0.04
SUBDIVISIONS = 3

_LANES = 4  # channels that the native code takes at once
_FRAME_VERTICES = 4
_MOST_VERTICES = MAX_TRIANGLES // 2
_MOST_PIXELS = 1 << 29  # edgels are numbered in int32
_WORKING_BYTES = 100  # for each pixel, roughly

Samples = NDArray[np.float32]


def fit_mesh(
    image: Any,
    *,
    density: float = DENSITY,
    vertices: int | None = None,
    edges: bool = True,
    preset: str = "default",
    alpha: bool | None = None,
    layout: str | None = None,
) -> Any:
    """Fit a triangle mesh to an image, with tears along its edges, which stay sharp at any magnification.

    Args:
        image: Anything that `resize` takes, with finite samples. Fitting is done on the host.
        density: The budget of vertices as a share of the pixels, above 0 and at most 1.
        vertices: The budget as a number, at least 4. It overrides `density`. A mesh never exceeds its
            budget, and stays below it only when no pixel is left that another vertex would improve.
        edges: False gives a plain Delaunay mesh, whose vertices are pixels with their own values.
        preset: "default" finds edges to a fraction of a pixel, keeps corners, and fits values by least
            squares. "paper" follows Mostafavian and Adams. It has no effect without `edges`.
        alpha: As for `resize`.
        layout: As for `resize`.

    Returns:
        A `Mesh`, or a list of them for a batch or a list of images.
    """
    density = checks.finite("density", density)
    if not 0 < density <= 1:
        raise ValueError(f"density must be above 0 and at most 1 (0.04 is 4% of the pixels), got {density:g}")
    if vertices is not None:
        vertices = checks.integer("vertices", vertices, _FRAME_VERTICES, _MOST_VERTICES)
    preset = checks.choice("preset", preset, PRESETS)
    method = preset if checks.flag("edges", edges) else "delaunay"
    alpha = None if alpha is None else checks.flag("alpha", alpha)
    layout = None if layout is None else checks.choice("layout", layout, LAYOUTS)

    def fit_input(given: Any) -> Mesh | list[Mesh]:
        with kinds.working_on(given):
            picture = Picture(given, layout, alpha)
            check_size(picture.batch.shape[1:])
            batch = kinds.to_host(picture.batch)
        budget = vertices or round(density * math.prod(picture.size))
        dtype = np.float32 if picture.pillow and batch.dtype == np.float64 else batch.dtype  # mode I
        meshes = []
        for pixels in batch:
            samples = _finite_samples(pixels, picture.opaque)
            samples = samples if "C" in picture.layout else samples[..., 0]
            meshes.append(fit_samples(samples, method, budget, dtype, bool(picture.opaque)))
        return meshes if "N" in picture.layout else meshes[0]

    return [fit_input(item) for item in image] if isinstance(image, list | tuple) else fit_input(image)


def check_size(shape: tuple[int, int, int]) -> None:
    height, width, channels = shape
    if max(height, width) > MAX_COORDINATE or height * width > _MOST_PIXELS:
        raise ValueError(
            f"image must have at most {_MOST_PIXELS:,} pixels and {MAX_COORDINATE:,} on a side to "
            f"be fitted with a mesh, got {width:,}×{height:,}"
        )
    if channels > MAX_CHANNELS:
        raise ValueError(
            f"image must have at most {MAX_CHANNELS} channels to be fitted with a mesh, got {channels}"
        )
    memory.check_fits("fitting a mesh", height * width * (_WORKING_BYTES + 8 * channels))


@np.errstate(all="ignore")
def _finite_samples(pixels: NDArray[Any], opaque: float) -> Samples:
    samples: Samples = load(pixels, opaque)
    if is_float(pixels.dtype) and not (usable := np.abs(samples) <= MAX_VALUE).all():
        row, column, channel = np.argwhere(~usable)[0]
        raise ValueError(
            f"image must be finite and within ±{MAX_VALUE:g} to be fitted with a mesh, got "
            f"{pixels[row, column, channel]} at row {row}, column {column}"
        )
    return samples


def fit_samples(samples: Samples, method: str, budget: int, dtype: DTypeLike, alpha: bool = False) -> Mesh:
    """Fit (H, W) or (H, W, C) finite samples, premultiplied if `alpha`, that were stored as `dtype`.

    `method` is one of PRESETS or "delaunay".
    """
    channels = np.atleast_3d(samples)
    low, high = channels.min(axis=0).min(axis=0), channels.max(axis=0).max(axis=0)
    span = float((high - low).max())
    # Least squares needs small numbers. The other methods copy samples, which a power of two keeps exact.
    origin = low if method == "default" else np.zeros_like(low)
    unit = 2.0 ** math.frexp(max(span, float(np.abs(high - origin).max()) * 2**-24, 2**-100))[1]
    layers = _to_layers((channels - origin) / unit)
    # Steps of a level or two in an integer image are the bands of a gradient.
    least_jump = max(span / 64, 0 if is_float(np.dtype(dtype)) else 4)

    points, triangles, wedges, tears, corners, values = native.fit_mesh(
        _guide(layers),
        layers,
        getattr(native.FitMethod, "splines" if method == "default" else method),
        min(max(budget, _FRAME_VERTICES), _MOST_VERTICES),
        least_jump / unit,
        span / unit * 2**-18,
    )
    values = values.reshape(len(layers), -1, _LANES).swapaxes(0, 1).reshape(-1, len(layers) * _LANES)
    values = np.clip(values[:, : len(low)] * unit + origin, low, high)
    return Mesh(
        shape=channels.shape[:2],
        points=points.reshape(-1, 2),
        triangles=triangles.reshape(-1, 3),
        values=values.reshape(len(values), *samples.shape[2:]),
        wedges=wedges.reshape(-1, 3),
        tears=tears.reshape(-1, 2),
        corners=corners.astype(bool),
        dtype=dtype,
        subdivisions=0 if method == "delaunay" else SUBDIVISIONS,
        alpha=alpha,
    )


def _to_layers(channels: Samples) -> Samples:
    """(layers, H, W, 4), with zeros after the last channel."""
    height, width, count = channels.shape
    layers = np.zeros((-(-count // _LANES), height, width, _LANES), np.float32)
    for layer, first in zip(layers, range(0, count, _LANES), strict=True):
        layer[..., : count - first] = channels[..., first : first + _LANES]
    return layers


def _guide(layers: Samples) -> Samples:
    """Four channels that decide the geometry. More are mixed down with scattered, fixed weights, so that an
    edge in any channel shows, and channels seldom cancel."""
    guide: Samples = layers[0]
    if len(layers) > 1:
        weights = np.random.PCG64(0).random_raw((len(layers), _LANES, _LANES)) / 2**63 - 1
        for layer, mixing in zip(layers[1:], weights.astype(np.float32), strict=False):
            for lane in range(_LANES):
                guide = guide + layer[..., lane, None] * mixing[lane]
    return guide
