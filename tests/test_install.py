"""Without a C++ compiler, gpumesh installs, runs on the GPU, and says what it lacks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import gpusim
import pytest

ROOT = Path(__file__).parents[1]
SCRIPT = f"""
import sys
import warnings

# An editable install would be found before the path is looked at.
sys.meta_path[:] = [finder for finder in sys.meta_path if "gpumesh" not in type(finder).__module__]

import numpy as np
import gpumesh as gm
from gpumesh import backends
from gpumesh._cli import main

warnings.simplefilter("always", RuntimeWarning)
assert gm.available_backends() == ["numpy", "cuda"]
gm.set_num_threads(3)
assert gm.get_num_threads() == 3
image = np.random.default_rng(0).integers(0, 256, (12, 20, 3), np.uint8)
assert (gm.resize(image, scale=2, backend="cuda") == gm.resize(image, scale=2)).all()
assert backends.choose("auto", samples=backends.saving(1920 * 1080, 0)).name == "cuda"
mesh = gm.load_mesh({str(ROOT / "tests/_mesh/version-1.npz")!r})
assert (mesh.render((9, 9), subdivisions=1, backend="cuda") == mesh.render((9, 9), subdivisions=1)).all()
for call in (lambda: gm.fit_mesh(image), lambda: gm.resize(image, scale=2, backend="cpu")):
    try:
        call()
    except RuntimeError as error:
        print(error)
main(["info"])
"""


def check(site, lack):
    script = site / "script.py"
    script.write_text(SCRIPT, encoding="utf-8")
    runner = [Path(gpusim.__file__).with_name("run.py")] if gpusim.installed() else []
    done = subprocess.run(
        [sys.executable, *runner, script],
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        cwd=site,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(lack) == 3
    assert done.stderr.count(lack) == 1


def test_without_the_compiled_module(tmp_path):
    shutil.copytree(ROOT / "gpumesh", tmp_path / "gpumesh", ignore=shutil.ignore_patterns("_native*"))
    (tmp_path / "kernels").symlink_to(ROOT / "kernels")
    check(tmp_path, "for lack of a C++ compiler")


def install(source, site, path):
    pytest.importorskip("scikit_build_core")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SKBUILD")}
    command = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site]
    return subprocess.run(
        [*command, source], env={**environment, "PATH": path}, capture_output=True, text=True
    )


@pytest.mark.slow
def test_pip_installs_with_no_compiler_on_the_path(tmp_path):
    (tmp_path / "bin").mkdir()
    for tool in ("cmake", "ninja", "sh", "uname"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    done = install(ROOT, tmp_path / "site", str(tmp_path / "bin"))
    assert done.returncode == 0, done.stderr
    check(tmp_path / "site", "for lack of a C++ compiler")


@pytest.mark.slow
def test_an_error_in_compiling_still_fails_the_install(tmp_path):
    for name in ("CMakeLists.txt", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "kernels", tmp_path / "kernels")
    for source in (tmp_path / "kernels/cpu").rglob("*.cpp"):
        source.write_text("#error on purpose\n")
    done = install(tmp_path, tmp_path / "site", os.environ["PATH"])
    assert done.returncode != 0 and "on purpose" in done.stderr
