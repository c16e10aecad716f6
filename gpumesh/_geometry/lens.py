"""A magnifying glass as an inverse map."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumesh._base import checks


@dataclass(frozen=True)
class Lens:
    """Magnifies by `zoom` at `center` (x, y), fading smoothly to no change at `radius` pixels from it."""

    center: tuple[float, float]
    radius: float
    zoom: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", checks.point("center", self.center))
        object.__setattr__(self, "radius", checks.positive("radius", self.radius))
        object.__setattr__(self, "zoom", checks.positive("zoom", self.zoom))

    def __call__(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The source position of the target position (x, y)."""
        dx, dy = x - self.center[0], y - self.center[1]
        depth = np.fmax(1.0 - (dx * dx + dy * dy) * self._inverse_square_radius, 0.0)
        shrink = 1.0 / (1.0 + (self.zoom - 1.0) * (depth * depth))
        return self.center[0] + dx * shrink, self.center[1] + dy * shrink

    @property
    def _inverse_square_radius(self) -> float:
        return 1.0 / self.radius / self.radius
