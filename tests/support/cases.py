"""Seeded random calls of resize, warp and diagonals, over everything that selects a code path."""

import numpy as np
from support.images import noise

import gpumesh as gm

METHODS = ["ddt", "ddt", "ddt-cubic", "bilinear", "bicubic", "nearest"]
DTYPES = [np.uint8, np.uint8, np.uint8, np.uint16, np.float32, np.float32, np.int16, np.float16, np.float64]
AWKWARD_FLOATS = [np.nan, np.inf, -np.inf, -0.0, 1e-42, -3e-39, 3e38, -3e38]


class Case:
    """`sides` are the widths to draw from; heights stay small, as they select little."""

    def __init__(self, seed, sides=(1, 2, 3, 7, 16, 17, 33, 64, 65, 131, 300)):
        self.random = np.random.default_rng(seed)
        self.seed, self.sides = seed, sides
        self.count, self.channels = self.pick([1, 1, 2, 3]), self.pick([1, 1, 2, 3, 3, 3, 4, 4, 5])
        self.height, self.width = self.pick([1, 2, 3, 5, 12, 23]), self.pick(sides)
        self.dtype = np.dtype(self.pick(DTYPES))
        self.options = {
            "rule": self.pick(["basic", "vote", "vote", "overlap"]),
            "alpha": self.channels > 1 and self.pick([False, False, False, True]),
            "channel_order": self.pick(["rgb", "bgr"]),
            "layout": self.pick(["NHWC", "NHWC", "NCHW"]),
        }
        self.image = self._strided(self._content())
        # As most callers pass one image: with no batch axis and no `layout`. That takes a way of its own.
        self.is_lone = self.count == 1 and self.options["layout"] == "NHWC" and seed % 4 > 0

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def _content(self):
        shape = (self.count, self.height, self.width, self.channels)
        image = noise(shape, self.dtype, self.seed)
        kind = self.pick(["noise", "noise", "ties", "extremes"])
        if kind == "ties":
            image = image.ravel()[:2][self.random.integers(min(2, image.size), size=shape[:3])]
            image = np.repeat(image[..., None], self.channels, axis=3)
        elif kind == "extremes":
            is_float = self.dtype.kind == "f"
            values = AWKWARD_FLOATS if is_float else [np.iinfo(self.dtype).min, np.iinfo(self.dtype).max]
            chosen = self.random.random(shape) < (0.05 if is_float else 0.9)
            with np.errstate(over="ignore"):
                image[chosen] = self.random.choice(values, chosen.sum())
        return (
            np.ascontiguousarray(image.transpose(0, 3, 1, 2)) if self.options["layout"] == "NCHW" else image
        )

    def _strided(self, image):
        kind, axis = (
            self.pick(["dense", "dense", "dense", "reversed", "stepped", "fortran"]),
            self.pick(range(4)),
        )
        if kind == "reversed":
            return np.flip(np.flip(image, axis).copy(), axis)
        if kind == "stepped":
            return np.repeat(image, 2, axis)[(slice(None),) * axis + (slice(None, None, 2),)]
        return np.asfortranarray(image) if kind == "fortran" else image

    def _side(self, side):
        factor = self.pick(
            [2, 2, 1.5, 4, 1, 0.5, 1.02, self.random.uniform(0.05, 1), self.random.uniform(1, 5)]
        )
        return max(1, round(side * factor))

    def resize(self):
        shape = self._side(self.height), self._side(self.width)
        options = {
            "method": self.pick(METHODS),
            "align_corners": self.pick([False, False, True]),
            "antialias": self.pick([True, True, False]),
        }
        return self._call(gm.resize, shape, **options)

    def warp(self):
        shape = self.pick([1, 4, 11, 35]), self.pick(self.sides)
        top = 1 if self.dtype.kind == "f" else 200
        options = {
            "method": self.pick(METHODS),
            "border": self.pick(["constant", "edge", "reflect"]),
            "fill": self.pick([0, top, self.random.uniform(0, top, self.channels)]),
            "supersample": self.pick([1, 1, 1, 1, 2, 3]),
        }
        return self._call(gm.warp, self._inverse_map(shape), shape, **options)

    def crop(self):
        """A resize with the options that prepare training data."""
        size, random = np.array([self.width, self.height]), self.random
        corners = np.sort(random.uniform(0, size, (self.pick([1, self.count]), 2, 2)), axis=1)
        whole = np.stack([np.floor(corners[:, 0]), np.ceil(corners[:, 1])], axis=1)
        options = {
            "method": self.pick(METHODS),
            "align_corners": self.pick([False, False, False, True]),
            "antialias": self.pick([True, False, "bilinear", "bicubic", "lanczos"]),
            "box": self.pick([None, corners.reshape(-1, 4), whole.reshape(-1, 4)]),
            "fit": self.pick(["stretch", "stretch", "cover", "contain"]),
            "fill": 1,
            "nodata": self._nodata(),
        }
        shape = self.pick([1, 2, 5, 9]), self.pick([1, 3, 20, 70])
        return self._call(gm.resize, shape, **options)

    def wrap(self):
        """A warp with the options that prepare training data."""
        shape = self.pick([1, 4, 7]), self.pick([1, 5, 33])
        options = {
            "method": self.pick(METHODS),
            "border": self.pick(["wrap", "wrap", "constant"]),
            "fill": 0.7,
            "supersample": self.pick([1, 2, "auto"] if self.width < 8 else [1, 2]),
            "nodata": self._nodata(),
        }
        return self._call(gm.warp, self._inverse_map(shape), shape, **options)

    def _nodata(self):
        is_wanted = not self.options["alpha"] and self.pick([False, True])
        return float(self.image.ravel()[self.random.integers(self.image.size)]) if is_wanted else None

    def diagonals(self):
        return self._call(gm.diagonals)

    def _inverse_map(self, shape):
        random, size = self.random, np.array([self.width, self.height])
        kind = self.pick(["affine", "affine", "halves", "perspective", "field", "lens", "callable"])
        maps = self.pick([1, self.count])
        if kind == "lens":
            return gm.Lens(random.uniform(0, size), random.uniform(1, 40), random.uniform(0.3, 5))
        if kind == "callable":
            return lambda x, y: (x * 0.8 + 2 * np.sin(y), y * 0.7 + np.cos(x))
        if kind == "field":
            field = random.uniform(-0.3 * size - 1, 1.3 * size, (maps, *shape, 2))
            odd = random.random(field.shape) < 0.03
            field[odd] = random.choice([np.nan, np.inf, 1e30, -1e30, -0.5, -1e-9, 7e7, -12345.6], odd.sum())
            return field.astype(self.pick([np.float32, np.float64]))
        matrices = np.tile(np.eye(3), (maps, 1, 1))
        if kind == "halves":
            matrices[:, :2] = random.integers(-2, 4, (maps, 2, 3)) / self.pick([1, 2])
            return matrices
        matrices[:, :2] = random.normal(0.4, 0.6, (maps, 2, 3)) * size[:, None] / (shape[1], shape[0], 2)
        if kind == "perspective":
            matrices[:, 2, :2] = random.normal(0, 0.7, (maps, 2)) / shape[::-1]
            return matrices
        return matrices[0, :2] if maps == 1 else matrices

    def _call(self, function, *arguments, **options):
        def call(backend, image=self.image):
            if self.is_lone:
                lone = {**options, **self.options, "layout": None}
                return function(image[0], *arguments, backend=backend, **lone)[None]
            return function(image, *arguments, backend=backend, **options, **self.options)

        shapes = [getattr(each, "shape", each) for each in arguments]
        image = f"{self.dtype} {self.image.shape} {self.image.strides}"
        call.note = f"seed {self.seed}: {image} {shapes} {options} {self.options} lone: {self.is_lone}"
        return call
