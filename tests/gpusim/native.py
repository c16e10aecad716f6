"""Builds the C++ interpreter on first use, and mirrors the structures of interpreter/machine.h."""

import ctypes
import enum
import fcntl
import functools
import hashlib
import os
import subprocess
import tempfile
from ctypes import c_char, c_int32, c_int64, c_uint8, c_uint32, c_uint64, c_void_p
from pathlib import Path

from .records import COUNT_NAMES

SOURCES = Path(__file__).with_name("interpreter")
FLAGS = (
    "-std=c++17 -O2 -march=native -ftree-vectorize -fwrapv -ffp-contract=off -fno-math-errno "
    "-fno-trapping-math -shared -fPIC"
)

Kind = enum.IntEnum("Kind", "compute load store atomic branch exit trap barrier tally collective", start=0)
Space = enum.IntEnum("Space", "generic global shared local param", start=0)
Collective = enum.IntEnum(
    "Collective", "sync active ballot all any uni up down bfly idx match redux", start=0
)
SPECIAL_REGISTERS = [
    *(f"%{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"),
    *("%laneid", "%warpid", "%dynamic_smem_size"),
]
SPACE_SHIFT = 56


def _fields(kind, names):
    return [(name, kind) for name in names.split()]


class Instruction(ctypes.Structure):
    _fields_ = (
        ("operation", c_uint64),
        ("immediate", c_int64),
        ("operands", c_uint32 * 6),
        ("guard", c_int32),
        *_fields(c_uint8, "guard_negated kind space collective element_bytes elements is_signed is_volatile"),
        *_fields(c_uint8, "rounding flush_subnormals counted is_float64 is_approximate"),
    )


class Launch(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "code constants parameters regions"),
        ("seed", c_uint64),
        *_fields(c_uint32, "constant_count register_count parameter_bytes region_count"),
        *_fields(c_uint32 * 3, "grid block"),
        *_fields(c_uint32, "shared_bytes dynamic_shared_bytes local_bytes"),
        *_fields(c_uint32, "count_traffic trusts_warps failed_at"),
        ("counts", c_uint64 * len(COUNT_NAMES)),
        ("failure", c_char * 256),
    )


def cache_directory():
    """Where the interpreter and CuPy's PTX are kept between runs."""
    directory = Path(os.environ.get("GPUSIM_CACHE") or Path(tempfile.gettempdir(), f"gpusim-{os.getuid()}"))
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    if directory.stat().st_uid != os.getuid():
        raise PermissionError(f"{directory} belongs to another user: set GPUSIM_CACHE to a folder of yours")
    return directory


def _build():
    command = [*os.environ.get("CXX", "c++").split(), *FLAGS.split()]
    # The macros name the compiler's version and this processor's instruction sets.
    macros = subprocess.run([*command, "-dM", "-E", "-xc++", os.devnull], check=True, capture_output=True)
    sources = [path.read_bytes() for path in sorted(SOURCES.iterdir())]
    digest = hashlib.sha256(b"".join([FLAGS.encode(), macros.stdout, *sources])).hexdigest()
    path = cache_directory() / f"interpreter-{digest[:16]}.so"
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            partial = path.with_suffix(".partial")
            subprocess.run([*command, SOURCES / "interpreter.cpp", "-o", partial], check=True)
            partial.rename(path)
    return path


@functools.cache
def library():
    return ctypes.CDLL(_build())


@functools.cache
def operation(name):
    """One more than the place of an entry in the table of interpreter/arithmetic.h, or 0."""
    return library().gpusim_operation(name.encode())
