"""The one table of methods."""

from typing import NamedTuple


class Method(NamedTuple):
    summary: str  # for help texts
    # What a GPU would save on a sample, counted in the time to send one over the bus and back. The CPU makes
    # the plainest resizes faster than that.
    gpu_saving: int = 0
    reads_diagonals: bool = False
    is_composite: bool = False  # built of stages by a module of gpumesh/_resample, and unknown to kernels
    blends: bool = True  # False: samples are only copied
    overshoots: bool = False  # a result may lie outside the range of the source
    counterpart: str | None = None  # the classic method that it is timed against


METHODS = {
    "ddt": Method(
        "data-dependent triangulation: linear on triangles that follow edges",
        reads_diagonals=True,
        counterpart="bilinear",
    ),
    "ddt-cubic": Method(
        "cubic on the same triangles",
        gpu_saving=4,
        reads_diagonals=True,
        overshoots=True,
        counterpart="bicubic",
    ),
    "refined": Method(
        "the sharpest on photographs", gpu_saving=4, is_composite=True, overshoots=True, counterpart="bicubic"
    ),
    "erd": Method(
        "explicit representation of discontinuities: a fitted mesh, for drawings",
        gpu_saving=16,
        is_composite=True,
        overshoots=True,
        counterpart="bicubic",
    ),
    "nearest": Method("copies samples, for labels", blends=False),
    "bilinear": Method("the classic linear filter"),
    "bicubic": Method("the classic cubic filter", gpu_saving=2, overshoots=True),
}
