"""A magnifying glass as an inverse map."""

from dataclasses import dataclass
from typing import Any

from gpumesh._base import checks
from gpumesh.backends.jobs import LensGrid
from gpumesh.backends.numpy.positions import through_lens


@dataclass(frozen=True)
class Lens:
    """Magnifies by `zoom` at `center` (x, y), fading smoothly to no change at `radius` pixels from it."""

    __module__ = "gpumesh"  # what pickles name

    center: tuple[float, float]
    radius: float
    zoom: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", checks.point("center", self.center))
        object.__setattr__(self, "radius", checks.positive("radius", self.radius))
        object.__setattr__(self, "zoom", checks.positive("zoom", self.zoom))

    def __call__(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The source position of the target position (x, y)."""
        return through_lens(self._grid(0.0, 1.0), x, y)

    def _grid(self, origin: float, step: float) -> LensGrid:
        return LensGrid(*self.center, 1.0 / self.radius / self.radius, self.zoom, origin, step)
