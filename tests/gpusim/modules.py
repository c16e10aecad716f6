"""Loaded PTX modules, and the launch of one of their kernels on the interpreter."""

import ctypes
import functools
import itertools
import math
import os
from typing import NamedTuple

from . import arguments, hardware, native, ptx, records
from .hardware import DEFAULT_SHARED_BYTES, MAX_BLOCK, MAX_GRID
from .program import load_program
from .records import INVALID_PTX, INVALID_VALUE, NOT_FOUND, CudaError

# Each launch orders its blocks and warps in another way, and finds other noise in shared memory.
_seeds = itertools.count(int(os.environ.get("GPUSIM_SEED") or 0) << 32)


class Module:
    """Its text is parsed, and its variables get memory, only when they are needed."""

    def __init__(self, image, memory, device):
        if image.startswith(b"\x7fELF"):
            raise CudaError(INVALID_PTX, "the simulator runs PTX, and this module is machine code")
        self.text, self.device, self._memory = image.decode(), device, memory
        self.architecture = ptx.architecture(self.text)
        if self.architecture > hardware.ARCHITECTURES[device]:
            raise CudaError(INVALID_PTX, f"device {device} is too old for PTX for sm_{self.architecture}")
        self.addresses = {}
        self.kernel = functools.cache(self._kernel)

    @functools.cached_property
    def parsed(self):
        """The functions by name, and the variables."""
        return ptx.parse_module(self.text)

    @functools.cached_property
    def globals(self):
        return {entry.name: entry for entry in self.parsed[1] if entry.space in ("global", "const")}

    def address(self, name):
        if name not in self.addresses:
            variable = self.globals[name]
            self.addresses[name] = self._memory.allocate(variable.size, self.device)
            size = ptx.type_bytes(variable.type)
            data = b"".join(self._initial(value).to_bytes(8, "little")[:size] for value in variable.values)
            ctypes.memmove(self.addresses[name], data.ljust(variable.size, b"\0"), variable.size)
        return self.addresses[name]

    def _initial(self, text):
        if (number := ptx.parse_integer(text)) is not None:
            return number
        name = text.removeprefix("generic(").rstrip(")")
        return self.address(name) if name in self.globals else 0

    def _kernel(self, name):
        if f".entry {name}(" not in self.text:
            raise CudaError(NOT_FOUND, f"the module has no kernel {name}")
        return Kernel(load_program(self, name), self)


class Call(NamedTuple):
    grid: tuple
    block: tuple
    dynamic_shared_bytes: int
    parameters: ctypes.Array
    is_cupys_own: bool


class Kernel:
    def __init__(self, program, module):
        self.program, self.device = program, module.device
        self.max_dynamic_shared_bytes = DEFAULT_SHARED_BYTES - program.shared_bytes
        self._code, self._constants = program.linked(module.address)

    def allow_dynamic_shared_bytes(self, size):
        if self.program.shared_bytes + size > (most := hardware.most_shared_bytes(self.device)):
            raise CudaError(INVALID_VALUE, f"a block can have {most} bytes of shared memory on this device")
        self.max_dynamic_shared_bytes = size

    def _check_shape(self, grid, block, dynamic_shared_bytes):
        sides_fit = all(
            1 <= side <= limit for side, limit in zip(grid + block, MAX_GRID + MAX_BLOCK, strict=True)
        )
        if not sides_fit or math.prod(block) > self.program.max_threads:
            raise CudaError(INVALID_VALUE, f"{self.program.name} cannot run as grid {grid}, block {block}")
        if dynamic_shared_bytes > self.max_dynamic_shared_bytes:
            total = self.program.shared_bytes + dynamic_shared_bytes
            raise CudaError(
                INVALID_VALUE, f"{self.program.name} asks for too much shared memory: {total} bytes"
            )

    def _pack(self, pointers):
        program = self.program
        packed = ctypes.create_string_buffer(program.parameter_bytes)
        sources = (ctypes.c_size_t * len(program.parameters)).from_address(pointers)
        for parameter, offset, source in zip(
            program.parameters, program.parameter_offsets, sources, strict=True
        ):
            ctypes.memmove(ctypes.addressof(packed) + offset, source, parameter.size)
        return packed

    def checked_call(self, grid, block, dynamic_shared_bytes, pointers):
        if (given := arguments.of_raw_kernel()) is not None:
            arguments.check(self.program, given)
        self._check_shape(grid, block, dynamic_shared_bytes)
        return Call(grid, block, dynamic_shared_bytes, self._pack(pointers), given is None)

    def run(self, call, regions, count_traffic):
        """Runs the kernel, and returns its record and the (begin, end, is a write) that it touched."""
        program, (grid, block, dynamic_shared_bytes, parameters, is_cupys_own) = self.program, call
        dynamic_end = program.dynamic_shared_start + dynamic_shared_bytes
        launch = native.Launch(
            code=self._code.ctypes.data,
            constants=self._constants.ctypes.data,
            constant_count=len(self._constants),
            seed=next(_seeds),
            register_count=program.register_count,
            parameters=ctypes.addressof(parameters),
            parameter_bytes=program.parameter_bytes,
            regions=regions.ctypes.data,
            region_count=len(regions),
            grid=grid,
            block=block,
            shared_bytes=dynamic_end if dynamic_shared_bytes else program.shared_bytes,
            dynamic_shared_bytes=dynamic_shared_bytes,
            local_bytes=program.local_bytes,
            count_traffic=count_traffic,
            trusts_warps=is_cupys_own,  # some of CuPy's kernels count on lanes that run in step
        )
        if code := native.library().gpusim_run(ctypes.byref(launch)):
            raise CudaError(
                code, f"{launch.failure.decode()} of {program.name}: {program.texts[launch.failed_at]}"
            )
        extents = [(regions[:, 1 + writes], bool(writes)) for writes in (0, 1)]
        spans = [(*span, writes) for spans, writes in extents for span in spans[spans[:, 1] > 0].tolist()]
        counts, spanned = records.Counts(*launch.counts), sum(end - begin for begin, end, _ in spans)
        return records.Launch(program.name, grid, block, launch.shared_bytes, counts, spanned), spans
