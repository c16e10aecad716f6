"""What NVRTC's assembler says of a kernel. It needs no GPU."""

import re
from typing import NamedTuple

from cupy.cuda import nvrtc

from gpumesh.backends.cuda import launch


class Resources(NamedTuple):
    registers: int
    shared_bytes: int  # static only
    spilled_bytes: int
    stack_bytes: int


def compile_source(source, options, architecture):
    """The Resources of each kernel in `source`, by name, and the compiler's warnings."""
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    added_by_cupy = ["-ftz=true", "--device-as-default-execution-space"]
    options = [*options, *added_by_cupy, f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"]
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    else:
        log = nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
    _, *parts = re.split(r"Compiling entry function '(\w+)'", log)
    kernels = {name: _resources(report) for name, report in zip(parts[::2], parts[1::2], strict=True)}
    return kernels, [line for line in re.findall(r".*warning.*", log) if "Architectures prior to" not in line]


def compile_file(file, defines, architecture):
    return compile_source(launch.source(file), launch.options(defines), architecture)


def _resources(report):
    def total(pattern):
        return sum(int(number) for number in re.findall(rf"(\d+) {pattern}", report))

    return Resources(
        total("registers"), total("bytes smem"), total("bytes spill"), total("bytes stack frame")
    )
