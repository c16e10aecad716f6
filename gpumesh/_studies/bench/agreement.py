"""Equal bytes on every backend, which is checked before anything is timed."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from gpumesh import resize, rotate
from gpumesh._files.adapt import from_unit, to_unit
from gpumesh._studies.bench.plan import SCALE, Plan, Workload
from gpumesh.backends.jobs import Array

SAMPLE = Workload(29, 44, 2)  # small enough for the reference, and no multiple of any tile
_OPERATIONS: dict[str, Callable[..., Array]] = {
    f"resize by {SCALE}": partial(resize, scale=SCALE),
    "resize by 2.7 and 0.6": partial(resize, scale=(2.7, 0.6)),
    "rotate by 27 degrees": partial(rotate, degrees=27),
}

Check = tuple[str, Callable[..., Array]]


def require_same_bytes(expected: Array, found: Array, what: str) -> None:
    differing = np.count_nonzero(expected.flatten().view(np.uint8) != found.flatten().view(np.uint8))
    if differing:
        raise RuntimeError(
            f"{what} in {differing:,} of {expected.nbytes:,} bytes, so no time is reported. "
            "This is a bug in gpumesh or a fault of this machine"
        )


def checks(plan: Plan) -> Iterator[Check]:
    """Descriptions, and calls that lack only a backend."""
    methods, images = dict.fromkeys([*plan.methods, *plan.checked_methods]), to_unit(SAMPLE.images())
    for dtype, method, (name, operation) in product(plan.checked_dtypes, methods, _OPERATIONS.items()):
        yield f"{method}, {dtype}, {name}", partial(operation, from_unit(images, dtype), method=method)


def run_check(check: Check, backends: Sequence[str]) -> None:
    description, call = check
    expected = call(backend="numpy")
    for backend in backends:
        require_same_bytes(expected, call(backend=backend), f"{description}: {backend} differs from numpy")
