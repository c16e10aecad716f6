"""The caller's kind of array, seen as a NumPy or CuPy array, and results turned back into that kind."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from gpumesh._base import checks, dlpack
from gpumesh._base.spans import span
from gpumesh.backends import cuda
from gpumesh.backends.jobs import Array, is_host
from gpumesh.backends.recording import spoil

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Packed = Callable[[tuple[Any, ...], dict[str, Any]], Result]

_DLPACK_HOST, _DLPACK_CUDA = (1, 3), (2, 13)  # device types: plain and pinned; plain and managed
_KINDS = "a NumPy, CuPy, torch or other DLPack array, a Pillow image, or a list of them"


def _is_instance(given: object, module: str, name: str) -> bool:
    """Without importing `module`: nothing can be of its types until the caller has done so."""
    return isinstance(given, getattr(sys.modules.get(module), name, ()))


def is_torch(given: object) -> bool:
    return _is_instance(given, "torch", "Tensor")


def is_pillow(given: object) -> bool:
    return _is_instance(given, "PIL.Image", "Image")


def is_on_device(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return False
    if is_torch(given):
        return bool(given.is_cuda)
    if _is_instance(given, "cupy", "ndarray"):
        return True
    return hasattr(given, "__dlpack_device__") and given.__dlpack_device__()[0] in _DLPACK_CUDA


def working_on(given: Any) -> AbstractContextManager[Any]:
    """A context in which the device, the stream and the allocator that `given` belongs to are current.

    The device arrays that are viewed inside it are ordered against their owners' streams.
    """
    return _visits().working_on(given) if is_on_device(given) else nullcontext()


def _visits() -> Any:
    if reason := cuda.unusable_cupy():
        raise RuntimeError(f"backend 'cuda' is not available: {reason}")
    from gpumesh.backends.cuda import visits

    return visits


def _arrays() -> Any:
    from gpumesh.backends.cuda import arrays

    return arrays


def view(given: Any, name: str = "image") -> Array:
    """A NumPy or CuPy array on the memory of `given`, the argument called `name`.

    A device array that is misaligned is copied instead, unless it is an `out`.
    """
    if isinstance(given, np.ndarray):
        return np.asarray(given)
    if not hasattr(given, "__dlpack__"):
        raise TypeError(f"{name} must be {_KINDS}, got {type(given).__name__} {checks.describe(given)}")
    if is_torch(given):
        given = _plain_tensor(given, name)
    if is_on_device(given):
        array = _visits().borrow(given)
        return array if is_aligned(array) or name.startswith("out") else _arrays().copy(array)
    if (device := given.__dlpack_device__())[0] not in _DLPACK_HOST:
        raise ValueError(f"{name} must be on the host or a CUDA device, got DLPack device {device}")
    try:
        return dlpack.view(np, given)
    except (BufferError, RuntimeError) as error:
        raise TypeError(
            f"{name} must be an array that NumPy can view, got one that fails: {error}"
        ) from error


def _plain_tensor(tensor: Any, name: str) -> Any:
    if tensor.requires_grad and sys.modules["torch"].is_grad_enabled():
        raise ValueError(f"{name} must not require a gradient, as none would flow back: pass {name}.detach()")
    if tensor.device.type not in ("cpu", "cuda"):
        raise ValueError(f"{name} must be on the host or a CUDA device, got one on {tensor.device}")
    return tensor.detach().resolve_conj().resolve_neg()


def empty(shape: tuple[int, ...], dtype: np.dtype, like: Any) -> Array:
    """Room for the result of the device array `like`, in memory that its library can account for."""
    return _visits().empty(shape, dtype, like)


def restore(result: Array, given: Any) -> Any:
    """`result` as the kind of array that `given` is, where its library says how; else as it is."""
    if isinstance(given, np.ndarray) or type(given) is type(result):
        return result
    if not is_torch(given):
        library = _library(given)
        return library.from_dlpack(dlpack.exportable(result)) if hasattr(library, "from_dlpack") else result
    if not is_host(result):
        from gpumesh.backends.cuda import tensors

        return tensors.restore(result)
    torch = sys.modules["torch"]
    if dlpack.is_bfloat16(result.dtype):
        return torch.from_numpy(result.view(np.int16)).view(torch.bfloat16)
    return torch.from_numpy(result)


def _library(given: Any) -> Any:
    if hasattr(given, "__array_namespace__"):
        return given.__array_namespace__()
    return sys.modules.get(type(given).__module__.partition(".")[0])


def finish_out(out: Any) -> None:
    """Tell the owner of `out`, or of each in a list, that it was written. Call it inside `working_on`."""
    complete = type(None), np.ndarray, getattr(sys.modules.get("cupy"), "ndarray", None)
    for each in out if isinstance(out, list | tuple) else (out,):
        if type(each) in complete:
            continue
        if is_torch(each):  # or autograd would not notice that a tensor it saved has changed
            sys.modules["torch"].autograd.graph.increment_version(each)
        elif not _is_instance(each, "cupy", "ndarray") and is_on_device(each):
            _visits().hand_back(_library(each))


class Kept:
    """An array that one call makes and later ones use, perhaps on other streams. All are in `working_on`."""

    def __init__(self, array: Array) -> None:
        self.nbytes, self.is_host = int(array.nbytes), is_host(array)
        self._kept = array if self.is_host else _visits().streams.Kept(array)

    def take(self) -> Array:
        return self._kept if self.is_host else _visits().take(self._kept)


def to_host(array: Array) -> Array:
    return array if is_host(array) else _arrays().download(array)


def to_device(array: Array) -> Array:
    return _arrays().upload(array) if is_host(array) else array


def assign(target: Array, values: Any) -> None:
    """`target[...] = values`. A device array takes host values, or a device array of its own dtype."""
    spoil()
    if is_host(target):
        target[...] = values
    else:
        on_device = values if is_on_device(values) else to_device(np.asarray(values, target.dtype))
        _arrays().assign(target, on_device)


def is_aligned(array: Array) -> bool:
    return bool(array.flags.aligned if is_host(array) else _arrays().is_aligned(array))


def may_overlap(first: Array, second: Array) -> bool:
    """Whether the two arrays' spans of memory meet."""
    if is_host(first) != is_host(second):
        return False
    if is_host(first):
        return bool(np.may_share_memory(first, second))
    # CuPy's own test takes two imports of one buffer for two buffers.
    (start, stop), (other_start, other_stop) = span(first), span(second)
    return max(start, other_start) < min(stop, other_stop)


def not_compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Have `torch.compile` break its graph at `function`, which it cannot trace. torch is not imported."""
    return shielding(function, lambda arguments, options: function(*arguments, **options))


def shielding(function: Callable[Arguments, Result], run: Packed[Result]) -> Callable[Arguments, Result]:
    """`not_compiled`, for a wrapper of `function` that takes its arguments as a tuple and a dict."""
    shielded: Packed[Result] | None = None
    is_watching: Callable[[], object] = partial(bool, True)

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        nonlocal shielded, is_watching
        if "torch._dynamo" not in sys.modules or not is_watching():
            return run(arguments, options)
        if shielded is None:
            torch = sys.modules["torch"]
            shielded = torch.compiler.disable(run)
            # These are private, and only save time: torch would compile this wrapper for each new argument,
            # and the shield would slow every program that has imported torchvision.
            with suppress(AttributeError):
                torch._dynamo.eval_frame.skip_code(sys._getframe().f_code)
                is_watching = torch._C._dynamo.eval_frame.get_eval_frame_callback
        return shielded(arguments, options)

    call._torchdynamo_disable = True  # type: ignore[attr-defined]
    return call
