"""The arguments that every operation shares, checked."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumesh import backends
from gpumesh._base import checks
from gpumesh._geometry.sizes import Framing
from gpumesh._images.picture import LAYOUTS
from gpumesh._images.samples import check_nodata
from gpumesh.backends.jobs import FILTERS, RULES, Sampler
from gpumesh.backends.methods import METHODS


class Options(NamedTuple):
    """The checked arguments that every operation shares."""

    sampler: Sampler
    alpha: bool | None
    layout: str | None
    backend: str
    nodata: float | None = None
    stack: bool = False


def check_options(
    method: object,
    rule: object,
    alpha: object,
    layout: object,
    channel_order: object,
    backend: object,
    nodata: object = None,
    stack: object = False,
) -> Options:
    try:
        return _remembered_options(method, rule, alpha, layout, channel_order, backend, nodata, stack)
    except TypeError:  # perhaps only from hashing: say which argument it was
        pass
    return _check_options(method, rule, alpha, layout, channel_order, backend, nodata, stack)


def _check_options(
    method: object,
    rule: object,
    alpha: object,
    layout: object,
    channel_order: object,
    backend: object,
    nodata: object,
    stack: object,
) -> Options:
    return Options(
        Sampler(
            checks.choice("method", method, METHODS),
            checks.choice("rule", rule, RULES),
            checks.choice("channel_order", channel_order, ("rgb", "bgr")) == "bgr",
        ),
        None if alpha is None else checks.flag("alpha", alpha),
        None if layout is None else checks.choice("layout", layout, LAYOUTS),
        checks.choice("backend", backend, backends.CHOICES),
        check_nodata(nodata),
        checks.flag("stack", stack),
    )


_remembered_options = lru_cache(maxsize=256, typed=True)(_check_options)


_USUAL_FRAMING = Framing()


def check_framing(align_corners: object, antialias: object) -> Framing:
    if align_corners is False and antialias is True:
        return _USUAL_FRAMING
    aligned = checks.flag("align_corners", align_corners)
    if isinstance(antialias, bool | np.bool_):
        return Framing(aligned, "area" if antialias else None)
    if not isinstance(antialias, str) or antialias not in FILTERS:
        error = ValueError if isinstance(antialias, str) else TypeError
        expected = f"True, False or one of {', '.join(map(repr, FILTERS))}"
        raise error(f"antialias must be {expected}, got {checks.describe(antialias)}")
    return Framing(aligned, antialias)
