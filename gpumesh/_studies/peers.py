"""Other libraries' resizers behind one interface, so that they can be timed beside ours.

Each works on its library's own image type, which is made before the clock starts.
"""

import importlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpumesh._files.errors import cause
from gpumesh.backends.jobs import Size

Call = Callable[[], Any]


class Peer(ABC):
    name: ClassVar[str]
    module: ClassVar[str]
    methods: ClassVar[dict[str, str]]  # our name for a method -> the library's
    is_threaded: ClassVar[bool] = True

    def __init__(self) -> None:
        self.library: Any = importlib.import_module(self.module)

    @property
    def version(self) -> str:
        return str(getattr(self.library, "__version__", None) or metadata.version(self.module))

    @abstractmethod
    def prepare(self, method: str, image: NDArray[Any], size: Size) -> Call:
        """A call that resizes `image`, (H, W, C), to `size` and returns the library's kind of image."""

    def to_array(self, result: Any) -> NDArray[Any]:
        """What the call returned, as (H, W, C)."""
        return np.atleast_3d(np.asarray(result))

    def get_threads(self) -> int:
        return 1

    @abstractmethod
    def set_threads(self, count: int) -> None:
        """Limit the library's threads, before `prepare`."""

    @contextmanager
    def threads(self, count: int) -> Iterator[None]:
        before = self.get_threads()
        self.set_threads(count)
        try:
            yield
        finally:
            self.set_threads(before)


class OpenCV(Peer):
    name, module = "opencv", "cv2"
    methods: ClassVar = {
        "nearest": "INTER_NEAREST_EXACT",
        "bilinear": "INTER_LINEAR",
        "bicubic": "INTER_CUBIC",
    }

    def prepare(self, method: str, image: NDArray[Any], size: Size) -> Call:
        flag = getattr(self.library, self.methods[method])
        return lambda: self.library.resize(image, size[::-1], interpolation=flag)

    def get_threads(self) -> int:
        return int(self.library.getNumThreads())

    def set_threads(self, count: int) -> None:
        self.library.setNumThreads(count)


class Pillow(Peer):
    """Takes uint8, or one channel of uint16 or float32."""

    name, module = "pillow", "PIL.Image"
    methods: ClassVar = {"nearest": "NEAREST", "bilinear": "BILINEAR", "bicubic": "BICUBIC"}
    is_threaded = False

    def prepare(self, method: str, image: NDArray[Any], size: Size) -> Call:
        source = self.library.fromarray(image[..., 0] if image.shape[2] == 1 else image)
        resampling = self.library.Resampling[self.methods[method]]
        return lambda: source.resize(size[::-1], resampling)

    def set_threads(self, count: int) -> None:
        """Pillow has one."""


class Torch(Peer):
    """On the CPU with channels last, which is its quickest layout. Takes uint8 and floats."""

    name, module = "torch", "torch"
    methods: ClassVar = {"nearest": "nearest-exact", "bilinear": "bilinear", "bicubic": "bicubic"}

    def prepare(self, method: str, image: NDArray[Any], size: Size) -> Call:
        source = self.library.from_numpy(image.copy())[None].permute(0, 3, 1, 2)
        return lambda: self.library.nn.functional.interpolate(source, size, mode=self.methods[method])

    def to_array(self, result: Any) -> NDArray[Any]:
        return np.asarray(result[0].permute(1, 2, 0).numpy())

    def get_threads(self) -> int:
        return int(self.library.get_num_threads())

    def set_threads(self, count: int) -> None:
        self.library.set_num_threads(count)


class Vips(Peer):
    name, module = "libvips", "pyvips"
    methods: ClassVar = {"nearest": "nearest", "bilinear": "linear", "bicubic": "cubic"}

    @property
    def version(self) -> str:
        return ".".join(str(self.library.version(part)) for part in range(3))

    def prepare(self, method: str, image: NDArray[Any], size: Size) -> Call:
        source, kernel = self.library.Image.new_from_array(image), self.methods[method]
        down, across = size[0] / image.shape[0], size[1] / image.shape[1]
        # libvips computes nothing until the pixels are asked for.
        return lambda: source.resize(across, vscale=down, kernel=kernel).numpy()

    def get_threads(self) -> int:
        return int(self.library.concurrency_get())

    def set_threads(self, count: int) -> None:
        self.library.concurrency_set(count)


class FastImageResize(Peer):
    """The Rust crate, through cykooz.resizer. Takes up to four channels."""

    name, module = "fast_image_resize", "cykooz_resizer"
    methods: ClassVar = {"bilinear": "bilinear", "bicubic": "catmull_rom"}
    _SAMPLES: ClassVar = {"uint8": "U8", "uint16": "U16", "float32": "F32"}
    _threads = 1

    def prepare(self, method: str, image: NDArray[Any], size: Size) -> Call:
        crate, (height, width, channels) = self.library, image.shape
        pixel = crate.PixelType[self._SAMPLES[image.dtype.name] + (f"x{channels}" if channels > 1 else "")]
        source, resizer = crate.ImageData(width, height, pixel, image.tobytes()), crate.Resizer()
        options = crate.ResizeOptions(
            crate.ResizeAlg.convolution(crate.FilterType[self.methods[method]]),
            use_alpha=False,
            thread_pool=crate.ResizerThreadPool(self._threads),
        )

        def call() -> Any:
            target = crate.ImageData(size[1], size[0], pixel)
            resizer.resize(source, target, options)
            return target, image.dtype

        return call

    def to_array(self, result: Any) -> NDArray[Any]:
        target, dtype = result
        return np.frombuffer(target.get_buffer(), dtype).reshape(target.height, target.width, -1)

    def get_threads(self) -> int:
        return self._threads

    def set_threads(self, count: int) -> None:
        self._threads = count


PEERS: dict[str, type[Peer]] = {peer.name: peer for peer in (OpenCV, Pillow, Torch, Vips, FastImageResize)}


def load_peer(name: str) -> Peer | None:
    """None if its library is not installed; also, with a warning, if that is broken."""
    try:
        return PEERS[name]()
    except (ImportError, OSError) as error:
        if getattr(error, "name", None) != PEERS[name].module:
            warnings.warn(f"{name} is left out, as it fails to import: {cause(error)}", stacklevel=2)
        return None


def installed_peers() -> list[Peer]:
    return [peer for name in PEERS if (peer := load_peer(name))]
