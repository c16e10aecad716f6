"""A repeated call replays a plan: with few Python calls, and the bytes of the general way."""
# ruff: noqa: F811 (the fixture torch is imported)

import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cupy
import numpy as np
import pytest
from support.calls import python_calls
from support.cases import Case
from support.images import assert_same_bytes, noise
from support.torch_stand_in import torch  # noqa: F401

import gpumesh as gm
from gpumesh._geometry import maps
from gpumesh._resample import plans

BATCH = noise((3, 12, 20, 3))
IMAGE = BATCH[0]
PLACES = pytest.mark.parametrize("place", [np.array, cupy.asarray], ids=["host", "device"])


def matrices(seed, shape=(3, 2, 3)):
    return np.eye(3)[: shape[-2]] + (noise(shape, np.float64, seed) - 0.5) * [0.02, 0.02, 0.9]


def is_replayed(call):
    return "check_options" not in python_calls(call)


def assert_as_reference(function, place, image, *arguments, **options):
    result = function(place(image), *arguments, **options)
    assert_same_bytes(cupy.asnumpy(result), function(image, *arguments, backend="numpy", **options))


def on_device(image):
    """With the same strides."""
    low, high = np.lib.array_utils.byte_bounds(image)
    memory = cupy.empty(high - low, np.uint8)
    array = cupy.ndarray(image.shape, image.dtype, memory.data + (image.ctypes.data - low), image.strides)
    array[...] = cupy.asarray(image)
    return array


@pytest.mark.parametrize("operation", ["resize", "warp", "crop", "wrap"])
@pytest.mark.parametrize(
    ("backend", "seeds"),
    [("cpu", range(60)), ("cuda", range(3)), pytest.param("cuda", range(3, 60), marks=pytest.mark.slow)],
)
def test_random_calls_replay_on_other_samples(operation, backend, seeds):
    place = on_device if backend == "cuda" else lambda image: image
    for seed in seeds:
        case = Case(seed, sides=(1, 3, 7, 17))
        call = getattr(case, operation)()
        first = place(case.image)
        kept = call(backend, first)  # so that the second result lies elsewhere
        other = Case(seed, sides=(1, 3, 7, 17)).image
        other[...] = noise(other.shape, other.dtype, seed + 1)
        result = cupy.asnumpy(call(backend, place(other)))
        plans.cache.clear()
        assert_same_bytes(result, call("cpu", other), call.note)
        del kept


REPEATED = {
    "enlarge": lambda images: gm.resize(images, scale=2),
    "to a shape in NumPy's numbers": lambda images: gm.resize(images, np.array([6, 10])),
    "contain": lambda images: gm.resize(images, (30, 30), fit="contain", fill=114),
    "refined": lambda images: gm.resize(images, scale=2, method="refined"),
    "one matrix": partial(gm.warp, inverse_map=matrices(0)[0], fill=7),
    "matrices": partial(gm.warp, inverse_map=matrices(0)),
    "lens": partial(gm.warp, inverse_map=gm.Lens((5, 5), 8, 2)),
    "rotate": lambda images: gm.rotate(images, 10),
    "transform": gm.Resize(24),
}


@PLACES
@pytest.mark.parametrize("call", REPEATED.values(), ids=REPEATED)
def test_a_repeated_call_makes_at_most_30_python_calls(call, place):
    call(place(BATCH[::-1]))
    images = place(BATCH)
    assert len(python_calls(lambda: call(images))) <= 30
    result = cupy.asnumpy(call(images))
    plans.cache.clear()
    assert_same_bytes(result, call(BATCH))


@PLACES
@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (3, 2, 3), (3, 3, 3), ()])
def test_new_matrices_make_at_most_50(shape, place):
    function, images = gm.warp if shape else gm.rotate, place(BATCH)
    first, second, third = (matrices(seed, shape) if shape else 10 + seed for seed in range(3))
    function(images, first)
    assert len(python_calls(lambda: function(images, second))) <= 50
    assert_as_reference(function, place, BATCH, third)


