"""Whether calls keep their order beside other streams, and beside torch's allocator.

Each case holds one stream up, so that work which fails to wait for it overtakes it and gives wrong bytes.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import cupy
import cupyx
import numpy as np

import gpumesh as gm
from gpumesh._studies.bench.ledger import Skipped
from gpumesh.backends.cuda import tensors
from gpumesh.backends.cuda.timing import keep_busy
from gpumesh.backends.jobs import Array

CASES: dict[str, Callable[[], None]] = {}

_SHAPE = (12, 20, 3)
_Body = TypeVar("_Body", bound=Callable[[Array, Array], None])


class Foreign:
    """An array of some other library, whose work runs on a stream of its own."""

    def __init__(self, array: Array, stream: Any, import_stream: Any = None) -> None:
        self.array, self.stream, self._import_stream = array, stream, import_stream or stream

    def __dlpack_device__(self) -> Any:
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options: Any) -> Any:
        with self.stream:
            return self.array.__dlpack__(**options)

    def __array_namespace__(self) -> Any:
        return SimpleNamespace(from_dlpack=self._from_dlpack)

    def _from_dlpack(self, other: Any) -> "Foreign":
        other.__dlpack__(stream=self._import_stream.ptr or 1)  # by which the owner makes that stream wait
        return Foreign(other, self._import_stream)


def _case(name: str) -> Callable[[_Body], _Body]:
    """A body takes two host images. It runs twice, as compiling in the first run outlasts any hold-up."""

    def register(body: _Body) -> _Body:
        def run() -> None:
            for seed in range(2):
                body(*np.random.default_rng([seed, *name.encode()]).integers(0, 256, (2, *_SHAPE), np.uint8))
                cupy.cuda.runtime.deviceSynchronize()

        CASES[name] = run
        return body

    return register


def _expect(result: Array, expected: Array) -> None:
    if wrong := np.count_nonzero(result != expected):
        raise AssertionError(f"{wrong} of {expected.size} samples are wrong")


def _enlarged(image: Array) -> Array:
    return gm.resize(image, scale=2, backend="numpy")


def _field(image: Array) -> Array:
    return image[..., :2].astype(np.float32) / 24


def _ready(array: Array) -> Array:
    """On the device, and finished for every stream."""
    array = cupy.asarray(array)
    cupy.cuda.runtime.deviceSynchronize()
    return array


def _side() -> Any:
    return cupy.cuda.Stream(non_blocking=True)


@_case("a pinned host field may be changed after the call")
def _pinned_field(first: Array, second: Array) -> None:
    image, field = _ready(first), cupyx.empty_pinned((*_SHAPE[:2], 2), np.float32)
    field[...] = _field(second)
    keep_busy()
    result = gm.warp(image, field)
    field += 1
    _expect(result.get(), gm.warp(first, _field(second), backend="numpy"))


@_case("a DLPack out is written before its owner reads it")
def _foreign_out(first: Array, second: Array) -> None:
    own = _side()
    image, out = Foreign(_ready(first), own), Foreign(_ready(_enlarged(second)), own)
    keep_busy()
    gm.resize(image, scale=2, out=out)
    _expect(out.array.get(stream=own), _enlarged(first))


@_case("a DLPack input outlives the kernel that reads it")
def _foreign_input(first: Array, second: Array) -> None:
    compute, imports, other = _side(), _side(), _ready(second)  # as in JAX
    with compute:
        image = Foreign(_ready(first), compute, imports)
    keep_busy()
    result = gm.resize(image, scale=2)
    del image
    with compute:
        other.copy()  # into the memory that was freed, if any was
    _expect(result.array.get(stream=imports), _enlarged(first))


@_case("a PixelMesh may be used on another stream, and dropped")
def _pixel_mesh(first: Array, second: Array) -> None:
    image, other, side = _ready(first), _ready(second), _side()
    keep_busy()
    mesh = gm.PixelMesh(image)
    with side:
        early = mesh.resize(scale=2)
        keep_busy()
        late = mesh.resize(scale=2)
    del mesh
    gm.PixelMesh(other)
    for result in (early, late):
        _expect(result.get(stream=side), _enlarged(first))


@_case("misaligned views are read and written")
def _misaligned(first: Array, second: Array) -> None:
    def misaligned(array: Array) -> Array:
        shifted = _ready(np.frombuffer(b"\0" + array.tobytes(), np.uint8))
        return cupy.ndarray(array.shape, array.dtype, shifted.data + 1)

    image, field = first.astype(np.uint16) * 251, _field(second)
    out = misaligned(image)
    gm.warp(misaligned(image), misaligned(field), out=out)
    _expect(out.view(np.uint8).get().view(np.uint16), gm.warp(image, field, backend="numpy"))


@_case("a captured CUDA graph replays a resize")
def _graph(first: Array, second: Array) -> None:
    image, out = _ready(first), _ready(_enlarged(first))
    with _side() as stream:
        gm.resize(image, scale=2, out=out)
        stream.begin_capture()
        try:
            gm.resize(image, scale=2, out=out)
        finally:
            graph = stream.end_capture()
        image.set(second)
        graph.launch()
        _expect(out.get(), _enlarged(second))


def _torch() -> Any:
    try:
        import torch
    except ImportError:
        raise Skipped("torch is not installed") from None
    if not torch.cuda.is_available():
        raise Skipped("this torch has no CUDA")
    return torch


def _tensor(array: Array, device: str = "cuda") -> Any:
    torch = _torch()
    tensor = torch.as_tensor(array, device=device)
    torch.cuda.synchronize(device)
    return tensor


def _keep_torch_busy() -> None:
    with tensors.current_stream(cupy.cuda.runtime.getDevice()):
        keep_busy()


@_case("a tensor is worked on in torch's current stream")
def _torchs_stream(first: Array, second: Array) -> None:
    torch, tensor, other = _torch(), _tensor(first), _tensor(second)
    for stream in (torch.cuda.default_stream(), torch.cuda.Stream()):
        with torch.cuda.stream(stream), _side():
            _keep_torch_busy()
            result = gm.resize(tensor.clone(), scale=2, layout="HWC")
            _expect(result.cpu().numpy(), _enlarged(first))
            other.clone()


@_case("a tensor's result obeys record_stream")
def _record_stream(first: Array, second: Array) -> None:
    """The usual prefetcher."""
    torch, images = _torch(), (_tensor(first), _tensor(second))
    main, side = torch.cuda.current_stream(), torch.cuda.Stream()
    with torch.cuda.stream(side):
        batch = gm.resize(images[0], scale=2, layout="HWC")
    main.wait_stream(side)
    batch.record_stream(main)
    _keep_torch_busy()
    trained_on = batch.clone()
    del batch
    with torch.cuda.stream(side):
        gm.resize(images[1], scale=2, layout="HWC")
    _expect(trained_on.cpu().numpy(), _enlarged(first))


@_case("a tensor's result and temporaries take nothing from CuPy's pool")
def _one_pool(first: Array, second: Array) -> None:
    tensor, pool = _tensor(first), cupy.get_default_memory_pool()
    pool.free_all_blocks()
    before = pool.total_bytes()
    result = gm.warp(tensor, _field(second), layout="HWC")
    if taken := pool.total_bytes() - before:
        raise AssertionError(f"CuPy's pool grew by {taken} bytes")
    _expect(result.cpu().numpy(), gm.warp(first, _field(second), backend="numpy"))


@_case("a CuPy field is ordered with a tensor on a side stream")
def _cupy_field(first: Array, second: Array) -> None:
    torch, tensor, given = _torch(), _tensor(first), _ready(_field(second))
    with torch.cuda.stream(torch.cuda.Stream()):
        keep_busy()
        field = given.copy()
        early = gm.warp(tensor, field, layout="HWC")
        _keep_torch_busy()
        late = gm.warp(tensor, field, layout="HWC")
        field.fill(0)
        for result in (early, late):
            _expect(result.cpu().numpy(), gm.warp(first, _field(second), backend="numpy"))


@_case("a tensor as out is ordered with a CuPy image")
def _tensor_out(first: Array, second: Array) -> None:
    torch, image, out = _torch(), _ready(first), _tensor(_enlarged(second))
    with torch.cuda.stream(torch.cuda.Stream()):
        keep_busy()
        gm.resize(image, scale=2, out=out)
        _expect(out.cpu().numpy(), _enlarged(first))


@_case("torch captures a rotation in a CUDA graph")
def _torch_graph(first: Array, second: Array) -> None:
    torch, tensor, other = _torch(), _tensor(first), _tensor(second)
    gm.rotate(tensor, 10, layout="HWC")
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        result = gm.rotate(tensor, 10, layout="HWC")
    tensor.copy_(other)
    graph.replay()
    _expect(result.cpu().numpy(), gm.rotate(second, 10, backend="numpy"))


@_case("a tensor on the second GPU needs no set_device")
def _second_gpu(first: Array, second: Array) -> None:
    torch = _torch()
    if torch.cuda.device_count() < 2:
        raise Skipped("there is one GPU")
    tensor, before = _tensor(first, "cuda:1"), torch.cuda.current_device()
    result = gm.resize(tensor, scale=2, layout="HWC")
    if (result.device, torch.cuda.current_device()) != (tensor.device, before):
        raise AssertionError(
            f"the result is on {result.device}, and GPU {torch.cuda.current_device()} is current"
        )
    _expect(result.cpu().numpy(), _enlarged(first))
