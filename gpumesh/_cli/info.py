"""gpumesh info"""

import platform
from importlib import metadata

import click

import gpumesh
from gpumesh import backends
from gpumesh._base.extras import install_command
from gpumesh.backends import cuda

_EXTRAS = {
    "formats": (("imagecodecs",), "more TIFF compressions; AVIF over 8 bits"),
    "heic": (("pi-heif",), "reading HEIC"),
    "video": (("av",), "gpumesh video"),
    "ray": (("ray",), "gpumesh resize --ray"),
    "view": (("moderngl", "glfw"), "gpumesh view"),
}


def _versions(*packages: str) -> str | None:
    try:
        return ", ".join(f"{package} {metadata.version(package)}" for package in packages)
    except metadata.PackageNotFoundError:
        return None


def _describe(backend: str) -> str:
    if reason := backends.unavailable_reason(backend):
        return f"not available: {reason}"
    if backend == "cpu":
        from gpumesh.backends.cpu import native

        sets = f"instruction set {native.instruction_set()} (of {', '.join(native.instruction_sets())})"
        return f"available: {sets}, threads {gpumesh.get_num_threads()}"
    if backend == "cuda":
        return f"available: {_describe_cuda()}"
    return "available: the reference"


def _describe_cuda() -> str:
    import cupy

    runtime, cards = cupy.cuda.runtime, []
    for index in range(runtime.getDeviceCount()):
        card = runtime.getDeviceProperties(index)
        fitness = ", too old" if cuda.unfit_device(index) else ""
        cards.append(f"{card['name'].decode()} (compute capability {card['major']}.{card['minor']}{fitness})")
    compiler, driver = cupy.cuda.nvrtc.getVersion(), runtime.driverGetVersion()
    versions = f"NVRTC {compiler[0]}.{compiler[1]}, a driver for CUDA {driver // 1000}.{driver % 1000 // 10}"
    return f"{', '.join(cards)}; CuPy {cupy.__version__}, {versions}"


@click.command("info")
def command() -> None:
    """Show the backends and extras, and why any is unavailable."""
    system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    click.echo(f"gpumesh {gpumesh.__version__}, {system}, {_versions('numpy', 'pillow')}\n\nBackends")
    for backend in backends.BACKENDS:
        click.echo(f"  {backend:<8} {_describe(backend)}")
    click.echo("\nExtras")
    for extra, (packages, purpose) in _EXTRAS.items():
        missing = f"not installed ({purpose}): {install_command(extra)}"
        click.echo(f"  {extra:<8} {_versions(*packages) or missing}")
