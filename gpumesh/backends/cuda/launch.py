"""The one way to a kernel. CuPy checks no argument, so each is converted to its declared type here."""

import hashlib
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import cupy
import numpy as np

from gpumesh.backends.jobs import Array
from gpumesh.backends.recording import Launch, current

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the kernels inside the package, and a checkout beside it.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
MAX_GRID = (2**31 - 1, 65535, 65535)
_INCLUDE = re.compile(r'^#\s*include "(.+)"', re.MULTILINE)

Defines: TypeAlias = Mapping[str, int | str]

# The struct Images of kernels/cuda/images.h. Its argument is an (N, H, W, C) CuPy array with any strides.
IMAGES = np.dtype(
    [
        ("data", "u8"),
        ("strides", "i8", 4),
        ("count", "i8"),
        ("height", "i4"),
        ("width", "i4"),
        ("channels", "i4"),
    ],
    align=True,
)

_C_TYPES = {
    "b1": "bool",
    "u1": "unsigned char",
    "i1": "signed char",
    "u2": "unsigned short",
    "i2": "short",
    "u4": "unsigned",
    "i4": "int",
    "u8": "unsigned long long",
    "i8": "long long",
    "f4": "float",
    "f8": "double",
}


def c_type(dtype: Any) -> str:
    return _C_TYPES[np.dtype(dtype).str[1:]]


@dataclass(frozen=True)
class Pointer:
    """A parameter that takes a C-contiguous CuPy array of `dtype` (None: of any), or None for null."""

    dtype: Any = None


@dataclass(frozen=True, eq=False)
class Kernel:
    """An `extern "C" __global__` function in kernels/cuda.

    Each of `parameters` is a Pointer, IMAGES, a NumPy scalar type, or an aligned structured dtype, whose
    argument is a tuple. `variants` are the `defines` under which the tests compile it for each architecture.
    """

    file: str
    name: str
    parameters: Sequence[Any]
    variants: Sequence[Defines] = ({},)


def launch(
    kernel: Kernel,
    grid: int | Sequence[int],
    block: int | Sequence[int],
    *arguments: Any,
    defines: Defines | None = None,
    shared_bytes: int = 0,
) -> None:
    """Enqueue `kernel` on the current device and stream. An empty grid launches nothing.

    `defines` become macros; each distinct set is compiled once, and cached on disk by CuPy.
    """
    grid, block = _sides(grid), _sides(block)
    if any(side > limit for side, limit in zip(grid, MAX_GRID, strict=False)):
        raise ValueError(f"{kernel.name}'s grid must be within {MAX_GRID}, got {grid}")
    if len(arguments) != len(kernel.parameters):
        raise TypeError(f"{kernel.name} takes {len(kernel.parameters)} arguments, got {len(arguments)}")
    converted = []
    for index, (parameter, argument) in enumerate(zip(kernel.parameters, arguments, strict=True)):
        try:
            converted.append(_convert(parameter, argument))
        except (TypeError, ValueError, OverflowError) as error:
            raise TypeError(f"{kernel.name}'s argument {index} does not fit: {error}") from None
    if all(grid):
        compiled = _compiled(kernel.file, kernel.name, tuple(sorted((defines or {}).items())))
        # CuPy would have NumPy describe a struct's every field, only to read its address.
        opaque = [each.view(f"V{each.nbytes}") if type(each) is np.ndarray else each for each in converted]
        compiled(grid, block, tuple(opaque), shared_mem=shared_bytes)
        if recording := current.recording:
            recording.launches.append(Launch(compiled, grid, block, converted, shared_bytes))


def _sides(sides: Any) -> tuple[int, ...]:
    return tuple(sides) if isinstance(sides, tuple | list) else (sides,)


def blocks(count: int, size: int) -> int:
    """How many blocks of `size` cover `count`."""
    return -(-count // size)


def describe(images: Array) -> tuple[Any, ...]:
    """The fields of IMAGES, for use inside a larger struct."""
    _check_array(images)
    if images.ndim != 4:
        raise TypeError(f"expected (N, H, W, C), got shape {images.shape}")
    return (images.data.ptr, images.strides, *images.shape)


def source(file: str) -> str:
    return (KERNELS / "cuda" / file).read_text(encoding="utf-8")


def options(defines: Defines) -> tuple[str, ...]:
    macros = (
        f"-D{name}={value if isinstance(value, str) else int(value)}" for name, value in defines.items()
    )
    # A fused multiply-add rounds once where the other backends round twice.
    return ("--std=c++17", "--fmad=false", f"-I{KERNELS}", *macros)


def _headers_digest(text: str) -> str:
    """CuPy's disk cache does not look inside included files, but it does look at the options."""
    headers: dict[Path, str] = {}
    waiting = [(KERNELS, text)]
    while waiting:
        folder, text = waiting.pop()
        for name in _INCLUDE.findall(text):
            path = folder / name if (folder / name).exists() else KERNELS / name
            if path not in headers and path.exists():
                headers[path] = path.read_text(encoding="utf-8")
                waiting.append((path.parent, headers[path]))
    return hashlib.sha256("".join(headers.values()).encode()).hexdigest()[:16]


@cache
def _compiled(file: str, name: str, defines: tuple[tuple[str, int | str], ...]) -> Any:
    text = source(file)
    return cupy.RawKernel(text, name, options({**dict(defines), "GPUMESH_HEADERS": _headers_digest(text)}))


def _check_array(array: Array) -> None:
    if not isinstance(array, cupy.ndarray):
        raise TypeError(f"expected a CuPy array, got {type(array).__name__}")
    if array.size and array.data.device_id != (current := cupy.cuda.runtime.getDevice()):
        raise TypeError(f"expected an array on device {current}, got one on {array.data.device_id}")


def _address(parameter: Pointer, array: Array) -> np.uint64:
    if array is None:
        return np.uint64(0)
    _check_array(array)
    if parameter.dtype is not None and array.dtype != parameter.dtype:
        raise TypeError(f"expected an array of {np.dtype(parameter.dtype)}, got {array.dtype}")
    if not array.flags.c_contiguous:
        raise TypeError(f"expected a C-contiguous array, got strides {array.strides}")
    return np.uint64(array.data.ptr)


def _convert(parameter: Any, argument: Any) -> Any:
    if isinstance(parameter, Pointer):
        return _address(parameter, argument)
    if isinstance(parameter, np.dtype):
        if not parameter.isalignedstruct:
            raise TypeError("its dtype lacks align=True, so it is not laid out as in C")
        # An array of one, because CuPy 14.0 has room for only 64 bytes of a scalar.
        return np.asarray(describe(argument) if parameter is IMAGES else argument, parameter)
    if issubclass(parameter, np.integer):
        return parameter(operator.index(argument))  # refuses a float, and an integer out of range
    return parameter(argument)
