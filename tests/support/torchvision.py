"""Real torchvision, for the tests that have it."""

import importlib.util
from functools import cache
from pathlib import Path

import pytest

_libraries = []  # a declaration lasts only as long as its library


@cache
def import_torchvision():
    """Skips the test without it. Its transforms are Python, and work beside a torch it was not built for."""
    torch = pytest.importorskip("torch")
    if spec := importlib.util.find_spec("torchvision"):
        try:
            for path in Path(spec.origin).parent.glob("_C*.so"):
                torch.ops.load_library(path)
        except OSError:
            # Without its compiled operators, the import fails on the two that it describes to torch.
            _libraries.append(torch.library.Library("torchvision", "FRAGMENT"))
            for name in ("nms", "qnms"):
                _libraries[0].define(f"{name}(Tensor dets, Tensor scores, float iou_threshold) -> Tensor")
    torchvision = pytest.importorskip("torchvision")
    importlib.import_module("torchvision.transforms.v2")
    return torchvision
