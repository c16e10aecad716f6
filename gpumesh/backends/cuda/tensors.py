"""torch's side of a call on CUDA tensors: its stream and its allocator.

Only memory from torch's own allocator obeys `record_stream`, goes back to torch when it is freed, and stays
reserved for a CUDA graph that torch captures.
"""

import sys
from typing import Any

import cupy
import numpy as np

from gpumesh._base import dlpack
from gpumesh.backends.cuda import streams
from gpumesh.backends.jobs import Array


class _TensorMemory(cupy.cuda.UnownedMemory):  # type: ignore[misc]
    tensor: Any  # C-contiguous, and all of this memory
    form: tuple[Any, ...]  # its shape and dtype, as CuPy has them


def is_tensor(given: object) -> bool:
    return isinstance(given, getattr(sys.modules.get("torch"), "Tensor", ()))


def current_stream(device: int) -> Any:
    """torch's stream on `device`, which must be CuPy's current one."""
    return streams.from_handle(sys.modules["torch"].cuda.current_stream(device).cuda_stream, device)


def view(tensor: Any) -> Array:
    """It orders no streams. torch exports only from its own current device, which need not be CUDA's."""
    index = tensor.device.index
    with cupy.cuda.Device(index), sys.modules["torch"].cuda.device(index):
        return dlpack.view(cupy, tensor, stream=-1)


def empty(shape: tuple[int, ...], dtype: np.dtype, device: Any) -> Array:
    """A view of a new tensor on torch's `device`, which `restore` finds again."""
    torch = sys.modules["torch"]
    tensor = torch.empty(shape, dtype=getattr(torch, dtype.name, None), device=device)
    array = view(tensor)
    memory = _TensorMemory(array.data.ptr, array.nbytes, array, device.index)
    memory.tensor, memory.form = tensor, (array.shape, array.dtype)
    return cupy.ndarray(shape, dtype, cupy.cuda.MemoryPointer(memory, 0))


def restore(array: Array) -> Any:
    """A tensor on the memory of `array`."""
    torch, memory = sys.modules["torch"], array.data.mem
    if not isinstance(memory, _TensorMemory):
        return torch.from_dlpack(dlpack.exportable(array))
    if (array.shape, array.dtype) == memory.form and array.flags.c_contiguous:
        return memory.tensor
    dtype, size = getattr(torch, array.dtype.name), array.itemsize
    if not array.size:
        return torch.empty(array.shape, dtype=dtype, device=memory.tensor.device)
    strides, offset = [stride // size for stride in array.strides], (array.data.ptr - memory.ptr) // size
    return memory.tensor.view(-1).view(dtype).as_strided(array.shape, strides, offset)
