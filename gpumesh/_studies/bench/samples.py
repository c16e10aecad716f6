"""Images and a mesh to check and time with. They are the same on every run."""

from functools import cache

import numpy as np

from gpumesh._mesh.model import Mesh
from gpumesh._studies.scenes import draw_scene
from gpumesh.backends.jobs import Array, Size

_TILE_SIDE = 128


@cache
def _tile(size: Size, dtype: str) -> Array:
    scene = draw_scene("mixed", size).astype(np.int16)
    levels = (scene + np.random.default_rng(0).integers(-4, 5, scene.shape)).clip(0, 255)
    if dtype == "bfloat16":
        import ml_dtypes

        return (levels / 255).astype(ml_dtypes.bfloat16)
    if np.dtype(dtype).kind == "f":
        return (levels / 255).astype(dtype)
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    return (least + levels * ((most - least) / 255)).astype(dtype)


def sample_images(count: int, size: Size, dtype: str = "uint8", channels: int = 3) -> Array:
    """(N, H, W, C): shapes under a little noise, so that no method meets flat colour alone."""
    tile = _tile((min(size[0], _TILE_SIDE), min(size[1], _TILE_SIDE)), dtype)
    rows = np.arange(count * size[0]).reshape(count, -1) + np.arange(count)[:, None]
    row = tile.take(np.arange(channels), 2, mode="wrap").take(np.arange(size[1]), 1, mode="wrap")
    return row.take(rows, 0, mode="wrap")


def sample_frame(size: Size, dtype: str = "uint8") -> Array:
    """NV12, or P010 for uint16: rows of luma, and under them rows of interleaved U and V."""
    image = sample_images(1, size, dtype)[0]
    frame = np.vstack([image[..., 1], image[::2, ::2, ::2].reshape(-1, size[1])])
    return frame if dtype == "uint8" else frame & 0xFFC0


def sample_mesh(size: Size, side: int = 7) -> Mesh:
    """A shaken grid of side × side vertices with random colours, torn down the middle. It needs no fit."""
    random, middle = np.random.default_rng(0), side // 2
    grid = np.stack(np.meshgrid(np.arange(side), np.arange(side)), axis=-1).astype(np.float64)
    grid[1:-1, 1:-1] += random.uniform(-0.2, 0.2, (side - 2, side - 2, 2))
    numbers = np.arange(side * side).reshape(side, side)
    cells = numbers[:-1, :-1].reshape(-1, 1, 1) + np.array([[0, 1, side], [1, side + 1, side]])
    triangles = cells.reshape(-1, 3)
    is_right = (triangles % side > middle).any(axis=1, keepdims=True)
    wedges = np.where(is_right & (triangles % side == middle), side * side + triangles // side, triangles)
    return Mesh(
        shape=size,
        points=grid.reshape(-1, 2) * (np.array(size[::-1]) - 1) / (side - 1),
        triangles=triangles,
        values=random.uniform(0, 255, (side * side + side, 3)),
        wedges=wedges,
        tears=np.stack([numbers[:-1, middle], numbers[1:, middle]], axis=1),
        dtype=np.uint8,
        subdivisions=2,
    )
