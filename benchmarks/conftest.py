import os
import time
from contextlib import ExitStack

import pytest
from harness.tables import Tables

from gpumesh._studies.clock import using_threads
from gpumesh._studies.machine import describe_host, host_in_words
from gpumesh._studies.peers import installed_peers
from gpumesh.backends.cpu import native

TABLES = pytest.StashKey[Tables]()


def pytest_addoption(parser):
    parser.addoption("--write-docs", action="store_true", help="put the tables of this run into docs/")
    parser.addoption("--avx2", action="store_true", help="hold gpumesh and OpenCV to AVX2")


def pytest_configure(config):
    config.stash[TABLES] = Tables("-avx2" if config.getoption("--avx2") else "")
    if config.getoption("--avx2"):
        hold_to_avx2()


def hold_to_avx2():
    """OpenCV reads its settings once, as it is imported."""
    os.environ.update(GPUMESH_ISA="avx2", OPENCV_CPU_DISABLE="AVX512-SKX", OPENCV_IPP="avx2")
    native.set_instruction_set("avx2")
    import cv2

    if "*AVX512-SKX" in cv2.getCPUFeaturesLine().split() or "(k0)" in cv2.ipp.getIppVersion():
        raise pytest.UsageError("OpenCV still uses AVX-512: was it imported already?")


def pytest_terminal_summary(terminalreporter, config, exitstatus):
    tables = config.stash[TABLES]
    for table in tables.rows:
        terminalreporter.section(table)
        terminalreporter.line(tables.markdown(table))
    if config.getoption("--write-docs") and exitstatus == 0 and not config.getoption("benchmark_disable"):
        versions = ", ".join(f"{peer.name} {peer.version}" for peer in installed_peers())
        if not tables.suffix:
            tables.add("machine", {"Measured on": f"{host_in_words(describe_host())}; {versions}"})
        for table in tables.write():
            terminalreporter.line(f"no page of the docs has <!-- table: {table} -->", red=True)


@pytest.fixture
def tables(request):
    return request.config.stash[TABLES]


@pytest.fixture(params=[1, 2], ids="{}-threads".format)
def threads(request):
    """Gives gpumesh and each peer this many threads. Parametrize it indirectly for other counts."""
    with ExitStack() as stack:
        stack.enter_context(using_threads(request.param))
        for peer in installed_peers():
            stack.enter_context(peer.threads(request.param))
        yield request.param


@pytest.fixture
def race(benchmark):
    """race({name: call}, rounds) lets the calls take turns, and returns each one's best time in ms.

    The first is the one that pytest-benchmark records. Other work on the machine can only add time, so
    the best of several rounds is the steadiest figure.
    """

    def run(contenders, rounds=9):
        best = dict.fromkeys(contenders, float("inf"))
        first, *others = contenders

        def take_turns(names):
            for name in names:
                start = time.perf_counter()
                contenders[name]()
                best[name] = min(best[name], 1000 * (time.perf_counter() - start))

        benchmark.pedantic(lambda: take_turns([first]), setup=lambda: take_turns(others), rounds=rounds)
        benchmark.extra_info.update(best)
        return best

    return run
