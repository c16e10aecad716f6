"""Wrong arguments get an error that names them."""

import subprocess
import sys

import numpy as np
import pytest
from support.images import noise

import gpumesh as gm
from gpumesh import backends
from gpumesh._base import extras

IMAGE = noise((4, 5, 3))
READ_ONLY = np.broadcast_to(np.zeros((8, 10, 3), np.uint8), (8, 10, 3))
SELF_OVERLAPPING = np.lib.stride_tricks.as_strided(np.zeros(99, np.uint8), (8, 10, 3), (3, 3, 1))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        *(
            ({"scale": scale}, ValueError, "scale must")
            for scale in (0, -1, np.nan, np.inf, (2, 0), (1, 2, 3), 1e300, 1e308, 10**400)
        ),
        *(({"scale": scale}, TypeError, "scale must") for scale in ("2", True, 2j, (2, None))),
        ({"scale": None}, ValueError, "neither"),
        ({"shape": (4, 4)}, ValueError, "both"),
        *(
            ({"scale": None, "shape": shape}, ValueError, "shape")
            for shape in ((0, 4), (4, -1), (None, None), (4, 4, 3), (10**7, 1))
        ),
        *(({"scale": None, "shape": shape}, TypeError, "shape") for shape in (8, (4.0, 4), "44")),
        ({"scale": 1e6}, MemoryError, "the result needs [0-9,.]+ GiB"),
        ({"method": "lanczos"}, ValueError, "method must be one of 'ddt', .* got 'lanczos'"),
        ({"method": ["ddt"]}, TypeError, "method"),
        ({"rule": "best"}, ValueError, "rule"),
        ({"backend": "gpu"}, ValueError, "backend"),
        ({"channel_order": "RGB"}, ValueError, "channel_order"),
        ({"layout": "WHC"}, ValueError, "layout"),
        ({"layout": "NHWC"}, ValueError, r"4 dimensions for layout 'NHWC', got shape \(4, 5, 3\)"),
        ({"alpha": 1}, TypeError, "alpha"),
        ({"antialias": 1}, TypeError, "antialias"),
        ({"antialias": "no"}, ValueError, "antialias must be True, False or one of 'area'"),
        ({"image": IMAGE[..., 0], "alpha": True}, ValueError, "alpha=True needs"),
        *(
            ({"image": image}, TypeError, "image must be a NumPy")
            for image in ("photo.png", None, [[1, 2], [3, 4]])
        ),
        *(
            ({"image": np.zeros(shape, np.uint8)}, ValueError, "image must have")
            for shape in ((), (4,), (0, 4), (4, 4, 0))
        ),
        ({"image": IMAGE.astype(np.int64)}, TypeError, "nearest.*got int64"),
        ({"image": IMAGE.astype(object), "method": "nearest"}, TypeError, "numeric or bool"),
        ({"out": np.zeros((8, 10), np.uint8)}, ValueError, r"out must have shape \(8, 10, 3\)"),
        ({"out": np.zeros((8, 10, 3))}, TypeError, "out must have the image's dtype"),
        ({"out": READ_ONLY}, ValueError, "out must be writable"),
        ({"out": SELF_OVERLAPPING}, ValueError, "a place for each sample"),
        ({"out": bytearray(240)}, TypeError, "out must be an array"),
        ({"image": [IMAGE], "out": []}, ValueError, "out must be a list of 1"),
    ],
)
def test_resize(arguments, error, message):
    with pytest.raises(error, match=message):
        gm.resize(**{"image": IMAGE, "scale": 2, **arguments})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        *(
            ({"inverse_map": given}, ValueError, "inverse_map must be a 2×3")
            for given in (np.eye(2), np.zeros((4, 5, 3)), [[1, 2, 3], [4]], 3)
        ),
        *(
            ({"inverse_map": given}, TypeError, "inverse_map must be")
            for given in (None, "rotate", np.eye(3) * 1j)
        ),
        ({"inverse_map": np.full((2, 3), np.nan)}, ValueError, "matrix must be finite"),
        ({"inverse_map": np.zeros((2, 2, 3))}, ValueError, "one for each of 1 images, got 2"),
        ({"inverse_map": np.zeros((3, 3, 2)), "shape": (4, 4)}, ValueError, "the field's own"),
        ({"inverse_map": lambda x, y: None}, TypeError, "result must be a pair"),
        ({"inverse_map": lambda x, y: (x.T, y)}, ValueError, "result must have the shape"),
        ({"border": "mirror"}, ValueError, "border"),
        *(({"fill": fill}, ValueError, "fill must") for fill in (256, -1, np.nan, (1, 2))),
        ({"fill": "red"}, TypeError, "fill must"),
        *(({"supersample": side}, ValueError, "supersample") for side in (0, 17)),
    ],
)
def test_warp(arguments, error, message):
    with pytest.raises(error, match=message):
        gm.warp(**{"image": IMAGE, "inverse_map": np.eye(3), **arguments})


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: gm.rotate(IMAGE, np.nan), "degrees"),
        (lambda: gm.rotate(IMAGE, 9, center=(1, np.inf)), "center"),
        (lambda: gm.Lens((1, 2, 3), 1, 2), "center"),
        (lambda: gm.Lens((1, 2), 0, 2), "radius"),
        (lambda: gm.Lens((1, 2), 1, -2), "zoom"),
    ],
)
def test_rotations_and_lenses(call, name):
    with pytest.raises(ValueError, match=f"{name} must"):
        call()


def test_a_named_backend_never_falls_back(monkeypatch):
    monkeypatch.setattr(backends, "unavailable_reason", {"cuda": "there is no driver"}.get)
    assert gm.available_backends() == ["numpy", "cpu"]
    with pytest.raises(RuntimeError, match="'cuda' is not available: there is no driver"):
        gm.resize(IMAGE, scale=2, backend="cuda")


def test_a_missing_extra_says_how_to_install_it():
    with pytest.raises(ImportError, match=r"pip install '\.\[video\]'"):
        extras.require("no_such_module", "video")


def test_importing_and_resizing_load_nothing_optional():
    program = (
        "import sys, numpy, gpumesh; gpumesh.resize(numpy.ones((999, 999)), scale=2); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"cupy", "torch", "PIL", "av", "ray", "click", "scipy", "imagecodecs"} & set(loaded)
