"""The argument of `warp` or `rotate` that changes from call to call, without a new plan for each value."""

from typing import Any, NamedTuple

import numpy as np

from gpumesh._geometry import maps
from gpumesh._geometry.lens import Lens
from gpumesh._images import kinds
from gpumesh._images.forms import Formless
from gpumesh.backends.jobs import Affine, Perspective, Size
from gpumesh.backends.recording import Recording

_MOST_WORDS = 1 << 16
_FLOAT64 = np.dtype(np.float64)

Matrices = tuple[bytes, int]  # float64 (N, rows, 3), and rows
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
    shape = given.shape
    if shape[-2:] not in maps.MATRIX_SHAPES or given.dtype.kind not in "iuf" or given.size > _MOST_WORDS:
        raise Formless
    if given.dtype is not _FLOAT64:
        with np.errstate(over="ignore"):
            given = given.astype(_FLOAT64)
    return shape, (data := given.tobytes(), shape[-2]), data, None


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
        # An identity, its plan and its matrices.
        self.last: tuple[Any, Any, bytes | None] = (None, None, None)
        if frames and frames[0].operation.can_remap(self._is_one_size):
            largest = max([frame.size[0] for frame in frames]), max([frame.size[1] for frame in frames])
            self._frame = frames[0]._replace(size=largest)

    def remap(self, value: Any, identity: Any) -> tuple[Any, bytes | None]:
        """The name of the plan, and its matrices, or None for a plan that has its own."""
        if self._frame is None:
            return identity, None
        operation, source, size, supersample = self._frame
        if not (matrices := operation.remap(value, source, size)):
            return identity, None
        data, rows = matrices
        if supersample == 1 and (found := maps.to_fixed_point(data, rows, size[0], size[1])):
            fixed, blends = found
        else:
            mapping = maps.one_mapping(np.frombuffer(data).reshape(-1, rows, 3), source, size, supersample)
            if type(mapping) is not Affine:
                # The side of a horizon that is shown depends on the sizes.
                if type(mapping) is not Perspective or not self._is_one_size:
                    return identity, None
                return ("perspective",), mapping.matrices.tobytes()
            fixed, blends = mapping.coefficients.tobytes(), maps.which_blend(mapping.coefficients).tobytes()
        return ("affine", blends if self._splits_copies else 1 in blends), fixed
