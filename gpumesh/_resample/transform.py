"""A resize with its arguments fixed and checked, to be stored, pickled and called many times."""

import dataclasses
import sys
from collections.abc import Callable, Mapping
from typing import Any

from gpumesh._geometry import sizes
from gpumesh._images import kinds
from gpumesh._resample.functions import resize
from gpumesh._resample.options import check_framing, check_options
from gpumesh.backends.jobs import Size

Shape = tuple[int | None, int | None]
Scale = float | tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Resize:
    """`resize` as a picklable transform, for data loaders and torchvision pipelines.

    Called with an image, a batch or a list of images, it returns what `resize` does. Called with a sample
    (several arguments, a tuple or a dict), it resizes the sample's image, torchvision's masks by `nearest`
    and its boxes and key points by torchvision, and passes everything else through.
    """

    __module__ = "gpumesh"  # what pickles name

    shape: Shape | None = None
    _: dataclasses.KW_ONLY
    scale: Scale | None = None
    method: str = "ddt"
    rule: str = "vote"
    align_corners: bool = False
    antialias: bool = True
    alpha: bool | None = None
    layout: str | None = None
    channel_order: str = "rgb"
    backend: str = "auto"

    def __post_init__(self) -> None:
        check_options(self.method, self.rule, self.alpha, self.layout, self.channel_order, self.backend)
        framing = check_framing(self.align_corners, self.antialias)
        self.size_for((1, 1))
        # Plain values, so that equal settings compare equal and can be written as JSON.
        plain: dict[str, Any] = {"align_corners": framing.align_corners, "antialias": framing.antialias}
        if self.shape is None:
            y, x = sizes.check_scale(self.scale)
            plain["scale"] = y if y == x else (y, x)
        else:
            plain["shape"] = sizes.check_shape(self.shape)
        vars(self).update(plain)

    def size_for(self, size: Size) -> Size:
        """The (height, width) that an image of `size` is given."""
        return sizes.target_size(size, self.shape, self.scale)

    def __call__(self, *inputs: Any) -> Any:
        sample = inputs[0] if len(inputs) == 1 else inputs
        if isinstance(sample, tuple | Mapping) or _torchvision_kind(sample):
            return self._resize_sample(sample)
        return resize(sample, **vars(self))

    def _resize_sample(self, sample: Any) -> Any:
        leaves = _leaves(sample)
        images = [x for x in leaves if kinds.is_pillow(x) or _torchvision_kind(x) in ("Image", "Video")]
        # As in torchvision: of plain arrays only the first is an image, and only if nothing else says it is.
        images = images or [x for x in leaves if getattr(x, "ndim", 0) >= 2 and not _torchvision_kind(x)][:1]

        def resize_leaf(leaf: Any) -> Any:
            if kind := _torchvision_kind(leaf):
                return self._resize_torchvision(leaf, kind)
            return resize(leaf, **vars(self)) if any(leaf is image for image in images) else leaf

        if not images and not any(map(_torchvision_kind, leaves)):
            raise TypeError(f"the sample must hold an image, got {[type(leaf).__name__ for leaf in leaves]}")
        return _rebuilt(sample, resize_leaf)

    def _resize_torchvision(self, leaf: Any, kind: str) -> Any:
        if kind not in ("Image", "Video", "Mask"):
            from torchvision.transforms.v2 import functional

            return functional.resize(leaf, list(self.size_for(tuple(leaf.canvas_size))))
        plain = leaf.as_subclass(sys.modules["torch"].Tensor)
        options = {**vars(self), "layout": "NCHW"}
        if kind == "Mask":
            options.update(method="nearest", alpha=None)
        channels = 1 if kind == "Mask" else plain.shape[-3]
        resized = resize(plain.reshape(-1, channels, *plain.shape[-2:]), **options)
        return resized.reshape(*plain.shape[:-2], *resized.shape[-2:]).as_subclass(type(leaf))


def _torchvision_kind(leaf: object) -> str | None:
    """Which of torchvision's tensor types `leaf` is, if any."""
    module = sys.modules.get("torchvision.tv_tensors")
    names = ("Image", "Video", "Mask", "BoundingBoxes", "KeyPoints") if module else ()
    return next((kind for kind in names if isinstance(leaf, getattr(module, kind, ()))), None)


def _leaves(sample: Any) -> list[Any]:
    leaves: list[Any] = []
    _rebuilt(sample, leaves.append)
    return leaves


def _rebuilt(sample: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(sample, Mapping):
        return {key: _rebuilt(value, change) for key, value in sample.items()}
    if isinstance(sample, tuple | list):
        items = [_rebuilt(item, change) for item in sample]
        return getattr(sample, "_make", type(sample))(items)
    return change(sample)
