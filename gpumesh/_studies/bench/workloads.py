"""The work that people bring to a GPU, and how gpumesh, torch and cupyx.scipy.ndimage each do it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

import gpumesh
from gpumesh._studies.bench.samples import sample_frame, sample_images
from gpumesh._studies.peers import Call
from gpumesh.backends.jobs import Array, Size


@dataclass(frozen=True)
class Work(ABC):
    """A peer gets the same memory as gpumesh, cut into (N, C, H, W) views by `batches`."""

    count: int
    size: Size
    dtype: str = "uint8"
    method: str = "ddt"

    def small(self) -> Self:
        """The same work at a size that a simulated GPU gets through."""
        return replace(self, count=min(self.count, 2), size=(24, 32))

    def source(self) -> Any:
        """On the host: an array, or a list of them."""
        return sample_images(self.count, self.size, self.dtype).transpose(0, 3, 1, 2).copy()

    def batches(self, images: Any) -> list[Array]:
        """Of the source, or of gpumesh's result."""
        return [images]

    @abstractmethod
    def with_gpumesh(self, source: Any, backend: str) -> Call: ...

    @abstractmethod
    def with_cupyx(self, ndimage: Any, batch: Array) -> Array: ...

    @abstractmethod
    def with_torch(self, torch: Any, batch: Any) -> Any:
        """`batch` holds floats."""


@dataclass(frozen=True)
class Enlarge(Work):
    scale: float = 2
    layout: str = "NCHW"

    def source(self) -> Any:
        return super().source() if self.layout == "NCHW" else sample_images(self.count, self.size, self.dtype)

    def batches(self, images: Any) -> list[Array]:
        return [images if self.layout == "NCHW" else images.transpose(0, 3, 1, 2)]

    def with_gpumesh(self, source: Any, backend: str) -> Call:
        return partial(
            gpumesh.resize, source, scale=self.scale, method=self.method, layout=self.layout, backend=backend
        )

    def with_cupyx(self, ndimage: Any, batch: Array) -> Array:
        return ndimage.zoom(batch, (1, 1, self.scale, self.scale), order=1, mode="nearest", grid_mode=True)

    def with_torch(self, torch: Any, batch: Any) -> Any:
        return torch.nn.functional.interpolate(batch, scale_factor=self.scale, mode="bilinear")


@dataclass(frozen=True)
class Frame(Enlarge):
    """A video frame as a GPU's decoder leaves it."""

    def source(self) -> Any:
        return sample_frame(self.size, self.dtype)

    def batches(self, images: Any) -> list[Array]:
        height = len(images) * 2 // 3
        chroma = images[height:].reshape(1, height // 2, -1, 2).transpose(0, 3, 1, 2)
        return [images[None, None, :height], chroma]

    def with_gpumesh(self, source: Any, backend: str) -> Call:
        name = "nv12" if self.dtype == "uint8" else "p010le"
        scaler = gpumesh.FrameScaler(scale=self.scale, pixel_format=name, method=self.method, backend=backend)
        return partial(scaler, source)


@dataclass(frozen=True)
class Augment(Work):
    """Each image turns by up to 30 degrees about its middle, at 0.8 to 1.25 times its size."""

    def _matrices(self) -> Array:
        angle, zoom = np.random.default_rng(0).uniform((-0.52, 0.8), (0.52, 1.25), (self.count, 2)).T
        cos, sin = zoom * np.cos(angle), zoom * np.sin(angle)
        linear = np.stack([cos, -sin, sin, cos], 1).reshape(-1, 2, 2)
        middle = (np.array(self.size[::-1]) - 1) / 2
        return np.dstack([linear, middle - linear @ middle])

    def with_gpumesh(self, source: Any, backend: str) -> Call:
        warp = partial(gpumesh.warp, border="edge", method=self.method, layout="NCHW", backend=backend)
        return partial(warp, source, self._matrices())

    def with_cupyx(self, ndimage: Any, batch: Array) -> Array:
        import cupy

        on_channel_y_x = np.tile(np.eye(4), (self.count, 1, 1))
        on_channel_y_x[:, 1:3, 1:] = self._matrices()[:, ::-1][:, :, [1, 0, 2]]
        result = cupy.empty_like(batch)
        for image, matrix, out in zip(batch, cupy.asarray(on_channel_y_x), result, strict=True):
            ndimage.affine_transform(image, matrix, output=out, order=1, mode="nearest")
        return result

    def with_torch(self, torch: Any, batch: Any) -> Any:
        # torch's coordinates run from -1 to 1, so a turn about the middle has no shift.
        sides = np.array(self.size[::-1]) - 1
        theta = self._matrices() * np.append(sides, 0) / sides[:, None]
        functional = torch.nn.functional
        grid = functional.affine_grid(batch.new_tensor(theta), batch.shape, align_corners=True)
        return functional.grid_sample(batch, grid, padding_mode="border", align_corners=True)


@dataclass(frozen=True)
class Collate(Work):
    """A list of images, each a little smaller than `size`, shrinks to one square."""

    @property
    def _target(self) -> Size:
        side = self.size[0] * 224 // 375
        return side, side

    def source(self) -> Any:
        return [image[:, n % 8 :, n % 7 :].copy() for n, image in enumerate(super().source())]

    def batches(self, images: Any) -> list[Array]:
        return [image[None] for image in images]

    def with_gpumesh(self, source: Any, backend: str) -> Call:
        return partial(
            gpumesh.resize, source, self._target, method=self.method, layout="CHW", backend=backend
        )

    def with_cupyx(self, ndimage: Any, batch: Array) -> Array:
        factors = 1, 1, *np.divide(self._target, batch.shape[2:])
        return ndimage.zoom(batch, factors, order=1, mode="nearest", grid_mode=True)

    def with_torch(self, torch: Any, batch: Any) -> Any:
        return torch.nn.functional.interpolate(batch, self._target, mode="bilinear", antialias=True)


_FULL_HD, _TILE, _CROP = (1080, 1920), (256, 256), (224, 224)
WORKLOADS: dict[str, Work] = {
    "1080p uint8 ×2, HWC": Enlarge(1, _FULL_HD, layout="NHWC"),
    "1080p uint8 ×1.5, HWC": Enlarge(1, _FULL_HD, scale=1.5, layout="NHWC"),
    "64 of 256² uint8 ×2, NCHW": Enlarge(64, _TILE),
    "64 of 256² float32 ×2, NCHW": Enlarge(64, _TILE, "float32"),
    "64 of 256² float16 ×2, NCHW": Enlarge(64, _TILE, "float16"),
    "1080p NV12 ×2": Frame(1, _FULL_HD),
    "1080p P010 ×2": Frame(1, _FULL_HD, "uint16"),
    "64 of 224² uint8, a matrix each": Augment(64, _CROP),
    "64 of 224² float32, a matrix each": Augment(64, _CROP, "float32"),
    "64 mixed sizes to 224²": Collate(64, (375, 500)),
    "1080p ddt-cubic ×2": Enlarge(1, _FULL_HD, method="ddt-cubic", layout="NHWC"),
    "1080p refined ×2": Enlarge(1, _FULL_HD, method="refined", layout="NHWC"),
    "720p refined ×3": Enlarge(1, (720, 1280), method="refined", scale=3, layout="NHWC"),
}
