"""How often method="refined" refines, and that working piece by piece changes no byte."""

import tracemalloc

import numpy as np
import pytest
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._resample import plans, refined
from gpumesh.backends.jobs import BORDERS


def zoom(scale, x=0.0, y=0.0, degrees=0.0):
    cos, sin = np.cos(np.radians(degrees)) / scale, np.sin(np.radians(degrees)) / scale
    return np.array([[cos, -sin, x + 0.5 / scale - 0.5], [sin, cos, y + 0.5 / scale - 0.5]])


@pytest.mark.parametrize("scale", [1, 1.25, 2, 2.5, 4, 8])
def test_resize_and_warp_agree(scale):
    image = noise((16, 24, 3))
    resized = gm.resize(image, scale=scale, method="refined")
    assert_same_bytes(gm.warp(image, zoom(scale), resized.shape[:2], method="refined"), resized)

    def same_map(x, y):
        return (x + 0.5) / scale - 0.5, (y + 0.5) / scale - 0.5

    if scale != 1:  # only a matrix is known for an identity, and copied
        assert_same_bytes(gm.warp(image, same_map, resized.shape[:2], method="refined"), resized)


@pytest.mark.parametrize("scale", [1.05, 1.7])
def test_a_slight_perspective_is_refined_like_its_affine_map(scale):
    image, affine = noise((24, 24)), zoom(scale, degrees=10)
    tilted = np.vstack([affine, [1e-9, 0, 1]]) * 7
    results = [gm.warp(image, matrix, method="refined", border="edge") for matrix in (affine, tilted)]
    assert gm.metrics.psnr(*results) > 55


