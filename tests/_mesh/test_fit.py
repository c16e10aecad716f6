"""fit_mesh's contract: valid meshes within the budget, for any input."""

import numpy as np
import pytest
from PIL import Image
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._mesh.topology import doubled_areas
from gpumesh._studies.scenes import draw_scene

MODES = {"default": {}, "paper": {"preset": "paper"}, "delaunay": {"edges": False}}
each_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
Y, X = np.indices((40, 48))
DISC = np.hypot(X - 22.3, Y - 19.6) < 12


def assert_valid(mesh, image, budget):
    """Mesh itself checks wedges and tears. Here: it tiles the image, within the budget and the range."""
    assert 4 <= len(mesh.points) <= max(budget, 4)
    assert len(np.unique(mesh.triangles)) == len(np.unique(mesh.points, axis=0)) == len(mesh.points)
    areas = doubled_areas(mesh.points, mesh.triangles)
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    assert areas.min() > 0
    assert areas.sum() == 2 * np.prod(high - low)
    assert low.tolist() in ([0, 0], [-0.5, -0.5])
    assert (low + high + 1).tolist() == list(image.shape[1::-1])
    assert image.min() <= mesh.values.min() <= mesh.values.max() <= image.max()


def assert_same_mesh(first, second):
    for field in ("points", "triangles", "values", "wedges", "tears", "corners"):
        assert_same_bytes(getattr(first, field), getattr(second, field), field)


