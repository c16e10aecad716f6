"""What a release pickled still loads. tests/pickles has a file of each release and protocol."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import gpumesh as gm

STORED = sorted(Path(__file__).with_name("pickles").glob("*.pickle"))


@pytest.fixture(params=STORED, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_stored_resizes_keep_their_settings(stored):
    settings = {"method": "ddt-cubic", "rule": "overlap", "align_corners": True, "alpha": False}
    settings |= {"layout": "HWC", "channel_order": "bgr", "backend": "numpy"}
    assert stored["shape"] == gm.Resize((6, None), **settings)
    assert stored["scale"] == gm.Resize(scale=(0.5, 2), antialias=False)
    image = np.arange(36, dtype=np.uint8).reshape(3, 4, 3)
    assert np.array_equal(stored["shape"](image), gm.resize(image, (6, 8), **settings))
    assert np.array_equal(stored["batch"]({"image": image[None]})["image"][0], gm.resize(image, scale=2))


def test_a_stored_lens_is_whole(stored):
    assert stored["lens"] == gm.Lens((3, 4.5), 10, 2)


def test_a_stored_mesh_is_whole(stored):
    mesh = stored["mesh"]
    assert type(mesh) is gm.Mesh
    assert (mesh.shape, mesh.dtype, mesh.subdivisions, mesh.alpha) == ((3, 4), np.uint8, 1, True)
    assert mesh.points.tolist() == [[-0.5, -0.5], [3.5, -0.5], [3.5, 2.5], [-0.5, 2.5]]
    assert mesh.values[:, 0].tolist() == [10, 20, 30, 40, 50, 60]
    assert (mesh.wedges.tolist(), mesh.tears.tolist()) == ([[0, 1, 2], [3, 4, 5]], [[0, 2]])
    assert mesh.render()[[0, -1], [-1, 0], 1].tolist() == [255, 128]


@pytest.mark.parametrize("name", ["shape", "lens", "mesh", "batch"])
def test_new_pickles_name_no_private_module(stored, name):
    pickled = pickle.dumps(stored[name], 0)
    assert b"cgpumesh\n" in pickled
    assert b"gpumesh." not in pickled
    assert type(pickle.loads(pickled)) is type(stored[name])
