"""Every kernel compiles for every architecture, without spills or warnings."""

import importlib
import pkgutil

import pytest
from support import ptxas
from support.cases import Case

from gpumesh.backends import cuda
from gpumesh.backends.cuda import launch, tasks

ARCHITECTURES = [60, 61, 70, 75, 80, 86, 89, 90, 100, 120]


def declared_kernels():
    names = [f"{cuda.__name__}.{module.name}" for module in pkgutil.iter_modules(cuda.__path__)]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    return list(dict.fromkeys(value for value in values if isinstance(value, launch.Kernel)))


def builds():
    """(file, defines), once however many kernels the file holds."""
    pairs = [(kernel.file, dict(defines)) for kernel in declared_kernels() for defines in kernel.variants]
    return [pair for index, pair in enumerate(pairs) if pair not in pairs[:index]]


def matrix():
    """A quick run deals the architectures out among each file's first builds; -m slow has the other pairs."""
    files = [file for file, _ in builds()]
    for index, (file, defines) in enumerate(builds()):
        dealt = ARCHITECTURES[len(set(files[:index])) % len(ARCHITECTURES)]
        for architecture in ARCHITECTURES:
            is_quick = index == files.index(file) and architecture == dealt
            marks = () if is_quick else pytest.mark.slow
            yield pytest.param(
                file, defines, architecture, marks=marks, id=f"{file}-{index}-sm_{architecture}"
            )


def test_every_file_and_kernel_is_declared():
    declared = {(kernel.file, kernel.name) for kernel in declared_kernels()}
    files = {path.name for path in launch.KERNELS.rglob("*.cu")}
    assert {file for file, _ in declared} == files
    assert len(declared) == sum(launch.source(file).count("__global__") for file in files)


@pytest.mark.parametrize(("file", "defines", "architecture"), list(matrix()))
def test_compiles_without_spills(file, defines, architecture):
    kernels, warnings = ptxas.compile_file(file, defines, architecture)
    assert set(kernels) == {kernel.name for kernel in declared_kernels() if kernel.file == file}
    assert {name: used.spilled_bytes for name, used in kernels.items()} == dict.fromkeys(kernels, 0)
    assert not warnings


@pytest.mark.slow
def test_nor_do_the_builds_for_random_large_jobs(monkeypatch):
    used = {}

    def note(file, name, defines):
        used[file, defines] = None
        return lambda *arguments, **options: None

    monkeypatch.setattr(tasks, "SPECIALISE_FROM", 0)
    monkeypatch.setattr(launch, "_compiled", note)
    for seed in range(20):
        Case(seed).resize()("cuda")
        Case(seed).warp()("cuda")
    assert len(used) > 40
    for index, (file, defines) in enumerate(used):
        kernels, _ = ptxas.compile_file(file, dict(defines), ARCHITECTURES[index % len(ARCHITECTURES)])
        assert not any(kernel.spilled_bytes or kernel.stack_bytes for kernel in kernels.values()), (
            file,
            defines,
        )


def test_a_spill_is_noticed():
    source = """extern "C" __global__ void hoard(volatile float* data) {
      float kept[48];
      for (int i = 0; i < 48; ++i) kept[i] = data[i];
      for (int i = 0; i < 48; ++i) data[i] = kept[47 - i];
    }"""
    kernels, _ = ptxas.compile_source(source, ["--maxrregcount=24"], 75)
    assert kernels["hoard"].spilled_bytes > 0
