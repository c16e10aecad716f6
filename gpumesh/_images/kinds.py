"""The caller's kind of array, seen as a NumPy or CuPy array, and results turned back into that kind."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpumesh import backends
from gpumesh._base import checks
from gpumesh.backends.jobs import Array, is_host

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
    return hasattr(given, "__dlpack_device__") and given.__dlpack_device__()[0] in _DLPACK_CUDA


def working_on(given: Any) -> AbstractContextManager[Any]:
    """A context in which the device and the stream that `given` belongs to are current."""
    if not is_on_device(given):
        return nullcontext()
    backends.choose("cuda")  # says why, if CuPy cannot work here
    from gpumesh.backends.cuda import arrays

    return arrays.working_on(given)


def view(given: Any, name: str = "image") -> Array:
    """A NumPy or CuPy array on the memory of `given`."""
    if isinstance(given, np.ndarray):
        return np.asarray(given)
    if not hasattr(given, "__dlpack__"):
        raise TypeError(f"{name} must be {_KINDS}, got {type(given).__name__} {checks.describe(given)}")
    if is_torch(given):
        given = _plain_tensor(given, name)
    if is_on_device(given):
        backends.choose("cuda")
        from gpumesh.backends.cuda import arrays

        return arrays.borrow(given)
    if (device := given.__dlpack_device__())[0] not in _DLPACK_HOST:
        raise ValueError(f"{name} must be on the host or a CUDA device, got DLPack device {device}")
    try:
        return np.from_dlpack(given)
    except (BufferError, RuntimeError) as error:
        raise TypeError(
            f"{name} must be an array that NumPy can view, got one that fails: {error}"
        ) from error


def _plain_tensor(tensor: Any, name: str) -> Any:
    torch = sys.modules["torch"]
    if tensor.requires_grad and torch.is_grad_enabled():
        raise ValueError(f"{name} must not require a gradient, as none would flow back: pass {name}.detach()")
    if tensor.dtype == torch.bfloat16:
        raise TypeError(f"{name} must have a dtype that NumPy has, got bfloat16: pass {name}.float()")
    if tensor.device.type not in ("cpu", "cuda"):
        raise ValueError(f"{name} must be on the host or a CUDA device, got one on {tensor.device}")
    return tensor.detach().resolve_conj().resolve_neg()


def restore(result: Array, given: Any) -> Any:
    """`result` as the kind of array that `given` is, where its library says how; else as it is."""
    if isinstance(given, np.ndarray) or type(given) is type(result):
        return result
    if is_torch(given):
        torch = sys.modules["torch"]
        return torch.from_numpy(result) if is_host(result) else torch.from_dlpack(result)
    if hasattr(given, "__array_namespace__"):
        library = given.__array_namespace__()
    else:
        library = sys.modules.get(type(given).__module__.partition(".")[0])
    return library.from_dlpack(result) if hasattr(library, "from_dlpack") else result


def to_host(array: Array) -> Array:
    return array if is_host(array) else array.get()


def to_device(array: Array) -> Array:
    return sys.modules["cupy"].asarray(array)


def may_overlap(first: Array, second: Array) -> bool:
    """Whether the two arrays' spans of memory meet."""
    if is_host(first) != is_host(second):
        return False
    return bool((np if is_host(first) else sys.modules["cupy"]).may_share_memory(first, second))
