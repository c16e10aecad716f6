import os
from pathlib import Path

import gpusim
import pytest
from hypothesis import HealthCheck, settings

from gpumesh import backends
from gpumesh._resample import plans
from gpumesh.backends.cpu import native

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Ray lowers its workers' priority, and any other work on the machine then starves them.
os.environ.setdefault("RAY_worker_niceness", "0")

if os.environ.get("GPUMESH_TEST_GPU") == "simulated" or not gpusim.has_real_gpu():
    gpusim.install()


def pytest_terminal_summary(terminalreporter, config):
    """Lists what was skipped: `pytest @.pytest_cache/d/skipped/ids` runs it again."""
    if hasattr(config, "cache"):
        ids = dict.fromkeys(report.nodeid for report in terminalreporter.stats.get("skipped", []))
        (config.cache.mkdir("skipped") / "ids").write_text(
            "".join(f"{each}\n" for each in ids), encoding="utf-8"
        )


@pytest.fixture(autouse=True)
def no_plans():
    """A plan that another test left would go round whatever this one patches."""
    plans.cache.clear()


@pytest.fixture(params=backends.BACKENDS)
def backend(request):
    return request.param


@pytest.fixture(params=native.instruction_sets())
def instruction_set(request):
    """Has the cpu backend use each set that this processor runs."""
    before = native.instruction_set()
    native.set_instruction_set(request.param)
    yield request.param
    native.set_instruction_set(before)


@pytest.fixture(scope="session")
def test_data():
    """The folder of public test images, which is not part of the project."""
    if not (folder := os.environ.get("GPUMESH_TEST_DATA")):
        pytest.skip("GPUMESH_TEST_DATA does not name the folder of test images")
    return Path(folder)


@pytest.fixture
def simulator():
    """The gpusim module, for a test that records or provokes what a real GPU does not report."""
    if not gpusim.installed():
        pytest.skip("this machine has a GPU: set GPUMESH_TEST_GPU=simulated")
    return gpusim
