"""The hardware and software on which a study ran."""

import contextlib
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import gpumesh
from gpumesh import backends
from gpumesh.backends.cpu import native

_GPU_PACKAGES = re.compile(r"numpy|ml-dtypes|cupy.*|cuda-(bindings|toolkit)|nvidia-cuda-nvrtc.*|torch|jax")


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


def packages() -> dict[str, str]:
    """The versions of all that bears on a GPU run. Two CuPys side by side are a common cause of trouble."""
    found = {(each.name or "").lower().replace("_", "-"): each for each in metadata.distributions()}
    return {name: found[name].version for name in sorted(found) if _GPU_PACKAGES.fullmatch(name)}


def identify_device() -> dict[str, Any]:
    """What the current device says without a context, and so even if it is full or taken."""
    import cupy

    runtime = cupy.cuda.runtime
    properties = runtime.getDeviceProperties(runtime.getDevice())
    return {
        "name": properties["name"].decode(),
        "compute_capability": f"{properties['major']}.{properties['minor']}",
        "memory_gb": properties["totalGlobalMem"] / 1e9,
        "devices": runtime.getDeviceCount(),
        "driver_cuda": "{}.{}".format(*divmod(runtime.driverGetVersion() // 10, 100)),
        "nvrtc": "{}.{}".format(*cupy.cuda.nvrtc.getVersion()),
        "cupy": cupy.__version__,
    }


def describe_device() -> dict[str, Any]:
    """`can_be_timed` is false for a simulated device, whose clock stands still."""
    from gpumesh.backends.cuda import timing

    return identify_device() | {"can_be_timed": timing.is_real()}


def host_in_words(host: dict[str, Any]) -> str:
    threads = f"{host['threads']} thread{'s' * (host['threads'] > 1)}"
    software = f"gpumesh {host['gpumesh']}, Python {host['python']}, {host['system']}"
    return f"{host['cpu']} ({host['instruction_set']}, {threads}); {software}"
