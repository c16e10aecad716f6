"""bfloat16 through DLPack, which NumPy cannot carry and CuPy only sometimes: it travels as uint16."""

import ctypes
from typing import Any

import numpy as np

_UNSIGNED, _BFLOAT = 1, 4  # DLDataTypeCode
# Where the DLTensor lies in each kind of capsule, and its dtype's code and bits within it.
_TENSOR_OFFSETS = {b"dltensor": 0, b"dltensor_versioned": 32}
_DTYPE_OFFSET = 20

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def is_bfloat16(dtype: np.dtype) -> bool:
    return dtype.kind == "V" and dtype.name == "bfloat16"


class _Relabelled:
    """Exports `array`, with one 16-bit type named as another. `options` override the consumer's."""

    def __init__(self, array: Any, old: int, new: int, **options: Any) -> None:
        self._array, self._old, self._new, self._options = array, old, new, options
        self.__dlpack_device__ = array.__dlpack_device__
        self.has_changed = False

    def __dlpack__(self, **options: Any) -> Any:
        capsule = self._array.__dlpack__(**options | self._options)
        name = _name_of(capsule)
        address = _address_of(capsule, name) + _TENSOR_OFFSETS[name] + _DTYPE_OFFSET
        code_and_bits = (ctypes.c_uint8 * 2).from_address(address)
        if code_and_bits[:] == [self._old, 16]:
            code_and_bits[0], self.has_changed = self._new, True
        return capsule


def view(library: Any, given: Any, **options: Any) -> Any:
    """`given` as an array of `library`, which is NumPy or CuPy. `options` are for its `__dlpack__`."""
    exporter = _Relabelled(given, _BFLOAT, _UNSIGNED, **options)
    array = library.from_dlpack(exporter)
    if not exporter.has_changed:
        return array
    import ml_dtypes

    return array.view(ml_dtypes.bfloat16)


def exportable(array: Any) -> Any:
    """A NumPy or CuPy array, as something that another library's `from_dlpack` takes."""
    return _Relabelled(array.view(np.uint16), _UNSIGNED, _BFLOAT) if is_bfloat16(array.dtype) else array
