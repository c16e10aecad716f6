"""Resizing the batches of Ray Data. It needs no import of Ray."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpumesh._resample.functions import resize
from gpumesh._resample.transform import Resize, Scale, Shape


class ResizeBatch:
    """The callable for Ray Data's `map_batches`. It resizes one column of a batch and keeps the others.

    The result replaces `column`, or goes in `output_column`. The images may differ in size, and are not
    written to; `stack` then makes one array of their results.

    `options` are those of `resize`, with `layout` that of one image.
    """

    __module__ = "gpumesh"  # what pickles name

    def __init__(
        self,
        shape: Shape | None = None,
        *,
        scale: Scale | None = None,
        column: str = "image",
        output_column: str | None = None,
        **options: Any,
    ) -> None:
        self._settings = Resize(shape, scale=scale, **options)
        self._column, self._output_column = column, output_column or column

    def __call__(self, batch: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(batch, Mapping):
            raise TypeError(
                f"batch must be a dict of arrays (batch_format='numpy'), got {type(batch).__name__}"
            )
        if self._column not in batch:
            raise ValueError(f"column must be one of the batch's, {list(batch)}, got {self._column!r}")
        return {**batch, self._output_column: self._resize(batch[self._column])}

    def _resize(self, images: Any) -> Any:
        options = vars(self._settings)
        if isinstance(images, list) or images.dtype == object:
            results = resize(list(images), **options)
            if self._settings.stack:
                return results
            return np.fromiter(results, object, len(results))
        layout = self._settings.layout or ("HW" if images.ndim == 3 else "HWC")
        return resize(images, **{**options, "layout": "N" + layout.removeprefix("N")})