@PLACES
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("options", [{}, {"supersample": "auto"}, {"method": "refined"}], ids=str)
def test_matrices_of_every_sort_follow_one_another(dtype, options, place):
    images = noise((3, 5, 6, 3), dtype)
    images[0, 2, 2] = np.inf if dtype == np.float32 else 0
    copy, horizon, far = np.eye(3), [[1, 0, 0], [0, 1, 0], [-0.5, 0, 1]], np.diag([1e7, 1, 1])
    a, b, c = np.array([[[0.9, 0.1, n / 3], [0, 0.4 * n, 0.5], [0, 0, 1]] for n in (1, 2, 7)])
    for each in ([a, a, a], [a, b, c], [copy, b, c], [b, copy, c], [copy] * 3, [a, horizon, c], [far, b, -c]):
        assert_as_reference(gm.warp, place, images, np.array(each), **options)
    for degrees in (10, 90, 35.5, 180):
        assert_as_reference(gm.rotate, place, images, degrees, expand=degrees < 50, **options)


def test_the_quick_way_to_a_mapping_agrees_with_the_general_one():
    for seed in range(600):
        given = (noise((seed % 3 + 1, 2 + seed // 300, 3), np.float64, seed) - 0.5) * 10.0 ** (seed % 9)
        given[:, 2:, :2] *= seed % 5 / 100
        given = given.round() if seed % 7 == 0 else given
        runs = maps._matrix_runs(given, (9, 9), (30, 40), 1)
        quick = maps.one_mapping(given, (9, 9), (30, 40), 1)
        assert (quick is None) == (len(runs) > 1)
        if quick:
            assert_same_bytes(quick[0], runs[0][1][0])
        if found := maps.to_fixed_point(given.tobytes(), given.shape[1], 30, 40):
            assert found[1] == maps.which_blend(runs[0][1][0]).tobytes()


def test_a_busy_device_gets_each_calls_own_matrices(simulator):
    images = cupy.asarray(BATCH)
    with simulator.record() as trace:
        results = [gm.warp(images, matrices(seed)) for seed in range(4)]
        for seed, result in enumerate(results):
            assert_same_bytes(result.get(), gm.warp(BATCH, matrices(seed)))
    assert trace.hazards == []


@PLACES
def test_a_matrix_or_fill_that_is_changed_in_place_is_read_afresh(place):
    matrix, fill = matrices(0)[0], [1, 2, 3]
    for _ in range(3):
        assert_as_reference(gm.warp, place, IMAGE, matrix, fill=fill)
        matrix[0, 2] += 3
        assert_as_reference(gm.warp, place, IMAGE, matrix, fill=fill)
        fill[0] += 9


def test_any_argument_may_be_named():
    expected = gm.rotate(IMAGE, 5)
    assert is_replayed(lambda: gm.rotate(degrees=5, image=IMAGE))
    assert_same_bytes(gm.rotate(degrees=5, image=IMAGE), expected)
    with pytest.raises(TypeError, match="degrees"):
        gm.rotate(image=IMAGE)
    with pytest.raises(TypeError, match="multiple values"):
        gm.rotate(IMAGE, 5, degrees=5)


def test_a_device_field_is_read_afresh():
    images, fields = cupy.asarray(BATCH), [10 * noise((5, 6, 2), np.float32, seed) for seed in range(2)]
    first, second = map(cupy.asarray, fields)
    gm.warp(images, first)
    assert is_replayed(lambda: gm.warp(images, second))
    assert_same_bytes(gm.warp(images, second).get(), gm.warp(BATCH, fields[1]))


def test_arguments_that_only_compare_equal_do_not_share_a_plan():
    image = IMAGE.astype(np.float32)
    gm.resize(image, (24, 40), align_corners=False)
    for wrong in ({"shape": (24.0, 40)}, {"align_corners": 0}):
        with pytest.raises(TypeError):
            gm.resize(image, *[wrong.get("shape", (24, 40))], align_corners=wrong.get("align_corners", False))
    for fill in (0.0, -0.0, np.float32(1), np.float32(1).view(np.int32), [1, 2, 3], np.arange(3.0)):
        assert_as_reference(gm.rotate, np.array, image, 45, fill=fill)
    for wrong in (np.nan, True, 10**400):
        with pytest.raises((TypeError, ValueError, OverflowError)):
            gm.rotate(image, wrong, fill=0.0)
    gm.warp(image, matrices(0)[0])
    with pytest.raises(ValueError, match="must be finite"):
        gm.warp(image, matrices(0)[0] * np.nan)


@PLACES
def test_an_out_that_overlaps_the_image_takes_the_general_way(place):
    tall = noise((300, 20, 3))
    canvas, other = place(tall), place(tall[:260])
    gm.rotate(canvas[:260], 180, out=other)
    gm.rotate(canvas[:260], 180, out=canvas[40:])
    assert_same_bytes(cupy.asnumpy(canvas[40:]), tall[:260][::-1, ::-1])
    assert is_replayed(lambda: gm.rotate(canvas[:260], 180, out=other))


def test_a_read_only_out_is_refused_after_a_writable_one():
    out = gm.resize(IMAGE, scale=2)
    gm.resize(IMAGE, scale=2, out=out)
    out.flags.writeable = False
    with pytest.raises(ValueError, match="writable"):
        gm.resize(IMAGE, scale=2, out=out)


@PLACES
def test_items_that_shared_memory_need_not_do_so_again(place):
    a, b = place(BATCH[0]), place(BATCH[1])
    gm.resize([a, a], scale=2)
    assert is_replayed(lambda: gm.resize([b, b], scale=2))
    results = gm.resize([a, b], scale=2, stack=False), gm.resize([a, b], scale=2)
    for pair in results:
        assert_same_bytes(np.stack([cupy.asnumpy(each) for each in pair]), gm.resize(BATCH[:2], scale=2))


@pytest.mark.parametrize("has_out", [False, True])
def test_a_list_takes_one_launch_and_few_calls_at_any_length(has_out, simulator):
    def fresh(seed):
        return [noise((8 + index % 7, 9 + index // 7, 3), seed=seed + index) for index in range(64)]

    outs = [cupy.empty((7, 7, 3), np.uint8) for _ in range(64)] if has_out else None
    for seed in (0, 100):
        images, results = list(map(cupy.asarray, fresh(seed))), []
        with simulator.record() as trace:
            calls = python_calls(lambda: results.extend(gm.resize(images, (7, 7), out=outs)))  # noqa: B023
        assert len(trace.launches) == 1
        assert_same_bytes(cupy.stack(results).get(), gm.resize(fresh(seed), (7, 7), stack=True))
    assert len(calls) <= 30 + 64  # each result is allocated


@pytest.mark.parametrize("options", [{}, {"antialias": "bilinear", "box": (0.5, 0, 8, 9)}], ids=str)
def test_a_list_of_new_sizes_makes_at_most_10_calls_for_each_image(options):
    def count(length):
        images = [cupy.zeros((9 + index, 9 + length, 3), np.uint8) for index in range(length)]
        return len(python_calls(lambda: gm.resize(images, (7, 7), stack=True, **options)))

    count(2)
    assert count(20) - count(10) <= 10 * 10


def test_each_item_of_a_list_gets_its_new_matrix():
    images = [noise((6 + index, 9, 3), seed=index) for index in range(3)]
    on_gpu = list(map(cupy.asarray, images))
    gm.warp(on_gpu, matrices(0)[[0, 0, 0]], (5, 5), stack=True)
    assert is_replayed(lambda: gm.warp(on_gpu, matrices(1), (5, 5), stack=True))
    expected = gm.warp(images, matrices(2), (5, 5), stack=True, backend="numpy")
    assert_same_bytes(gm.warp(on_gpu, matrices(2), (5, 5), stack=True).get(), expected)


def test_a_replay_keeps_to_its_stream_and_device(simulator):
    call = partial(gm.warp, inverse_map=matrices(0), method="refined")  # a table, an upload and a temporary
    expected = call(BATCH)
    for device in (0, 1):
        for _ in range(2):
            with cupy.cuda.Device(device):
                stream = cupy.cuda.Stream(non_blocking=True).use()
                images = cupy.asarray(BATCH)
            with simulator.record() as trace:
                call(images)
                assert is_replayed(partial(call, images))
                result = call(images)
            assert {(each.device, each.stream) for each in trace.operations} == {(device, stream.ptr)}
            assert (trace.hazards, trace.syncs) == ([], [])
            assert_same_bytes(result.get(), expected)
            with cupy.cuda.Device(device):
                cupy.cuda.Stream.null.use()


def test_a_replay_for_a_cuda_tensor_uses_torchs_stream_and_memory(torch, simulator):
    tensor = torch.as_tensor(BATCH, device="cuda")
    out, pool = torch.as_tensor(BATCH, device="cuda"), cupy.get_default_memory_pool()
    call = partial(gm.warp, tensor, matrices(0), layout="NHWC")
    with torch.cuda.stream(side := torch.cuda.Stream()):
        call(), call(out=out)
        pool.free_all_blocks()
        before, version = pool.total_bytes(), out._version
        with simulator.record() as trace:
            assert len(python_calls(call)) <= 30 and is_replayed(partial(call, out=out))
            result = call()
        assert {each.stream for each in trace.operations} == {side.cuda_stream}
        assert (pool.total_bytes(), out._version) == (before, version + 1)
        assert_same_bytes(result.cpu().numpy(), gm.warp(BATCH, matrices(0)))


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_host_tensors_are_replayed_but_not_past_a_gradient(dtype):
    real = pytest.importorskip("torch")
    first, second = real.rand(2, 3, 6, 8, dtype=getattr(real, dtype))
    expected = gm.resize(second, second.shape[1:], box=(1, 1, 5, 5), backend="numpy")
    gm.resize(first, first.shape[1:], box=(1, 1, 5, 5))
    assert is_replayed(lambda: gm.resize(second, second.shape[1:], box=(1, 1, 5, 5)))
    assert gm.resize(second, second.shape[1:], box=(1, 1, 5, 5)).equal(expected)
    with pytest.raises(ValueError, match="detach"):
        gm.resize(first.requires_grad_(), first.shape[1:], box=(1, 1, 5, 5))


@PLACES
def test_threads_share_plans(place):
    def work(seed):
        image = noise((12, 20, 3), seed=seed)
        return cupy.asnumpy(gm.rotate(place(image), seed + 1)), gm.rotate(image, seed + 1, backend="numpy")

    with ThreadPoolExecutor(4) as pool:
        for result, expected in pool.map(work, range(16)):
            assert_same_bytes(result, expected)


def test_the_cache_is_bounded_and_keeps_no_image(monkeypatch):
    monkeypatch.setattr(plans, "MOST_PLANS", 5)
    image = IMAGE.copy()
    alive = weakref.ref(image)
    for width in range(1, 12):
        gm.warp(image, matrices(0)[0], (3, width))
    del image
    assert len(plans.cache) == 5 and alive() is None


def test_crops_of_ever_new_sizes_are_not_all_recorded(monkeypatch):
    monkeypatch.setattr(plans, "_FEW_PLANS", 0)
    for width in range(1, 21):
        for call in (
            partial(gm.resize, IMAGE[:, :width], (6, 9)),
            partial(gm.resize, IMAGE[:, :width], (6, 9), method="nearest"),
            partial(gm.resize, IMAGE[:, :width], (16, 30)),
            partial(gm.rotate, IMAGE[:, :width], 45 * width, fill=9),
            partial(gm.warp, IMAGE[:, :width], matrices(width, (3, 3)), (5, 6), border="wrap"),
        ):
            assert_same_bytes(call(), call(backend="numpy"))
    assert not plans.cache
    assert len(python_calls(partial(gm.resize, IMAGE[:5], scale=2))) <= 30
    gm.resize(IMAGE[:5], scale=2)
    assert is_replayed(partial(gm.resize, IMAGE[:5], scale=2))


@pytest.mark.parametrize("is_stacked", [True, False])
def test_a_frame_scalers_second_frame_is_replayed(is_stacked):
    def frame(place, seed):
        stacked = place(noise((12, 8), seed=seed))
        return stacked if is_stacked else (stacked[:8], stacked[8:].reshape(4, 4, 2))

    scaler, second, results = gm.FrameScaler(scale=2, pixel_format="nv12"), frame(cupy.asarray, 1), []
    scaler(frame(cupy.asarray, 0))
    assert len(python_calls(lambda: results.extend(scaler(second)))) <= 30
    expected = gm.FrameScaler(scale=2, pixel_format="nv12", backend="numpy")(frame(np.array, 1))
    for result, wanted in zip(results, expected, strict=True):
        assert_same_bytes(result.get(), wanted)


def test_a_tuple_of_outs_comes_back_as_a_list_every_time():
    images, outs = list(BATCH), tuple(BATCH.copy())
    assert [type(gm.rotate(images, 5, out=outs)) for _ in range(2)] == [list, list]
