"""Public calls that between them launch every kernel, and must give the reference's bytes on each backend."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import gpumesh as gm
from gpumesh import backends
from gpumesh._images import kinds, samples
from gpumesh._studies.bench.ledger import Ledger, Skipped
from gpumesh._studies.bench.samples import sample_frame, sample_images, sample_mesh
from gpumesh.backends.jobs import BORDERS, Array, Size
from gpumesh.backends.mesh_jobs import INTERPOLANTS
from gpumesh.backends.methods import METHODS

SMALL = (29, 44)  # no multiple of any tile
_LARGE = (211, 430)  # enough for the builds that large jobs get, and still little for the reference
_PERSPECTIVE = np.array([[0.9, 0.1, 1.5], [-0.05, 1.1, -2], [0.001, 0.002, 1]])
_BOXES = [(2.5, 1, 30, 20.25), (0, 0, 42, 28), (10, 5, 35.5, 25)]


class Check(NamedTuple):
    """`function(*arrays, backend=...)`. Each of `arrays` is an array or a list of them, on the host."""

    function: Callable[..., Any]
    arrays: Sequence[Any]
    needs_native: bool = False

    def results(self, backend: str, place: Callable[[Array], Array] = kinds.to_host) -> list[Array]:
        placed = ([*map(place, each)] if isinstance(each, list) else place(each) for each in self.arrays)
        result = self.function(*placed, backend=backend)
        return [*map(kinds.to_host, result if isinstance(result, list | tuple) else [result])]


def _check(function: Callable[..., Any], *arrays: Any, **options: Any) -> Check:
    return Check(partial(function, **options), arrays, options.get("method") == "erd")


def _images(dtype: str = "uint8", channels: int = 3, size: Size = SMALL) -> Array:
    return sample_images(2 if size == SMALL else 1, size, dtype, channels)


def _planes(dtype: str, size: Size = SMALL) -> Array:
    return np.ascontiguousarray(_images(dtype, size=size).transpose(0, 3, 1, 2))


def _mixed_sizes() -> list[Array]:
    return [image[top:, 2 * top :].copy() for top, image in enumerate(sample_images(3, SMALL))]


def _extremes() -> Array:
    """Where a GPU's arithmetic is likeliest to differ from a CPU's."""
    images = _images("float32")
    images[1] *= np.float32(1e-39)  # subnormal
    images[0, 3, 3], images[0, 9, 9], images[0, 15, 15], images[0, 20:22] = np.nan, np.inf, 3e38, -0.0
    return images


def _with_gaps() -> Array:
    images = _images("uint16")
    images[:, 5:12, 8:30] = images[:, 20, 3] = 0
    return images


def _field(dtype: str) -> Array:
    y, x = np.indices(SMALL)
    return np.stack([x + 3 * np.sin(y / 5), y + 3 * np.cos(x / 7)], axis=-1).astype(dtype)


def _turns(size: Size) -> Array:
    return np.array([[[0.9, 0.3, -2], [-0.3, 0.9, 4]], [[1.1, -0.2, 3], [0.2, 1.1, -5]]])[
        : 1 + (size == SMALL)
    ]


def _scale_frame(frame: Any, **options: Any) -> Any:
    return gm.FrameScaler(scale=2, **options)(frame)


def _resize_twice(image: Array, backend: str) -> list[Array]:
    mesh = gm.PixelMesh(image, backend=backend)
    return [mesh.resize(scale=1.5), mesh.rotate(10)]


def _render_into(mesh: gm.Mesh, room: Array, backend: str) -> Array:
    return mesh.render(out=room.copy(), backend=backend)


def _of_each_kernel() -> Iterator[tuple[str, Check]]:
    images = _images()
    for method in METHODS:
        yield f"resize by 2, {method}", _check(gm.resize, images, scale=2, method=method)
    yield "resize by 3, refined", _check(gm.resize, images, scale=3, method="refined")
    yield "resize by 2.7 and 0.6", _check(gm.resize, images, scale=(2.7, 0.6))
    yield "resize with alpha", _check(gm.resize, _images(channels=4), scale=1.5, alpha=True)
    yield "resize of NaN, infinity and subnormals", _check(gm.resize, _extremes(), scale=2)
    yield "resize of a large image", _check(gm.resize, _images(size=_LARGE), scale=2)
    for dtype in samples.NAMES[1:]:
        yield f"resize of {dtype} planes", _check(gm.resize, _planes(dtype), scale=2, layout="NCHW")
    yield "shrink of mixed sizes", _check(gm.resize, _mixed_sizes(), shape=(11, 13))
    for kind in ("bilinear", "bicubic", "lanczos"):
        yield f"shrink by the {kind} filter", _check(gm.resize, images, shape=(11, 13), antialias=kind)
    crops = partial(gm.resize, shape=(9, 9), box=_BOXES, antialias="bicubic", stack=True)
    yield "shrink of a box each, stacked", _check(crops, _mixed_sizes())
    yield "resize of a box", _check(gm.resize, images, shape=(40, 40), box=_BOXES[0])
    yield "resize with padding", _check(gm.resize, images, shape=(64, 64), fit="contain", fill=9)
    yield "resize with nodata", _check(gm.resize, _extremes(), scale=1.5, nodata=np.nan)
    yield "shrink with nodata", _check(gm.resize, _with_gaps(), scale=0.4, nodata=0)
    for rule in ("basic", "vote", "overlap"):
        yield f"diagonals, {rule}", _check(gm.diagonals, images, rule=rule)
    yield "PixelMesh", _check(_resize_twice, images[0])

    yield "rotate by 27 degrees", _check(gm.rotate, images, degrees=27)
    yield (
        "warp by a matrix each",
        _check(gm.warp, _planes("float32"), inverse_map=_turns(SMALL), layout="NCHW"),
    )
    yield "rotate with nodata", _check(gm.rotate, _with_gaps(), degrees=27, nodata=0)
    yield "warp by a field", _check(gm.warp, images, _field("float32"))
    yield "warp by a lens", _check(gm.warp, images, inverse_map=gm.Lens((20, 14), 12, 2), supersample=2)
    for border in BORDERS:
        yield (
            f"perspective, border {border}",
            _check(gm.warp, images, inverse_map=_PERSPECTIVE, border=border),
        )

    yield "NV12 frame", _check(_scale_frame, sample_frame((28, 44)), pixel_format="nv12")
    yield "P010 frame", _check(_scale_frame, sample_frame((28, 44), "uint16"), pixel_format="p010le")
    planes = [images[0, :, :, 0].copy(), images[0, ::2, ::2, 1].copy(), images[0, ::2, ::2, 2].copy()]
    yield "yuv420p planes of odd size", _check(_scale_frame, planes, pixel_format="yuv420p")

    mesh = sample_mesh(SMALL)
    for interpolant in INTERPOLANTS:
        yield f"Mesh.render, {interpolant}", _check(mesh.render, scale=1.5, interpolant=interpolant)
    yield "Mesh.render in perspective", _check(mesh.render, inverse_map=_PERSPECTIVE)
    with_alpha = mesh.replace(alpha=True)
    yield "Mesh.render into out", _check(partial(_render_into, mesh), np.zeros((*SMALL, 3), np.uint8))
    yield "Mesh.render with alpha, as float16", _check(with_alpha.render, dtype=np.float16)
    yield "normal_map", _check(partial(gm.normal_map, mesh))


def _of_each_build() -> Iterator[tuple[str, Check]]:
    operations: dict[str, Callable[..., Array]] = {
        "resize by 2": partial(gm.resize, scale=2),
        "resize by 2.7 and 0.6": partial(gm.resize, scale=(2.7, 0.6)),
        "rotate by 27 degrees": partial(gm.rotate, degrees=27),
    }
    for dtype, method, (name, operation) in product(samples.NAMES, METHODS, operations.items()):
        yield f"{name}, {method}, {dtype}", _check(operation, _images(dtype), method=method)
    for method, (name, operation) in product(METHODS, operations.items()):
        yield f"{name}, {method}, NaN and subnormals", _check(operation, _extremes(), method=method)
    mesh = sample_mesh(SMALL)
    faint = mesh.replace(values=mesh.values * 1e-41, dtype=np.float32)
    for interpolant in INTERPOLANTS:
        yield f"Mesh.render, {interpolant}, subnormals", _check(faint.render, interpolant=interpolant)
    for channels in (1, 2, 4, 5):
        yield f"resize of {channels} channels", _check(gm.resize, _images(channels=channels), scale=1.5)
    large_frame = sample_frame((240, 320), "uint16")
    yield "large P010 frame", _check(_scale_frame, large_frame, pixel_format="p010le")
    yield "warp by a float64 field", _check(gm.warp, _images(), _field("float64"))
    for dtype in ("uint8", "uint16", "float16", "float32"):
        large = partial(_check, layout="NCHW")
        planes = _planes(dtype, _LARGE)
        yield f"large {dtype} planes, resize by 1.5", large(gm.resize, planes, scale=1.5)
        yield f"large {dtype} planes, resize by 0.4", large(gm.resize, planes, scale=0.4)
        yield f"large {dtype} planes, refined", large(gm.resize, planes, scale=2, method="refined")
        yield f"large {dtype} planes, affine", large(gm.warp, planes, inverse_map=_turns(_LARGE))
        yield f"large {dtype} planes, perspective", large(gm.warp, planes, inverse_map=_PERSPECTIVE)


def checks(every_build: bool) -> dict[str, Check]:
    return dict([*_of_each_kernel(), *(_of_each_build() if every_build else ())])


def require_same_bytes(expected: Array, found: Array, what: str) -> None:
    if (expected.shape, expected.dtype) != (found.shape, found.dtype):
        raise RuntimeError(
            f"{what}: {found.shape} of {found.dtype}, and not {expected.shape} of {expected.dtype}"
        )
    if differing := np.count_nonzero(expected.flatten().view(np.uint8) != found.flatten().view(np.uint8)):
        raise RuntimeError(f"{what} in {differing:,} of {expected.nbytes:,} bytes")


def run_check(name: str, check: Check, ledger: Ledger) -> None:
    """On each backend here but the reference; on a GPU, from the host and with arrays that are there."""
    reference = cache(partial(check.results, "numpy"))

    def compare(backend: str, place: Callable[[Array], Array]) -> None:
        if check.needs_native and (reason := backends.unavailable_reason("cpu")):
            raise Skipped(reason)
        for expected, found in zip(reference(), check.results(backend, place), strict=True):
            require_same_bytes(expected, found, f"{backend} differs from numpy")

    runs = [("cpu", "cpu", kinds.to_host), ("cuda, host arrays", "cuda", kinds.to_host)]
    runs += [("cuda, device arrays", "cuda", kinds.to_device)] * bool(check.arrays)
    for where, backend, place in runs:
        if backends.unavailable_reason(backend) is None:
            ledger.attempt(
                f"Equal bytes on {where}", name, partial(compare, backend, place), backend == "cuda"
            )
