"""All that a plan depends on in a call's arrays, and their addresses, read with as little Python as can be.

A form is an array's shape, strides, dtype, device (None on the host), and alignment or flags.
Only exact types have one: a subclass may mean more.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from gpumesh.backends import cpu, cuda

Form = tuple[Any, ...]
Maker = Callable[[], tuple[Any, Any]]
_ALIGNMENT = 16  # no launch depends on more of an address
_PER_THREAD_STREAM = 2
_NUMPY_DTYPES = {f"torch.{np.dtype(code)}": np.dtype(code) for code in "?BHhilefd"}


class Formless(Exception):
    """The call has something that no plan can stand for."""


class Library(Protocol):
    counts_strides_in_items: bool
    tracks_writes: bool  # so it needs `kinds.finish_out`

    def read(self, arrays: Sequence[Any]) -> tuple[tuple[Form, ...], list[Any]]:
        """The forms, then one more that says where the work runs; and what a replay takes for the arrays."""

    def maker(self, form: Form) -> Maker:
        """It gives a new C-contiguous array, otherwise of that form, and what a replay takes for it."""

    def view(self, arrays: Sequence[Any], forms: Sequence[Form], dtype: np.dtype) -> list[Any]:
        """NumPy or CuPy arrays on their memory. It orders no streams."""

    def replay(self, place: Form) -> Any:
        """A backend's Replay, for the last of the forms."""


def _host_replay() -> Any:
    if cpu.unavailable_reason():
        raise Formless
    from gpumesh.backends.cpu.replay import Replay

    return Replay()


def _device_replay(device: int, stream: int | None, allocate: Callable[[int], tuple[Any, int]]) -> Any:
    if cuda.unusable_cupy():
        raise Formless
    from gpumesh.backends.cuda.replay import Replay

    return Replay(device, stream, allocate)


class _NumPy:
    counts_strides_in_items = tracks_writes = False

    def read(self, arrays: Sequence[Any]) -> tuple[tuple[Form, ...], list[Any]]:
        forms: list[Form] = []
        for array in arrays:
            forms.append((array.shape, array.strides, array.dtype, None, array.flags.num))
        forms.append(())
        return tuple(forms), [*arrays]

    def maker(self, form: Form) -> Maker:
        shape, _, dtype, *_ = form
        return lambda: (array := np.empty(shape, dtype), array)

    def view(self, arrays: Sequence[Any], forms: Sequence[Form], dtype: np.dtype) -> list[Any]:
        return list(arrays)

    def replay(self, place: Form) -> Any:
        return _host_replay()


class _CuPy:
    counts_strides_in_items = tracks_writes = False

    def __init__(self, cupy: Any) -> None:
        self._cupy, self._device, self._stream = (
            cupy,
            cupy.cuda.runtime.getDevice,
            cupy.cuda.get_current_stream,
        )

    def read(self, arrays: Sequence[Any]) -> tuple[tuple[Form, ...], list[Any]]:
        forms, addresses = [], []
        for array in arrays:
            memory = array.data
            forms.append((array.shape, array.strides, array.dtype, memory.device_id, memory.ptr % _ALIGNMENT))
            addresses.append(memory.ptr)
        device = forms[0][3]
        stream = self._stream(device).ptr
        return (*forms, (device, stream, stream == _PER_THREAD_STREAM and threading.get_ident())), addresses

    def maker(self, form: Form) -> Maker:
        shape, _, dtype, device, *_ = form
        current_device, ndarray = self._device, self._cupy.ndarray

        def make() -> tuple[Any, int]:
            if current_device() != device:
                with self._cupy.cuda.Device(device):
                    return make()
            return (array := ndarray(shape, dtype)), array.data.ptr

        return make

    def view(self, arrays: Sequence[Any], forms: Sequence[Form], dtype: np.dtype) -> list[Any]:
        return list(arrays)

    def replay(self, place: Form) -> Any:
        return _device_replay(place[0], None, self._allocate)

    def _allocate(self, size: int) -> tuple[Any, int]:
        memory = self._cupy.cuda.alloc(size)
        return memory, memory.ptr


