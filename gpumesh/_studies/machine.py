"""The hardware and software on which a study ran."""

import contextlib
import platform
from pathlib import Path
from typing import Any

import numpy as np

import gpumesh
from gpumesh import backends
from gpumesh.backends.cpu import native


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return " ".join(line.partition(":")[2].split())
    return platform.processor() or platform.machine()


def describe_host() -> dict[str, Any]:
    return {
        "cpu": _processor(),
        "instruction_set": None if backends.unavailable_reason("cpu") else native.instruction_set(),
        "threads": gpumesh.get_num_threads(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "numpy": np.__version__,
        "gpumesh": gpumesh.__version__,
    }


def describe_device() -> dict[str, Any]:
    """`can_be_timed` is false for a simulated device, whose clock stands still."""
    import cupy

    from gpumesh.backends.cuda import timing

    runtime = cupy.cuda.runtime
    capability = cupy.cuda.Device().compute_capability
    return {
        "name": timing.device_name(),
        "compute_capability": f"{capability[:-1]}.{capability[-1]}",
        "memory_gb": runtime.memGetInfo()[1] / 1e9,
        "driver_cuda": "{}.{}".format(*divmod(runtime.driverGetVersion() // 10, 100)),
        "cupy": cupy.__version__,
        "can_be_timed": timing.is_real(),
    }


def host_in_words(host: dict[str, Any]) -> str:
    threads = f"{host['threads']} thread{'s' * (host['threads'] > 1)}"
    software = f"gpumesh {host['gpumesh']}, Python {host['python']}, {host['system']}"
    return f"{host['cpu']} ({host['instruction_set']}, {threads}); {software}"