AWKWARD = {
    "flat": np.full((40, 48), 7),
    "1x1": np.array([[9]]),
    "2x2": np.array([[0, 255], [255, 0]]),
    "row": X[:1] // 9 * 40,
    "column": Y[:, :1] // 9 * 40,
    "fine checkerboard": (X + Y) % 2 * 255,
    "checkerboard": (X // 5 + Y // 5) % 2 * 255,
    "noise": noise((40, 48)),
    "touching": 100 * (np.hypot(X - 14, Y - 20) < 10) + 150 * (np.hypot(X - 34, Y - 20) < 10),
    "loops": np.hypot(X - 24, Y - 20) // 4 % 2 * 255,
    "thin lines": 255 * ((X == Y) | (X == 30) | (Y == 0)),
}


@each_mode
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("budget", [4, 11, 80, 5000])
def test_awkward_images_give_valid_meshes(name, budget, mode):
    image = AWKWARD[name].astype(np.uint8)
    mesh = gm.fit_mesh(image, vertices=budget, **mode)
    assert_valid(mesh, image, budget)
    covered = mesh.render(subdivisions=1, supersample=1, fill=np.nan, dtype=np.float32, backend="cpu")
    assert not np.isnan(covered).any()


def random_image(rng):
    """Blocks, strokes and discs, often thin, touching or cut by the border, perhaps with noise."""
    shape = rng.choice([1, 2, 3, 5, 9, 24, 40, 57], 2)
    y, x = np.indices(shape * 2) / 2
    image = np.zeros((*shape * 2, rng.choice([1, 3])))
    for _ in range(rng.integers(12)):
        a, b, size, (c, d) = *rng.uniform(0, shape), rng.exponential(6), rng.integers(-2, 3, 2)
        shapes = [
            np.hypot(y - a, x - b),
            abs(c * (x - b) + d * (y - a)),
            (x // (size + 1) + y // (a + 1)) % 2 * 99,
        ]
        image[shapes[rng.integers(3)] < size] = rng.integers(256, size=image.shape[2])
    image = (
        image[::2, ::2] if rng.integers(3) == 0 else image.reshape(shape[0], 2, shape[1], 2, -1).mean((1, 3))
    )
    return (image + rng.normal(0, rng.choice([0, 0, 3, 60]), image.shape)).astype(np.float32)


@pytest.mark.parametrize("seed", range(4))
def test_fuzz_random_images_and_budgets(seed):
    rng = np.random.default_rng(seed)
    for _ in range(50):
        image, budget = random_image(rng), int(4 + rng.exponential(rng.choice([10, 300])))
        for mode in MODES.values():
            assert_valid(gm.fit_mesh(image, vertices=budget, **mode), image, budget)


@each_mode
def test_the_budget_is_used_unless_nothing_is_left_to_improve(mode):
    assert len(gm.fit_mesh(noise((50, 60)), **mode).points) == 120
    assert len(gm.fit_mesh(noise((50, 60)), density=0.02, **mode).points) == 60
    flat = gm.fit_mesh(np.full((50, 60), 0.3, np.float32), **mode)
    assert len(flat.points) == 4
    assert (flat.render(scale=2, backend="cpu") == np.float32(0.3)).all()


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_strongest_edges_stay_when_they_cannot_all(preset):
    y, x = np.indices((64, 128))
    image = np.where(
        x < 64, 150 * (np.hypot(x % 16 - 8, y % 16 - 8) < 5), 255 * (np.hypot(x - 96, y - 32) < 20)
    )
    mesh = gm.fit_mesh(image.astype(np.uint8), vertices=40, preset=preset)
    torn = mesh.points[mesh.tears.ravel()]
    assert np.ptp(torn[torn[:, 0] > 64], axis=0).min() > 36
    assert len(mesh.points) <= 40


def test_without_edges_each_step_adds_the_worst_pixel_of_the_worst_face():
    image = np.random.default_rng(1).random((17, 23), np.float32)
    pixels = np.stack(np.indices(image.shape)[::-1], axis=-1)
    for count in range(4, 40):
        mesh, larger = (gm.fit_mesh(image, vertices=n, edges=False) for n in (count, count + 1))
        assert_same_bytes(mesh.values, image[tuple(mesh.points.T[::-1].astype(int))])
        errors = (mesh.render(supersample=1, backend="cpu") - image) ** 2
        starts = mesh.points[mesh.triangles][:, :, None, None]
        sides, spokes = np.roll(starts, -1, axis=1) - starts, pixels - starts
        faces = errors * (sides[..., 0] * spokes[..., 1] >= sides[..., 1] * spokes[..., 0]).all(axis=1)
        expected = pixels.reshape(-1, 2)[faces[faces.sum(axis=(1, 2)).argmax()].argmax()]
        assert {*map(tuple, larger.points)} - {*map(tuple, mesh.points)} == {tuple(expected)}


def test_without_edges_full_density_is_lossless():
    image = noise((9, 11, 3))
    mesh = gm.fit_mesh(image, density=1, edges=False)
    assert (len(mesh.tears), mesh.subdivisions) == (0, 0)
    assert_same_bytes(mesh.render(supersample=1, backend="cpu"), image)


def test_the_papers_wedges_are_backfilled_from_clear_neighbours():
    image = (150 * DISC + 30 * np.sin(X / 4) * np.cos(Y / 5) + 50).astype(np.float32)
    mesh = gm.fit_mesh(image, vertices=150, preset="paper")
    assert (mesh.points % 1 == 0).all()
    samples = image[tuple(mesh.points.T[::-1].astype(int))]
    tears = np.bincount(mesh.tears.ravel(), minlength=len(mesh.points))
    assert set(tears) == {0, 2}
    backfilled = 0
    for wedge, value in enumerate(mesh.values):
        [vertex] = set(mesh.triangles[mesh.wedges == wedge])
        ring = np.unique(mesh.triangles[(mesh.wedges == wedge).any(axis=1)])
        clear = ring[tears[ring] == 0]
        if tears[vertex] == 0:
            assert value == samples[vertex]
            assert abs(np.hypot(*mesh.points[vertex] - (22.3, 19.6)) - 12) > 0.7
        elif len(clear):
            assert value == pytest.approx(samples[clear].mean())
            backfilled += 1
    assert backfilled > 20


@each_mode
def test_the_mesh_does_not_depend_on_threads_or_channel_order(mode):
    image = draw_scene("mixed", (150, 200)) // 2 + noise((30, 40, 3)).repeat(5, 0).repeat(5, 1) // 4
    try:
        gm.set_num_threads(1)
        alone = gm.fit_mesh(image, density=0.1, **mode)
        gm.set_num_threads(3)
        assert_same_mesh(gm.fit_mesh(image, density=0.1, **mode), alone)
    finally:
        gm.set_num_threads(None)
    assert_same_bytes(gm.fit_mesh(image[..., ::-1], density=0.1, **mode).points, alone.points)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("u1", 10, 200),
        (">u2", 1000, 65535),
        ("i2", -32768, 32767),
        ("f2", 0, 1),
        ("f4", -1e29, 1e29),
        ("f4", 1e-25, 3e-25),
        ("f8", 8000, 8001),
    ],
)
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_any_dtype_and_range(dtype, low, high, preset):
    mesh = gm.fit_mesh(np.where(DISC, high, low).astype(dtype), preset=preset)
    result = mesh.render(backend="cpu")
    assert result.dtype == np.dtype(dtype).newbyteorder("=")
    assert len(mesh.tears) > 5
    assert np.abs(result[[0, 20], [0, 22]].astype(float) - (low, high)).max() < (high - low) / 50