class _Torch:
    counts_strides_in_items = tracks_writes = True

    def __init__(self, torch: Any) -> None:
        self._torch = torch
        # What torch's own compiler calls: the public way builds a Stream, which takes longer than a launch.
        raw = getattr(getattr(torch, "_C", None), "_cuda_getCurrentRawStream", None)
        self._stream = raw or (lambda device: torch.cuda.current_stream(device).cuda_stream)

    def read(self, arrays: Sequence[Any]) -> tuple[tuple[Form, ...], list[Any]]:
        forms: list[Form] = []
        addresses = []
        try:
            for tensor in arrays:
                address = tensor.data_ptr()
                if tensor.requires_grad or tensor.is_neg() or tensor.is_conj() or not address:
                    raise Formless
                device = None if tensor.is_cpu else tensor.device
                forms.append((tensor.shape, tensor.stride(), tensor.dtype, device, address % _ALIGNMENT))
                addresses.append(address)
        except (AttributeError, RuntimeError):  # sparse, nested or batched by vmap: it has no such memory
            raise Formless from None
        device = forms[0][3]
        forms.append((device, self._stream(device.index)) if device and arrays[0].is_cuda else ())
        return tuple(forms), addresses

    def maker(self, form: Form) -> Maker:
        (*shape,), _, dtype, device, *_ = form  # torch takes twice as long over a Size
        if device is None and (own := _NUMPY_DTYPES.get(str(dtype))):  # quicker still
            from_numpy = self._torch.from_numpy
            return lambda: (from_numpy(array := np.empty(shape, own)), array)
        empty, device = self._torch.empty, device or "cpu"
        return lambda: (tensor := empty(*shape, dtype=dtype, device=device), tensor.data_ptr())

    def view(self, arrays: Sequence[Any], forms: Sequence[Form], dtype: np.dtype) -> list[Any]:
        if not arrays[0].is_cuda:
            if dtype.kind == "V":  # bfloat16
                return [tensor.view(self._torch.int16).numpy().view(dtype) for tensor in arrays]
            return [tensor.numpy() for tensor in arrays]
        cupy, views = sys.modules["cupy"], []
        for tensor, (shape, strides, _, device, _), (_, size) in zip(
            arrays, forms, extents(forms, self), strict=True
        ):
            memory = cupy.cuda.MemoryPointer(
                cupy.cuda.UnownedMemory(tensor.data_ptr(), size, tensor, device.index), 0
            )
            views.append(cupy.ndarray(shape, dtype, memory, tuple(map(dtype.itemsize.__mul__, strides))))
        return views

    def replay(self, place: Form) -> Any:
        if not place:
            return _host_replay()
        device, handle = place
        return _device_replay(
            device.index, handle, lambda size: self.maker(((size,), None, self._torch.uint8, device))()
        )


libraries: dict[type, Library] = {np.ndarray: _NumPy()}


def library_of_all(arrays: Sequence[Any]) -> Library:
    kind, *others = set(map(type, arrays))
    if others:
        raise Formless
    if kind in libraries:
        return libraries[kind]
    for module, name, make in (("cupy", "ndarray", _CuPy), ("torch", "Tensor", _Torch)):
        if kind is getattr(sys.modules.get(module), name, None):
            return libraries.setdefault(kind, make(sys.modules[module]))
    raise Formless


def addresses(places: list[Any]) -> list[int]:
    """Of what `Library.read` gave for a replay."""
    if type(places[0]) is int:
        return places
    if cpu.unavailable_reason():
        return [array.ctypes.data for array in places]
    return list(map(cpu.native.address_of, places))  # ten times as quick


def extents(forms: Sequence[Form], library: Library) -> list[tuple[int, int]]:
    """Where the memory of each array starts and stops, counted from its address."""
    found = []
    for shape, strides, dtype, *_ in forms:
        unit, low, high = dtype.itemsize if library.counts_strides_in_items else 1, 0, dtype.itemsize
        for length, stride in zip(shape, strides, strict=True):
            reach = unit * stride * (length - 1)
            low, high = (low + reach, high) if reach < 0 else (low, high + reach)
        found.append((low, high) if all(shape) else (0, 0))
    return found
