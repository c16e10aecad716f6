"""The mesh with a vertex at every pixel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._base import checks
from gpumesh._images import kinds
from gpumesh._images.copies import Staging
from gpumesh._images.picture import Picture
from gpumesh._resample import stages
from gpumesh._resample.dispatch import resample
from gpumesh._resample.functions import Fill, Scale, Shape
from gpumesh._resample.operations import Operation, Resize, Rotate, Warp
from gpumesh._resample.options import check_framing, check_options
from gpumesh.backends.jobs import Array, bits_shape
from gpumesh.backends.methods import METHODS


class PixelMesh:
    """The diagonals of an image or a batch, found once and sampled many times.

    It holds one bit a cell and refers to `image` without copying it, so build a new one after changing
    the image. The arguments are those of `gpumesh.resize`, and each method gives the same bytes as the
    function of its name.
    """

    @kinds.not_compiled
    def __init__(
        self,
        image: Any,
        *,
        rule: str = "vote",
        alpha: bool | None = None,
        layout: str | None = None,
        channel_order: str = "rgb",
        backend: str = "auto",
    ) -> None:
        if isinstance(image, list | tuple):
            raise TypeError("image must be one image or one batch, got a list: build a PixelMesh for each")
        self._image = image
        self._options = check_options("ddt", rule, alpha, layout, channel_order, backend)
        with kinds.working_on(image):
            picture = Picture(image, layout, alpha)
            self._size = picture.size
            leading = len(picture.shape) - len(picture.layout) + 1
            self._batch_shape = picture.shape[:leading] if "N" in picture.layout else ()
            self._bits = kinds.Kept(self._find_bits(picture))

    def _find_bits(self, picture: Picture) -> Array:
        """On the image's own side."""
        backend = backends.choose(self._options.backend, on_device=picture.on_device)
        if not len(picture.batch):
            return np.zeros(bits_shape(picture.batch), np.uint32, like=picture.batch)
        images = Staging([picture], to_host=backend.name != "cuda").source(picture.batch)
        images = kinds.to_device(images) if backend.name == "cuda" else images
        bits = stages.diagonals(images, self._options.sampler._replace(opaque=picture.opaque), backend)
        return kinds.to_device(bits) if picture.on_device else kinds.to_host(bits)

    @property
    def shape(self) -> tuple[int, int]:
        """The image's (height, width)."""
        return self._size

    @property
    def rule(self) -> str:
        return self._options.sampler.rule

    @property
    def nbytes(self) -> int:
        """The memory that the diagonals take."""
        return self._bits.nbytes

    @property
    @kinds.not_compiled
    def diagonals(self) -> Any:
        """What `gpumesh.diagonals` gives for the image."""
        with kinds.working_on(self._image):
            backend = backends.named("numpy" if self._bits.is_host else "cuda")
            falling = backend.unpack(self._bits.take(), self._size[1])[:, :-1, :-1].copy()
            falling = falling.reshape(self._batch_shape + falling.shape[1:])
            return falling if kinds.is_pillow(self._image) else kinds.restore(falling, self._image)

    @kinds.not_compiled
    def resize(
        self,
        shape: Shape | None = None,
        *,
        scale: Scale | None = None,
        method: str = "ddt",
        align_corners: bool = False,
        antialias: bool | str = True,
        fit: str = "stretch",
        box: Any = None,
        fill: Fill = 0,
        backend: str | None = None,
        out: Any = None,
    ) -> Any:
        """As `gpumesh.resize`. A `backend` of None is the one that the mesh was given."""
        return self._sample(
            Resize(shape, scale, check_framing(align_corners, antialias), fit, box, fill),
            method,
            backend,
            out,
        )

    @kinds.not_compiled
    def warp(
        self,
        inverse_map: Any,
        shape: Shape | None = None,
        *,
        border: str = "constant",
        fill: Fill = 0,
        supersample: int | str = 1,
        method: str = "ddt",
        backend: str | None = None,
        out: Any = None,
    ) -> Any:
        """As `gpumesh.warp`."""
        return self._sample(Warp(inverse_map, shape, border, fill, supersample, method), method, backend, out)

    @kinds.not_compiled
    def rotate(
        self,
        degrees: float,
        *,
        expand: bool = False,
        center: Sequence[float] | None = None,
        border: str = "constant",
        fill: Fill = 0,
        supersample: int | str = 1,
        method: str = "ddt",
        backend: str | None = None,
        out: Any = None,
    ) -> Any:
        """As `gpumesh.rotate`."""
        return self._sample(
            Rotate(degrees, expand, center, border, fill, supersample, method), method, backend, out
        )

    def _sample(self, operation: Operation, method: str, backend: str | None, out: Any) -> Any:
        own = self._options
        options = own._replace(
            sampler=own.sampler._replace(method=checks.choice("method", method, METHODS)),
            backend=own.backend if backend is None else backend,
        )
        with kinds.working_on(self._image):
            return resample(self._image, operation, options, out, self._bits.take())

    def __repr__(self) -> str:
        return f"<PixelMesh of {self._size[1]}×{self._size[0]} pixels, rule {self.rule!r}>"


@kinds.not_compiled
def diagonals(
    image: Any,
    *,
    rule: str = "vote",
    alpha: bool | None = None,
    layout: str | None = None,
    channel_order: str = "rgb",
    backend: str = "auto",
) -> Any:
    """Each cell's diagonal: bool (H-1, W-1), or (N, H-1, W-1) for a batch. True is NW-SE.

    The arguments are those of `resize`. The result is the same kind of array as `image`, on its device;
    a Pillow image gives a NumPy array, and a list gives a list.
    """
    meshes = [
        PixelMesh(each, rule=rule, alpha=alpha, layout=layout, channel_order=channel_order, backend=backend)
        for each in (image if isinstance(image, list | tuple) else [image])
    ]
    return [mesh.diagonals for mesh in meshes] if isinstance(image, list | tuple) else meshes[0].diagonals