@pytest.mark.parametrize("scale", [2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_box_or_a_zoom_on_the_vertices_is_a_crop_of_the_whole(scale, dtype):
    image = noise((20, 26, 3), dtype)
    whole = gm.resize(image, scale=scale, method="refined")
    for top, left in (0, 1), (5, 8), (6, 3), (7, 10):
        crop = whole[top : top + 9, left : left + 14]
        assert_same_bytes(
            gm.warp(image, zoom(scale, left / scale, top / scale), (9, 14), method="refined"), crop
        )
    box = np.array([0, 0, 14, 9]) / scale
    assert_same_bytes(gm.resize(image, (9, 14), box=tuple(box), method="refined"), whole[:9, :14])


def test_identity_and_quarter_turns_stay_exact():
    image = noise((9, 14, 3))
    assert_same_bytes(gm.resize(image, scale=1, method="refined"), image)
    assert_same_bytes(gm.rotate(image, 90, expand=True, method="refined"), np.rot90(image))


def test_each_image_of_a_batch_gets_the_schedule_of_its_own_map():
    batch = noise((5, 30, 30, 3))
    matrices = np.array([zoom(2), zoom(3, 20, 4), zoom(3, 1, 18), zoom(1.1, degrees=9), zoom(2, 7)])
    together = gm.warp(batch, matrices, (20, 20), method="refined")
    for image, matrix, result in zip(batch, matrices, together, strict=True):
        assert_same_bytes(result, gm.warp(image, matrix, (20, 20), method="refined"))


def uncut(job, schedule, sampler, most):
    """The whole of each mesh, but for a target that is a window of the last."""
    if schedule.is_direct:
        return [refined.pieces._cropped(job, schedule, sampler)]
    return [refined.pieces._reading(job, schedule, sampler, *map(range, job.source.shape[1:3]))]


def whole_and_in_pieces(monkeypatch, call):
    with monkeypatch.context() as patch:
        patch.setattr(refined.pieces, "cut", uncut)
        whole = call()
    plans.cache.clear()  # or the first call's plan would be replayed
    monkeypatch.setitem(refined._BUDGETS, "cpu", 20_000 // gm.get_num_threads())
    monkeypatch.setattr(refined.pieces, "_HELD_WHOLE", 2)
    return whole, call()


@pytest.mark.parametrize("scale", [1.3, 1.5, 2, 3, 4, (0.7, 2.9)])
@pytest.mark.parametrize("rule", ["vote", "overlap"])
def test_resizing_in_pieces(monkeypatch, scale, rule):
    batch = noise((3, 150, 130, 1), np.float32)
    options = {"scale": scale, "rule": rule, "method": "refined", "backend": "cpu"}
    assert_same_bytes(*whole_and_in_pieces(monkeypatch, lambda: gm.resize(batch, **options)))


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("seed", range(8))
def test_warping_in_pieces(monkeypatch, border, seed):
    random = np.random.default_rng(seed)
    image = noise((150, 130), np.float32)
    matrix = zoom(random.uniform(0.8, 4), *random.uniform(-90, 220, 2), random.uniform(0, 360))
    options = {"border": border, "supersample": 1 + seed % 2, "method": "refined", "backend": "cpu"}
    assert_same_bytes(
        *whole_and_in_pieces(monkeypatch, lambda: gm.warp(image, matrix, (130, 170), **options))
    )


def wavy(shape, dtype=np.float32):
    y, x = np.indices(shape, dtype)
    return np.dstack([1.1 * x + 5 * np.sin(y / 9) - 9, 0.9 * y + 4 * np.cos(x / 7) + 3])


def holed():
    field = wavy((130, 170))
    field[40:80, :50], field[3, 3], field[120, 160, 0] = np.nan, np.inf, -1e30
    return field


TILT = np.array([[0.9, 0.1, -6.3], [-0.05, 1.1, 9.1], [4e-4, 1e-3, 1]])
CURVED = {
    "perspective": TILT,
    "horizon": np.array([[0.1, 0.3, -9], [0, 0.9, -19], [1e-4, 5e-3, -0.1]]),
    "a perspective for each": np.array([TILT, TILT @ np.diag([0.8, 0.5, 1])]),
    "lens": gm.Lens((70, 60), 50, 2),
    "field": wavy((130, 170)),
    "float64 field": wavy((130, 170), np.float64) - 40,
    "holes": holed(),
    "a field for each": np.array([wavy((130, 170)), noise((130, 170, 2), np.float32) * 130]),
}


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("name", CURVED)
def test_curved_maps_in_pieces(monkeypatch, border, name):
    batch = noise((2, 150, 130, 1), np.float32)
    supersample = 1 + (border == "edge")
    options = {"border": border, "supersample": supersample, "method": "refined", "backend": "cpu"}
    assert_same_bytes(
        *whole_and_in_pieces(monkeypatch, lambda: gm.warp(batch, CURVED[name], (130, 170), **options))
    )


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("border", ["constant", "wrap"])
@pytest.mark.parametrize("tilt", [0, 1e-7])
def test_a_view_of_a_huge_image_refines_only_what_it_shows(border, tilt):
    huge = np.broadcast_to(noise((1, 50_000, 3)), (50_000, 50_000, 3))
    matrix = np.vstack([zoom(4, 31_000, 49_990, 30), [tilt, 0, 1]])
    options = {"border": border, "method": "refined", "backend": "cpu"}
    assert peak_bytes(lambda: gm.warp(huge, matrix, (64, 64), **options)) < 1 << 20


@pytest.mark.parametrize("border", ["constant", "wrap"])
@pytest.mark.parametrize("kind", ["affine", "perspective", "field"])
def test_no_warp_holds_a_whole_mesh_nor_a_whole_plane(monkeypatch, border, kind):
    monkeypatch.setitem(refined._BUDGETS, "cpu", (1 << 18) // gm.get_num_threads())
    image, out = noise((600, 600), np.float64), np.empty((600, 600))
    inverse = {"affine": zoom(1, 90, -70, 20), "perspective": TILT, "field": wavy(out.shape)}[kind]
    options = {"border": border, "fill": 0.1, "method": "refined", "backend": "cpu"}
    refined.table("gentle"), refined.table("sampled")  # loading them takes more
    assert peak_bytes(lambda: gm.warp(image, inverse, out=out, **options)) < image.nbytes / 3
    assert (out == 0.1).any() == (border == "constant")


@pytest.mark.parametrize("scale", [1.25, 2, 2.5, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float16, np.float64])
def test_no_mesh_and_no_copy_is_ever_held_whole(monkeypatch, scale, dtype):
    monkeypatch.setitem(refined._BUDGETS, "cpu", (1 << 17) // gm.get_num_threads())
    image, out = noise((400, 400), dtype), np.empty((int(400 * scale),) * 2, dtype)
    gm.resize(image[:8, :8], scale=scale, method="refined", backend="cpu")  # loads the tables
    assert (
        peak_bytes(lambda: gm.resize(image, scale=scale, method="refined", backend="cpu", out=out)) < 3 << 17
    )
