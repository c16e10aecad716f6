"""A `Scene` for the backends that draw on the host."""

from collections.abc import Callable

import numpy as np

from gpumesh.backends.jobs import Array
from gpumesh.backends.mesh_jobs import LANES, Shading, Surface, View, is_drawn_directly
from gpumesh.backends.numpy.values import store


class HostScene:
    """`draw_lanes` rasterises up to LANES channels, and `gradients` finds their slopes."""

    def __init__(
        self,
        surface: Surface,
        shading: Shading,
        gradients: Callable[[Surface, Array], Array],
        draw_lanes: Callable[[Surface, Shading, View, Array], None],
    ) -> None:
        self._surface, self._shading = surface, shading
        self._gradients, self._draw_lanes = gradients, draw_lanes

    def draw(self, view: View, target: Array, opaque: float = 0.0) -> None:
        is_direct = is_drawn_directly(target.dtype, opaque) and target.flags.aligned
        drawn, shading = target if is_direct else np.empty(target.shape, np.float32), self._shading
        for first in range(0, target.shape[2], LANES):
            lanes = slice(first, first + LANES)
            part = self._surface._replace(values=np.ascontiguousarray(self._surface.values[:, lanes]))
            if shading.heights is not None:
                shading = shading._replace(gradients=self._gradients(part, shading.heights[lanes]))
            self._draw_lanes(part, shading, view._replace(fill=view.fill[lanes]), drawn[..., lanes])
        if not is_direct:
            with np.errstate(all="ignore"):
                target[...] = store(drawn, target.dtype, opaque)