@pytest.mark.parametrize("channels", [1, 2, 4, 5, 11])
def test_an_edge_in_the_last_channel_alone_is_torn(channels):
    image = np.tile(np.arange(channels, dtype=np.uint8), (*DISC.shape, 1))
    image[DISC, -1] = 200
    mesh = gm.fit_mesh(image)
    result = mesh.render(backend="cpu")
    assert len(mesh.tears) > 5
    assert_same_bytes(result[..., :-1], image[..., :-1])
    assert gm.metrics.psnr(image[..., -1], result[..., -1]) > 24


def test_every_kind_of_input():
    image = draw_scene("curves", (32, 40))
    expected = gm.fit_mesh(image)
    planes = image.transpose(2, 0, 1)
    batch, listed = gm.fit_mesh(np.stack([image[::-1], image])), gm.fit_mesh([image[:9], image])
    assert [mesh.shape for mesh in listed] == [(9, 40), (32, 40)]
    for mesh in (gm.fit_mesh(Image.fromarray(image)), gm.fit_mesh(planes, layout="CHW"), batch[1], listed[1]):
        assert_same_mesh(mesh, expected)
    assert gm.fit_mesh(planes, layout="NHW")[2].render(backend="cpu").shape == (32, 40)
    assert gm.fit_mesh(np.empty((0, 4, 4, 3), np.uint8)) == []


def test_a_cuda_array_is_fitted_on_the_host():
    import cupy

    image = draw_scene("curves", (32, 40))
    assert_same_mesh(gm.fit_mesh(cupy.asarray(image)), gm.fit_mesh(image))


def test_transparent_colour_does_not_leak():
    image = np.where(DISC[..., None], (255, 0, 0, 255), (0, 255, 0, 0)).astype(np.uint8)
    result = gm.fit_mesh(Image.fromarray(image)).render(scale=3, backend="cpu")
    seen = result[result[..., 3] > 0]
    assert (seen[:, :3] == (255, 0, 0)).all()
    assert seen[:, 3].sum() / 255 / 9 == pytest.approx(DISC.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"density": 0}, ValueError, "density must be above 0"),
        ({"density": 4}, ValueError, "0.04 is 4%"),
        ({"density": np.nan}, ValueError, "density must be finite"),
        ({"vertices": 3}, ValueError, "vertices must be from 4"),
        ({"vertices": 50.0}, TypeError, "vertices must be an integer"),
        ({"preset": "best"}, ValueError, "preset must be one of"),
        ({"edges": "no"}, TypeError, "edges must be True or False"),
        ({"image": DISC}, TypeError, "dtype"),
        ({"image": np.where(X == 3, np.nan, 0)}, ValueError, "got nan at row 0, column 3"),
        ({"image": np.full((2, 2), 1e300)}, ValueError, "must be finite and within"),
        ({"image": np.broadcast_to(np.uint8(0), (1, 3_000_000))}, ValueError, "on a side"),
        ({"image": np.broadcast_to(np.uint8(0), (30_000, 30_000))}, ValueError, "at most 536,870,912 pixels"),
        ({"image": np.zeros((2, 2, 1025))}, ValueError, "at most 1024 channels"),
    ],
)
def test_refuses_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        gm.fit_mesh(**{"image": noise((8, 8))} | arguments)
