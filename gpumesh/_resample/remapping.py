"""The argument of `warp` or `rotate` that changes from call to call, without a new plan for each value."""

from typing import Any, NamedTuple

import numpy as np

from gpumesh._geometry.lens import Lens
from gpumesh._geometry.maps import MATRIX_SHAPES, are_copies, which_blend
from gpumesh._images import kinds
from gpumesh._images.forms import Formless
from gpumesh.backends.jobs import Affine, Array, Size
from gpumesh.backends.recording import Recording

_MOST_WORDS = 1 << 16

# (what goes into the plan's key; the value to remap, or None; its identity; a device field, or None)
Variable = tuple[Any, Any, Any, Any]


def read_inverse_map(given: Any) -> Variable:
    if type(given) is not np.ndarray:
        if type(given) is Lens:
            return repr(given), None, None, None
        if kinds.is_on_device(given):
            return "field", None, None, given
        if kinds.is_torch(given) and given.is_cpu and not given.requires_grad:
            given = kinds.view(given)
        elif type(given) not in (list, tuple):
            raise Formless
        try:
            given = np.asarray(given)
        except (TypeError, ValueError, RuntimeError):
            raise Formless from None
    if given.shape[-2:] not in MATRIX_SHAPES or given.dtype.kind not in "iuf" or given.size > _MOST_WORDS:
        raise Formless
    return (given.shape, given.dtype), given, given.tobytes(), None


def read_degrees(given: Any) -> Variable:
    if type(given) not in (int, float) and not isinstance(given, np.integer | np.floating):
        raise Formless
    try:
        degrees = float(given)
    except OverflowError:
        raise Formless from None
    return None, degrees, degrees.hex(), None


class Frame(NamedTuple):
    """One image or batch of a recorded call."""

    operation: Any  # a Warp or a Rotate
    source: Size
    size: Size
    supersample: int


class Remapper:
    """Turns a value into the matrices that backends take, and names the plans that those may share.

    Calls share a plan if their matrices are of one type, and the same ones among them are mere copies. Where
    anything else may depend on a value, that value has a plan of its own.
    """

    nbytes = 1024

    def __init__(self, recording: Recording) -> None:
        frames = recording.frames
        self._frame: Frame | None = None
        self._is_one_size = len(set(frames)) == 1
        self._splits_copies = recording.splits_copies or len(frames) > 1
        self.last: tuple[Any, Any, Array] = (None, None, None)  # an identity, its plan and its matrices
        if frames and frames[0].operation.can_remap(self._is_one_size):
            largest = max([frame.size[0] for frame in frames]), max([frame.size[1] for frame in frames])
            self._frame = frames[0]._replace(size=largest)

    def remap(self, value: Any, identity: Any) -> tuple[Any, Array]:
        """The name of the plan, and its matrices, or None for a plan that has its own."""
        if self._frame is None:
            return identity, None
        operation, source, size, supersample = self._frame
        mapping = operation.remap(value, source, size, supersample)
        if type(mapping) is not Affine:
            # The side of a horizon that is shown depends on the sizes.
            return (("perspective",), mapping[0]) if mapping and self._is_one_size else (identity, None)
        coefficients = mapping.coefficients
        if len(coefficients) > 1 and self._splits_copies:
            return ("affine", which_blend(coefficients).tobytes()), coefficients
        return ("affine", are_copies(coefficients)), coefficients
