"""The three studies, in a process that can import only the required dependencies."""

import subprocess
import sys

import pytest
from PIL import Image
from support.reports import Report

from gpumesh._studies.scenes import draw_scene

PROGRAM = """
import sys

ALLOWED = sys.stdlib_module_names | {"gpumesh", "numpy", "PIL", "click", "tqdm", "colorama"}
ALLOWED |= {"deflate", "ml_dtypes", "simplejpeg", "tifffile"}

class Gate:
    def find_spec(self, name, path, target=None):
        if name.partition(".")[0] not in ALLOWED and not name.startswith("_sysconfigdata"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Gate())
from gpumesh._cli import main
main(sys.argv[1:])
"""


def run_plainly(folder, arguments):
    command = [sys.executable, "-c", PROGRAM, *arguments.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_demo_needs_no_input(tmp_path):
    assert "gpumesh-demo.png" in run_plainly(tmp_path, "demo")
    assert [path.name for path in tmp_path.iterdir()] == ["gpumesh-demo.png"]
    with Image.open(tmp_path / "gpumesh-demo.png") as picture:
        assert picture.width > picture.height > 900


@pytest.mark.parametrize("arguments", ["compare scene.png", "bench --quick --threads 1 --methods bilinear"])
def test_a_report_is_written_with_its_plots(tmp_path, arguments):
    Image.fromarray(draw_scene("mixed", (32, 32))).save(tmp_path / "scene.png")
    assert "bilinear" in run_plainly(tmp_path, f"{arguments} --out report")
    report = Report(tmp_path / "report")
    assert report.results["summary"] and report.count("svg")
