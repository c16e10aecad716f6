"""Runs a script, or a module, on the simulated GPU.

usage: python tests/gpusim/run.py [--arch 86] SCRIPT [ARGS]
       python tests/gpusim/run.py [--arch 86] -m MODULE [ARGS]

--arch is the compute capability, for which the kernels are then compiled.
"""

import os
import runpy
import sys
from pathlib import Path


def main(arguments):
    if arguments[:1] == ["--arch"] and arguments[1:]:
        os.environ["GPUSIM_ARCH"], arguments = arguments[1], arguments[2:]
    is_module = arguments[:1] == ["-m"]
    arguments = arguments[is_module:]
    if not arguments or arguments[0] in ("-h", "--help"):
        sys.exit(__doc__)
    if not is_module and not Path(arguments[0]).exists():
        sys.exit(f"run.py: there is no script {arguments[0]}")

    sys.path[0] = str(Path(__file__).resolve().parents[1])
    import gpusim

    gpusim.install()
    # From here on, the path and the arguments are what `python` itself would give the script.
    sys.path[0] = str(Path.cwd() if is_module else Path(arguments[0]).resolve().parent)
    sys.argv = arguments
    if is_module:
        runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    main(sys.argv[1:])
